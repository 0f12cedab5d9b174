"""The maxima of the likelihood of patients, by L-BFGS from several starts."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from psjax.core.batching import map_items
from psjax.core.runtime import generator, in_float64
from psjax.data.cohort import Data, records_of
from psjax.mle.barrier import fading_ascent
from psjax.model.arrays import Array, added
from psjax.model.density import Density, Position, patient_density
from psjax.model.families.family import family_of
from psjax.model.families.outcome import Tallied
from psjax.model.parameters import Parameters
from psjax.model.patients.likelihood import log_likelihood_at, possible_cells
from psjax.model.patients.rows import arranged, as_blocks, kinds_of, merged
from psjax.model.prior import Prior
from psjax.model.spec import Model, Structure
from psjax.model.transforms import by_arm_and_stratum

_MANY_ROWS = 20_000  # with so many, a start costs more and other maxima are rarer
_WIDEST = 18.0
_EDGE, _INSIDE = 1e-6, 1e-15


class Maxima(NamedTuple):
    """Where each start ended, best first. `values` are log-likelihoods, up to one constant."""

    density: Density
    ends: list[Position]
    values: Float[np.ndarray, " start"]


@jax.jit
def point_at(density: Density, x: Position) -> Parameters:
    """The model's parameters at an optimiser's coordinates."""
    return density.parameters(x).unpacked(density.structure)


@jax.jit
def height(density: Density, x: Position) -> Float[Array, ""]:
    """The log-likelihood at an optimiser's coordinates, up to a constant."""
    return density.terms(x)[0]


def wall(density: Density, x: Position) -> Float[Array, ""] | float:
    """A penalty that keeps each log-odds at the mean covariates to what a probability can hold.

    Where a covariate separates the events of a stratum, its slope runs away and takes that log-odds with it. The mean
    of any other endpoint can run away in a stratum whose share vanishes.
    """
    if not isinstance(density.outcome, Tallied) and (x.slopes is None or x.slopes.outcome is None):
        return 0.0
    return added((jnp.maximum(abs(a) - _WIDEST, 0) ** 2).sum() for a in jax.tree.leaves((x.prior.centre, x.shapes)))


@jax.jit
def climbed(density: Density, start: Position) -> Position:
    """The local maximum of the likelihood that L-BFGS reaches from a start."""
    return fading_ascent(density, start, functools.partial(wall, density))


def find_maxima(data: Data, model: Model, starts: int | None, seed: int) -> Maxima:
    """The local maxima of the patients' likelihood that L-BFGS reaches from so many random starts."""
    density, rng = patient_density(model.replace(prior=Prior()), data, logits=True), generator(seed, "patients")
    if starts is None:
        starts = (12 if model.monotone else 32) // (
            3 if len(kinds_of(records_of(data), family_of(data)).z) > _MANY_ROWS else 1
        )
    ends = map_items(climbed, density, [density.initial(rng.random) for _ in range(starts)])
    values = np.array(map_items(height, density, ends))
    order = np.argsort(-np.nan_to_num(values, nan=-np.inf), kind="stable")
    return Maxima(density, [ends[place] for place in order], values[order])


_value_and_slopes = jax.jit(jax.value_and_grad(log_likelihood_at), static_argnums=3)


@in_float64
def binary_maximum(point: Parameters, data: Data, structure: Structure) -> tuple[Parameters, float, bool]:
    """The point with what has all but reached 0 or 1 put there, its log-likelihood, and whether it is a maximum.

    A saturated logit has no gradient, so that is judged on the probability scale: a step uphill must go nowhere.
    """
    rows = arranged(merged(records_of(data)))
    seen, n = (as_blocks(rows), possible_cells(rows), structure.strata), data.cells.sum()
    point = point._replace(centre=np.clip(point.centre, _INSIDE, 1 - _INSIDE))  # at 0 or 1 its slope would be lost
    value, slope = jax.device_get(_value_and_slopes(point, *seen))
    by_share = slope.pi - (slope.pi * point.pi).sum(axis=1, keepdims=True)
    by_outcome = np.bincount(np.ravel(structure.outcome_index), slope.centre.ravel())[np.array(structure.outcome_index)]
    steps = [np.clip(p + rise / n, 0, 1) - p for p, rise in ((point.pi, by_share), (point.centre, by_outcome))]
    steps += [rise / n for rise in jax.tree.leaves(slope.slopes)]
    converged = max(abs(step).max() for step in steps) < 0.01 / np.sqrt(n)

    pi, centre = (np.where(np.minimum(p, 1 - p) < _EDGE, np.rint(p), p) for p in (point.pi, point.centre))
    edge = point._replace(pi=pi / pi.sum(axis=1, keepdims=True), centre=centre)
    there = float(_value_and_slopes(edge, *seen)[0])
    return (edge, there, bool(converged)) if there > value - _EDGE else (point, float(value), bool(converged))


@jax.jit
def is_level(density: Density, x: Position) -> Bool[jax.Array, ""]:
    """Whether the log-likelihood has no slope left at an optimiser's coordinates, for its number of patients."""
    slope = jax.grad(lambda at: density.terms(at)[0] - wall(density, at))(x)
    return jnp.abs(density.flatten(slope)).max() < 0.001 * jnp.sqrt(density.rows.sizes.sum())


@in_float64
def tallied_maximum(maxima: Maxima, point: Parameters) -> tuple[Parameters, float, bool]:
    """The maximum-likelihood estimate for a non-binary endpoint, its log-likelihood, and whether it converged."""
    pi, converged = np.where(point.pi < _EDGE, 0, point.pi), bool(is_level(maxima.density, maxima.ends[0]))
    return point._replace(pi=pi / pi.sum(axis=1, keepdims=True)), float(maxima.values[0]), converged


def at_wall(maxima: Maxima) -> Bool[np.ndarray, " stratum"]:
    """Whether each stratum's estimated mean has grown without bound. A rate of 0 is only a boundary."""
    x, outcome = maxima.ends[0].prior.centre, maxima.density.outcome
    far = (abs(x) > _WIDEST - 1) & (abs(outcome.points(outcome.mean(x))[0]) > _WIDEST - 1)
    return np.asarray(by_arm_and_stratum(maxima.density.structure, far).any(axis=0))
