"""`Analysis`: the result of `analyze` for a binary surrogate or for non-compliance."""

import dataclasses
import functools
import os
from typing import Any, Self

import pandas as pd

from psjax.analysis.evidence import Evidence, ModelResults, Options
from psjax.analysis.plan import plan_for
from psjax.analysis.store import Store
from psjax.bayes.posterior import Posterior
from psjax.checks.goodness import MonotonicityTest
from psjax.checks.sensitivity import Sensitivity
from psjax.core.frozen import Deferred
from psjax.data.cohort import Data
from psjax.data.trials import Trials
from psjax.mle.result import Fit
from psjax.report.plain import evidence_dict
from psjax.report.reported import Reported
from psjax.report.sections.subject import Subject
from psjax.report.started import checksum_of
from psjax.report.verdict import Verdict
from psjax.report.words.settings import setting_of
from psjax.storage import write
from psjax.surrogate.association.result import Association
from psjax.surrogate.prediction import ThresholdEffect
from psjax.surrogate.proportion.result import ProportionExplained
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.surrogate.validation import CrossValidation
from psjax.weighting.side_by_side import SideBySide

# The fields of an analysis that are parts of its store, or groups of them.
_PARTS = (
    "chosen",
    "monotonicity_test",
    "bounds",
    "cross_validation",
    "threshold_effect",
    "complier_fit",
    "trial_level",
    "association",
    "side_by_side",
    "proportion_explained",
)
_GROUPS = ("models", "sensitivity")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Analysis(Reported):
    """The result of `analyze`. Print it for the short answer, or write the report with `to_html`.

    Attributes:
        verdict: The `conclusion`, its `headline`, three `answers`, `findings` and `caveats`, and the same as codes.
        primary: The results that the verdict rests on: the `posterior`, `modes`, `weakness` and `surrogacy` and, if
            the model has a maximum, the `fit`, `goodness` and `identification`.
        models: The same for the paper's models: "monotone", "non_monotone" and "hierarchical". They, the test
            and the bounds take a binary endpoint, and are empty for another.
        chosen: The key of the one of those that the data support; `main` is its results.
        monotonicity_test: The test of monotonicity, given three trials.
        bounds: For "monotone" and "non_monotone".
        sensitivity: Of random effects, for "between_trials", "departure" and "association", and of the robust terms,
            for "dose" and "direct"; of the paper's models, for "sigma" and "harmed"; with values missing, for
            "missing_outcome" and "missing_surrogate".
        cross_validation: Of the primary model, given enough trials.
        threshold_effect: Of the primary model, for a new trial of typical size and control rate.
        trial_level: The view across trials, given three. None for non-compliance and for `model="paper"`.
        association: The association of the surrogate and the endpoint within trial and arm. None for non-compliance.
        complier_fit: For non-compliance, the fit under monotonicity and exclusion.
        side_by_side: For one trial, the effects under each set of assumptions, beside their bounds.
        proportion_explained: For one trial, the proportion of the effect that the surrogate explains.
        names: Those given for the "treatment", the "surrogate", the "outcome" and the "unit".
        origin: The `call` and the `files` that gave the data, what became of the rows, and the data's `checksum`.
        planned: The new trial that `forecast` is about, if one was given.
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
    association: Association | None = dataclasses.field(default=None, kw_only=True)
    side_by_side: SideBySide | None = dataclasses.field(default=None, kw_only=True)
    proportion_explained: ProportionExplained | None = dataclasses.field(default=None, kw_only=True)
    _finish: None = dataclasses.field(default=None, kw_only=True)  # unused, but in the released signature
    verdict: Verdict
    versions: dict[str, str]

    @classmethod
    def _of(cls, evidence: Evidence, **fields: Any) -> Self:
        """An analysis whose fields read the store of some evidence, and so are computed on demand."""
        fields |= {name: Deferred(functools.partial(getattr, evidence, name)) for name in _PARTS}
        fields |= {name: Deferred(functools.partial(dict, getattr(evidence, name))) for name in _GROUPS}
        analysis = cls(evidence.trials, evidence.options, _primary=evidence.store.get("primary"), **fields)
        vars(analysis)["_evidence"] = evidence
        return analysis

    @functools.cached_property
    def _evidence(self) -> Evidence:
        """What the rules and the report read. An analysis that was loaded or copied makes it from its fields."""
        known = {name: getattr(self, name) for name in _PARTS} | {"primary": self._primary}
        known |= {f"{group}/{key}": part for group in _GROUPS for key, part in getattr(self, group).items()}
        return Evidence(self.trials, self.options, Store({}, known))

    def __getstate__(self) -> dict[str, Any]:
        self._evidence.store.compute()
        return {name: value for name, value in super().__getstate__().items() if name != "_evidence"}

    @property
    def primary(self) -> ModelResults:
        """The results that the verdict rests on."""
        return self._evidence.primary

    @property
    def main(self) -> ModelResults:
        """The results of the chosen one of the paper's models; without those, the primary results."""
        return self._evidence.main

    @property
    def table(self) -> Trials:
        """The counts that the paper's models were given: the trials, or `to_trials()` of patients."""
        return self._evidence.table

    @property
    def seed(self) -> int:
        """The seed that repeats this analysis."""
        return self.options.seed

    @property
    def posterior(self) -> Posterior:
        """The primary model's posterior, for `predict`, `surrogacy` and the plots."""
        return self.primary.posterior

    def to_dict(self) -> dict[str, Any]:
        """Every result but the draws, as values that `json.dumps` accepts. Strata keep psjax's names."""
        self._evidence.store.compute()
        return self._head() | evidence_dict(self._evidence)

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file, with the counts, draws, seed and versions, that `load` reads back.

        It holds the rows of `Patients` only if `patients` is true. The report never does.
        """
        self._evidence.store.compute()
        write(self, path, patients)

    def _renamed(self, **fields: Any) -> Self:
        kept = {name: getattr(self, name) for name in ("verdict", "versions", "names", "origin", "planned")}
        return self._of(self._evidence, **kept | fields)

    def _subject(self) -> Subject:
        origin = self.origin
        if not origin.checksum:  # saved by 0.1.0
            origin = dataclasses.replace(origin, checksum=checksum_of(self.trials))
        words = setting_of(plan_for(self.options), self.trials, self.names, origin)
        about = (self.trials, self._evidence, self.verdict, words, self.names, origin, self.seed, self.versions)
        return Subject(*about, planned=self.planned)
