"""How `analyze` computes each part of its evidence."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import pandas as pd

from psjax.analysis.evidence import ModelResults, Options
from psjax.analysis.questions.borderline import ROUNDS, refined
from psjax.analysis.questions.decision import Basis
from psjax.analysis.questions.draws import Draws, draws_in
from psjax.bayes.cautions import beyond_log_odds_prior
from psjax.bayes.engines import ENGINES
from psjax.bayes.posterior import Posterior
from psjax.bayes.sample import converged_sample
from psjax.checks.goodness import (
    GoodnessOfFit,
    MonotonicityTest,
    PredictiveCheck,
    goodness_of_fit,
    monotonicity_test,
    predictive_check,
)
from psjax.checks.identification import Identification, identification
from psjax.checks.modes import posterior_modes
from psjax.checks.sensitivity import DEPARTURES, MISSING, Sensitivity, sensitivity
from psjax.checks.weakness import weakness_given
from psjax.core.batching import lane_width, parallel_map
from psjax.core.errors import DataError, IdentificationError, quietly
from psjax.core.runtime import generator
from psjax.data.cohort import Cohort, Data, design_of, n_comparing, partly_missing
from psjax.data.effects import TrialEffects
from psjax.data.trials import UNSEEN, Trials
from psjax.mle.fit import fit
from psjax.mle.result import Fit
from psjax.model.families.family import family_of
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.prior import Prior
from psjax.model.shares.rates import surrogate_rates
from psjax.model.spec import Model
from psjax.model.strata import CONTROL
from psjax.surrogate.criteria import surrogacy
from psjax.surrogate.effects.driver import trial_effects
from psjax.surrogate.left_out import FOLDS
from psjax.surrogate.prediction import ThresholdEffect, threshold_effect
from psjax.surrogate.trial_level.fitting import trial_level
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.surrogate.validation import CrossValidation, as_predicted, cross_validate

_T = TypeVar("_T")
_SHIFTS = (-2, -1, 0, 1, 2)
# The scales that get a sensitivity curve. That of `selection` has none: the trials' own prognoses can stand in for it.
_SCALES = {
    "between_trials": (0.25, 0.5, 1, 2),
    "departure": DEPARTURES,
    "association": (0, 2, 4, 6),
    "dose": (0.3, 0.6, 1.2, 2.4),
    "direct": (0.025, 0.05, 0.1, 0.2),
}
_MORE_REPLICATES = 10  # times as many, for a predictive check that is borderline
_MOST_CROSS_VALIDATED = 200  # in the paper's models, where the cost grows as the square of the number of trials


class Likelihood(NamedTuple):
    """A model's maximum-likelihood fit, its test of fit and its rank check, where it has them."""

    fit: Fit | None = None
    goodness: GoodnessOfFit | None = None
    identification: Identification | None = None


def model_to_vary(model: Model, trials: Trials) -> Model:
    """The model for the sensitivity analysis to sigma. Its prior is uniform if the usual one excludes the data."""
    return model.replace(prior=Prior(outcome="uniform" if beyond_log_odds_prior(trials.counts) else None))


def typical_threshold(posterior: Posterior, seed: int) -> ThresholdEffect:
    """The surrogate threshold effect for a new trial with the pooled control rate and the median size of an arm."""
    counts = posterior.trials.cells[:, :, :UNSEEN]
    rate = surrogate_rates(counts.sum(axis=0), prior=0.5)[CONTROL]
    size = max(round(pd.Series(posterior.trials.cells.sum(axis=(2, 3)).ravel()).median()), 1)
    rate = 0 if posterior.model.one_sided else min(max(round(rate, 2), 0.01), 0.99)
    return threshold_effect(posterior, control_rate=rate, n=size, seed=seed)


