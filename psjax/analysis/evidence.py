"""The options of `analyze`, and the results that its verdict is drawn from."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from psjax.analysis.findings import Decision, Finding
from psjax.analysis.store import Group, Store
from psjax.bayes.posterior import Posterior
from psjax.checks.goodness import FIT_LEVEL, GoodnessOfFit, MonotonicityTest, PredictiveCheck
from psjax.checks.identification import Identification
from psjax.checks.modes import Modes
from psjax.checks.sensitivity import Sensitivity
from psjax.checks.weakness import WeakIdentification
from psjax.core.errors import DataError, quietly
from psjax.data.cohort import Data, trial_sizes
from psjax.data.effects import ROLES, TrialEffects, Z
from psjax.data.patients import Patients
from psjax.data.trials import Trials
from psjax.mle.result import Fit
from psjax.model.pytrees import as_trials, is_table
from psjax.model.spec import Model
from psjax.surrogate.association.result import Association
from psjax.surrogate.criteria import Surrogacy
from psjax.surrogate.effects.driver import trial_effects
from psjax.surrogate.prediction import ThresholdEffect
from psjax.surrogate.proportion.result import ProportionExplained
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.surrogate.validation import CrossValidation
from psjax.weighting.side_by_side import SideBySide

_T = TypeVar("_T")
REPLICATES = 500
MODELS = ("auto", "paper")
_PAPER_CURVES = ("sigma", "harmed")
_UNDECIDED = Decision("undetermined", Finding("", {}), {})
# Monotonicity is the stronger assumption, so less evidence against it is enough to do without it.
MONOTONICITY_LEVEL = 0.10


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `analyze`."""

    setting: str
    margin: float
    method: str
    draws: int | None
    bootstrap: int
    seed: int
    model: str | Model = "paper"
    stratum: str | None = None

    @property
    def replicates(self) -> int:
        """The number of replicates for each simulated p-value: another name for `bootstrap`."""
        return self.bootstrap

    @property
    def by_paper(self) -> bool:
        """Whether the verdict is that of the paper's models and criteria."""
        return isinstance(self.model, str) and self.model == "paper"

    @property
    def assesses_surrogate(self) -> bool:
        """Whether the setting is that of a surrogate endpoint."""
        return self.setting == "surrogate"


@dataclasses.dataclass(frozen=True, eq=False)
class ModelResults:
    """One model's results. The first three are None where it has no maximum-likelihood estimate."""

    fit: Fit | None
    goodness: GoodnessOfFit | None
    identification: Identification | None
    posterior: Posterior
    modes: Modes
    weakness: WeakIdentification
    surrogacy: Surrogacy | None

    @property
    def model(self) -> Model:
        """The model that these results are of."""
        return self.posterior.model

    @property
    def rejected(self) -> bool:
        """Whether the bootstrap test of fit rejects the model."""
        return _rejected(self.goodness)


