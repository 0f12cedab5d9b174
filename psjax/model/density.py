"""The model, stated once:

    log density = sum over rows of weight * log(sum over the strata that the row allows of share * outcome) + log prior

The hierarchy gives the shares and the prior, and the family gives the outcome. They know nothing of each other, and the
engines know none of them. The rows are groups of patients by trial, or blocks of patients whose covariates move both
their shares and their outcome.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import map_batched
from psjax.core.layout import for_each_row, total
from psjax.data.cohort import Data, design_of, records_of
from psjax.model.arrays import STATIC, Array, Uniform, added, namespace
from psjax.model.estimands import pooled_mean
from psjax.model.families.family import BINARY, family_of
from psjax.model.families.outcome import InStratum, Outcome
from psjax.model.families.tallies import TalliedRows, rounded, tallied_rows
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.hierarchies.hierarchy import Hierarchy
from psjax.model.hierarchies.paper import Predictors
from psjax.model.hierarchies.shapes import Shaped, Shapes
from psjax.model.parameters import Packed
from psjax.model.patients.covariates import Covariates, Linear, Slopes, covariates_of, linear
from psjax.model.patients.rows import Blocks, PatientRows, over_blocks, patient_rows
from psjax.model.patients.selection import Odds, Selection, selection_of
from psjax.model.spec import Model, Structure
from psjax.model.table.rows import TableRows, table_rows

Rows = TableRows | TalliedRows | PatientRows


class Position(NamedTuple):
    """A point in a sampler's unconstrained coordinates, with those of each part of the density."""

    shares: Any
    prior: Any
    shapes: Any = None
    slopes: Slopes | None = None
    selection: Any = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Density:
    """The log posterior density of one set of trials, up to a constant, as a function of a `Position`.

    Data and the prior's numbers are leaves, so they change without a new compilation. For `initial` and `scale` they
    may have batch axes in front. The rest only broadcasts, so for a table one axis of lanes may follow every array.
    """

    hierarchy: Hierarchy = dataclasses.field(metadata=STATIC)
    shares: Any
    prior: Any
    rows: Rows
    covariates: Covariates | None = None
    selection: Selection | None = None
    shapes: Shapes | None = None

    @property
    def structure(self) -> Structure:
        """The switches of the density's model, such as its strata and exclusion."""
        return self.hierarchy.structure

    @property
    def outcome(self) -> Outcome:
        """The link and the likelihood of the endpoint's family."""
        return self.hierarchy.outcome

    def __call__(self, x: Position) -> Float[Array, ""]:
        return added(self.terms(x))

    def terms(self, x: Position) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The log-likelihood and the log prior density at these coordinates."""
        pi, predictors, shapes, log_prior = self._constrain(x)
        free = predictors.centre if predictors.by_trial is None else predictors.by_trial
        if isinstance(self.rows, PatientRows):
            log_likelihood, added_prior = self._of_patients(self.rows, pi, free, shapes, x)
            return log_likelihood, log_prior + added_prior
        return self._of_groups(self.rows, pi, jax.tree.map(self.outcome.mean, free), shapes), log_prior

    def _of_groups(self, rows: TableRows | TalliedRows, pi: Any, free: Any, shapes: Shaped | None) -> Float[Array, ""]:
        """The log-likelihood of patients who are grouped by trial, arm and surrogate."""
        means = [mean if mean.ndim == pi[0].ndim else for_each_row(mean, len(pi[0])) for mean in _as_list(free)]
        curves = [(hazard[:, None], shapes.tilt) for hazard in shapes.hazards] if shapes else [()] * len(means)
        outcomes = self._by_arm([InStratum(mean, *curve) for mean, curve in zip(means, curves, strict=True)])
        terms = []
        for z, s, statistics in rows.groups():
            if allowed := self.structure.strata.compatible(z, s):
                terms += self.outcome.mixture(statistics, [pi[u] for u in allowed], [outcomes[z][u] for u in allowed])
        return total(added(terms))

    def _of_patients(
        self, rows: PatientRows, pi: Any, free: Any, shapes: Shaped | None, x: Position
    ) -> tuple[Float[Array, ""], Any]:
        """The log-likelihood of blocks of patients, and the log prior density of the slopes and any selection model."""
        slopes, slope_prior = self.covariates(x.slopes) if self.covariates and x.slopes else (Slopes(), 0)
        blocks = rows.blocks.value
        odds, odds_prior = self.selection(x.selection, blocks) if self.selection else (None, 0)
        shape = None if shapes is None else for_each_row(jnp.array(self._by_arm(shapes.hazards)), len(blocks.arms))
        by_block = (linear(blocks, pi, self._by_arm(free), slopes, shapes and shapes.tilt), odds, shape)
        return over_blocks(functools.partial(_of_block, self.hierarchy), by_block, blocks), slope_prior + odds_prior

    def _by_arm(self, free: Any) -> list[list[Any]]:
        values = _as_list(free)
        return [[values[index] for index in arm] for arm in self.structure.outcome_index]

    def parameters(self, x: Position) -> Packed:
        """The model's parameters at these coordinates, as a sampler records them."""
        pi, (*predictors, hyperparameters), shapes, _ = self._constrain(x)
        centre, by_trial = jax.tree.map(self.outcome.mean, predictors)
        slopes = self.covariates(x.slopes)[0] if self.covariates and x.slopes else None
        share = pooled = None
        if self.hierarchy.pools:
            patients = [self.shares.weight * stratum for stratum in pi]
            share, pairs = jnp.stack(list(map(total, patients))), zip(self.structure.free_pairs, by_trial, strict=True)
            pooled = jnp.stack([pooled_mean(patients[u], mean) for (_, u), mean in pairs])
        centre, by_trial = (jnp.stack(means) if isinstance(means, list) else means for means in (centre, by_trial))
        shape, tilt = (jnp.stack(shapes.hazards), shapes.tilt) if shapes else (None, None)
        hyperparameters = hyperparameters and hyperparameters | (shapes.hyperparameters if shapes else {})
        return Packed(jnp.stack(pi), centre, by_trial, shape, share, pooled, hyperparameters, slopes, tilt)

    def _constrain(self, x: Position) -> tuple[Any, Predictors, Any, Float[Array, ""]]:
        shares = self.shares(x.shares)
        predictors, log_prior = self.prior(x.prior, shares)
        if self.shapes is None:
            return shares.pi, predictors, None, log_prior
        shapes, shape_prior = self.shapes(x.shapes, shares, self.rows.sizes, self.prior)
        return shares.pi, predictors, shapes, log_prior + shape_prior

    def initial(self, uniform: Uniform) -> Position:
        """A random start for a chain, dispersed over what the data hardly fix."""
        patients = self.rows.patients
        x = Position(self.shares.initial(patients, uniform), self.prior.initial(patients, uniform))
        slopes = self.covariates.initial(self.rows.sizes, uniform) if self.covariates else None
        shapes = self.shapes and self.shapes.initial(self.prior, uniform)
        return x._replace(shapes=shapes, slopes=slopes, selection=self.selection and self.selection.initial(uniform))

    def scale(self) -> Position:
        """Rough posterior standard deviations of the coordinates, for a sampler to start from."""
        x = Position(self.shares.scale(self.rows.patients), self.prior.scale(self.rows.patients))
        slopes = self.covariates.scale(self.rows.sizes) if self.covariates else None
        shapes = self.shapes and self.shapes.scale(self.prior)
        return x._replace(shapes=shapes, slopes=slopes, selection=self.selection and self.selection.scale())

    def flatten(self, x: Position) -> Float[Array, " free"]:
        """All the coordinates of a position, as one vector."""
        return namespace(x).concatenate([leaf.ravel() for leaf in jax.tree.leaves(x)])

    def unflatten(self, free: Float[Array, " free"]) -> Position:
        """The position whose coordinates are in one vector, as `flatten` gives them."""
        leaves, structure = jax.tree.flatten(self.scale())
        ends = np.cumsum([leaf.size for leaf in leaves])
        if free.shape != (ends[-1],):
            raise ValueError(
                f"free has the shape {free.shape}, and this model of these trials has {ends[-1]} coordinates. "
                "Start from kernels.initial, and use vmap for a batch."
            )
        parts = zip(namespace(free).split(free, ends[:-1]), leaves, strict=True)
        return jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in parts])