class Run(NamedTuple):
    """Computes the parts of one analysis. Each uses the same seed, and draws its own stream from it."""

    trials: Data
    options: Options
    judges_surrogacy: bool = False

    def by_table(self, model: Model) -> bool:
        """Whether the fast paths for the paper's table of counts apply to these data under a model."""
        return isinstance(self.trials, Trials) and not model.one_sided

    def sampling(self, model: Model) -> dict[str, Any]:
        """The keywords for sampling a model. The HMC stands in for an engine that has no form for it."""
        supported = ENGINES[self.options.method].supports(model, isinstance(self.trials, Cohort))
        method = self.options.method if supported else "hmc"
        return {"method": method, "draws": self.options.draws, "seed": self.options.seed}

    def fit(self, model: Model) -> Fit:
        """The maximum-likelihood fit, with its profile intervals."""
        result = fit(self.trials, model, method="newton" if self.by_table(model) else "optax", seed=self.options.seed)
        result.summary()  # computed here, in parallel with the rest, and kept by the result
        return result

    def likelihood(self, model: Model) -> Likelihood:
        if model.outcomes_differ or n_comparing(self.trials) < model.min_trials:
            return Likelihood()
        result = self.fit(model)
        if not self.by_table(model):
            return Likelihood(result, None, identification(model, result.params, patients=self.trials))
        test = goodness_of_fit(result, replicates=self.options.bootstrap, seed=self.options.seed)
        return Likelihood(result, test, identification(model, result.params))

    def monotonicity(self) -> MonotonicityTest | None:
        if len(self.trials) < Model().min_trials:
            return None
        return monotonicity_test(self.trials, replicates=self.options.bootstrap, seed=self.options.seed)

    def posterior(self, model: Model) -> Posterior:
        return converged_sample(self.trials, model, **self.sampling(model))

    def predictive_check(self, posterior: Posterior, times: int = 1) -> PredictiveCheck:
        return predictive_check(posterior, replicates=times * self.options.bootstrap, seed=self.options.seed)

    def deciding_check(self, posterior: Posterior) -> PredictiveCheck:
        """The predictive check that a verdict rests on, with more replicates if it is borderline."""
        check = self.predictive_check(posterior)
        return self.predictive_check(posterior, _MORE_REPLICATES) if check.is_borderline else check

    def deciding_draws(self, basis: Basis) -> Draws:
        """The draws that answer the causal questions. While an answer is borderline, further runs double them."""

        def one_run(seed: int) -> Draws | None:
            with quietly():
                run = self._replace(options=dataclasses.replace(self.options, seed=seed))
                posterior = run.posterior(basis.posterior.model)
                return draws_in(posterior) if posterior.converged else None

        def more(_: list[int], turn: int) -> list[list[Draws]]:
            seeds = generator(self.options.seed, "further_draws", turn).integers(2**32, size=2**turn)
            return [list(filter(None, parallel_map(one_run, seeds.tolist())))]

        quick = isinstance(self.trials, Trials) and ENGINES[basis.posterior.method].lockstep
        return refined([basis], more, ROUNDS if quick else ROUNDS - 1)[0]

    def checked(
        self, likelihood: Likelihood, posterior: Posterior, check: PredictiveCheck | None = None
    ) -> ModelResults:
        """One model's results, with every check of its posterior. A predictive `check` that is given is not rerun."""
        weakness = weakness_given(posterior, check or self.predictive_check(posterior))
        criteria = surrogacy(posterior, margin=self.options.margin) if self.judges_surrogacy else None
        return ModelResults(*likelihood, posterior, posterior_modes(posterior), weakness, criteria)

    def curve(self, model: Model, **values: Any) -> Sensitivity:
        chains = 10 if ENGINES[self.options.method].lockstep else None  # six values then fill one block of lanes
        return sensitivity(self.trials, model, **values, chains=chains, progress=False, **self.sampling(model))

    def varied(self, model: Model) -> list[str]:
        """The names of the prior's scales, and of the kinds of missing value, that get a sensitivity curve."""
        family = family_of(self.trials)
        arguments = () if design_of(self.trials) else hierarchy_of(model, family.outcome).prior_arguments
        lacking = partly_missing(self.trials) if family.tabular else ()
        return [
            *(name for name in arguments if name in _SCALES),
            *(name for name, variable in MISSING.items() if variable in lacking),
        ]

    def curve_in(self, model: Model, name: str) -> Sensitivity:
        sampling = self.sampling(model)
        values: Any = _SHIFTS if name in MISSING else _SCALES[name]
        one_block = name not in MISSING and ENGINES[sampling["method"]].lockstep and isinstance(self.trials, Trials)
        chains = lane_width(len(self.trials), 64) // len(values) if one_block else None
        return sensitivity(self.trials, model, **{name: values}, chains=chains, progress=False, **sampling)

    def validation(self, model: Model) -> CrossValidation | None:
        data = as_predicted(self.trials)
        if len(data) <= model.min_trials or (len(data) > _MOST_CROSS_VALIDATED and not model.random_effects):
            return None
        folds = FOLDS if model.random_effects else None
        sampling = self._replace(trials=data).sampling(model)
        return cast(CrossValidation, cross_validate(data, model, folds=folds, progress=False, **sampling))

    def trial_level(self) -> TrialLevel | None:
        """The trial-level fit to the trials' effects, or None if they do not allow one."""
        try:
            return across_trials(trial_effects(self.trials), self.options.seed)
        except (DataError, IdentificationError):
            return None


def if_possible(method: Callable[[Data], _T], data: Data) -> _T | None:
    """The result of a method that an analysis can do without, or None if it refuses these data."""
    try:
        return method(data)
    except DataError:
        return None


def across_trials(effects: TrialEffects, seed: int, method: str = "bayes", draws: int | None = None) -> TrialLevel:
    """Fits the trial-level model to the trials' effects, and cross-validates it."""
    return validated(trial_level(effects, method=method, draws=draws, seed=seed))


def validated(meta: TrialLevel) -> TrialLevel:
    """A trial-level fit that holds its cross-validation, if it has enough trials for one."""
    if meta.can_validate:
        meta.cross_validate(progress=False)
    return meta
