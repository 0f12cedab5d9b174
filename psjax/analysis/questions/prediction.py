"""The one rule for whether effects on the surrogate predict effects on the endpoint, whatever the kind of data.

It reads the trial-level model: the slope must be favourable, and trials that were left out must bear the line out.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.analysis.findings import THRESHOLD, Finding, Ruling, found, from_message
from psjax.analysis.questions.draws import cleared
from psjax.bayes.diagnostics import tail_size
from psjax.data.effects import TrialEffects
from psjax.surrogate.left_out import misses_too_often
from psjax.surrogate.trial_level.criteria import concordant, strength
from psjax.surrogate.trial_level.inference.quantities import FEWEST
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.surrogate.trial_level.validation import TrialValidation
from psjax.surrogate.validation import CrossValidation

SOME_SKILL = 0.1  # less can come from leaving a trial out of the comparator
LEAST_SKILL = 0.2
RELIABLE = 0.8
_SLOPE_LEVEL = 0.975  # the slope's 95% interval must exclude zero
# The Monte Carlo errors of a median and a limit from a refit, as parts of the 95% interval's width.
_MEDIAN_ERROR, _LIMIT_ERROR = 0.0075, 0.016
_DOUBT = 2  # Monte Carlo standard errors, within which an answer is borderline
_FURTHER_TRIALS = (3, 5, 7, 10, 15, 20, 30, 50, 70, 100)


class Skill(NamedTuple):
    """The share of a comparator's absolute prediction error that the surrogate removes, with its 90% interval.

    Attributes:
        reliability: The share of the variance of the trials' estimated effects on the surrogate that is real.
        noise: About the Monte Carlo standard error of the estimate.
    """

    estimate: float
    lower: float
    upper: float
    reliability: float
    noise: float


def skill(meta: TrialLevel, *, without_extreme: bool = False) -> Skill:
    """How much the surrogate reduces the error in predicting left-out trials, weighting each by its precision.

    A trial far from the rest draws the comparator away from them, which would pass for skill in predicting them.
    `without_extreme` leaves the trial with the most leverage out of both the comparator and the average.
    """
    table, effects = meta.cross_validate().summary(), meta.effects.take(meta.effects.complete)
    if without_extreme:
        weight = effects.outcome_se**-2.0
        leverage = weight * (effects.surrogate - np.average(effects.surrogate, weights=weight)) ** 2
        kept = np.arange(len(effects)) != leverage.argmax()
        table, effects = table[kept], effects.take(kept)
    comparator, reliability = _comparator(effects, meta.line_of().fit.within)
    errors = effects.outcome_se
    without = abs(comparator - table["observed"].to_numpy()) / errors
    scale = max(without.mean(), 0.25)  # a comparator that chance left exact is no standard
    removed = (without - abs(table["error"].to_numpy()) / errors) / scale
    reach = scipy.special.stdtrit(len(table) - 1, THRESHOLD) * removed.std(ddof=1) / len(table) ** 0.5
    noise = _MEDIAN_ERROR * np.linalg.norm((table["upper"] - table["lower"]) / errors) / len(table) / scale
    estimate = float(removed.mean())
    return Skill(estimate, float(estimate - reach), float(min(estimate + reach, 1)), reliability, float(noise))


def _comparator(effects: TrialEffects, within: float) -> tuple[Float[np.ndarray, " trial"], float]:
    """Each trial's effect as predicted if the true effects were unrelated, and the reliability of those on S.

    The prediction is the mean of the other trials in its group, adjusted for chance imbalance in the surrogate: an arm
    that happens to do better on a prognostic marker also does better on the endpoint.
    `within` stands for any within-trial correlation that is unknown.
    """
    weight, noise, groups = effects.outcome_se**-2.0, effects.surrogate_se**2, effects.group_numbers
    alone = np.bincount(groups)[groups] == 1

    def others(values: Float[np.ndarray, " trial"]) -> Float[np.ndarray, " trial"]:
        total, size = (
            np.where(alone, each.sum(), np.bincount(groups, each)[groups]) - each for each in (weight * values, weight)
        )
        return total / size

    real = max(float(np.cov(effects.surrogate, aweights=weight) - np.average(noise, weights=weight)), 0)
    shared = np.nan_to_num(effects.correlation, nan=within) * effects.surrogate_se * effects.outcome_se
    by_chance = shared / (real + noise) * (effects.surrogate - others(effects.surrogate))
    return others(effects.outcome) + by_chance, float(np.average(real / (real + noise), weights=weight))


def _coverage(validation: CrossValidation | TrialValidation) -> dict[str, float]:
    covered = validation.summary()["covered"]
    return {"n_covered": int(covered.sum()), "n_trials": len(covered), "level": validation.level}


def misses(validation: CrossValidation | TrialValidation, doubt: float = 0) -> Ruling | None:
    """The answer "no" on prediction if left-out trials fall outside their prediction intervals too often.

    The intervals are first widened by `doubt` Monte Carlo standard errors.
    """
    table = validation.summary()
    if doubt:
        slack = doubt * _LIMIT_ERROR * (table["upper"] - table["lower"])
        near = table[["lower", "upper"]].sub(table["observed"], axis=0).abs().min(axis=1) < abs(slack)
        table["covered"] = table["covered"].mask(near, doubt > 0)
    if misses_too_often(table["covered"], validation.level):
        return Ruling("no", found("predictions_miss", **_coverage(validation)))
    return None


def grade(meta: TrialLevel, group: str | None = None) -> str:
    """IQWiG's grade of the trial-level correlation, or "opposed" if the slope's interval has the wrong sign."""
    table = meta.summary(group=group)[["lower", "upper"]]
    if concordant(meta.effects, *table.loc["slope"])[1] < 0:
        return "opposed"
    return strength(meta.effects, *table.loc["correlation"])


def _limits_by_correlation(meta: TrialLevel) -> list[list[float]]:
    """The interval for the trial-level correlation at each value tried for an unknown within-trial one."""
    return [] if meta.by_correlation is None else meta.by_correlation[["lower", "upper"]].to_numpy().tolist()


def grades_by_correlation(meta: TrialLevel) -> set[str]:
    """IQWiG's grades over the range of an unknown within-trial correlation. There are none if it is known."""
    return {strength(meta.effects, *limits) for limits in _limits_by_correlation(meta)}


