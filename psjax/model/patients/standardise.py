"""Shares and outcomes averaged over some patients, each weighted by their chance of the stratum."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import map_lanes
from psjax.data.cohort import Data, Records, design_of
from psjax.model.arrays import Array
from psjax.model.families.family import endpoint_of, measure_of, outcome_of
from psjax.model.families.outcome import Measure, Outcome
from psjax.model.patients.covariates import Linear, Slopes, linear
from psjax.model.patients.rows import Blocks, arranged, as_blocks, each_block, merged
from psjax.model.strata import CONTROL, PRESENT, SURROGATE, TREATED

_DRAWS_AT_ONCE = 250


class AtMean(NamedTuple):
    """The parameters, which are those of a patient with the mean covariates. `centre` is a typical trial's outcomes."""

    pi: Float[Array, "*batch trial stratum"]
    centre: Float[Array, "*batch z stratum"]
    by_trial: Float[Array, "*batch trial z stratum"] | None
    slopes: Slopes
    shape: Float[Array, "*batch z stratum point"] | None = None
    tilt: Float[Array, "*batch trial"] | None = None

    @property
    def own_means(self) -> Float[Array, "... z stratum"]:
        """Each trial's outcomes, which are the typical one's unless trials differ."""
        return self.centre if self.by_trial is None else self.by_trial


class Population(NamedTuple):
    """The patients to average over, all put in the control arm, with the features that describe them.

    For an endpoint that is not binary, `assigned` is the part of each trial that is in each arm.
    """

    blocks: Blocks
    features: Float[Array, "block feature row"]
    outcome: Outcome
    measure: Measure
    assigned: Float[Array, "trial z"] | None


class Averages(NamedTuple):
    """`pi` and `by_trial` are over each trial's patients, and the rest over all.

    Attributes:
        typical: The outcomes if every trial were a typical one.
        pooled: The outcomes as they are.
        composition: The mean of each feature in each stratum.
        typical_points, pooled_points: For an endpoint that is not binary, the points that those are the values of.
        group_points: Its points among the patients of each arm who have S = 0, those who have S = 1, and all.
    """

    pi: Float[Array, "*batch trial stratum"]
    by_trial: Float[Array, "*batch trial z stratum"]
    share: Float[Array, "*batch stratum"]
    typical: Float[Array, "*batch z stratum"]
    pooled: Float[Array, "*batch z stratum"]
    composition: Float[Array, "*batch stratum feature"]
    typical_points: Float[Array, "*batch z stratum point"] | None = None
    pooled_points: Float[Array, "*batch z stratum point"] | None = None
    group_points: Float[Array, "*batch z 3 point"] | None = None


def population(records: Records, data: Data) -> Population:
    """Patients such as those of `data`, by their trial and covariates alone."""
    unseen, design, arms = np.full(len(records.z), np.nan), design_of(data), data.cells.sum(axis=(2, 3))
    rows = arranged(merged(records._replace(z=0 * records.z, s=unseen, y=unseen)))
    flat = rows.covariates.reshape(rows.weight.size, -1)
    features = (design.feature_values(flat) if design and flat.size else flat[:, :0]).reshape(*rows.weight.shape, -1)
    assigned = arms / np.maximum(arms.sum(axis=1, keepdims=True), 1e-300) if endpoint_of(data) else None
    described = (outcome_of(data), measure_of(data), assigned)
    return Population(as_blocks(rows), np.ascontiguousarray(features.swapaxes(1, 2)), *described)


def linear_at(blocks: Blocks, point: AtMean, means: Float[Array, "*trial z stratum"], outcome: Outcome) -> Linear:
    """The `Linear` of a point, with these means: each trial's own, or a typical one's."""
    predictors = outcome.predictor(jnp.moveaxis(means, (-2, -1), (0, 1)))
    return linear(blocks, list(point.pi.T), predictors, point.slopes, point.tilt if means.ndim > 2 else None)


def averages(point: AtMean, people: Population) -> Averages:
    """The averages at one point. It can be traced. A trial with none of these patients gets zeros."""
    kinds, outcome = [point.centre, *([] if point.by_trial is None else [point.by_trial])], people.outcome
    cases = [means[..., [z, z], :] for means in kinds for z in (CONTROL, TREATED)]
    linears = [linear_at(people.blocks, point, means, outcome) for means in cases]

    def of_block(arms: list[Linear], block: Blocks, features: Float[Array, "feature row"]) -> tuple[Array, ...]:
        members, in_arm = block.weight * jnp.stack(arms[0].row_shares(block)), block.strata[: len(block.arms)]
        means = outcome.mean(jnp.array([arm.row_predictors(block) for arm in arms]))
        shape = (
            None if point.shape is None else jnp.moveaxis(jnp.concatenate([point.shape] * len(kinds)), -1, 0)[..., None]
        )
        tilts = jnp.stack([arm.row_tilts(block) for arm in arms])[:, None]
        sums = (members * outcome.points(means, shape, tilts)) @ in_arm.T
        return in_arm @ members.T, sums.transpose(3, 1, 2, 0), members @ features.T

    *by_arm, features = each_block(of_block, linears, people.blocks, people.features)
    patients, sums = (jnp.zeros((len(point.pi), *own.shape[2:])).at[people.blocks.arms // 2].add(own) for own in by_arm)
    everyone, own = patients.sum(axis=0), sums[:, -2:]
    typical, pooled = (_ratio(part.sum(axis=0), everyone[:, None]) for part in (sums[:, :2], own))
    by_trial, centre, overall = (
        outcome.value(points, people.measure) for points in (_ratio(own, patients[:, None, :, None]), typical, pooled)
    )
    pi, composition = (
        _ratio(patients, patients.sum(axis=1, keepdims=True)),
        _ratio(features.sum(axis=0), everyone[:, None]),
    )
    found = Averages(pi, by_trial, everyone / everyone.sum(), centre, overall, composition)
    if people.assigned is None:
        return found
    shown = np.array(SURROGATE)[:, PRESENT[len(everyone)]]
    weight = people.assigned[..., None, None] * np.stack([1 - shown, shown, 1 + 0 * shown], axis=1)
    groups = _ratio(jnp.einsum("rzgu,rzup->zgp", weight, own), jnp.einsum("rzgu,ru->zg", weight, patients)[..., None])
    return found._replace(typical_points=typical, pooled_points=pooled, group_points=groups)


def _ratio(part: Array, whole: Array) -> Array:
    return part / jnp.where(whole > 0, whole, 1)


@jax.jit
def _each_lane(people: Population, points: AtMean) -> Averages:
    """One draw at a time, so that memory does not grow with their number."""
    found = jax.lax.map(lambda point: averages(point, people), jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), points))
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), found)


def standardise(points: AtMean, people: Population) -> Averages:
    """The averages at every point of a batch, in float64."""
    batch = points.pi.shape[:-2]
    lanes = jax.tree.map(
        lambda array: np.moveaxis(np.asarray(array, np.float64).reshape(-1, *array.shape[len(batch) :]), 0, -1), points
    )
    found = map_lanes(functools.partial(_each_lane, people), _DRAWS_AT_ONCE if batch else 1, lanes)
    return jax.tree.map(lambda array: np.moveaxis(array, -1, 0).reshape(*batch, *array.shape[:-1]), found)
