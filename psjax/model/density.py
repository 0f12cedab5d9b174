"""The model, stated once:

    log density = sum over rows of weight * log(sum over the strata that the row allows of share * outcome) + log prior

The shares, the outcome and the prior know nothing of each other, and the engines know none of them.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.batching import total
from psjax.model.arrays import STATIC, Array, Uniform, added, namespace
from psjax.model.outcomes.binary import Binary
from psjax.model.outcomes.outcome import Nuisance, Outcome
from psjax.model.priors.paper import PaperPrior
from psjax.model.priors.random_effects import RandomEffectsPrior, random_effects_prior
from psjax.model.rows import Rows, table_rows
from psjax.model.shares.free import Margins, Shares, Softmax
from psjax.model.shares.random_effects import RandomShares, random_shares
from psjax.model.spec import Model, Structure
from psjax.model.strata import compatible

ByStratum = Sequence[Array] | Float[Array, "stratum ..."]
ByArm = Sequence[ByStratum] | Float[Array, "z stratum ..."]


def row_probability(
    outcome: Outcome, pi: ByStratum, means: ByArm, z: int, s: int | None, y: Any, nuisance: Nuisance = None
) -> Float[Array, "..."]:
    """P(S = s, Y = y | Z = z): equation (1) of the paper. A missing S allows every stratum; a missing Y counts as 1."""
    allowed = range(len(pi)) if s is None else compatible(z, s, len(pi))
    shares = [pi[u] for u in allowed]
    return added(shares) if y is None else outcome.mixture(y, shares, [means[z][u] for u in allowed], nuisance)


class Position(NamedTuple):
    """Unconstrained coordinates: each part's own."""

    shares: Any
    prior: Any
    nuisance: Nuisance


class Parameters(NamedTuple):
    """The shares and the outcome's means. `centre` is `delta`, or expit(`mu`) where trials differ.

    With random effects, `share` is each stratum's part of all patients, `pooled` is the mean over those patients, and
    `population` holds what the trials are drawn from.
    """

    pi: Float[Array, "stratum trial"] | None
    centre: Float[Array, "outcome"]
    by_trial: Float[Array, "outcome trial"] | None
    nuisance: Nuisance = None
    share: Float[Array, "stratum"] | None = None
    pooled: Float[Array, "outcome"] | None = None
    population: dict[str, Float[Array, ""]] | None = None

    @property
    def compared(self) -> Float[Array, "outcome"]:
        """The means whose contrasts are the strata's effects."""
        return self.centre if self.pooled is None else self.pooled


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Density:
    """The log posterior density of one set of trials, up to a constant, as a function of a `Position`.

    Data and the prior's numbers are leaves, so they change without a new compilation. For `initial` and `scale` they
    may have batch axes in front. The rest only broadcasts, so there one axis of lanes may follow every array.
    """

    structure: Structure = dataclasses.field(metadata=STATIC)
    shares: Shares | RandomShares
    outcome: Outcome = dataclasses.field(metadata=STATIC)
    prior: PaperPrior | RandomEffectsPrior
    rows: Rows

    def __call__(self, x: Position) -> Float[Array, ""]:
        return added(self.terms(x))

    def terms(self, x: Position) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The log-likelihood and the log prior."""
        (pi, centre, by_trial, *_), log_prior = self._constrain(x)
        free = centre if by_trial is None else by_trial
        free = free if isinstance(free, list) else jnp.unstack(free)
        means = [[free[index] for index in arm] for arm in self.structure.outcome_index]
        tiny = jnp.finfo(pi[0].dtype).tiny  # an empty row may round to 0, and must still add nothing
        by_group = []
        for rows in self.rows.groups:
            probability = row_probability(self.outcome, pi, means, rows.z, rows.s, rows.y, x.nuisance)
            terms = rows.weight * jnp.log(probability * rows.scale + tiny)
            by_group.append(terms if terms.ndim == pi[0].ndim else terms.sum(axis=0))
        return total(added(by_group)), log_prior

    def parameters(self, x: Position) -> Parameters:
        """The parameters at these coordinates."""
        (pi, centre, by_trial, population), _ = self._constrain(x)
        share = pooled = None
        if isinstance(self.shares, RandomShares):
            patients = [self.shares.weight * own for own in pi]
            share, pairs = (
                jnp.stack([total(n) for n in patients]),
                zip(self.structure.free_pairs, by_trial, strict=True),
            )
            pooled = jnp.stack([total(patients[u] * mean) / share[u] for (_, u), mean in pairs])
        centre, by_trial = (jnp.stack(means) if isinstance(means, list) else means for means in (centre, by_trial))
        return Parameters(jnp.stack(pi), centre, by_trial, x.nuisance, share, pooled, population)

    def _constrain(self, x: Position) -> tuple[tuple[Any, ...], Float[Array, ""]]:
        shares: Any = self.shares(x.shares)
        predictors, log_prior = self.prior(x.prior, shares)
        if x.nuisance is not None:
            log_prior -= total(x.nuisance**2) / 2
        centre, by_trial = jax.tree.map(self.outcome.mean, predictors[:2])
        return (shares.pi, centre, by_trial, predictors.population), log_prior

    def initial(self, uniform: Uniform) -> Position:
        """A random start, dispersed over what the data hardly fix."""
        patients, shape = self.rows.patients, self._nuisance_shape
        nuisance = 2 * uniform(shape) - 1 if self.outcome.n_nuisance else None
        return Position(self.shares.initial(patients, uniform), self.prior.initial(patients, uniform), nuisance)

    def scale(self) -> Position:
        """Rough posterior standard deviations of the coordinates, for a sampler to start from."""
        patients = self.rows.patients
        nuisance = namespace(patients).full(self._nuisance_shape, 0.1) if self.outcome.n_nuisance else None
        return Position(self.shares.scale(patients), self.prior.scale(patients), nuisance)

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

    @property
    def _nuisance_shape(self) -> tuple[int, ...]:
        return (*self.rows.patients.shape[:-3], self.outcome.n_nuisance)


def density_of(models: Model | Sequence[Model], rows: Rows, outcome: Outcome, *, logits: bool = False) -> Density:
    """The density of these rows under one model, or of a batch under one model each.

    Models in a batch may differ in `sigma` and their prior's numbers: the hierarchical density is right at
    `sigma` = 0 too. With `logits` the coordinates are plain logits, which suit an optimiser. Otherwise they are
    those in which the posterior is nearly round.
    """
    models = [models] if isinstance(models, Model) else models
    structure = next((model for model in models if model.hierarchical), models[0]).structure
    if structure.random_effects:
        scales = [(model.prior.between_trials, model.prior.departure, *model.prior.association) for model in models]
        values = _by_table(scales, rows)
        shares = random_shares(structure.n_strata, rows.patients, values[..., 0], values[..., 2:])
        hierarchy = random_effects_prior(structure, rows.information, values[..., 0], values[..., 1])
        return Density(structure, shares, outcome, hierarchy, rows)
    values = _by_table([(*model.prior.strata[: structure.n_strata], model.sigma) for model in models], rows)
    prior = PaperPrior(structure, concentration=values[..., :-1], sigma=values[..., -1], warped=not logits)
    return Density(structure, (Softmax if logits else Margins)(structure.n_strata), outcome, prior, rows)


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