def obstacle(meta: TrialLevel, doubt: float = 0) -> Ruling | None:
    """What answers the question of prediction before the line is read, if anything does."""
    if not meta.converged:
        return Ruling("unknown", found("not_converged"), found("settled_by_another_analysis", cause="not_converged"))
    doubted = [note.values["variable"] for note in map(from_message, meta.warnings) if note.code == "direction_doubted"]
    if len(doubted) == 1:  # with both, the sign of the slope means the same
        remedy = found("settled_by_another_analysis", cause="direction_needed")
        return Ruling("unknown", found("direction_needed", variable=doubted[0]), remedy)
    return misses(meta.cross_validate(), doubt) if meta.can_validate else None


def prediction(meta: TrialLevel, insufficient: bool = False, doubt: float = 0) -> Ruling:
    """Whether effects on S predict effects on Y in trials left out, at any unknown within-trial correlation.

    Little data leave any surrogate without skill, so a lack of it is "no" only if the surrogate is shown to be
    `insufficient`. Each limit must be cleared by `doubt` Monte Carlo standard errors.
    """
    if settled := obstacle(meta, doubt):
        return settled
    correlation = meta.summary().loc["correlation"].to_dict()
    undecided = Ruling("unknown", found("correlation_decides", **correlation), found("settled_by_correlation"))
    if (graded := grade(meta)) in ("low", "opposed"):
        if grades_by_correlation(meta) - {"low"}:
            return undecided
        return Ruling("no", found("correlation_low", opposed=graded == "opposed", **correlation))
    if not _slope_is_shown(meta, doubt):
        return _without_slope(meta, insufficient, doubt)
    if any(concordant(meta.effects, *limits)[0] <= 0 for limits in _limits_by_correlation(meta)):
        return undecided
    if not meta.can_validate:
        return too_few_to_predict(FEWEST, found("not_cross_validated", too_many=False))
    if (gained := skill(meta)).estimate < SOME_SKILL + doubt * gained.noise:
        return Ruling("unknown", found("predictions_open", **_accuracy(meta)), found("settled_by_varied_trials"))
    if (gained := skill(meta, without_extreme=True)).estimate < SOME_SKILL + doubt * gained.noise:
        return Ruling("unknown", found("one_trial_predicts", **_accuracy(meta)), found("settled_by_varied_trials"))
    return Ruling("yes", found("predictions_better", **_accuracy(meta)))


def too_few_to_predict(n_trials: int, reason: Finding) -> Ruling:
    """The answer where there is no line, or too few trials to leave one out of it."""
    return Ruling("unknown", reason, found("settled_by_first_trials", n_trials=max(FEWEST + 1 - n_trials, 1)))


def is_borderline(meta: TrialLevel | None, insufficient: bool = False) -> bool:
    """Whether another seed could change the answer on prediction."""
    if meta is None or meta.draws is None:
        return False
    return len({prediction(meta, insufficient, doubt).answer for doubt in (-_DOUBT, 0, _DOUBT)}) > 1


def _slope_is_shown(meta: TrialLevel, doubt: float) -> bool:
    effective = max(float(tail_size(meta.draws["slope"].values)), 1) if doubt and meta.draws is not None else math.inf
    return meta.line_of().rises(2 * cleared(_SLOPE_LEVEL, doubt, effective) - 1)


def _accuracy(meta: TrialLevel) -> dict[str, float]:
    estimate, lower, upper, *_ = skill(meta)
    return _coverage(meta.cross_validate()) | {"estimate": estimate, "lower": lower, "upper": upper}


def _without_slope(meta: TrialLevel, insufficient: bool, doubt: float) -> Ruling:
    """The answer if the slope's interval includes zero."""
    if insufficient and meta.can_validate:
        gained = skill(meta)
        if gained.upper < LEAST_SKILL - doubt * gained.noise and gained.reliability >= RELIABLE:
            return Ruling("no", found("predictions_no_better", **_accuracy(meta)))
    table = meta.summary()
    varied = table.at["sd_surrogate", "lower"] > np.nanmedian(meta.effects.surrogate_se)
    if varied and table.at["sd_outcome", "lower"] == 0:
        return Ruling("unknown", found("endpoint_unmoved", **table.loc["slope"].to_dict()))
    reason = found("line_not_shown", alike="surrogate" in meta.alike, **table.loc["slope"].to_dict())
    return Ruling("unknown", reason, _remedy(meta))


def _remedy(meta: TrialLevel) -> Finding:
    """The further trials that would narrow the slope's interval to exclude zero, if its estimate is right."""
    effects, (estimate, *limits) = meta.effects, meta.summary().loc["slope"]
    slope, lower = concordant(effects, estimate, estimate)[0], concordant(effects, *limits)[0]
    if slope > 0 and not (meta.alike or effects.unknown.any()):
        lacking = effects.complete.sum() * ((1 - lower / slope) ** 2 - 1)
        if enough := [number for number in _FURTHER_TRIALS if number >= lacking]:
            size = None if effects.patients is None else round(float(f"{np.nanmedian(effects.patients):.1g}"))
            return found("settled_by_trials", n_trials=enough[0], size=size)
    return found("settled_by_varied_trials")
