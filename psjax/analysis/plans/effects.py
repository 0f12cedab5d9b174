"""The plan for published effects: the trial-level model, which can rule a surrogate out but cannot validate it."""

from collections.abc import Iterator

import numpy as np

from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, Finding, Ruling, found, from_message
from psjax.analysis.level import level_of
from psjax.analysis.plan import Plan
from psjax.analysis.questions import across
from psjax.analysis.questions.prediction import is_borderline, prediction
from psjax.analysis.running.parts import across_trials
from psjax.analysis.store import Step, Steps
from psjax.data.effects import ROLES, TrialEffects
from psjax.data.notes import UNUSED_GROUPS
from psjax.surrogate.trial_level.criteria import MET, NOT_MET
from psjax.surrogate.trial_level.result import TrialLevel

_SMALL_STUDIES = 0.05  # the p-value below which a small-study effect is reported
_INFLUENTIAL = 0.15  # the change in the correlation when a trial is left out


def _steps(effects: TrialEffects, options: Options) -> Steps:
    return {"trial_level": Step(lambda _: across_trials(effects, options.seed, options.method, options.draws), "first")}


def decided(predicts: Ruling, headline: Finding, conclusion: str = "inconclusive") -> Decision:
    """The decision on a table of effects, which answers only the question of prediction."""
    unseen = Ruling("unknown", found("needs_patients"))
    if predicts.reason.code in ("not_converged", "direction_needed"):
        conclusion, headline = "undetermined", predicts.reason
    return Decision(conclusion, headline, {"necessity": unseen, "sufficiency": unseen, "prediction": predicts})


def refuted(predicts: Ruling, opposed: bool) -> Decision:
    """The decision if the correlation across trials is low, or even of the wrong sign."""
    return decided(predicts, found("effects_do_not_predict", opposed=opposed), "paradox" if opposed else "invalid")


def _decide(evidence: Evidence) -> Decision:
    meta = evidence.store["trial_level"]
    ruling, n_trials = prediction(meta), int(meta.effects.complete.sum())
    if ruling.reason.code == "correlation_low":
        return refuted(ruling, ruling.reason.values["opposed"])
    if ruling.answer == "yes":
        return decided(ruling, found("effects_predict", n_trials=n_trials))
    if ruling.reason.code == "endpoint_unmoved":
        return decided(ruling, found("effects_unrelated", n_trials=n_trials))
    return decided(ruling, found("effects_may_predict", n_trials=n_trials, related=meta.line_of().rises()))


def risks(meta: TrialLevel) -> Iterator[Finding]:
    """The risk of the surrogate paradox, and any small-study effect on one variable that leaves the line as it is."""
    yield from across.paradox_risk(meta)
    tests = meta.small_study_effects().drop("line")
    for role, (estimate, *_, p_value) in tests[tests["p_value"] < _SMALL_STUDIES].iterrows():
        yield found("small_trials_differ", variable=role, more_benefit=bool(estimate > 0), p_value=float(p_value))


def _findings(evidence: Evidence) -> Iterator[Finding]:
    meta = evidence.store["trial_level"]
    status = meta.criteria()["status"]
    yield from_message(meta.threshold_effect().reason)
    yield found(
        "criteria_counted",
        n_met=int((status == MET).sum()),
        n_failed=int((status == NOT_MET).sum()),
        n_rules=len(status),
    )
    yield from across.nonzero_intercept(meta)
    yield from across.shared_noise(meta)
    yield from risks(meta)


def _caveats(evidence: Evidence) -> Iterator[Finding]:
    meta = evidence.store["trial_level"]
    effects = meta.effects
    if is_borderline(meta):
        yield found("borderline", questions=("prediction",))
    yield from map(from_message, meta.warnings)
    if note := next((note for note in effects.notes if note.startswith(UNUSED_GROUPS)), None):
        yield found("groups_unused", note=note)
    estimate, *_, p_value = meta.small_study_effects().loc["line"]
    if p_value < _SMALL_STUDIES:
        yield found("small_trials_off_line", more_benefit=bool(estimate > 0), p_value=float(p_value))
    yield from _influential(meta)
    if not effects.complete.all():
        lacking = {f"n_{role}": int(np.isnan(getattr(effects, role)).sum()) for role in ROLES}
        yield found("effects_missing", **lacking)
    yield found("effects_cannot_show")


def _influential(meta: TrialLevel) -> Iterator[Finding]:
    if meta.can_validate and meta.line_of().rises():
        validation = meta.cross_validate()
        yield from map(from_message, validation.warnings)
        change = abs(validation.summary()["correlation"] - meta.summary().at["correlation", "estimate"])
        if not meta.groups and (influential := tuple(change.index[change > _INFLUENTIAL])):
            yield found("trials_carry_correlation", trials=influential)
    if pulling := tuple((table := meta.influence()).index[table["influential"]]):
        yield found("trials_pull_slope", trials=pulling, in_groups=bool(meta.groups))


PLAN: Plan = Plan("psjax.report.words.settings:SURROGATE", _steps, _decide, (_findings,), (_caveats,), level=level_of)