def _as_list(values: Any) -> list[Any]:
    return values if isinstance(values, list) else list(jnp.unstack(values))


def _of_block(hierarchy: Hierarchy, parameters: tuple[Linear, Odds | None, Any], block: Blocks) -> Float[Array, ""]:
    """The log-likelihood of one block of patients. A patient whose S is missing may be in any stratum."""
    (coefficients, odds, shape), strata, outcome = parameters, hierarchy.structure.strata, hierarchy.outcome
    shares = coefficients.allowed_shares(block, strata)
    rows, shares = odds.applied(block, strata, shares) if odds else (block.statistics(), shares)
    return total(added(outcome.mixture(rows, shares, coefficients.row_outcomes(block, outcome, shape))))


def density_of(models: Model | Sequence[Model], rows: Rows, outcome: Outcome, *, logits: bool = False) -> Density:
    """The density of these rows under one model, or of a batch under one model each.

    Models in a batch may differ in `sigma` and their prior's numbers: the hierarchical density is right at
    `sigma` = 0 too. With `logits` the coordinates are plain logits, which suit an optimiser. Otherwise they are
    those in which the posterior is nearly round.
    """
    models = [models] if isinstance(models, Model) else models
    hierarchy = hierarchy_of(next((model for model in models if model.hierarchical), models[0]), outcome)
    covariates = covariates_of(hierarchy.structure.strata, rows) if isinstance(rows, PatientRows) else None
    return Density(hierarchy, *hierarchy.density_parts(models, rows, logits), rows, covariates)


