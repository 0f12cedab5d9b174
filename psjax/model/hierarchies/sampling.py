"""The log density of a hierarchy of terms, in the coordinates and the array layout that the samplers need.

Nothing here is part of the model: it would be the same posterior in any coordinates. Arrays are kept apart, and are
summed and repeated by `total` and `for_each_row`, because that is what XLA vectorises on a CPU.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from psjax.core.layout import computed_once, for_each_row, total
from psjax.model.arrays import STATIC, Array, Uniform, added, logistic, namespace
from psjax.model.hierarchies.coordinates import ByTrial, Evaluated, Guess, Scalar, evaluate, in_each_trial
from psjax.model.hierarchies.hierarchy import Hierarchy, by_table
from psjax.model.hierarchies.paper import Predictors, rough_outcome_sd
from psjax.model.hierarchies.spread_prior import scale_of
from psjax.model.hierarchies.terms import Named, Spread, Term
from psjax.model.shares.free import Patients
from psjax.model.shares.logits import logit_estimates, shares_at
from psjax.model.spec import Model

_SHARE_RESOLUTION = 0.3  # of the prior's scale


class TermCoordinates(NamedTuple):
    """The coordinates of one term: of its hyperparameters, and of each trial's deviation from its mean."""

    hyperparameters: tuple[Scalar, ...]
    deviations: tuple[ByTrial, ...]


class Coordinates(NamedTuple):
    """The coordinates of a typical trial's predictors, and of each term's hyperparameters and deviations."""

    centre: tuple[Scalar, ...]
    hyperparameters: tuple[tuple[Scalar, ...], ...]
    deviations: tuple[tuple[ByTrial, ...], ...]


class Drawn(NamedTuple):
    """The trials' shares with their log prior density, and the centred features that the outcomes' terms take."""

    pi: tuple[ByTrial, ...]
    log_density: Scalar
    features: Named
    weight: ByTrial
    numbers: Named
    hyperparameters: dict[str, Scalar]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class RandomShares:
    """The `shares` of a density whose trials' shares are drawn from a population.

    Attributes:
        numbers: The arguments of `Prior` that the hierarchy uses.
        weight: Each trial's part of all patients.
        counted: Each trial's part in the mean of a feature: 0 if it is empty, which is then the same as left out.
    """

    hierarchy: Hierarchy = dataclasses.field(metadata=STATIC)
    numbers: dict[str, Any]
    guesses: dict[str, Guess]
    weight: ByTrial
    counted: ByTrial

    def __call__(self, x: tuple[TermCoordinates, ...]) -> Drawn:
        """The trials' shares at the coordinates of their logits."""
        hyperparameters: dict[str, Scalar] = {}
        strata, logits, terms = self.hierarchy.structure.strata, {}, []
        for (name, term), coordinates in zip(self.hierarchy.share_terms.items(), x, strict=True):
            assert term.spread
            resolution, guess = _SHARE_RESOLUTION * scale_of(self.numbers[term.spread.prior]), self.guesses.get(name)
            terms.append(evaluate(term, *coordinates, self.numbers, {}, resolution, guess))
            logits[name] = terms[-1].values[0] if guess else computed_once(terms[-1].values[0], self.weight)
            hyperparameters |= terms[-1].hyperparameters
        pi = computed_once(shares_at(**logits), self.weight)
        features = {}
        for feature in self.hierarchy.features:
            values = feature(logits | dict(zip(strata.names, pi, strict=True)))
            hyperparameters[feature.mean_name] = mean = total(
                (self.weight if feature.weighted else self.counted) * values
            )
            features[feature.name] = values - for_each_row(mean, len(values))
        return Drawn(pi, _log_density(terms), features, self.weight, self.numbers, hyperparameters)

    def initial(self, patients: Patients, uniform: Uniform) -> tuple[TermCoordinates, ...]:
        """A start near the observed surrogate rates, with any association and spreads that the prior favours."""
        noise = jax.tree.map(lambda leaf: 2 * uniform(leaf.shape) - 1, self.scale(patients))
        return tuple(TermCoordinates((mean, spread + 1), deviations) for (mean, spread), deviations in noise)

    def scale(self, patients: Patients) -> tuple[TermCoordinates, ...]:
        """Rough posterior standard deviations of the shares' coordinates, for a sampler to start from."""
        ones = namespace(self).ones_like(self.weight)
        half = ones[..., 0] / 2
        return (TermCoordinates((half, half), (ones,)),) * len(self.hierarchy.share_terms)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class RandomPredictors:
    """The `prior` of a density whose trials add terms to their predictors.

    Attributes:
        information: Each trial's information about a shift in all its predictors.
        resolutions: About the least value of each spread that the data can tell from none, by name.
    """

    hierarchy: Hierarchy = dataclasses.field(metadata=STATIC)
    information: ByTrial
    resolutions: dict[str, Scalar]

    def __call__(self, x: Coordinates, shares: Drawn) -> tuple[Predictors, Scalar]:
        """The predictors at `x`, and the log prior density of `x` and of the shares' coordinates."""
        hierarchy, n_trials = self.hierarchy, len(self.information)
        coordinates = map(TermCoordinates, x.hyperparameters, x.deviations)
        terms = [self.evaluate(term, at, shares) for term, at in zip(hierarchy.terms, coordinates, strict=True)]
        hyperparameters = {name: value for term in terms for name, value in term.hyperparameters.items()}
        # The data fix mu plus the mean of what whole trials add, so that sum is the coordinate. The Jacobian is 1.
        means = [[total(shares.weight * term.values[0])] if len(term.values) == 1 else [] for term in terms]
        centre, log_jacobian = self._centre(x.centre, shares)
        mu = [value - mean for value, mean in zip(centre, hierarchy.shifts(hyperparameters, means), strict=True)]
        shifts = hierarchy.shifts(in_each_trial(hyperparameters, n_trials), [term.values for term in terms])
        by_trial = [for_each_row(typical, n_trials) + shift for typical, shift in zip(mu, shifts, strict=True)]
        log_mu = total(added(logistic(_stacked(mu))[2:]))
        predictors = Predictors(mu, computed_once(by_trial, self.information), shares.hyperparameters | hyperparameters)
        return predictors, shares.log_density + log_jacobian + log_mu + _log_density(terms)

    def evaluate(self, term: Term, x: TermCoordinates, shares: Drawn) -> Evaluated:
        """A random-effects term's value in each trial, with its log prior density, at a sampler's coordinates."""
        information = self.information * _information_share(term)
        guess = None if term.by_outcome else Guess(jnp.zeros_like(information), information)
        resolution = self.resolutions[term.spread.name] if term.spread else None
        return evaluate(term, *x, shares.numbers, shares.features, resolution, guess)

    def _centre(self, x: tuple[Scalar, ...], shares: Drawn) -> tuple[list[Scalar], Scalar]:
        """The central predictors at their coordinates, and the log Jacobian.

        Two strata share each observed group. The data fix the group's rate tightly and the contrast between the two
        loosely, so those are the coordinates.
        """
        centre, pairs = list(x), self.hierarchy.structure.mixed_pairs
        if not pairs:
            return centre, jnp.zeros_like(x[0])
        pooled = [total(shares.weight * share) for share in shares.pi]
        outcomes, strata = zip(*pairs, strict=True)
        group, contrast = (_stacked([x[k] for k in side]) for side in zip(*outcomes, strict=True))
        one, other = (_stacked([pooled[u] for u in side]) for side in zip(*strata, strict=True))
        firsts, log_jacobian = self.hierarchy.outcome.unmix(group, contrast, one / (one + other), other / (one + other))
        for (first, second), value in zip(outcomes, jnp.unstack(computed_once(firsts)), strict=True):
            centre[first], centre[second] = value, value - x[second]
        return centre, total(log_jacobian)

    def initial(self, patients: Patients, uniform: Uniform) -> Coordinates:
        """Random starting coordinates for a chain, spread widely over the outcomes."""
        x = jax.tree.map(lambda leaf: 2 * uniform(leaf.shape) - 1, self.scale(patients))
        hyperparameters = tuple(
            tuple(value / (1 if isinstance(each, Spread) else 2) for each, value in zip(kinds, values, strict=True))
            for kinds, values in zip((t.hyperparameters for t in self.hierarchy.terms), x.hyperparameters, strict=True)
        )
        return Coordinates(tuple(1.5 * value for value in x.centre), hyperparameters, x.deviations)

    def scale(self, patients: Patients) -> Coordinates:
        """Rough posterior standard deviations of the coordinates, from the number of patients alone."""
        rough = rough_outcome_sd(patients)
        terms = zip(*(self.term_scale(term, rough) for term in self.hierarchy.terms), strict=True)
        return Coordinates((rough,) * self.hierarchy.structure.n_outcomes, *terms)

    def term_scale(self, term: Term, of_slope: Scalar) -> TermCoordinates:
        """Rough posterior standard deviations of one term's coordinates, given that of a slope."""
        xp = namespace(of_slope, self.information)
        others = (*[0.3] * bool(term.spread), *[0.6] * bool(term.by_surrogate))
        scales = (*[of_slope] * len(term.coefficients), *(xp.full_like(of_slope, scale) for scale in others))
        n_values = self.hierarchy.structure.n_outcomes if term.by_outcome else 1
        return TermCoordinates(scales, (xp.ones_like(self.information),) * (n_values if term.spread else 0))


