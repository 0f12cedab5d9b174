"""`StratumSubject`: all that the report on a principal stratum estimand is about, and its short answer."""

import dataclasses
from typing import Any

from psjax.analysis.evidence import REPLICATES, Options
from psjax.analysis.plans import DEFAULT_STRATA
from psjax.bayes.posterior import Posterior
from psjax.checks.weakness import WeakIdentification
from psjax.report.sections import one_trial
from psjax.report.sections.one_trial.scores import tipping_point
from psjax.report.sections.subject import Subject
from psjax.report.short.points import UNJUDGED
from psjax.report.short.summary import Body
from psjax.weighting.agreement import Agreement
from psjax.weighting.side_by_side import SideBySide

_ASSUMING = {
    "randomisation": "by randomisation alone",
    "monotonicity": "assuming monotonicity",
    "ignorability": "assuming principal ignorability",
    "trials": "assuming that trials are alike",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class StratumSubject(Subject):
    """The subject of a report on survivors or on an intercurrent event."""

    options: Options
    estimates: SideBySide
    posterior: Posterior | None
    weakness: WeakIdentification | None
    agreement: Agreement | None

    @property
    def side_by_side(self) -> SideBySide:
        return self.estimates

    @property
    def next_step(self) -> str:
        words = self.words
        if self.headline_code == "stratum_unseen":
            return f"Check how {words.surrogate} is coded, or ask about another stratum."
        if "scores_need_covariates" in self.caveat_codes:
            return f"Add baseline covariates that predict {words.positive} and {words.outcome}, to narrow the bounds."
        beside = (
            "the effect as randomised" if len(self.estimates.as_randomised) > 1 else f"the effect on {words.positive}"
        )
        return f"Judge from the clinical setting which assumptions hold, and report this with its bounds and {beside}."

    def keywords(self) -> dict[str, Any]:
        options = self.options
        defaults = {
            "stratum": DEFAULT_STRATA[options.setting],
            "model": "auto",
            "method": "hmc",
            "draws": None,
            "replicates": REPLICATES,
        }
        given = {name: getattr(options, name) for name, usual in defaults.items() if getattr(options, name) != usual}
        return {"setting": options.setting} | given | self.words.endpoint.keywords()


def body(subject: StratumSubject) -> Body:
    """The part of the short answer that is particular to a principal stratum estimand."""
    side, words, headline = subject.estimates, subject.words, subject.verdict.coded_headline
    assert headline is not None
    answer = _answer(**headline.values) if headline.code == "stratum_effect" else UNJUDGED
    beside = [*subject.said("effect_as_randomised")[-1:], *subject.said("scores_agree")]
    if "scores_disagree" not in subject.caveat_codes:
        beside.append(tipping_point(side, words, subject.words.stratum))
    shown = one_trial.key(side, words), one_trial.overview(side, words, words.stratum), one_trial.picture(side, words)
    return Body(*shown, answer, beneath=beside)


def _answer(assumed: str, lower: float, upper: float, lower_bound: float, upper_bound: float, **_: Any) -> str:
    if lower > 0 or upper < 0:
        return f"{'An increase' if lower > 0 else 'A decrease'}, {_ASSUMING[assumed]}"
    if lower_bound > 0 or upper_bound < 0:
        return f"Not known: possibly {'an increase' if lower_bound > 0 else 'a decrease'}"
    return "Not known: it could be an increase or a decrease"
