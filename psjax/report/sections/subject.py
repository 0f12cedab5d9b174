"""`Subject`: all that a report is about."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any

from psjax.analysis.evidence import REPLICATES, Evidence, observed_effects
from psjax.core.errors import IdentificationError
from psjax.data.cohort import Data
from psjax.data.effects import Axis, TrialEffects
from psjax.data.origin import Origin
from psjax.report.verdict import Verdict
from psjax.report.words.settings import Setting, opening
from psjax.report.words.topics.comparison import COMPARISON
from psjax.report.words.topics.direct import DIRECT
from psjax.report.words.topics.published import PUBLISHED
from psjax.report.words.topics.trial_level import TRIAL_LEVEL
from psjax.surrogate.association.result import Association
from psjax.surrogate.criteria import check_margin
from psjax.surrogate.planned import PlannedTrial
from psjax.surrogate.prediction import PREDICTION_MESSAGES, Prediction
from psjax.surrogate.proportion.result import ProportionExplained
from psjax.surrogate.trial_level.bses import BSES_MESSAGES
from psjax.surrogate.trial_level.cautions import TRIAL_LEVEL_WARNINGS
from psjax.surrogate.trial_level.inference.quantities import FEWEST
from psjax.surrogate.trial_level.messages import THRESHOLD_MESSAGES
from psjax.surrogate.trial_level.prediction import TrialPrediction
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.weighting.side_by_side import SideBySide

MANY = 30
"""With more trials than this, what has a row for each is folded away."""
_TOPICS: dict[str, Collection[str]] = {
    "across": {*TRIAL_LEVEL, *TRIAL_LEVEL_WARNINGS, *THRESHOLD_MESSAGES, *PUBLISHED, *BSES_MESSAGES},
    "prediction": PREDICTION_MESSAGES,
    "paper": COMPARISON,
    "direct": DIRECT,
    "tabled": ("effects", "effect_ratios"),
}


@dataclasses.dataclass(frozen=True)
class Subject:
    """What a report is about. A table of effects has an `effects_fit` in place of `evidence`."""

    data: Data | TrialEffects
    evidence: Evidence | None
    verdict: Verdict
    words: Setting
    names: dict[str, str]
    origin: Origin
    seed: int
    versions: dict[str, str]
    effects_fit: TrialLevel | None = None
    planned: PlannedTrial | None = None

    @functools.cached_property
    def forecast(self) -> Prediction | TrialPrediction | None:
        """The forecast for any planned trial: by principal strata, or else by the line across trials."""
        if self.planned is None:
            return None
        if (fit := self.evidence.posterior if self.evidence else self.meta) is None:
            raise IdentificationError(f"A forecast needs {FEWEST} trials that give both effects. Leave out new.")
        return self.planned.forecast(fit)

    @property
    def meta(self) -> TrialLevel | None:
        """The trial-level fit, if the analysis has one."""
        return self.evidence.trial_level if self.evidence else self.effects_fit

    @property
    def association(self) -> Association | None:
        """The association within patients, if the analysis has it."""
        return self.evidence.association if self.evidence else None

    @property
    def side_by_side(self) -> SideBySide | None:
        """The effects under each set of assumptions, if the analysis has them."""
        return self.evidence.side_by_side if self.evidence else None

    @property
    def proportion(self) -> ProportionExplained | None:
        """The proportion of the effect that the surrogate explains, if the analysis has it."""
        return self.evidence.proportion_explained if self.evidence else None

    @property
    def next_step(self) -> str:
        """The advice of an analysis that judges no surrogate."""
        return "Judge from the design whether the assumptions hold, and report this beside the effect as randomised."

    @property
    def effects(self) -> TrialEffects | None:
        """Each trial's effects as randomised, if there are any to show."""
        if self.evidence:
            return observed_effects(self.evidence)
        return self.meta.effects if self.meta else None

    def heading(self, axis: Axis) -> str:
        """The heading for a trial's effect on the surrogate or on the endpoint."""
        words = self.words
        if self.evidence is None:
            return opening(f"{axis.measure} for {words.noun(axis.role)}")
        return f"Difference in {f'the chance of {words.positive}' if axis.role == 'surrogate' else words.quantity}"

    def keywords(self) -> dict[str, Any]:
        """The keywords of `analyze` that repeat this analysis, other than the seed and the names."""
        if self.evidence:
            return _options(self.evidence) | self.words.endpoint.keywords()
        assert self.meta is not None
        return {"method": self.meta.method} if self.meta.draws is None else {"draws": self.meta.draws.sizes["draw"]}

    def findings(self, topic: str) -> list[str]:
        """The verdict's findings on a topic. Those of no other topic, or saved without codes, are on "strata"."""
        codes = [finding.code for finding in self.verdict.coded_findings] or [""] * len(self.verdict.findings)
        topics = [next((name for name, members in _TOPICS.items() if code in members), "strata") for code in codes]
        return [text for text, name in zip(self.verdict.findings, topics, strict=True) if name == topic]

    def said(self, *codes: str) -> list[str]:
        """The verdict's findings that have these codes."""
        findings = zip(self.verdict.findings, self.verdict.coded_findings, strict=True)
        return [text for text, finding in findings if finding.code in codes]

    @property
    def headline_code(self) -> str:
        """The code of the verdict's headline, which is empty for a verdict that was saved without codes."""
        return self.verdict.coded_headline.code if self.verdict.coded_headline else ""

    @functools.cached_property
    def caveat_codes(self) -> set[str]:
        """The codes of the verdict's caveats."""
        return {caveat.code for caveat in self.verdict.coded_caveats}


def _options(evidence: Evidence) -> dict[str, Any]:
    """The keywords of `analyze` that differ from their defaults."""
    options = evidence.options
    defaults = {"model": "auto", "setting": "surrogate", "margin": check_margin(None, evidence.trials)}
    defaults |= {"method": "hmc", "draws": None}
    found = {name: getattr(options, name) for name, default in defaults.items() if getattr(options, name) != default}
    if options.model == "auto" and (model := evidence.posterior.model).random_effects and not model.robust:
        found["model"] = model  # it was the default of the release that saved this analysis
    return found | ({"replicates": options.bootstrap} if options.bootstrap != REPLICATES else {})


def figure_names(words: Setting) -> dict[str, str]:
    """The vocabulary's names for the strata and the variables, as the `names=` of a figure."""
    nouns = {"surrogate": words.positive, "quantity": words.quantity}
    return dict(words.names) | nouns
