"""Maximum likelihood for any density by L-BFGS, with the prior as a barrier whose weight shrinks toward zero."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import best_of_groups, map_items, take_lanes
from psjax.mle.lbfgs import ascend
from psjax.mle.table.em import em_step
from psjax.mle.table.optimality import pulled_inside
from psjax.mle.table.score import Point, lane_log_likelihood, to_lanes
from psjax.mle.table.starts import random_starts
from psjax.model.arrays import Array
from psjax.model.density import Density, Position, table_density
from psjax.model.spec import Model
from psjax.model.transforms import constrain, unconstrain

_SCREENED = 4  # random starts tried by EM for each one that L-BFGS gets
_SCREENING_STEPS = 50
# In logits a flat prior is one pseudo-count on every probability. A little of it keeps a logit from saturating
# before the data have decided that it belongs on the boundary. Each stage starts where the last ended.
_PRIOR_WEIGHTS = (1e-2, 1e-4, 1e-7)


def fading_ascent(
    density: Density,
    start: Position,
    penalty: Callable[[Position], Any] = lambda x: 0,
    weights: tuple[float, ...] = _PRIOR_WEIGHTS,
    least_slope: float = 0,
) -> Position:
    """Maximise the log-likelihood, less any penalty, from `start`, in stages that give the prior ever less weight."""

    def objective(weight: Array, x: Position) -> Float[Array, ""]:
        log_likelihood, log_prior = density.terms(x)
        return log_likelihood + weight * log_prior - penalty(x)

    def stage(x: Position, weight: Array) -> tuple[Position, None]:
        return ascend(functools.partial(objective, weight), x, 0.1 * weight + least_slope), None

    return jax.lax.scan(stage, start, jnp.array(weights))[0]


local_maximum = jax.jit(fading_ascent)


def lbfgs_maxima(counts: Float[np.ndarray, "trial z s y"], model: Model, starts: int, seed: int) -> Point:
    """The local maxima of a table's likelihood that L-BFGS reaches from `starts` random starts screened by EM."""
    lanes = to_lanes(counts[None])
    point = random_starts(counts[None], model, starts * _SCREENED, seed)
    for _ in range(_SCREENING_STEPS):
        point = em_step(point, lanes, model.exclusion)
    # The best of each small group, not the best overall: those would often share one basin.
    point = take_lanes(point, best_of_groups(lane_log_likelihood(point, lanes), _SCREENED))
    flat = Model(monotone=model.monotone, exclusion=model.exclusion)
    density = table_density(flat, counts, logits=True)
    free = unconstrain(flat, pulled_inside(point, model).to_params())
    ends = map_items(local_maximum, density, [density.unflatten(start) for start in free])
    return Point.from_params(constrain(flat, np.stack([density.flatten(end) for end in ends])))
