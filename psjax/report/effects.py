"""The analysis of a table of effects alone."""

import dataclasses
import os
from typing import Any

from psjax.analysis.evidence import Options
from psjax.analysis.plans import effects as ungrouped
from psjax.analysis.plans import groups
from psjax.analysis.store import Bars
from psjax.data.effects import TrialEffects
from psjax.report.plain import plain, trial_level_dict
from psjax.report.reported import Reported
from psjax.report.sections.subject import Subject
from psjax.report.started import started
from psjax.report.verdict import Verdict, word_verdict
from psjax.report.words.settings import setting_of
from psjax.storage import versions, write
from psjax.surrogate.trial_level.result import TrialLevel


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class EffectsAnalysis(Reported):
    """The result of `analyze` for `TrialEffects`. Print it, or write it with `to_html`.

    Attributes:
        trial_level: The fit, for its `summary`, `predict`, `threshold_effect`, `cross_validate` and `criteria`.
        verdict: As for `Analysis`. Necessity and sufficiency are always unknown, so the conclusion is never "valid".
        names, origin, planned: As for `Analysis`.
    """

    trial_level: TrialLevel
    verdict: Verdict
    versions: dict[str, str]

    @property
    def trials(self) -> TrialEffects:
        """The input to the analysis: each trial's estimated effects on the surrogate and on the endpoint."""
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
        words = setting_of(ungrouped.PLAN, self.trials, self.names, self.origin)
        about = (self.trials, None, self.verdict, words, self.names, self.origin, self.seed, self.versions)
        return Subject(*about, self.trial_level, self.planned)


def analyze_effects(effects: TrialEffects, options: Options, bars: Bars, names: dict[str, str]) -> EffectsAnalysis:
    """Runs the plan for published effects, and puts its judgement into words."""
    plan = (groups if effects.has_groups else ungrouped).PLAN
    evidence = plan.gather(effects, options, bars, full=True)
    verdict = word_verdict(plan.judge(evidence), setting_of(plan, effects, names))
    return EffectsAnalysis(evidence.store["trial_level"], verdict, versions(), names=names, origin=started(effects))
