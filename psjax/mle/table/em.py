"""The EM algorithm of Appendix C.1 and C.2, and its acceleration.

Plain EM crawls along the ridges of this likelihood: on the colon cancer trials, 20,000 steps can
leave the `harmed` effect 0.1 from its estimate. SQUAREM (Varadhan and Roland, 2008, Scand J Stat 35,
335-353) extrapolates two steps, and falls back on them whenever that would lower the likelihood.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from psjax.core.runtime import in_float64
from psjax.mle.table.optimality import is_converged
from psjax.mle.table.score import Counts, Point, expected_counts, lane_cells, to_lanes
from psjax.mle.table.starts import random_starts
from psjax.model.arrays import namespace
from psjax.model.spec import Model
from psjax.model.strata import UNMOVED
from psjax.model.table.likelihood import weighted_log

_CYCLES, _MAX_CALLS = 250, 120


def em_step(point: Point, counts: Counts, exclusion: bool) -> Point:
    """One EM update of the stratum shares and outcome probabilities. A probability with no data stays unchanged."""
    xp = namespace(point, counts)
    complete = expected_counts(point, counts)
    by_trial, by_outcome = complete.sum(axis=(0, 1)), complete.sum(axis=3)
    if exclusion:
        shared = np.isin(np.arange(4), UNMOVED)[:, None]
        by_outcome = xp.where(shared, by_outcome.sum(axis=1, keepdims=True), by_outcome)
    patients, seen = by_trial.sum(axis=0), by_outcome.sum(axis=0)
    return Point(
        xp.where(patients > 0, by_trial / xp.where(patients > 0, patients, 1), point.pi),
        xp.where(seen > 0, by_outcome[1] / xp.where(seen > 0, seen, 1), point.delta),
    )


@functools.partial(jax.jit, static_argnums=0)
def accelerate(exclusion: bool, start: Point, counts: Counts) -> tuple[Point, Float[Array, "cycle lane"]]:
    """Run a fixed number of SQUAREM-accelerated EM cycles. Returns the final point and each cycle's log-likelihood."""

    def squared_norm(change: Point) -> Float[Array, " lane"]:
        return sum((part**2).sum(axis=(0, 1)) for part in change)  # type: ignore[return-value]

    def log_likelihood(point: Point) -> Float[Array, " lane"]:
        """The log-likelihood of each lane, as one reduction, which is faster here than `lane_log_likelihood`."""
        return jnp.sum(weighted_log(counts, lane_cells(point)), axis=(0, 1))

    def cycle(carry: tuple[Point, Array], _: None) -> tuple[tuple[Point, Array], Array]:
        point, reach = carry
        once = em_step(point, counts, exclusion)
        twice = em_step(once, counts, exclusion)
        step = jax.tree.map(jnp.subtract, once, point)
        bend = jax.tree.map(lambda a, b, c: a - 2 * b + c, twice, once, point)
        length = jnp.clip(jnp.sqrt(squared_norm(step) / (squared_norm(bend) + 1e-300)), 1, reach)
        pi, delta = jax.tree.map(lambda x, r, v: x + 2 * length * r + length**2 * v, point, step, bend)
        # EM can never leave a bound, so a leap stops well short of one.
        pi, delta = jnp.maximum(pi, twice.pi / 4), jnp.clip(delta, twice.delta / 4, 1 - (1 - twice.delta) / 4)
        leap = em_step(Point(pi / pi.sum(axis=0), delta), counts, exclusion)
        at_leap, at_twice = log_likelihood(leap), log_likelihood(twice)
        accepted = at_leap >= at_twice
        point = jax.tree.map(functools.partial(jnp.where, accepted), leap, twice)
        reach = jnp.where(accepted, jnp.where(length < reach, reach, 4 * reach), jnp.maximum(length / 4, 1))
        return (point, reach), jnp.fmax(at_leap, at_twice)

    (point, _), values = jax.lax.scan(cycle, (start, jnp.ones(start.pi.shape[-1])), length=_CYCLES)
    return point, values


@in_float64
def em_maxima(counts: Float[np.ndarray, "trial z s y"], model: Model, starts: int, seed: int) -> Point:
    """Run accelerated EM from random starts until the best has converged and no other could overtake it."""
    lanes, point = to_lanes(counts[None]), random_starts(counts[None], model, starts, seed)
    for _ in range(_MAX_CALLS):
        point, trace = jax.tree.map(np.asarray, accelerate(model.exclusion, point, lanes))
        best, rising = trace[-1] >= trace[-1].max() - 1e-9, trace[-1] - trace[0] > 1e-7
        catching_up = trace[-1] + _MAX_CALLS * (trace[-1] - trace[0]) > trace[-1].max() + 1e-5
        if is_converged(point, lanes, model)[best].any() and not (rising & catching_up).any():
            break
    return point
