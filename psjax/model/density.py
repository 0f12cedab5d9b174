"""The model, stated once:

    log density = sum over rows of weight * log(sum over the strata that the row allows of share * outcome) + log prior

The shares, the outcome and the prior know nothing of each other, and the engines know none of them. The rows are the
cells of the paper's table, or patients, whose covariates move both their shares and their outcome. An endpoint that is
not binary mixes the strata's means inside its likelihood, and without covariates its rows are tallies of groups.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import for_each_row, map_batched, total
from psjax.data.cohort import Data, design_of, records_of
from psjax.data.trials import UNSEEN
from psjax.model.arrays import STATIC, Array, Uniform, added, namespace
from psjax.model.families.binary import Binary, joint
from psjax.model.families.family import endpoint_of, outcome_of
from psjax.model.families.outcome import Outcome, Tallied
from psjax.model.families.tallies import GROUPS, TalliedRows, group_rates, rounded, tallied_rows
from psjax.model.patients.covariates import Covariates, Linear, Slopes, covariates_of, linear
from psjax.model.patients.rows import Blocks, PatientRows, over_blocks, patient_rows
from psjax.model.patients.selection import Odds, Selection, selection_of
from psjax.model.priors.paper import PaperPrior, Predictors
from psjax.model.priors.random_effects import RandomEffectsPrior, random_effects_prior
from psjax.model.priors.shapes import Shaped, Shapes
from psjax.model.rows import CELLS, TableRows, table_rows
from psjax.model.shares.free import Margins, Shares, Softmax
from psjax.model.shares.random_effects import RandomShares, random_shares
from psjax.model.spec import Model, Structure
from psjax.model.strata import PRESENT, SURROGATE, compatible

Rows = TableRows | TalliedRows | PatientRows
ByStratum = Sequence[Array] | Float[Array, "stratum ..."]
ByArm = Sequence[ByStratum] | Float[Array, "z stratum ..."]


def row_probability(pi: ByStratum, means: ByArm, z: int, s: int, y: Any) -> Float[Array, "..."]:
    """P(S = s, Y = y | Z = z): equation (1) of the paper."""
    if not (allowed := compatible(z, s, len(pi))):
        return 0 * pi[0] * means[z][0]
    return joint(y, [pi[u] for u in allowed], [means[z][u] for u in allowed])


class Position(NamedTuple):
    """Unconstrained coordinates: each part's own."""

    shares: Any
    prior: Any
    shapes: Any = None
    slopes: Slopes | None = None
    selection: Any = None


