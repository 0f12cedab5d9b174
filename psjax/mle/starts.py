"""Starting points. Without monotonicity the likelihood has several maxima, so one is not enough."""

import numpy as np
from jaxtyping import Float

from psjax.model.params import ABSENT
from psjax.model.rates import harmed_range, shares_from_rates, surrogate_rates
from psjax.model.score import Point
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, HARMED, TREATED, UNMOVED
from psjax.runtime import generator


def random_starts(counts: Float[np.ndarray, "table trial z s y"], model: Model, starts: int, seed: int) -> Point:
    """`starts` lanes for each table that match its surrogate rates and are spread over all else.

    Every table gets the same random numbers, so its estimate does not depend on the rest of its batch.
    """
    rng = generator(seed, "starts")
    n_tables, n_trials = counts.shape[:2]
    rates = surrogate_rates(counts, prior=0.5).transpose(2, 1, 0)[..., None]
    treated, control = rates[TREATED], rates[CONTROL]
    # Maxima tend to lie on the boundary, so the arcsine law puts more starts near it.
    delta = 0.02 + 0.96 * rng.beta(0.5, 0.5, (2, 4, starts))
    if model.monotone:
        harmed = np.zeros((n_trials, n_tables, starts))
        delta[:, HARMED] = ABSENT
    else:
        low, high = harmed_range(treated, control)
        harmed = low + (high - low) * (0.05 + 0.9 * rng.beta(0.5, 0.5, (n_trials, 1, starts)))
    pi = np.maximum(shares_from_rates(treated, control, harmed), 0.01)
    pi[len(model.strata) :] = 0
    if model.exclusion:
        delta[TREATED, UNMOVED, :] = delta[CONTROL, UNMOVED, :]
    return Point((pi / pi.sum(axis=0)).reshape(4, n_trials, -1), np.tile(delta, n_tables))