def table_density(
    models: Model | Sequence[Model], counts: Float[Array, "*batch trial z s y"], *, logits: bool = False
) -> Density:
    """The density of the paper's table of counts, or of a batch of tables."""
    return density_of(models, table_rows(counts), BINARY.outcome, logits=logits)


class Shifts(NamedTuple):
    """For each model of a batch, how far the missing values of a `variable` are from missing at random."""

    variable: str
    by_arm: Float[np.ndarray, "model z"]


def patient_density(
    models: Model | Sequence[Model], data: Data | list[Data], *, logits: bool = False, shifts: Shifts | None = None
) -> Density:
    """The density of any data, taken as patients. A list of models makes a batch, which shares the rows.

    So does a list of data, which must have one kind of endpoint that is not binary, and no covariates.
    """
    cases = data if isinstance(data, list) else [data]
    first, family = cases[0], family_of(cases[0])
    batch = () if isinstance(models, Model) else (max(len(models), len(cases)),)

    def batched(stacked: Any) -> Any:
        return map_batched(lambda leaf: np.broadcast_to(leaf, (*batch, *leaf.shape[1:])) if batch else leaf[0], stacked)

    if not (family.tabular or design_of(first)):
        rows = batched(tallied_rows(list(map(records_of, cases)), len(first), list(map(family_of, cases))))
    else:
        rows = patient_rows(records_of(first), len(first), family)
        rows = batched(map_batched(lambda leaf: leaf[None], rows))
    density = density_of(models, rows, family.outcome, logits=logits)
    bases: Any = [family_of(each).base() for each in cases]
    shapes = Shapes(density.hierarchy, batched(rounded(np.stack(bases)))) if family.outcome.has_shape else None
    selection = shifts and selection_of(*shifts, first.cells, rows.blocks.value)
    return dataclasses.replace(density, selection=selection, shapes=shapes)