def _information_share(term: Term) -> float:
    """The part of a trial's information about a shift in all its predictors that it has about one value of a term.

    One arm and stratum has about a quarter of the patients, and a contrast of the arms has about that precision.
    """
    return 1 / 4 if term.by_outcome or len(term.arms) == 1 else 1


def _log_density(terms: Sequence[Evaluated]) -> Scalar:
    return added(term.log_density for term in terms) + total(added(term.log_by_trial for term in terms))


def _stacked(values: list[Scalar]) -> Float[Array, "  row *batch"]:
    """Scalars as one array, so that what is done with them is compiled once for them all."""
    return computed_once(jnp.stack(values))


def random_effects_density(
    hierarchy: Hierarchy, models: Sequence[Model], rows: Any
) -> tuple[RandomShares, RandomPredictors]:
    """The `shares` and the `prior` of a density of these rows, with coordinates that suit their information."""
    numbers = {
        name: jax.tree.map(lambda *values: by_table(values, rows), *(getattr(model.prior, name) for model in models))
        for name in hierarchy.prior_arguments
    }
    dtype, sizes = rows.patients.dtype, rows.sizes
    present, has_surrogate = (sizes > 0).astype(dtype), (rows.patients.sum(axis=(-2, -1)) > 0).astype(dtype)
    estimates = logit_estimates(hierarchy.structure.strata, rows.patients)
    guesses = {name: Guess(estimate, has_surrogate / variance) for name, (estimate, variance) in estimates.items()}
    weight, counted = (values / values.sum(axis=-1, keepdims=True) for values in (sizes, present))
    precision = (rows.information**2).sum(axis=-1) ** 0.5
    resolutions = {
        term.spread.name: (precision * _information_share(term) + 4 / scale_of(numbers[term.spread.prior]) ** 2) ** -0.5
        for term in (*hierarchy.terms, hierarchy.tilt)
        if term and term.spread
    }
    shares = RandomShares(hierarchy, numbers, guesses, weight, counted)
    return shares, RandomPredictors(hierarchy, rows.information, resolutions)