@dataclasses.dataclass
class _Part(Generic[_T]):
    """A property of `Evidence` that reads one part of its store."""

    name: str
    default: Any = None

    def __get__(self, evidence: Any, kind: type | None = None) -> _T:
        return self if evidence is None else evidence.store.get(self.name, self.default)  # type: ignore[return-value]


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """What the rules read: the data, the options, and the parts of a store, each computed when it is first read.

    `Analysis` documents the parts. One that the plan lacks is None or empty; `store[name]` reads any other.
    """

    trials: Data
    options: Options
    store: Store
    decision: Decision = _UNDECIDED

    chosen = _Part[str]("chosen", "")
    monotonicity_test = _Part[MonotonicityTest | None]("monotonicity_test")
    bounds = _Part[dict[str, pd.DataFrame]]("bounds", {})
    cross_validation = _Part[CrossValidation | None]("cross_validation")
    threshold_effect = _Part[ThresholdEffect | None]("threshold_effect")
    complier_fit = _Part[Fit | None]("complier_fit")
    trial_level = _Part[TrialLevel | None]("trial_level")
    association = _Part[Association | None]("association")
    side_by_side = _Part[SideBySide | None]("side_by_side")
    proportion_explained = _Part[ProportionExplained | None]("proportion_explained")

    @property
    def models(self) -> Mapping[str, ModelResults]:
        """The results of the paper's models, by name. There are none unless the endpoint is binary."""
        return Group(self.store, "models")

    @property
    def sensitivity(self) -> Mapping[str, Sensitivity]:
        """The sensitivity curves, by the parameter that each varies."""
        return Group(self.store, "sensitivity")

    @property
    def primary_curves(self) -> dict[str, Sensitivity]:
        """The sensitivity curves other than those of the paper's models."""
        return {name: self.sensitivity[name] for name in self.sensitivity if name not in _PAPER_CURVES}

    @property
    def primary(self) -> ModelResults:
        """The results that the verdict rests on."""
        return self.store.get("primary") or self.models[self.chosen]

    @property
    def main(self) -> ModelResults:
        """The results of the chosen one of the paper's models; without those, the primary results."""
        return self.models[self.chosen] if self.models else self.primary

    @property
    def posterior(self) -> Posterior:
        """The primary posterior, without waiting for its checks."""
        return self.store.get("posterior") or self.primary.posterior

    @property
    def bounded_strata(self) -> list[str]:
        """The strata whose effects one trial only bounds under the primary model, and which are shown as bounds."""
        sources = self.posterior.identified_by if self.side_by_side else {}
        return [name for name, source in sources.items() if source == "prior"]

    @property
    def check(self) -> PredictiveCheck:
        """The primary model's predictive check, without waiting for its other checks."""
        return self.store.get("check") or self.primary.weakness.check

    @property
    def fits(self) -> bool:
        """Whether the primary model passes its test of fit and its predictive check. No other check is run for this."""
        likelihood = self.store.get("likelihood") or self.primary
        return not _rejected(likelihood.goodness) and self.check.passes

    @property
    def converged(self) -> bool:
        """Whether the primary posterior's chains mixed. A batch of analyses judges that as it samples."""
        return self.store["converged"] if "converged" in self.store.names else self.posterior.converged

    @property
    def table(self) -> Trials:
        """The counts that the paper's models were given: the trials, or `to_trials()` of patients."""
        if isinstance(self.trials, Patients) and self.models:  # so that no model need be run for it
            with quietly():
                return self.trials.to_trials()
        return as_trials(self.trials if is_table(self.trials) else self.main.posterior.trials)


def observed_effects(evidence: Evidence) -> TrialEffects | None:
    """Each trial's intention-to-treat effects on S and on Y. None if no trial gives both, or rows were not saved."""
    if evidence.trial_level:
        return evidence.trial_level.effects
    try:
        with quietly():  # they stay in the notes
            return trial_effects(evidence.trials)
    except DataError:
        return None


def as_randomised(effects: TrialEffects, data: Data) -> pd.DataFrame:
    """The intention-to-treat effects on the "surrogate" and on the "outcome": the trials' means, weighted by size.

    The comparisons of a trial with several treated arms share its weight.
    """
    sizes, rows = dict(zip(data.labels, trial_sizes(data), strict=True)), {}
    of_trial = np.array([sizes[trial] for trial in effects.control_id or effects.labels])
    for place, role in enumerate(ROLES):
        known = ~np.isnan(estimates := getattr(effects, role))
        controls = effects.controls[known]
        weights = of_trial[known] / np.bincount(controls)[controls]
        weights /= weights.sum()
        covariance = effects.covariance()[place::2, place::2][np.ix_(known, known)]
        rows[role] = weights @ estimates[known] + Z * np.sqrt(weights @ covariance @ weights) * np.array([0, -1, 1])
    return pd.DataFrame(rows, ["estimate", "lower", "upper"]).T


def _rejected(test: GoodnessOfFit | None) -> bool:
    return test is not None and test.bootstrap_p_value is not None and test.bootstrap_p_value < FIT_LEVEL


def choose_model(fit: GoodnessOfFit | None, test: MonotonicityTest | None) -> str:
    """Chooses the monotone model if nothing speaks against it, or if it is the only one that can be estimated.

    `fit` is the monotone model's test of fit, and None where that model has no estimate.
    """
    doubted = test is not None and (test.p_value < MONOTONICITY_LEVEL or _rejected(fit))
    return "non_monotone" if doubted or fit is None else "monotone"
