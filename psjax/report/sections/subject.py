"""`Subject`: all that a report is about."""

import dataclasses
import functools
from collections.abc import Collection

from psjax.analysis.evidence import Evidence
from psjax.core.frozen import Frozen
from psjax.data.cohort import Data
from psjax.data.effects import TrialEffects
from psjax.data.origin import Origin
from psjax.report.verdict import Verdict
from psjax.report.words.comparison import COMPARISON
from psjax.report.words.settings import Setting
from psjax.report.words.trial_level import TRIAL_LEVEL
from psjax.surrogate.prediction import PREDICTION_MESSAGES
from psjax.surrogate.trial_level.cautions import TRIAL_LEVEL_WARNINGS
from psjax.surrogate.trial_level.prediction import THRESHOLD_MESSAGES
from psjax.surrogate.trial_level.result import TrialLevel

MANY = 30
"""With more trials than this, what has a row for each is folded away."""
_TOPICS: dict[str, Collection[str]] = {
    "across": {*TRIAL_LEVEL, *TRIAL_LEVEL_WARNINGS, *THRESHOLD_MESSAGES},
    "prediction": PREDICTION_MESSAGES,
    "paper": COMPARISON,
    "tabled": ("effects", "effect_ratios"),
}


@dataclasses.dataclass(frozen=True)
class Subject(Frozen):
    """A table of effects has no `evidence`, and an analysis may have no `meta`. `names` are those given to it."""

    data: Data | TrialEffects
    evidence: Evidence | None
    meta: TrialLevel | None
    verdict: Verdict
    words: Setting
    names: dict[str, str]
    origin: Origin
    seed: int
    versions: dict[str, str]

    def findings(self, topic: str) -> list[str]:
        """Those that belong with a topic. Any other, and all of a verdict without codes, are of "strata"."""
        codes = [finding.code for finding in self.verdict.coded_findings] or [""] * len(self.verdict.findings)
        topics = [next((name for name, own in _TOPICS.items() if code in own), "strata") for code in codes]
        return [text for text, own in zip(self.verdict.findings, topics, strict=True) if own == topic]

    @property
    def headline_code(self) -> str:
        """Empty for a verdict that was saved without codes."""
        return self.verdict.coded_headline.code if self.verdict.coded_headline else ""

    @functools.cached_property
    def caveat_codes(self) -> set[str]:
        """What has been warned of."""
        return {caveat.code for caveat in self.verdict.coded_caveats}


def figure_names(words: Setting) -> dict[str, str]:
    """The `names=` of a figure."""
    nouns = {"surrogate": words.positive, "quantity": words.quantity}
    return dict(words.names) | nouns
