"""The options of `analyze`, and the results that its verdict is drawn from."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import pandas as pd

from psjax.bayes.posterior import Posterior
from psjax.checks.goodness import FIT_LEVEL, GoodnessOfFit, MonotonicityTest
from psjax.checks.identification import Identification
from psjax.checks.modes import Modes
from psjax.checks.sensitivity import Sensitivity
from psjax.checks.weakness import WeakIdentification
from psjax.core.errors import DataError, quietly
from psjax.core.frozen import Frozen, resolved
from psjax.data.cohort import Data
from psjax.data.effects import TrialEffects
from psjax.data.patients import Patients
from psjax.data.trials import Trials
from psjax.mle.result import Fit
from psjax.model.pytrees import as_trials, is_table
from psjax.model.spec import Model
from psjax.surrogate.criteria import Surrogacy
from psjax.surrogate.prediction import ThresholdEffect
from psjax.surrogate.trial_level.effects import trial_effects
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.surrogate.validation import CrossValidation

_Evidence = TypeVar("_Evidence", bound="Evidence")
REPLICATES = 500
MODELS = ("auto", "paper")
SETTINGS = ("surrogate", "noncompliance")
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

    @property
    def replicates(self) -> int:
        """The same as `bootstrap`."""
        return self.bootstrap

    @property
    def by_paper(self) -> bool:
        """Whether the verdict is that of the paper's models and criteria."""
        return isinstance(self.model, str) and self.model == "paper"

    @property
    def assesses_surrogate(self) -> bool:
        """False for non-compliance."""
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
        """The model."""
        return self.posterior.model

    @property
    def rejected(self) -> bool:
        """Whether the bootstrap test of fit rejects it."""
        return _rejected(self.goodness)


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence(Frozen):
    """The results that a verdict is drawn from. `models` are the paper's, and `chosen` is the best of them.

    They take a binary endpoint. With another there are none, and no bounds or test of monotonicity either.
    What the short answer does not need may have been left for `later`, so its rules should read no more than they use.
    """

    trials: Data
    options: Options
    models: dict[str, ModelResults]
    chosen: str
    monotonicity_test: MonotonicityTest | None
    bounds: dict[str, pd.DataFrame]
    sensitivity: dict[str, Sensitivity]
    cross_validation: CrossValidation | None
    threshold_effect: ThresholdEffect | None
    complier_fit: Fit | None
    _primary: ModelResults | None = dataclasses.field(default=None, kw_only=True)
    trial_level: TrialLevel | None = dataclasses.field(default=None, kw_only=True)
    _finish: Callable[[], None] | None = dataclasses.field(default=None, kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        return Frozen.__getstate__(completed(self))

    @property
    def primary(self) -> ModelResults:
        """The results that the verdict rests on."""
        return self._primary or self.main

    @property
    def table(self) -> Trials:
        """What the paper's models were given: the trials, or `to_trials()` of patients."""
        if isinstance(self.trials, Patients) and has_table(self):  # so that no model need be run for it
            with quietly():
                return self.trials.to_trials()
        return as_trials(self.trials if is_table(self.trials) else self.main.posterior.trials)

    @property
    def main(self) -> ModelResults:
        """The results of the chosen one of the paper's models; without those, the primary results."""
        return results_of(self, self.chosen) if has_table(self) or not self._primary else self._primary


def completed(evidence: _Evidence) -> _Evidence:
    """The same evidence, after computing on every core whatever was left for later."""
    if evidence._finish:
        evidence._finish()
    return evidence


def has_table(evidence: Evidence) -> bool:
    """Whether it has the paper's models."""
    return bool(vars(evidence)["models"])


def results_of(evidence: Evidence, name: str) -> ModelResults:
    """Of one of the paper's models, without computing the others."""
    return resolved(vars(evidence)["models"][name])


def curves_of(evidence: Evidence, names: Collection[str]) -> dict[str, Sensitivity]:
    """Those of these sensitivity curves that it has, without computing the others."""
    return {name: resolved(curve) for name, curve in vars(evidence)["sensitivity"].items() if name in names}


def observed_effects(evidence: Evidence) -> TrialEffects | None:
    """Each trial's own two effects. None if no trial gives both, or if that takes rows which were not saved."""
    if evidence.trial_level:
        return evidence.trial_level.effects
    try:
        with quietly():  # they stay in the notes
            return trial_effects(evidence.trials)
    except DataError:
        return None


def _rejected(test: GoodnessOfFit | None) -> bool:
    return test is not None and test.bootstrap_p_value is not None and test.bootstrap_p_value < FIT_LEVEL


def choose_model(fit: GoodnessOfFit | None, test: MonotonicityTest | None) -> str:
    """The monotone model if nothing speaks against it, or if it is the only one that can be estimated.

    `fit` is the monotone model's test of fit, and None where that model has no estimate.
    """
    doubted = test is not None and (test.p_value < MONOTONICITY_LEVEL or _rejected(fit))
    return "non_monotone" if doubted or fit is None else "monotone"
