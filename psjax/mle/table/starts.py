"""Random starting values for maximum likelihood, which has several local maxima without monotonicity."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from psjax.core.runtime import generator
from psjax.mle.table.score import Point
from psjax.model.arrays import Array, namespace
from psjax.model.params import ABSENT
from psjax.model.shares.rates import harmed_range, shares_from_rates, surrogate_rates
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, STRATA, TREATED, UNMOVED


def random_starts(counts: Float[np.ndarray, "table trial z s y"], model: Model, starts: int, seed: int) -> Point:
    """Draw `starts` starting values for each table, which match its surrogate rates and are otherwise dispersed.

    Every table gets the same random numbers, so its estimate does not depend on the rest of its batch.
    """
    rng = generator(seed, "starts")
    return spread_starts(counts, model, starts, lambda shape: rng.beta(0.5, 0.5, shape))


def spread_starts(
    counts: Float[Array, "table trial z s y"], model: Model, starts: int, arcsine: Callable[[tuple[int, ...]], Array]
) -> Point:
    """Random starting values for maximising the likelihood of each data set in a batch.

    They are arcsine variates, which favour probabilities near 0 and 1, because maxima often lie on that boundary.
    """
    xp, (n_tables, n_trials) = namespace(counts), counts.shape[:2]
    rates = surrogate_rates(counts, prior=0.5).transpose(2, 1, 0)[..., None]
    treated, control = rates[TREATED], rates[CONTROL]
    present = np.arange(len(STRATA))[:, None] < len(model.strata)
    delta = xp.where(present, 0.02 + 0.96 * arcsine((2, len(STRATA), starts)), ABSENT)
    if model.exclusion:
        delta = xp.where(np.isin(np.arange(len(STRATA)), UNMOVED)[:, None], delta[CONTROL], delta)
    if model.monotone:
        harmed = xp.zeros((n_trials, n_tables, starts), counts.dtype)
    else:
        low, high = harmed_range(treated, control)
        harmed = low + (high - low) * (0.05 + 0.9 * arcsine((n_trials, 1, starts)))
    pi = xp.maximum(shares_from_rates(treated, control, harmed), 0.01) * present[..., None, None]
    return Point((pi / pi.sum(axis=0)).reshape(len(STRATA), n_trials, -1), xp.tile(delta, n_tables))
