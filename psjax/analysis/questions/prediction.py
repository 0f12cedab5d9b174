"""Whether the surrogate would have predicted the trials that were left out, better than a guess without it."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from psjax.analysis.findings import THRESHOLD, Ruling, found
from psjax.model.shares.rates import surrogate_rates
from psjax.surrogate.left_out import misses_too_often
from psjax.surrogate.observed import observe
from psjax.surrogate.trial_level.validation import TrialValidation
from psjax.surrogate.validation import CrossValidation

SOME_SKILL = 0.1  # less can come from leaving a trial out of the guess, however significant it is
LEAST_SKILL = 0.2
RELIABLE = 0.8
# The Monte Carlo errors of a median and a limit from a refit's 2,000 draws, as parts of the 95% interval's width.
_MEDIAN_ERROR, _LIMIT_ERROR = 0.0075, 0.016


class Skill(NamedTuple):
    """The share of a comparator's absolute prediction error that the surrogate removes.

    It comes with its standard `error`, the t `quantile` for a one-sided 95% limit, the `reliability` of the trials'
    estimated effects on the surrogate, and about how much Monte Carlo `noise` the predictions bring.
    """

    estimate: float
    error: float
    quantile: float
    reliability: float
    noise: float


def skill(validation: CrossValidation, outliers: Collection[str] = ()) -> Skill:
    """How much the surrogate reduces the error in predicting left-out trials, weighting each by its precision.

    The comparator ignores the `outliers`. Otherwise a model that discounts them would beat it with any surrogate.
    """
    table = validation.summary()
    counts = validation.trials.counts
    seen = observe(validation.trials)
    usual = np.array([label not in outliers for label in validation.trials.labels])
    effects = table["observed"].to_numpy(), table["surrogate_effect"].to_numpy()
    guess, reliability = _guess(counts, seen.means, *effects, usual)
    precision = (1 / counts.sum(axis=(2, 3))).sum(axis=1) ** -0.5
    without = precision * abs(guess - table["observed"].to_numpy())
    scale = max(without.mean(), seen.total_variance**0.5 / 4)  # a guess that chance left exact is no standard
    # A trial that could not be predicted is no gain.
    removed = np.nan_to_num(without - precision * abs(table["error"].to_numpy())) / scale
    error = removed.std(ddof=1) / len(table) ** 0.5
    quantile = scipy.special.stdtrit(len(table) - 1, THRESHOLD)
    noise = _MEDIAN_ERROR * np.nansum((precision * (table["upper"] - table["lower"])) ** 2) ** 0.5 / len(table) / scale
    return Skill(float(removed.mean()), float(error), float(quantile), reliability, float(noise))


def _guess(
    counts: Float[np.ndarray, "trial z s y"],
    means: Float[np.ndarray, "trial z s"],
    observed: Float[np.ndarray, " trial"],
    gain: Float[np.ndarray, " trial"],
    usual: Bool[np.ndarray, " trial"],
) -> tuple[Float[np.ndarray, " trial"], float]:
    """The comparator's prediction of each trial's effect, and the reliability of the effects on the surrogate.

    The comparator is the other `usual` trials' mean, adjusted for chance imbalance in the surrogate: an arm that
    happens to have more patients with S = 1 does better even if S causes nothing.
    """
    rates = surrogate_rates(counts, prior=0.5)
    arms = counts.sum(axis=(2, 3))
    noise = (rates * (1 - rates) / arms).sum(axis=1)
    weight = 1 / (1 / arms).sum(axis=1)

    def others(values: np.ndarray) -> np.ndarray:
        counted = weight * usual
        return ((counted * values).sum() - counted * values) / (counted.sum() - counted)

    real = max(float(np.cov(gain, aweights=weight) - np.average(noise, weights=weight)), 0)
    reliability = real / (real + noise)
    groups = counts.sum(axis=-1)
    information = (groups + 1e-9).prod(axis=-1) / arms
    contrast = means[..., 1] - means[..., 0]
    chance_part = np.average(contrast, weights=information) * (1 - reliability) * (gain - others(gain))
    return others(observed) + chance_part, float(np.average(reliability, weights=weight))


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


def prediction(
    validation: CrossValidation, insufficient: bool, doubt: float = 0, outliers: Collection[str] = ()
) -> Ruling:
    """Whether the surrogate predicts left-out trials better than a comparator that ignores it.

    Little data, or similar effects on the surrogate, leave any surrogate without skill. So a lack of skill is "no" only
    for a surrogate that is shown to be `insufficient`.
    Each limit must be cleared by `doubt` Monte Carlo standard errors.
    """
    if refuted := misses(validation, doubt):
        return refuted
    seen = _coverage(validation)
    estimate, error, quantile, reliability, noise = skill(validation, outliers)
    lower = estimate - quantile * error
    upper = min(estimate + quantile * error, 1)
    size = {"estimate": estimate, "lower": lower, "upper": upper}
    if lower > doubt * noise and estimate >= SOME_SKILL + doubt * noise:
        return Ruling("yes", found("predictions_better", **seen, **size))
    if upper < LEAST_SKILL - doubt * noise and reliability >= RELIABLE and insufficient:
        return Ruling("no", found("predictions_no_better", **seen, **size))
    return Ruling("unknown", found("predictions_open", **seen, **size))
