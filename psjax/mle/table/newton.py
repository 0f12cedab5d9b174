"""Damped Newton maximisation of the table likelihood on the probability scale, for many tables (lanes) at once.

Each trial's shares meet the other trials only through the eight outcome probabilities, so a step
eliminates them trial by trial and costs time linear in the number of trials. A bound enters as
extra curvature |gradient| / distance, which makes a step toward it land on it. Damping adds a
multiple of the complete-data information, so a heavily damped step is an EM step. The shares are
not constrained to sum to 1: subtracting patients * sum(pi) from the objective has the same maximum.

A share that starts at 0 stays there, which is how monotonicity is imposed.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from psjax.core.layout import computed_once
from psjax.mle.table.optimality import rounding_error
from psjax.mle.table.score import Counts, Point, by_stratum, lane_cells, lane_log_likelihood, per_probability, score
from psjax.mle.table.ties import Ties
from psjax.model.arrays import Array, added
from psjax.model.strata import SURROGATE, TREATED

# By the bytes of a float: how near a probability comes to a bound, and a positive number that is safe to divide by.
_FLOOR, _TINY = {8: 1e-13, 4: 1e-7}, {8: 1e-60, 4: 1e-20}
_KEEP = 0.02  # a step leaves at least this fraction of the distance to a bound
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-10
_TOLERANCE = 1e-11  # first-order gain in log-likelihood, for each patient, at which a lane is done
_SAME_GROUP = np.equal(np.array(SURROGATE)[:, :, None], np.array(SURROGATE)[:, None, :]) * 1.0


class _State(NamedTuple):
    step: Array
    point: Point
    value: Float[Array, " lane"]
    damping: Float[Array, " lane"]
    done: Bool[Array, " lane"]


class Curvature(NamedTuple):
    """The observed information (minus the Hessian) in blocks: shares, cross terms, and outcomes within each arm."""

    pi: Float[Array, "stratum stratum trial lane"]
    cross: Float[Array, "stratum z stratum trial lane"]
    delta: Float[Array, "z stratum stratum lane"]


def derivatives(point: Point, counts: Counts) -> tuple[Point, Curvature]:
    """The gradient and minus the Hessian of the log-likelihood."""
    cells = lane_cells(point)
    first = per_probability(counts, cells)
    ratios, weights = by_stratum(first), by_stratum(per_probability(first, cells))
    pi, delta = point.pi, point.delta[:, :, None]
    same = jnp.asarray(_SAME_GROUP, pi.dtype)[..., None, None]
    success, failure = (weights[1] * delta)[:, :, None], (weights[0] * (1 - delta))[:, :, None]
    shares = same * (success * delta[:, None] + failure * (1 - delta[:, None]))
    diagonal = jnp.eye(4, dtype=pi.dtype)[..., None, None] * (ratios[1] - ratios[0])[:, :, None]
    cross = same * (success - failure) * pi - diagonal
    outcomes = (same * ((weights[0] + weights[1]) * pi)[:, :, None] * pi).sum(axis=3)
    return score(point, ratios), Curvature(shares[0] + shares[1], cross.swapaxes(0, 1), outcomes)


def _eliminate(system: Float[Array, "row column ..."], least: Float[Array, "row ..."]) -> Float[Array, "row rest ..."]:
    """Reduce [A | B] to A^-1 B by Gauss-Jordan elimination, with pivots made positive so a Newton step goes uphill."""
    size = len(system)
    for k in range(size):
        column, rest = system[:, :1], system[:, 1:]
        row = rest[k] * (1 / jnp.maximum(jnp.abs(column[k]), least[k]))
        is_pivot = (np.arange(size) == k).reshape(size, *[1] * (system.ndim - 1))
        system = jnp.where(is_pivot, row, rest - column * row)
    return system


def _solve(matrix: Float[Array, "row row lane"], right: Float[Array, "row ..."], least: Array) -> list[Array]:
    """Solve a linear system with positive pivots, row by row: several times faster than `_eliminate` if it is small."""
    left, rows, pivots = [list(row) for row in matrix], list(right), []
    for k in range(len(rows)):
        pivots.append(jnp.maximum(jnp.abs(left[k][k]), least[k]))
        for i in range(k + 1, len(rows)):
            factor = left[i][k] / pivots[k]
            left[i] = [a - factor * b for a, b in zip(left[i], left[k], strict=True)]
            rows[i] = rows[i] - factor * rows[k]
    for k in reversed(range(len(rows))):
        rows[k] = added([rows[k], *(-left[k][j] * rows[j] for j in range(k + 1, len(rows)))]) / pivots[k]
    return rows


class _Sums(NamedTuple):
    """Sums over trials for a Newton step: the outcomes' score and information, their Schur corrections, and counts."""

    gradient: Float[Array, "z stratum lane"]
    curvature: Float[Array, "z stratum stratum lane"]
    less_gradient: Float[Array, "outcome lane"]
    less_curvature: Float[Array, "outcome outcome lane"]
    patients: Float[Array, "stratum lane"]
    gap: Float[Array, " lane"]


