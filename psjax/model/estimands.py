"""The estimands: the strata's shares, outcomes and effects, as a function of `Parameters` and a population."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import map_lanes
from psjax.core.layout import total
from psjax.data.cohort import Data, Records, design_of
from psjax.model.arrays import STATIC, Array, namespace
from psjax.model.families.family import Family, family_of
from psjax.model.families.outcome import Measure, Outcome
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.parameters import Parameters
from psjax.model.params import effect
from psjax.model.patients.covariates import Linear, linear
from psjax.model.patients.rows import Blocks, arranged, as_blocks, each_block, merged
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED, Strata

_DRAWS_AT_ONCE = 250


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Estimands:
    """What a model says of a population of patients, for one point or for draws. A family's `value` reads the points.

    Attributes:
        typical: The outcome's points in each arm and stratum, if every trial were a typical one.
        pooled: The points in all the patients of each stratum, in the trials as they are.
        share: Each stratum's part of all patients.
        pi, by_trial: The shares, and the quantity that effects compare, in each trial's patients.
        composition: The mean of each feature of the covariates in each stratum.
        groups: The points in the patients of each arm who have S = 0, in those who have S = 1, and in all.
        hyperparameters: How trials of such patients differ.
        pools: Whether the effects compare the `pooled` points, and not the `typical` ones.
    """

    typical: Float[Any, "*batch z stratum point"]
    pooled: Float[Any, "*batch z stratum point"]
    share: Float[Any, "*batch stratum"] = None
    pi: Float[Any, "*batch trial stratum"] = None
    by_trial: Float[Any, "*batch trial z stratum"] = None
    composition: Float[Any, "*batch stratum feature"] = None
    groups: Float[Any, "*batch z 3 point"] = None
    hyperparameters: dict[str, Any] = dataclasses.field(default_factory=dict)
    pools: bool = dataclasses.field(default=False, metadata=STATIC)

    @property
    def compared(self) -> Float[np.ndarray, "*batch z stratum point"]:
        """The endpoint's means or survival curves, by arm and stratum, whose contrasts are the principal effects."""
        return np.asarray(self.pooled if self.pools else self.typical)

    def effects(self, family: Family) -> Float[np.ndarray, "*batch stratum"]:
        """The principal effects: in each stratum, the family's quantity under treatment less that under control."""
        return effect(family.value(self.compared), "difference")


def pooled_mean(patients: Float[Array, "trial ..."], means: Float[Array, "trial ..."]) -> Float[Array, "..."]:
    """A stratum's mean over all of its patients, given their number and their mean in each trial."""
    if namespace(patients, means) is np:
        return np.einsum("r...,r...->...", patients, means) / patients.sum(axis=0)
    return total(patients * means) / total(patients)


def table_estimands(parameters: Parameters, sizes: Float[np.ndarray, " trial"], model: Model) -> Estimands:
    """The estimands of a binary endpoint without covariates, in trials of these sizes. They have a closed form."""
    pi, pools, pooled = np.asarray(parameters.pi), hierarchy_of(model).pools, parameters.centre
    if pools:
        patients = np.moveaxis(pi * sizes[:, None], -2, 0)[..., None, :]
        pooled = pooled_mean(patients, np.moveaxis(np.asarray(parameters.trial_means), -3, 0))
    share, known = np.einsum("r,...ru->...u", sizes / sizes.sum(), pi), parameters.hyperparameters or {}
    typical, by_trial = parameters.centre[..., None], parameters.by_trial
    return Estimands(typical, pooled[..., None], share, pi, by_trial, hyperparameters=known, pools=pools)


class Population(NamedTuple):
    """The patients to average over, all put in the control arm, with the features that describe them.

    `assigned` is the part of each trial that is in each arm, where the points of the observed groups are wanted.
    """

    blocks: Blocks
    features: Float[Array, "block feature row"]
    outcome: Outcome
    measure: Measure
    assigned: Float[Array, "trial z"] | None


def population(records: Records, data: Data) -> Population:
    """Some rows as a population for the model of `data`, known by their trial and covariates alone."""
    unseen, design, arms = np.full(len(records.z), np.nan), design_of(data), data.cells.sum(axis=(2, 3))
    rows, family = arranged(merged(records._replace(z=0 * records.z, s=unseen, y=unseen))), family_of(data)
    flat = rows.covariates.reshape(rows.weight.size, -1)
    features = (design.feature_values(flat) if design and flat.size else flat[:, :0]).reshape(*rows.weight.shape, -1)
    assigned = None if family.tabular else arms / np.maximum(arms.sum(axis=1, keepdims=True), 1e-300)
    by_feature = np.ascontiguousarray(features.swapaxes(1, 2))
    return Population(as_blocks(rows), by_feature, family.outcome, family.measure(), assigned)


