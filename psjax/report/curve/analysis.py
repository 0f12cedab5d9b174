"""`CurveAnalysis`: the result of `analyze` for patients whose surrogate is whole."""

import dataclasses
import os
from typing import Any

from psjax.analysis.evidence import Options
from psjax.analysis.plans.curve import PLAN
from psjax.analysis.running.parts import validated
from psjax.analysis.store import Bars
from psjax.core.batching import interruptibly
from psjax.core.errors import quietly
from psjax.data.cohort import Data, outline
from psjax.data.effects import TrialEffects
from psjax.report.curve import methods, sections
from psjax.report.curve.subject import CurveSubject
from psjax.report.curve.summary import body
from psjax.report.document import Section
from psjax.report.plain import association_dict, plain, proportion_dict, trial_level_dict
from psjax.report.reported import Reported
from psjax.report.sections import data, forecast, provenance, written
from psjax.report.sections.across import association
from psjax.report.sections.manuscript import checklist
from psjax.report.sections.one_trial import proportion
from psjax.report.short.summary import Summary, summarise
from psjax.report.started import started
from psjax.report.verdict import Verdict, word_verdict
from psjax.report.words.settings import setting_of
from psjax.storage import versions, write
from psjax.surrogate.association.result import Association
from psjax.surrogate.curve.result import Predictiveness
from psjax.surrogate.proportion.result import ProportionExplained
from psjax.surrogate.trial_level.result import TrialLevel

_WRITERS = {
    "Forecast for a new trial": forecast.section,
    "Data": data.section,
    "Estimand": sections.estimand,
    "The predictiveness curve": sections.curve,
    "Within patients": association.section,
    "The proportion explained": proportion.section,
    "Across trials": sections.across_trials,
    "Validation and prediction": sections.prediction,
    "Assumptions": methods.assumptions,
    "Methods": methods.methods,
    "Reporting checklist": checklist.section,
    "Provenance": provenance.section,
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CurveAnalysis(Reported):
    """The result of `analyze` for patients with a whole surrogate. Print it, or write it with `to_html`.

    Attributes:
        predictiveness: The causal view, with its own `predict`, `threshold_effect` and `cross_validate`. It is None
            with fewer than three trials.
        association: The association within patients. None if too few have both values.
        effects: Each trial's effects: hazard ratios for a time, and otherwise differences.
        trial_level: The standard trial-level analysis of those effects, given three trials.
        proportion_explained: With fewer than three trials, the proportion of the effect that the surrogate explains.
        verdict: As for `Analysis`. The curve rests on an assumption that cannot be checked, so the conclusion is never
            "valid".
        names, origin, planned: As for `Analysis`.
    """

    trials: Data
    options: Options
    predictiveness: Predictiveness | None
    association: Association | None
    effects: TrialEffects
    trial_level: TrialLevel | None
    verdict: Verdict
    versions: dict[str, str]
    proportion_explained: ProportionExplained | None = dataclasses.field(default=None, kw_only=True)

    @property
    def seed(self) -> int:
        """The seed that repeats this analysis."""
        return self.options.seed

    def to_dict(self) -> dict[str, Any]:
        """Every result but the draws, as values that `json.dumps` accepts."""
        self._complete()
        curve, link, meta = self.predictiveness, self.association, self.trial_level
        results = {
            "options": {"margin": self.options.margin, "draws": self.options.draws},
            "data": outline(self.trials),
            "effects": self.effects.to_frame().set_index("trial"),
            "predictiveness": curve
            and {
                **{name: getattr(curve, name)() for name in ("summary", "checks", "tipping_point")},
                **{name: getattr(curve, name) for name in ("estimable", "moved", "warnings")},
                "trial_level": trial_level_dict(curve.trial_level),
            },
            "association": link and association_dict(link),
            "trial_level": meta and trial_level_dict(meta),
            "proportion_explained": self.proportion_explained and proportion_dict(self.proportion_explained),
        }
        return self._head() | plain(results)

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file that `load` reads back. It holds the patients' rows only if `patients` is true."""
        self._complete()
        write(self, path, patients)

    def _complete(self) -> None:
        """Computes what only the full report reads: the other copulas, and the curve's cross-validation."""
        with quietly():
            if (link := self.association) and link.copula:
                interruptibly(link.compare)
            if curve := self.predictiveness:
                interruptibly(lambda: validated(curve.trial_level))

    def _subject(self) -> CurveSubject:
        words = setting_of(PLAN, self.trials, self.names, self.origin)
        about = (self.trials, None, self.verdict, words, self.names, self.origin, self.seed, self.versions)
        parts = {
            "trial_effects": self.effects,
            "curve": self.predictiveness,
            "link": self.association,
            "explained": self.proportion_explained,
        }
        return CurveSubject(*about, self.trial_level, self.planned, options=self.options, **parts)  # type: ignore[arg-type]

    def _summary(self) -> Summary:
        return summarise(subject := self._subject(), body(subject))

    def _sections(self) -> list[Section]:
        self._complete()
        return written(self._subject(), _WRITERS)


def analyze_curve(patients: Data, options: Options, bars: Bars, names: dict[str, str], full: bool) -> CurveAnalysis:
    """Runs the plan for a whole surrogate, and puts its judgement into words."""
    evidence = PLAN.gather(patients, options, bars, full=True)
    verdict = word_verdict(PLAN.judge(evidence), setting_of(PLAN, patients, names))
    curve, link, effects, meta = (evidence.store[name] for name in ("curve", "association", "effects", "trial_level"))
    analysis = CurveAnalysis(
        patients,
        options,
        curve,
        link,
        effects,
        meta,
        verdict,
        versions(),
        proportion_explained=evidence.proportion_explained,
        names=names,
        origin=started(patients),
    )
    if full:
        analysis._complete()
    return analysis
