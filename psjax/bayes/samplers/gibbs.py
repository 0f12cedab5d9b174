"""The Gibbs samplers of Appendix C.3 to C.5: a fast path for the density of the paper's table.

The paper imputes each patient's stratum. Patients in one cell are exchangeable, so one binomial
draw a cell does the same, at a cost that does not grow with their number.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from psjax.bayes.samplers.chains import Chains, Run, batch_last, padded
from psjax.core.runtime import key_data, wrap_key
from psjax.model.density import Density
from psjax.model.families.bernoulli import joint
from psjax.model.hierarchies.paper import PaperPrior, log_centre
from psjax.model.parameters import Packed
from psjax.model.table.rows import CELLS, TableRows

_KEPT = 50  # draws that each call returns


class State(NamedTuple):
    """The shares, and the outcome probabilities as log-odds: their centre, and each trial's."""

    pi: Float[Array, "stratum trial lane"]
    mu: Float[Array, "outcome lane"]
    eta: Float[Array, " outcome #trial lane"]


def _impute(
    density: Density, key: Array, state: State
) -> tuple[Float[Array, "stratum trial lane"], Float[Array, "y outcome trial lane"]]:
    """Draws the latent strata for the Gibbs sampler: the patients in each stratum, and their counts by endpoint."""
    structure, cells, delta = density.structure, CELLS, jax.nn.sigmoid(state.eta)
    assert isinstance(density.rows, TableRows)
    counts = jnp.unstack(density.rows.weight)
    allowed = [structure.strata.compatible(cell.z, cell.s) for cell in cells]
    mixed = [index for index, strata in enumerate(allowed) if len(strata) == 2]

    def of_stratum(index: int, which: int) -> Array:
        cell, u = cells[index], allowed[index][which]
        return joint(cell.y, [state.pi[u]], [delta[structure.outcome_index[cell.z][u]]])  # type: ignore[return-value]

    first, second = (jnp.stack([of_stratum(index, which) for index in mixed]) for which in (0, 1))
    # jax.random.binomial never returns for -0.0, and gives NaN just outside [0, 1].
    chance = jnp.clip(first / jnp.maximum(first + second, 1e-300), 1e-300, 1)
    drawn = jax.random.binomial(key, jnp.stack([counts[index] for index in mixed]), chance)
    members = [jnp.zeros_like(counts[0])] * len(structure.strata)
    outcomes = [[jnp.zeros_like(counts[0])] * structure.n_outcomes for _ in (0, 1)]
    for index, cell in enumerate(cells):
        taken = drawn[mixed.index(index)] if index in mixed else counts[index]
        for u, patients in zip(allowed[index], (taken, counts[index] - taken), strict=False):
            members[u] += patients
            outcomes[cell.y][structure.outcome_index[cell.z][u]] += patients
    return jnp.stack(members), jnp.array(outcomes)


def _outcome_term(eta: Array, outcomes: Float[Array, "y ..."]) -> Array:
    """The complete-data log-likelihood of log-odds `eta`."""
    failures, successes = outcomes
    return successes * eta - (failures + successes) * jax.nn.softplus(eta)


def _trial_log_odds(state: State, outcomes: Array, sigma: Array, normal: Array, exponential: Array) -> Array:
    """Updates each trial's log-odds by the paper's Metropolised independence step (Appendix C.5)."""
    mu, precision, patients = state.mu[:, None], 1 / sigma**2, outcomes.sum(axis=0)

    def newton(_: int, fitted: tuple[Array, Array]) -> tuple[Array, Array]:
        mode, p = fitted[0], jax.nn.sigmoid(fitted[0])
        information = precision + patients * p * (1 - p)
        return mode + jnp.clip((outcomes[1] - patients * p - precision * (mode - mu)) / information, -1, 1), information

    mode, information = jax.lax.fori_loop(0, 6, newton, (mu + 0 * patients, patients))

    def weight(eta: Array) -> Array:
        return _outcome_term(eta, outcomes) - precision * (eta - mu) ** 2 / 2 + information * (eta - mode) ** 2 / 2

    proposal = mode + normal / jnp.sqrt(information)
    return jnp.where(weight(proposal) - weight(state.eta) > -exponential, proposal, state.eta)


