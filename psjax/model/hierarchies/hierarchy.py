"""`Hierarchy`: all that the rest of psjax asks about how trials differ."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from psjax.model.arrays import Array, Declaration, added, namespace
from psjax.model.families.outcome import Outcome
from psjax.model.hierarchies.terms import Coefficient, Feature, Named, Spread, Term, Values
from psjax.model.shares.logits import logit_names, logits_of
from psjax.model.spec import Model, Structure
from psjax.model.transforms import by_arm_and_stratum

Hyperparameters = dict[str, Float[Array, "*batch"]]
_HARDLY = 0.02  # a standard deviation of shares between trials


class Hierarchy(Declaration):
    """The distribution of trials' shares and outcomes, for one model and one kind of outcome.

    Attributes:
        pools: Whether a stratum's effect is that in all of its patients, and not that of a typical trial.
    """

    pools: ClassVar[bool]

    structure: Structure
    outcome: Outcome

    @property
    @abc.abstractmethod
    def terms(self) -> tuple[Term, ...]:
        """The terms that a trial adds to the linear predictors of a typical one."""

    @property
    def share_terms(self) -> dict[str, Term]:
        """The distribution of each logit of a trial's shares, where that is learned from the trials."""
        return {}

    @property
    def tilt(self) -> Term | None:
        """The distribution of a trial's tilt toward early events or late ones, where hazards differ in shape."""
        return None

    @abc.abstractmethod
    def density_parts(self, models: Sequence[Model], rows: Any, logits: bool) -> tuple[Any, Any]:
        """The `shares` and the `prior` of a `Density` of these rows, under one model or a batch of them."""

    def fixed(self, model: Model) -> Named:
        """The hyperparameters that the model sets, and so are not among the draws."""
        return {}

    @property
    def hyperparameters(self) -> tuple[Coefficient | Spread, ...]:
        """Every coefficient and spread that is learned from the trials, with its prior."""
        terms = (*self.share_terms.values(), *self.terms, *filter(None, [self.tilt]))
        return tuple(hyperparameter for term in terms for hyperparameter in term.hyperparameters)

    @property
    def features(self) -> tuple[Feature, ...]:
        """The features of a trial that some term is regressed on."""
        slopes = (each for each in self.hyperparameters if isinstance(each, Coefficient))
        return tuple(dict.fromkeys(slope.feature for slope in slopes if slope.feature))

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the hierarchy adds to a posterior's draws: the hyperparameters and the features' means."""
        return (*(each.name for each in self.hyperparameters), *(feature.mean_name for feature in self.features))

    @property
    def spreads(self) -> tuple[str, ...]:
        """The names of the learned spreads of the shares and the predictors, which are the slowest to mix."""
        terms = (*self.share_terms.values(), *self.terms)
        return tuple(term.spread.name for term in terms if term.spread and term.spread.name in self.names)

    @property
    def prior_arguments(self) -> tuple[str, ...]:
        """The arguments of `Prior` that the hyperparameters' priors use, which a sensitivity analysis can vary."""
        ordered = sorted(self.hyperparameters, key=lambda each: isinstance(each, Coefficient))
        return tuple(dict.fromkeys(each.prior for each in ordered if isinstance(each.prior, str)))

    def shifts(self, hyperparameters: Named, values: Sequence[Sequence[Values]]) -> list[Any]:
        """What a trial adds to each free outcome's predictor, given each term's value, or its value by outcome."""
        parts: list[list[Any]] = [[] for _ in range(self.structure.n_outcomes)]
        for term, value in zip(self.terms, values, strict=True):
            for outcome, loading in term.loadings(hyperparameters, self.structure).items() if len(value) else ():
                parts[outcome].append(loading * value[outcome if term.by_outcome else 0])
        return [added(part) if part else 0 for part in parts]

    def described(self, pi: Float[np.ndarray, "... stratum"]) -> Named:
        """A trial's shares of the strata and their logits, by name, from which a `Feature` computes its value."""
        strata, shares = self.structure.strata, np.moveaxis(pi, -1, 0).clip(1e-12)
        return dict(zip((*strata.names, *logit_names(strata)), (*shares, *logits_of(strata, shares)), strict=True))

    def centred_features(self, hyperparameters: Named, pi: Float[np.ndarray, "... stratum"]) -> Named:
        """The features of trials with these shares, less their means over the trials that were analysed."""
        trial = self.described(pi)
        return {feature.name: feature(trial) - hyperparameters[feature.mean_name] for feature in self.features}

    def draw_points(
        self,
        rng: np.random.Generator,
        hyperparameters: Named,
        typical: Float[np.ndarray, "draw z stratum point"],
        pi: Float[np.ndarray, "draw stratum"],
    ) -> Float[np.ndarray, "draw z stratum point"]:
        """The outcomes of a new trial with the shares `pi`, once for each draw of a typical trial's outcomes."""
        if not self.terms:
            return typical
        features = self.centred_features(hyperparameters, pi)

        def draw(term: Term) -> Float[np.ndarray, "value draw"]:
            n_values = self.structure.n_outcomes if term.by_outcome else 1
            return term.draw(rng, hyperparameters, features, (n_values, len(pi)))

        shifts = np.stack(self.shifts(hyperparameters, [list(draw(term)) for term in self.terms]), axis=-1)
        tilt = None if self.tilt is None else draw(self.tilt).T[..., None]
        return np.asarray(self.outcome.shifted(typical, by_arm_and_stratum(self.structure, shifts)[..., None], tilt))

    def moved(
        self,
        hyperparameters: Hyperparameters,
        before: Float[np.ndarray, "*batch trial stratum"],
        after: Float[np.ndarray, "*batch trial stratum"],
    ) -> Hyperparameters:
        """Adjusts the hyperparameters for a population whose covariates change the shares from `before` to `after`."""
        if not self.share_terms:
            return hyperparameters
        old, new = self.described(before), self.described(after)
        mean, found = functools.partial(np.average, axis=-1, weights=after.any(axis=-1)), dict(hyperparameters)
        for name, term in self.share_terms.items():
            found[term.coefficients[0].name] = found[term.coefficients[0].name] + mean(new[name] - old[name])
        for feature in self.features:
            was, now = feature(old), feature(new)
            factor = _slope_on(was, now, mean) if feature.proportional else 1
            found[feature.mean_name] = mean(now) + (found[feature.mean_name] - mean(was)) / factor
            slopes = (
                each for each in self.hyperparameters if isinstance(each, Coefficient) and each.feature == feature
            )
            found |= {slope.name: factor * found[slope.name] for slope in slopes}
        return found


def _slope_on(was: Values, now: Values, mean: Callable[[Values], Any]) -> Any:
    """The slope across trials of a feature's old values on its new ones, or their ratio if the trials hardly differ."""
    ratio, centred = np.sqrt((mean(was**2) + 1e-12) / (mean(now**2) + 1e-12)), now - mean(now)[..., None]
    return (mean(was * centred) + _HARDLY**2 * ratio) / (mean(centred**2) + _HARDLY**2)


def by_table(numbers: Sequence[Any], rows: Any) -> Any:
    """The priors' numeric arguments with a batch axis: one model's for every table of counts, or each table's own."""
    xp = namespace(rows, numbers)
    values = xp.asarray(numbers if len(numbers) > 1 else numbers[0], rows.patients.dtype)
    return xp.broadcast_to(values, (*rows.patients.shape[:-3], *np.shape(values)[len(numbers) > 1 :]))