def _one_trial(point: Point, counts: Counts, damping: Float[Array, " lane"]) -> tuple[_Sums, tuple[list[Array], ...]]:
    """One trial's terms in the Newton system, and its shares' step: at fixed outcomes, and per unit step in each."""
    gradient, curvature = derivatives(point, counts)
    pi, tiny = point.pi[:, 0], _TINY[counts.dtype.itemsize]
    patients = added(counts[:, 0]) + tiny
    slope = jnp.where(pi > 0, gradient.pi[:, 0] - patients, 0)
    extra = (jnp.maximum(-slope, 0) + damping * (patients + 1e-3)) / jnp.maximum(pi, tiny)
    cross = computed_once(curvature.cross.reshape(4, 8, -1))
    left = computed_once(curvature.pi[:, :, 0] + jnp.eye(4, dtype=pi.dtype)[..., None] * extra)
    step, coupling = computed_once((_solve(left, slope, extra), _solve(left, cross, extra)))
    less_gradient = added(cross[u] * step[u] for u in range(4))
    less_curvature = added(cross[u, :, None] * coupling[u] for u in range(4))
    gap = functools.reduce(jnp.maximum, slope)
    return _Sums(gradient.delta, curvature.delta, less_gradient, less_curvature, pi * patients, gap), (step, coupling)


def _propose(free: Point, counts: Counts, ties: Ties, damping: Float[Array, " lane"]) -> tuple[Point, Array]:
    """The next damped Newton iterate, and the first-order gain in log-likelihood that remains at the current one."""
    (pi, x), floor = free, _FLOOR[counts.dtype.itemsize]
    delta = ties.outcomes(x)

    # Trial by trial, all that is in use stays in the cache, and XLA fuses the whole loop.
    def add_trial(sums: _Sums, trial: tuple[Array, Array]) -> tuple[_Sums, tuple[list[Array], ...]]:
        part, steps = _one_trial(Point(trial[0][:, None], delta), trial[1][:, None], damping)
        return jax.tree.map(jnp.add, sums, part), steps

    shapes = ((2, 4), (2, 4, 4), (8,), (8, 8), (4,), ())
    zeros = _Sums(*(jnp.zeros((*shape, len(damping)), pi.dtype) for shape in shapes))
    sums, steps = jax.lax.scan(add_trial, zeros, (pi.swapaxes(0, 1), counts.swapaxes(0, 1)))
    direct = sums.curvature[:, :, None] * jnp.eye(2, dtype=pi.dtype)[:, None, :, None, None]
    schur = direct.reshape(8, 8, -1) - sums.less_curvature
    pull = sums.gradient - sums.less_gradient.reshape(x.shape)

    x_slope = ties.pull_back(x, sums.gradient)
    to_bound = jnp.where(x_slope > 0, 1 - x, x)
    seen = sums.patients / 2 + 1e-3
    x_extra = (jnp.abs(x_slope) / to_bound + damping * seen / (x * (1 - x))).reshape(8, -1)
    rows = ties.pull_back(x, schur.reshape(8, *x.shape)).reshape(8, 8, -1)
    reduced = ties.pull_back(x, rows.swapaxes(0, 1).reshape(8, *x.shape)).reshape(8, 8, -1)
    diagonal = x_extra - ties.bend(x, sums.gradient[TREATED]).reshape(8, -1)
    reduced += jnp.eye(8, dtype=pi.dtype)[..., None] * diagonal
    system = jnp.concatenate([reduced, ties.pull_back(x, pull).reshape(8, 1, -1)], axis=1)
    x_step = _eliminate(system, x_extra).reshape(x.shape)

    moved = jnp.clip(x + x_step, _KEEP * x, 1 - _KEEP * (1 - x)).clip(floor, 1 - floor)
    delta_step = (ties.outcomes(moved) - delta).reshape(8, -1)
    pi_step = jnp.stack(
        [step - added(coupling[:, k] * delta_step[k] for k in range(8)) for step, coupling in zip(*steps, strict=True)]
    )
    shares = jnp.where(pi > 0, jnp.maximum(jnp.maximum(pi + pi_step, _KEEP * pi), floor), 0)
    gap = sums.gap + (jnp.abs(x_slope) * to_bound).sum(axis=(0, 1))
    return Point(shares / added(shares), moved), gap


@jax.jit
def ascend(start: Point, counts: Counts, ties: Ties, steps: int) -> tuple[Point, Float[Array, " lane"]]:
    """Maximise the log-likelihood by at most `steps` damped Newton steps. `delta` is in the coordinates of `ties`."""
    floor, noise = _FLOOR[counts.dtype.itemsize], rounding_error(counts)
    tolerance = jnp.maximum(_TOLERANCE * counts.sum(axis=(0, 1)), 4 * noise)

    def advance(state: _State) -> _State:
        proposal, gap = _propose(state.point, counts, ties, state.damping)
        # The first pass only evaluates the start, so that the likelihood is compiled once.
        proposal = jax.tree.map(lambda old, new: jnp.where(state.step == 0, old, new), state.point, proposal)
        value = lane_log_likelihood(ties.apply(proposal), counts)
        better = (value >= state.value - 2 * noise) & ~state.done
        point = jax.tree.map(lambda new, old: jnp.where(better, new, old), proposal, state.point)
        damping = jnp.maximum(state.damping * jnp.where(better, 0.25, 8), _LEAST_DAMPING)
        no_gain = better & (value - state.value < 1e-3 * tolerance) & (damping < 1e-8) & (noise == 0)
        stalled = (damping > 1e3) | no_gain
        done = state.done | ((state.step > 0) & (gap < tolerance)) | stalled
        return _State(state.step + 1, point, jnp.where(better, value, state.value), damping, done)

    lanes = jnp.ones_like(tolerance)
    inside = Point(jnp.asarray(start.pi), jnp.clip(start.delta, floor, 1 - floor))
    state = _State(jnp.int32(0), inside, -jnp.inf * lanes, 4 * _FIRST_DAMPING * lanes, lanes < 0)
    state = jax.lax.while_loop(lambda s: (s.step <= steps) & ~s.done.all(), advance, state)
    return state.point, state.value