class Parameters(NamedTuple):
    """The shares and the outcome's means. `centre` is `delta`, or expit(`mu`) where trials differ.

    With random effects, `share` is each stratum's part of all patients, `pooled` is the mean over those patients, and
    `population` holds what the trials are drawn from. With `slopes`, all are at the mean covariates. An outcome that is
    a curve has its `shape`, and each trial's `tilt`.
    """

    pi: Float[Array, "stratum trial"] | None
    centre: Float[Array, "outcome"]
    by_trial: Float[Array, "outcome trial"] | None
    shape: Float[Array, "outcome point"] | None = None
    share: Float[Array, "stratum"] | None = None
    pooled: Float[Array, "outcome"] | None = None
    population: dict[str, Float[Array, ""]] | None = None
    slopes: Slopes | None = None
    tilt: Float[Array, " trial"] | None = None

    @property
    def compared(self) -> Float[Array, "outcome"]:
        """The means whose contrasts are the strata's effects."""
        return self.centre if self.pooled is None else self.pooled


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Density:
    """The log posterior density of one set of trials, up to a constant, as a function of a `Position`.

    Data and the prior's numbers are leaves, so they change without a new compilation. For `initial` and `scale` they
    may have batch axes in front. The rest only broadcasts, so for a table one axis of lanes may follow every array.
    """

    structure: Structure = dataclasses.field(metadata=STATIC)
    shares: Shares | RandomShares
    outcome: Outcome = dataclasses.field(metadata=STATIC)
    prior: PaperPrior | RandomEffectsPrior
    rows: Rows
    covariates: Covariates | None = None
    selection: Selection | None = None
    shapes: Shapes | None = None

    def __call__(self, x: Position) -> Float[Array, ""]:
        return added(self.terms(x))

    def terms(self, x: Position) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The log-likelihood and the log prior."""
        pi, predictors, shapes, log_prior = self._constrain(x)
        free = predictors.centre if predictors.by_trial is None else predictors.by_trial
        if isinstance(self.rows, PatientRows):
            log_likelihood, own_prior = self._of_patients(self.rows, pi, free, shapes, x)
            return log_likelihood, log_prior + own_prior
        means = jax.tree.map(self.outcome.mean, free)
        if isinstance(self.rows, TableRows):
            return self._of_table(self.rows, pi, means), log_prior
        return self._of_tallies(self.rows, pi, means, shapes), log_prior

    def _of_table(self, rows: TableRows, pi: ByStratum, free: Any) -> Float[Array, ""]:
        means, cells = (
            self._by_arm(_in_each_trial(free, pi)),
            zip(CELLS, jnp.unstack(rows.weight), jnp.unstack(rows.scale), strict=True),
        )
        terms = (
            _weighted_log(weight, scale * row_probability(pi, means, z, s, y))
            for (z, s, y), weight, scale in cells
            if compatible(z, s, len(pi))
        )
        return total(added(terms))

    def _of_tallies(self, rows: TalliedRows, pi: ByStratum, means: Any, shapes: Shaped | None) -> Float[Array, ""]:
        outcome, means, terms = self.outcome, _in_each_trial(means, pi), []
        assert isinstance(outcome, Tallied)
        curves = [(own[:, None], shapes.tilt) for own in shapes.hazards] if shapes else [()] * len(means)
        points = self._by_arm([outcome.points(mean, *curve) for mean, curve in zip(means, curves, strict=True)])
        for (z, s), weight, scale, totals, exposures in zip(GROUPS, *map(jnp.unstack, rows[:4]), strict=False):
            if allowed := range(len(pi)) if s == UNSEEN else compatible(z, s, len(pi)):
                shares = [pi[u] for u in allowed]
                rates = group_rates(outcome, shares, [points[z][u] for u in allowed])
                terms += [
                    _weighted_log(weight, scale * added(shares)),
                    *outcome.log_likelihood(totals, exposures, rates),
                ]
        return total(added(terms))

    def _of_patients(
        self, rows: PatientRows, pi: Any, free: Any, shapes: Shaped | None, x: Position
    ) -> tuple[Float[Array, ""], Any]:
        """The log-likelihood, and the log prior of what patients add."""
        slopes, slope_prior = self.covariates(x.slopes) if self.covariates and x.slopes else (Slopes(), 0)
        blocks = rows.blocks.value
        odds, odds_prior = self.selection(x.selection, blocks) if self.selection else (None, 0)
        shape = None if shapes is None else for_each_row(jnp.array(self._by_arm(shapes.hazards)), len(blocks.arms))
        by_block = (linear(blocks, pi, self._by_arm(free), slopes, shapes and shapes.tilt), odds, shape)
        return over_blocks(functools.partial(_of_block, self.outcome), by_block, blocks), slope_prior + odds_prior

    def _by_arm(self, free: Any) -> list[list[Array]]:
        free = free if isinstance(free, list) else jnp.unstack(free)
        return [[free[index] for index in arm] for arm in self.structure.outcome_index]

    def parameters(self, x: Position) -> Parameters:
        """The parameters at these coordinates."""
        pi, (*predictors, population), shapes, _ = self._constrain(x)
        centre, by_trial = jax.tree.map(self.outcome.mean, predictors)
        slopes = self.covariates(x.slopes)[0] if self.covariates and x.slopes else None
        share = pooled = None
        if isinstance(self.shares, RandomShares):
            patients = [self.shares.weight * own for own in pi]
            share, pairs = (
                jnp.stack([total(n) for n in patients]),
                zip(self.structure.free_pairs, by_trial, strict=True),
            )
            pooled = jnp.stack([total(patients[u] * mean) / share[u] for (_, u), mean in pairs])
        centre, by_trial = (jnp.stack(means) if isinstance(means, list) else means for means in (centre, by_trial))
        shape, tilt = (jnp.stack(shapes.hazards), shapes.tilt) if shapes else (None, None)
        population = population and population | (shapes.population if shapes else {})
        return Parameters(jnp.stack(pi), centre, by_trial, shape, share, pooled, population, slopes, tilt)

    def _constrain(self, x: Position) -> tuple[Any, Predictors, Any, Float[Array, ""]]:
        shares: Any = self.shares(x.shares)
        predictors, log_prior = self.prior(x.prior, shares)
        if self.shapes is None:
            return shares.pi, predictors, None, log_prior
        shapes, own_prior = self.shapes(x.shapes, shares, self.rows.sizes, self.prior)
        return shares.pi, predictors, shapes, log_prior + own_prior

    def initial(self, uniform: Uniform) -> Position:
        """A random start, dispersed over what the data hardly fix."""
        patients = self.rows.patients
        x = Position(self.shares.initial(patients, uniform), self.prior.initial(patients, uniform))
        slopes = self.covariates.initial(self.rows.sizes, uniform) if self.covariates else None
        shapes = self.shapes and self.shapes.initial(self.rows.sizes, uniform)
        return x._replace(shapes=shapes, slopes=slopes, selection=self.selection and self.selection.initial(uniform))

    def scale(self) -> Position:
        """Rough posterior standard deviations of the coordinates, for a sampler to start from."""
        x = Position(self.shares.scale(self.rows.patients), self.prior.scale(self.rows.patients))
        slopes = self.covariates.scale(self.rows.sizes) if self.covariates else None
        shapes = self.shapes and self.shapes.scale(self.rows.sizes)
        return x._replace(shapes=shapes, slopes=slopes, selection=self.selection and self.selection.scale())

    def flatten(self, x: Position) -> Float[Array, "free"]:
        """A position as one vector."""
        return namespace(x).concatenate([leaf.ravel() for leaf in jax.tree.leaves(x)])

    def unflatten(self, free: Float[Array, "free"]) -> Position:
        """The inverse of `flatten`."""
        leaves, structure = jax.tree.flatten(self.scale())
        ends = np.cumsum([leaf.size for leaf in leaves])
        if free.shape != (ends[-1],):
            raise ValueError(
                f"free has the shape {free.shape}, and this model of these trials has {ends[-1]} coordinates. "
                "Start from kernels.initial, and use vmap for a batch."
            )
        parts = zip(namespace(free).split(free, ends[:-1]), leaves, strict=True)
        return jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in parts])


def _in_each_trial(means: Any, pi: ByStratum) -> list[Array]:
    means = means if isinstance(means, list) else jnp.unstack(means)
    return [own if own.ndim == pi[0].ndim else for_each_row(own, len(pi[0])) for own in means]


def _of_block(outcome: Outcome, parameters: tuple[Linear, Odds | None, Any], block: Blocks) -> Float[Array, ""]:
    """The log-likelihood of a block of patients. A missing S allows every stratum, and a missing Y counts as 1."""
    own, odds, shape = parameters
    strata = PRESENT[len(own.predictors)]
    shares = own.allowed_shares(block)
    if isinstance(outcome, Tallied):
        rates = group_rates(outcome, shares, own.row_points(block, outcome, shape))
        of_endpoint = outcome.log_likelihood(block.tallies[: len(rates)], block.tallies[len(rates) :], rates)
        return total(_weighted_log(block.weight, block.scale * added(shares)) + added(of_endpoint))
    means = [outcome.mean(each) for each in own.row_predictors(block)]
    chances = odds.chances(block) if odds else []
    if odds and odds.variable == "surrogate":
        shown = ([chances[arm[u]] for arm in SURROGATE] for u in strata)
        shares = [
            share * jnp.where(block.z > 0, treated, control)
            for share, (control, treated) in zip(shares, shown, strict=True)
        ]
    if odds and odds.variable == "outcome":
        possible = (chance * ((block.y == y) | (block.y_seen == 0)) for y, chance in enumerate(chances))
        probability = added(each * joint(y, shares, means) for y, each in enumerate(possible))
    else:
        probability = jnp.where(block.y_seen > 0, joint(block.y, shares, means), added(shares))
    return total(_weighted_log(block.weight, block.scale * probability))


def _weighted_log(weight: Array, probability: Array) -> Array:
    """An empty row may round to 0, and must still add nothing."""
    return weight * jnp.log(probability + jnp.finfo(probability.dtype).tiny)


def density_of(models: Model | Sequence[Model], rows: Rows, outcome: Outcome, *, logits: bool = False) -> Density:
    """The density of these rows under one model, or of a batch under one model each.

    Models in a batch may differ in `sigma` and their prior's numbers: the hierarchical density is right at
    `sigma` = 0 too. With `logits` the coordinates are plain logits, which suit an optimiser. Otherwise they are
    those in which the posterior is nearly round.
    """
    models = [models] if isinstance(models, Model) else models
    structure = next((model for model in models if model.hierarchical), models[0]).structure
    covariates = covariates_of(structure.n_strata, rows) if isinstance(rows, PatientRows) else None
    if structure.random_effects:
        scales = [(model.prior.between_trials, model.prior.departure, *model.prior.association) for model in models]
        values = _by_table(scales, rows)
        shares = random_shares(structure.n_strata, rows.patients, rows.sizes, values[..., 0], values[..., 2:])
        hierarchy = random_effects_prior(structure, outcome, rows.information, values[..., 0], values[..., 1])
        return Density(structure, shares, outcome, hierarchy, rows, covariates)
    values = _by_table([(*model.prior.strata[structure.strata], model.sigma) for model in models], rows)
    prior = PaperPrior(structure, concentration=values[..., :-1], sigma=values[..., -1], warped=not logits)
    return Density(structure, (Softmax if logits else Margins)(structure.n_strata), outcome, prior, rows, covariates)


def _by_table(numbers: Sequence[tuple[float, ...]], rows: Rows) -> Float[Array, "*batch number"]:
    """One model's numbers for every table of the batch, or each table's own."""
    xp = namespace(rows, numbers)
    values = xp.asarray(numbers if len(numbers) > 1 else numbers[0], rows.patients.dtype)
    return xp.broadcast_to(values, (*rows.patients.shape[:-3], len(numbers[0])))


def table_density(
    models: Model | Sequence[Model], counts: Float[Array, "*batch trial z s y"], *, logits: bool = False
) -> Density:
    """`density_of` the paper's table."""
    return density_of(models, table_rows(counts), Binary(), logits=logits)


