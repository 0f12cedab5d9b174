"""`StratumAnalysis`: the result of `analyze` for survivors, or for an intercurrent event."""

import dataclasses
import os
from typing import Any, Self

from psjax.analysis.evidence import Options
from psjax.analysis.plan import plan_for
from psjax.analysis.plans import DEFAULT_STRATA
from psjax.analysis.store import Bars
from psjax.bayes.posterior import Posterior
from psjax.checks.weakness import WeakIdentification
from psjax.core.errors import DataError, check_choice
from psjax.data.cohort import Data, is_truncated, n_comparing, outline
from psjax.data.origin import Origin
from psjax.data.trials import UNSEEN
from psjax.model.spec import Model
from psjax.model.strata import STRATA
from psjax.report.document import Section
from psjax.report.plain import plain, side_by_side_dict
from psjax.report.reported import Reported
from psjax.report.sections import data, one_trial, provenance, written
from psjax.report.sections.manuscript import checklist
from psjax.report.short.summary import Summary, summarise
from psjax.report.stratum import sections
from psjax.report.stratum.subject import StratumSubject, body
from psjax.report.verdict import Verdict, word_verdict
from psjax.report.words.settings import Setting, setting_of
from psjax.storage import versions, write
from psjax.surrogate.planned import PlannedTrial
from psjax.weighting.agreement import Agreement
from psjax.weighting.side_by_side import SideBySide

_WRITERS = {
    "Data": data.without_effects,
    "Estimand": sections.estimand,
    "Effects under each assumption": one_trial.section,
    "Across trials": sections.across_trials,
    "Assumptions": sections.assumptions,
    "Methods": sections.methods,
    "Reporting checklist": checklist.section,
    "Provenance": provenance.section,
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StratumAnalysis(Reported):
    """The result of `analyze` with `setting="survivors"` or `"intercurrent"`. Print it, or write it with `to_html`.

    Attributes:
        side_by_side: The `effects` and `shares` under each set of assumptions, with the principal `scores` and their
            `sensitivity`.
        posterior: That of the multi-trial model, given several trials.
        weakness: How far that posterior rests on the data, with its predictive `check`.
        agreement: The comparison of that posterior with principal scores, which tests principal ignorability.
        verdict: As for `Analysis`. Its conclusion is "not_assessed", since no surrogate is judged. Its headline is
            about `options.stratum`, under the weakest assumptions that give the effect a sign.
        names, origin: As for `Analysis`.
    """

    trials: Data
    options: Options
    side_by_side: SideBySide
    posterior: Posterior | None
    weakness: WeakIdentification | None
    agreement: Agreement | None
    verdict: Verdict
    versions: dict[str, str]

    @property
    def seed(self) -> int:
        """The seed that repeats this analysis."""
        return self.options.seed

    def to_dict(self) -> dict[str, Any]:
        """Every result but the draws, as values that `json.dumps` accepts. Strata keep psjax's names."""
        posterior, agreement = self.posterior, self.agreement
        results = {
            "options": {"setting": self.options.setting, "stratum": self.options.stratum},
            "data": outline(self.trials),
            "side_by_side": side_by_side_dict(self.side_by_side),
            "posterior": posterior
            and {"model": posterior.model, "effects": posterior.summary(), "converged": posterior.converged},
            "weak_identification": self.weakness,
            "agreement": agreement and {"summary": agreement.summary(), "agree": agreement.agree},
        }
        return self._head() | plain(results)

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file that `load` reads back. It holds the patients' rows only if `patients` is true."""
        write(self, path, patients)

    def _planning(self, planned: PlannedTrial | None) -> Self:
        if planned:
            planned.check_strata(self.options.assesses_surrogate)
        return self

    def _subject(self) -> StratumSubject:
        words = _words(self.trials, self.options, self.names, self.origin)
        about = (self.trials, None, self.verdict, words, self.names, self.origin, self.seed, self.versions)
        parts: dict[str, Any] = {
            name: getattr(self, name) for name in ("options", "posterior", "weakness", "agreement")
        }
        return StratumSubject(*about, estimates=self.side_by_side, **parts)

    def _summary(self) -> Summary:
        return summarise(subject := self._subject(), body(subject))

    def _sections(self) -> list[Section]:
        return written(self._subject(), _WRITERS)


def _words(trials: Data, options: Options, names: dict[str, str], origin: Origin) -> Setting:
    return dataclasses.replace(setting_of(plan_for(options), trials, names, origin), stratum=options.stratum or "")


def analyze_stratum(
    trials: Data, options: Options, stratum: str | None, bars: Bars, names: dict[str, str], origin: Origin
) -> StratumAnalysis:
    """Runs the plan for a principal stratum estimand, and puts its judgement into words."""
    truncated = is_truncated(trials)
    if options.setting == "survivors" and not truncated:
        blank = not trials.cells[:, :, 0, :UNSEEN].any()
        raise DataError(
            'setting="survivors" is for an endpoint that exists only where S = 1. '
            + ("This one is blank wherever S = 0, so read" if blank else "Leave it blank for those who died, and read")
            + " the data with read_patients(truncated=True), or --truncated."
        )
    if isinstance(options.model, Model) and n_comparing(trials) < 2:
        raise ValueError("model is for comparing trials in this setting, and there is only one. Leave it out.")
    stratum = (STRATA[0] if truncated else DEFAULT_STRATA[options.setting]) if stratum is None else stratum
    check_choice("stratum", stratum, STRATA[:1] if truncated else STRATA)
    options = dataclasses.replace(options, stratum=stratum)
    plan = plan_for(options)
    evidence = plan.gather(trials, options, bars, full=True)
    verdict = word_verdict(plan.judge(evidence), _words(trials, options, names, origin))
    parts = {name: evidence.store[name] for name in ("side_by_side", "posterior", "weakness", "agreement")}
    return StratumAnalysis(trials, options, **parts, verdict=verdict, versions=versions(), names=names, origin=origin)
