"""The view across trials: the verdict on a table of effects alone, and how it compares with the causal view."""

from collections.abc import Iterator

import numpy as np

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, Judgement, Ruling, found, from_message
from psjax.analysis.questions.prediction import misses
from psjax.data.cohort import n_comparing
from psjax.surrogate.trial_level.cautions import ENOUGH
from psjax.surrogate.trial_level.criteria import MET, NOT_MET, concordant, strength
from psjax.surrogate.trial_level.inference.quantities import FEWEST
from psjax.surrogate.trial_level.result import TrialLevel

_PLAINLY_HIGH = 0.5  # an R-squared of the plain regression that a reader would take for surrogacy
_MOVES = 0.15  # a change in the correlation


def _correlation(meta: TrialLevel) -> dict[str, float]:
    return meta.summary().loc["correlation"].to_dict()


def _grade(meta: TrialLevel) -> str:
    """IQWiG's, or "opposed" if the slope surely has the wrong sign."""
    table = meta.summary()[["lower", "upper"]]
    if concordant(meta.effects, *table.loc["slope"])[1] < 0:
        return "opposed"
    return strength(meta.effects, *table.loc["correlation"])


def _rises(meta: TrialLevel) -> bool:
    return bool(concordant(meta.effects, *meta.summary().loc["slope", ["lower", "upper"]])[0] > 0)


def _unmoved(meta: TrialLevel) -> bool:
    """Whether the effects on the surrogate differ beyond their errors, and those on the endpoint may be the same."""
    lower = meta.summary()["lower"]
    varied = lower["sd_surrogate"] > np.median(meta.effects.surrogate_se)
    return bool(varied and lower["sd_outcome"] == 0 and not _rises(meta))


def prediction(meta: TrialLevel) -> Ruling:
    """A yes or a no must hold over all the range of an unknown within-trial correlation."""
    if not meta.converged:
        return Ruling("unknown", found("not_converged"))
    doubted = [note.values["variable"] for note in map(from_message, meta.warnings) if note.code == "direction_doubted"]
    if len(doubted) == 1:  # with both, the sign of the slope means the same
        return Ruling("unknown", found("direction_needed", variable=doubted[0]))
    grade, size, table = _grade(meta), _correlation(meta), meta.by_correlation
    if len(meta.effects) > FEWEST and (refuted := misses(meta.cross_validate())):
        return refuted
    grades = (
        set() if table is None else {strength(meta.effects, *each) for each in table[["lower", "upper"]].to_numpy()}
    )
    if grade != "unclear" and grades - {"low" if grade == "opposed" else grade}:
        return Ruling("unknown", found("correlation_decides", **size), found("settled_by_correlation"))
    if grade == "high":
        return Ruling("yes", found("correlation_high", **size))
    if grade == "unclear" and _unmoved(meta):
        return Ruling("unknown", found("endpoint_unmoved", **meta.summary().loc["slope"].to_dict()))
    if grade == "unclear":
        return Ruling(
            "unknown", found("correlation_open", related=_rises(meta), **size), found("settled_by_varied_trials")
        )
    return Ruling("no", found("correlation_low", opposed=grade == "opposed", **size))


def judge_effects(meta: TrialLevel) -> Judgement:
    """Effects alone can rule a surrogate out, but cannot make it valid."""
    third, n_trials = prediction(meta), len(meta.effects)
    unseen = Ruling("unknown", found("needs_patients"))
    if third.reason.code in ("not_converged", "direction_needed"):
        conclusion, headline = "undetermined", third.reason
    elif third.reason.code == "correlation_low":
        opposed = third.reason.values["opposed"]
        conclusion, headline = "paradox" if opposed else "invalid", found("effects_do_not_predict", opposed=opposed)
    elif third.answer == "yes":
        conclusion, headline = "inconclusive", found("effects_predict", n_trials=n_trials)
    elif third.reason.code == "endpoint_unmoved":
        conclusion, headline = "inconclusive", found("effects_unrelated", n_trials=n_trials)
    else:
        conclusion, headline = "inconclusive", found("effects_may_predict", n_trials=n_trials, related=_rises(meta))
    status = meta.criteria()["status"]
    findings = [
        from_message(meta.threshold_effect().reason),
        found(
            "criteria_counted",
            n_met=int((status == MET).sum()),
            n_failed=int((status == NOT_MET).sum()),
            n_rules=len(status),
        ),
        *_intercept(meta),
        *_shared_noise(meta),
    ]
    caveats = (*map(from_message, meta.warnings), *_influence(meta), found("effects_cannot_show"))
    answers = {"necessity": unseen, "sufficiency": unseen, "prediction": third}
    return Judgement(conclusion, headline, tuple(findings), caveats, answers)


def _intercept(meta: TrialLevel) -> Iterator[Finding]:
    row, axis = meta.summary().loc["intercept"], meta.effects.axes[1]
    if row["lower"] > 0 or row["upper"] < 0:
        yield found("effect_without_surrogate", measure=axis.measure, **axis.shown(row).to_dict())


def _shared_noise(meta: TrialLevel) -> Iterator[Finding]:
    if (plain := meta.regression.r_squared) > _PLAINLY_HIGH and not _rises(meta) and _grade(meta) != "opposed":
        yield found("plain_regression_flatters", r_squared=plain)


def _influence(meta: TrialLevel) -> Iterator[Finding]:
    if len(meta.effects) > FEWEST and _rises(meta):
        validation = meta.cross_validate()
        yield from map(from_message, validation.warnings)
        without = validation.summary()["correlation"]
        if moved := tuple(without.index[abs(without - _correlation(meta)["estimate"]) > _MOVES]):
            yield found("trials_carry_correlation", trials=moved)


def beside(evidence: Evidence, conclusion: str) -> Iterator[Finding]:
    """The view across trials, and why it says something else than the causal one, if it does."""
    if (meta := evidence.trial_level) is None:
        if evidence.options.assesses_surrogate and n_comparing(evidence.trials) > 1:
            yield found("no_trial_level", too_few=n_comparing(evidence.trials) < FEWEST)
        return
    if not meta.converged:
        yield from_message(meta.warnings[0])
        return
    grade, rises = _grade(meta), _rises(meta)
    yield found("across_trials", n_trials=len(meta.effects), grade=grade, **_correlation(meta))
    yield from _shared_noise(meta)
    if conclusion == "valid" and grade != "high":
        table = meta.summary()
        alike = bool(table.at["sd_surrogate", "lower"] == 0) or len(meta.effects) < ENOUGH
        if grade == "unclear" and (alike or table.at["residual_sd", "lower"] == 0):
            yield found("views_differ_by_information")
        else:
            yield found("views_differ_by_scatter")
    elif conclusion in ("invalid", "paradox") and rises:
        shifted = list(_intercept(meta))
        yield from (found("views_differ_by_route", shifted=bool(shifted)), *shifted)
    elif conclusion in ("inconclusive", "undetermined") and grade != "unclear":
        yield found("views_differ_by_question", predicts=grade == "high")
