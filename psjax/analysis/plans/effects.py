"""The plan for published effects: the trial-level model, which can rule a surrogate out but cannot validate it."""

from collections.abc import Iterator

from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, Finding, Ruling, found, from_message
from psjax.analysis.plan import Plan
from psjax.analysis.questions import across
from psjax.analysis.running.parts import across_trials
from psjax.analysis.store import Step, Steps
from psjax.data.effects import TrialEffects
from psjax.surrogate.trial_level.criteria import MET, NOT_MET

_INFLUENTIAL = 0.15  # the change in the correlation when a trial is left out


def _steps(effects: TrialEffects, options: Options) -> Steps:
    return {"trial_level": Step(lambda _: across_trials(effects, options.seed, options.method, options.draws), "first")}


def _decide(evidence: Evidence) -> Decision:
    meta = evidence.store["trial_level"]
    prediction = across.prediction(meta)
    reason = prediction.reason
    unseen = Ruling("unknown", found("needs_patients"))
    answers = {"necessity": unseen, "sufficiency": unseen, "prediction": prediction}
    if reason.code in ("not_converged", "direction_needed"):
        return Decision("undetermined", reason, answers)
    if reason.code == "correlation_low":
        opposed = reason.values["opposed"]
        return Decision("paradox" if opposed else "invalid", found("effects_do_not_predict", opposed=opposed), answers)
    if prediction.answer == "yes":
        headline = found("effects_predict", n_trials=len(meta.effects))
    elif reason.code == "endpoint_unmoved":
        headline = found("effects_unrelated", n_trials=len(meta.effects))
    else:
        headline = found("effects_may_predict", n_trials=len(meta.effects), related=across.slope_is_concordant(meta))
    return Decision("inconclusive", headline, answers)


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


def _caveats(evidence: Evidence) -> Iterator[Finding]:
    meta = evidence.store["trial_level"]
    yield from map(from_message, meta.warnings)
    if meta.can_validate and across.slope_is_concordant(meta):
        validation = meta.cross_validate()
        yield from map(from_message, validation.warnings)
        change = abs(validation.summary()["correlation"] - meta.summary().at["correlation", "estimate"])
        if influential := tuple(change.index[change > _INFLUENTIAL]):
            yield found("trials_carry_correlation", trials=influential)
    yield found("effects_cannot_show")


PLAN = Plan("psjax.report.words.settings:SURROGATE", _steps, _decide, (_findings,), (_caveats,))