def linear_at(blocks: Blocks, point: Parameters, means: Float[Array, "*trial z stratum"], outcome: Outcome) -> Linear:
    """The regression coefficients for each block of patients, given the parameters and the strata's mean outcomes."""
    predictors = outcome.predictor(jnp.moveaxis(means, (-2, -1), (0, 1)))
    return linear(blocks, list(point.pi.T), predictors, point.slopes, point.tilt if means.ndim > 2 else None)


def averages(point: Parameters, people: Population, strata: Strata) -> Estimands:
    """The estimands at one point, weighing each patient by their chance of each stratum. It can be traced.

    A trial that has none of these patients gets zeros.
    """
    kinds, outcome = [point.centre, *([] if point.by_trial is None else [point.by_trial])], people.outcome
    cases = [means[..., [z, z], :] for means in kinds for z in (CONTROL, TREATED)]
    linears = [linear_at(people.blocks, point, means, outcome) for means in cases]
    shape = None if point.shape is None else jnp.moveaxis(jnp.concatenate([point.shape] * len(kinds)), -1, 0)[..., None]

    def of_block(arms: list[Linear], block: Blocks, features: Float[Array, "feature row"]) -> tuple[Array, ...]:
        members, in_arm = block.weight * jnp.stack(arms[0].row_shares(block)), block.strata[: len(block.arms)]
        means = outcome.mean(jnp.array([arm.row_predictors(block) for arm in arms]))
        tilts = jnp.stack([arm.row_tilts(block) for arm in arms])[:, None]
        sums = (members * outcome.points(means, shape, tilts)) @ in_arm.T
        return in_arm @ members.T, sums.transpose(3, 1, 2, 0), members @ features.T

    *by_arm, features = each_block(of_block, linears, people.blocks, people.features)
    trials = people.blocks.arms // 2
    patients, sums = (jnp.zeros((len(point.pi), *values.shape[2:])).at[trials].add(values) for values in by_arm)
    everyone, trial_sums, groups = patients.sum(axis=0), sums[:, -2:], None
    if people.assigned is not None:
        shown = np.array([strata.surrogate(z) for z in (CONTROL, TREATED)])
        weight = people.assigned[..., None, None] * np.stack([1 - shown, shown, 1 + 0 * shown], axis=1)
        in_group = jnp.einsum("rzgu,ru->zg", weight, patients)[..., None]
        groups = _ratio(jnp.einsum("rzgu,rzup->zgp", weight, trial_sums), in_group)
    return Estimands(
        typical=_ratio(sums[:, :2].sum(axis=0), everyone[:, None]),
        pooled=_ratio(trial_sums.sum(axis=0), everyone[:, None]),
        share=everyone / everyone.sum(),
        pi=_ratio(patients, patients.sum(axis=1, keepdims=True)),
        by_trial=outcome.value(_ratio(trial_sums, patients[:, None, :, None]), people.measure),
        composition=_ratio(features.sum(axis=0), everyone[:, None]),
        groups=groups,
    )


def _ratio(part: Array, whole: Array) -> Array:
    return part / jnp.where(whole > 0, whole, 1)


@functools.partial(jax.jit, static_argnums=0)
def _each_lane(strata: Strata, people: Population, points: Parameters) -> Estimands:
    """The estimands at each set of parameters in a block, computed one at a time so that memory does not grow."""
    by_draw = jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), points)
    found = jax.lax.map(lambda point: averages(point, people, strata), by_draw)
    return jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), found)


def standardise(points: Parameters, people: Population, model: Model) -> Estimands:
    """The estimands in a population of patients at every point of a batch, in float64."""
    batch, hierarchy = points.pi.shape[:-2], hierarchy_of(model, people.outcome)

    def as_lanes(array: Array) -> np.ndarray:
        return np.moveaxis(np.asarray(array, np.float64).reshape(-1, *array.shape[len(batch) :]), 0, -1)

    kernel = functools.partial(_each_lane, model.structure.strata, people)
    lanes = jax.tree.map(as_lanes, points._replace(hyperparameters=None))
    found = map_lanes(kernel, _DRAWS_AT_ONCE if batch else 1, lanes)
    found = jax.tree.map(lambda array: np.moveaxis(array, -1, 0).reshape(*batch, *array.shape[:-1]), found)
    hyperparameters = points.hyperparameters or {}
    if hyperparameters and points.slopes.strata is not None:
        hyperparameters = hierarchy.moved(hyperparameters, np.asarray(points.pi), found.pi)
    return dataclasses.replace(found, hyperparameters=hyperparameters, pools=hierarchy.pools)
