"""The analysis of a table of effects alone."""

import dataclasses
import os
from typing import Any

from psjax.analysis.questions.across import judge_effects
from psjax.analysis.running.parts import across_trials
from psjax.core.errors import quietly
from psjax.data.effects import TrialEffects
from psjax.data.origin import Origin
from psjax.report.plain import plain, trial_level_dict
from psjax.report.reported import Reported
from psjax.report.sections.subject import Subject
from psjax.report.started import started
from psjax.report.verdict import Verdict, word_verdict
from psjax.report.words.settings import setting_of_effects
from psjax.storage import versions, write
from psjax.surrogate.trial_level.result import TrialLevel


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class EffectsAnalysis(Reported):
    """The result of `analyze` for `TrialEffects`. Print it, or write it with `to_html`.

    Attributes:
        trial_level: The fit, for its `summary`, `predict`, `threshold_effect`, `cross_validate` and `criteria`.
        verdict: As for `Analysis`. Necessity and sufficiency are always unknown, so the conclusion is never "valid".
        names, origin: As for `Analysis`.
    """

    trial_level: TrialLevel
    verdict: Verdict
    versions: dict[str, str]
    names: dict[str, str] = dataclasses.field(default_factory=dict, kw_only=True)
    origin: Origin = dataclasses.field(default=Origin(), kw_only=True)

    @property
    def trials(self) -> TrialEffects:
        """The effects that were analysed."""
        return self.trial_level.effects

    @property
    def seed(self) -> int:
        """The seed that repeats this analysis."""
        return self.trial_level.seed

    def to_dict(self) -> dict[str, Any]:
        """Every result but the draws, as values that `json.dumps` accepts."""
        return self._head() | plain({"data": self.trials.outline(), "trial_level": trial_level_dict(self.trial_level)})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a netCDF file, with the effects, draws, seed and versions, that `load` reads back."""
        write(self, path)

    def _subject(self) -> Subject:
        words = setting_of_effects(self.trials, self.names)
        return Subject(
            self.trials, None, self.trial_level, self.verdict, words, self.names, self.origin, self.seed, self.versions
        )


def analyze_effects(
    effects: TrialEffects, method: str, draws: int | None, seed: int, progress: bool, names: dict[str, str]
) -> EffectsAnalysis:
    """What would be warnings become the verdict's caveats."""
    with quietly():
        meta = across_trials(effects, seed, method, draws, progress)
    verdict = word_verdict(judge_effects(meta), setting_of_effects(effects, names))
    return EffectsAnalysis(meta, verdict, versions(), names=names, origin=started(effects))