def _step(density: Density, key: Array, state: State) -> State:
    key_strata, key_conjugate, key_normal, key_accept = jax.random.split(key, 4)
    structure, (members, outcomes) = density.structure, _impute(density, key_strata, state)
    assert isinstance(density.prior, PaperPrior)
    pooled = outcomes.sum(axis=2)
    shapes = (members + density.prior.concentration[:, None], pooled + 1)
    lanes = members.shape[-1]
    logs = _log_gamma(key_conjugate, jnp.concatenate([shape.reshape(-1, lanes) for shape in shapes]))
    log_shares, log_outcomes = jnp.split(logs, [members.size // lanes])
    pi = jax.nn.softmax(log_shares.reshape(members.shape), axis=0)
    if not (structure.hierarchical or structure.logit_uniform):
        failure, success = log_outcomes.reshape(pooled.shape)
        return State(pi, success - failure, (success - failure)[:, None])

    _, mu, eta = state
    shape = (structure.n_outcomes, eta.shape[1] + 2, lanes)
    normal, exponential = jax.random.normal(key_normal, shape), jax.random.exponential(key_accept, shape)
    if structure.hierarchical:
        sigma = jnp.asarray(density.prior.sigma)
        eta = _trial_log_odds(state, outcomes, sigma, normal[:, 2:], exponential[:, 2:])
        # mu is normal times its prior: the normal truncated to [-5, 5] of C.5, whose printed exponent
        # lacks its minus sign. Proposing the normal and accepting by the prior serves either prior.
        proposal = eta.mean(axis=1) + normal[:, 0] * sigma / math.sqrt(eta.shape[1])
        mu = jnp.where(log_centre(structure, proposal) - log_centre(structure, mu) > -exponential[:, 0], proposal, mu)
    # Beyond the paper: move mu and every trial's log-odds together. Each pins the other to within
    # sigma, so with a small sigma the steps above would hardly move at all.
    shift = 2.4 * normal[:, 1] * jnp.sqrt((1 / (pooled + 1)).sum(axis=0))
    gain = (_outcome_term(eta + shift[:, None], outcomes) - _outcome_term(eta, outcomes)).sum(axis=1)
    shift *= gain + log_centre(structure, mu + shift) - log_centre(structure, mu) > -exponential[:, 1]
    return State(pi, mu + shift, eta + shift[:, None])


def _log_gamma(key: Array, shape: Float[Array, "..."]) -> Float[Array, "..."]:
    """Logarithms of gamma variates (Marsaglia and Tsang, 2000, ACM TOMS 26, 363-372).

    `jax.random.loggamma` draws one element at a time on a CPU, which would be most of a step.
    """
    key_boost, key = jax.random.split(key)
    d = shape + (shape < 1) - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, key_normal, key_accept = jax.random.split(carry[0], 3)
        x = jax.random.normal(key_normal, d.shape)
        root = 1 + x / jnp.sqrt(9 * d)
        log_v = 3 * jnp.log(root)  # NaN for a negative root, which the comparison rejects
        accepted = x**2 / 2 + d * (1 - root**3 + log_v) > -jax.random.exponential(key_accept, d.shape)
        return key, jnp.where(accepted & jnp.isnan(carry[1]), log_v, carry[1])

    _, log_v = jax.lax.while_loop(lambda carry: jnp.isnan(carry[1]).any(), attempt, (key, jnp.full_like(d, jnp.nan)))
    return jnp.log(d) + log_v - jnp.where(shape < 1, jax.random.exponential(key_boost, d.shape) / shape, 0)


@jax.jit
def advance(density: Density, state: State, key: Array, thin: int) -> tuple[State, Packed]:
    """Advances a block of Gibbs chains by a fixed number of draws, `thin` steps apart."""

    def keep(state: State, key: Array) -> tuple[State, Packed]:
        state = jax.lax.fori_loop(0, thin, lambda k, at: _step(density, jax.random.fold_in(key, k), at), state)
        by_trial = jax.nn.sigmoid(state.eta) if density.structure.hierarchical else None
        return state, Packed(state.pi, jax.nn.sigmoid(state.mu), by_trial)

    return jax.lax.scan(keep, state, jax.random.split(wrap_key(key), _KEPT))


def run_gibbs(density: Density, run: Run, width: int) -> Chains:
    """Runs at most `width` Gibbs chains, whose axis is in front of `density`. Fractional counts are rounded."""
    structure, rng, (n_chains, n_trials) = density.structure, run.rng, density.rows.patients.shape[:2]
    whole = dataclasses.replace(density, rows=jax.tree.map(np.rint, density.rows))
    block = jax.device_put(batch_last(padded(whole, width)))
    mu = rng.uniform(-2, 2, (structure.n_outcomes, width))
    pi = rng.dirichlet(np.ones(len(structure.strata)), (width, n_trials)).T
    state = State(pi, mu, mu[:, None].repeat(n_trials if structure.hierarchical else 1, axis=1))  # type: ignore[arg-type]
    calls = math.ceil(run.draws / _KEPT)
    total, parts = run.warmup + calls * _KEPT * run.thin, []
    state, _ = advance(block, state, key_data(rng), math.ceil(run.warmup / _KEPT))
    run.report(run.warmup / total)
    for _call in range(calls):
        state, draws = advance(block, state, key_data(rng), run.thin)
        parts.append(jax.tree.map(lambda array: np.asarray(array)[..., :n_chains], draws))
        run.report(_KEPT * run.thin / total)
    kept = jax.tree.map(lambda *arrays: np.concatenate(arrays)[: run.draws], *parts)
    return Chains(kept, {"diverging": np.zeros((run.draws, n_chains), bool)})