class Shifts(NamedTuple):
    """For each model of a batch, how far the missing values of a `variable` are from missing at random."""

    variable: str
    by_arm: Float[np.ndarray, "model z"]


def patient_density(
    models: Model | Sequence[Model], data: Data | list[Data], *, logits: bool = False, shifts: Shifts | None = None
) -> Density:
    """`density_of` any data, as patients. A list of models makes a batch, which shares the rows.

    So does a list of data, which must have one kind of endpoint that is not binary, and no covariates.
    """
    cases = data if isinstance(data, list) else [data]
    first, endpoints = cases[0], [endpoint_of(each) for each in cases]
    batch = () if isinstance(models, Model) else (max(len(models), len(cases)),)

    def batched(stacked: Any) -> Any:
        return map_batched(lambda leaf: np.broadcast_to(leaf, (*batch, *leaf.shape[1:])) if batch else leaf[0], stacked)

    if endpoints[0] and not design_of(first):
        rows = batched(tallied_rows(cases))
    else:
        rows = patient_rows(records_of(first), len(first), endpoints[0])
        rows = batched(map_batched(lambda leaf: leaf[None], rows))
    density = density_of(models, rows, outcome_of(first), logits=logits)
    bases = [base for endpoint in endpoints if endpoint and (base := endpoint.base()) is not None]
    shapes = Shapes(density.structure, batched(rounded(np.stack(bases)))) if bases else None
    selection = shifts and selection_of(*shifts, first.cells, rows.blocks.value)
    return dataclasses.replace(density, selection=selection, shapes=shapes)
