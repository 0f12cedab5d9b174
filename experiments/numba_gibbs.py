"""Baseline: the paper's Gibbs sampler (Appendix C.3 and C.4) on counts, compiled with Numba.

It is as fast as we could make it: counts instead of patients, no allocation in the loop, only the
effects stored, and NumPy's fastest generator with its ziggurat and BTPE samplers.
"""

import numba
import numpy as np

# The two strata seen in each (z, s) group, by position in always, helped, never, harmed.
FIRST = np.array([[1, 0], [2, 0]])
SECOND = np.array([[2, 3], [3, 1]])


@numba.njit(nogil=True, fastmath=True, error_model="numpy")
def _chain(rng, counts, n_strata, steps, burn_in):
    n_trials = len(counts)
    pi = np.full((n_trials, 4), 1 / n_strata)
    delta = 0.2 + 0.6 * rng.random((2, 4))
    members, outcomes = np.zeros(4), np.zeros((2, 4, 2))
    effects = np.empty((n_strata, steps - burn_in))
    for step in range(steps):
        outcomes[:] = 0
        for r in range(n_trials):
            members[:] = 0
            for z in range(2):
                for s in range(2):
                    u, v = FIRST[z, s], SECOND[z, s]
                    for y in range(2):
                        n = drawn = counts[r, z, s, y]
                        if v < n_strata and n > 0:
                            a = pi[r, u] * (delta[z, u] if y else 1 - delta[z, u])
                            b = pi[r, v] * (delta[z, v] if y else 1 - delta[z, v])
                            drawn = rng.binomial(n, a / (a + b))
                        members[u] += drawn
                        members[v] += n - drawn
                        outcomes[z, u, y] += drawn
                        outcomes[z, v, y] += n - drawn
            for u in range(n_strata):  # only ratios of shares are used, so they need no normalising
                pi[r, u] = rng.standard_gamma(members[u] + 1)
        for u in range(n_strata):
            for z in range(2):
                delta[z, u] = rng.beta(outcomes[z, u, 1] + 1, outcomes[z, u, 0] + 1)
            if step >= burn_in:
                effects[u, step - burn_in] = delta[1, u] - delta[0, u]
    return effects


def gibbs(counts, monotone, steps=20_000, burn_in=4_000, seed=0):
    """One chain's effects as [stratum, draw], for counts[trial, z, s, y]."""
    rng = np.random.Generator(np.random.SFC64(seed))
    return _chain(rng, np.rint(counts).astype(np.int64), 3 if monotone else 4, steps, burn_in)
