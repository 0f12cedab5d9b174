"""Whether the surrogate would have predicted the trials that were left out, better than a guess without it."""

from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.analysis.findings import THRESHOLD, Ruling, found
from psjax.model.rates import surrogate_rates
from psjax.surrogate.observed import observe
from psjax.surrogate.trial_level.validation import TrialValidation
from psjax.surrogate.validation import CrossValidation, misses_too_often

SOME_SKILL = 0.1  # less can come from leaving a trial out of the guess, however significant it is
LEAST_SKILL = 0.2
RELIABLE = 0.8


class Skill(NamedTuple):
    """The part of the guess's absolute error that the surrogate removes, and how far the trials' gains are real."""

    estimate: float
    error: float
    quantile: float
    reliability: float


def skill(validation: CrossValidation) -> Skill:
    """Trials are paired, and each counts by its precision."""
    table, counts, seen = validation.summary(), validation.trials.counts, observe(validation.trials)
    guess, reliability = _guess(counts, seen.means, table["observed"].to_numpy(), table["surrogate_effect"].to_numpy())
    precision = (1 / counts.sum(axis=(2, 3))).sum(axis=1) ** -0.5
    without = precision * abs(guess - table["observed"].to_numpy())
    scale = max(without.mean(), seen.total_variance**0.5 / 4)  # a guess that chance left exact is no standard
    # A trial that could not be predicted is no gain.
    removed = np.nan_to_num(without - precision * abs(table["error"].to_numpy())) / scale
    error, quantile = removed.std(ddof=1) / len(table) ** 0.5, scipy.special.stdtrit(len(table) - 1, THRESHOLD)
    return Skill(float(removed.mean()), float(error), float(quantile), reliability)


def _guess(
    counts: Float[np.ndarray, "trial z s y"],
    means: Float[np.ndarray, "trial z s"],
    observed: Float[np.ndarray, "trial"],
    gain: Float[np.ndarray, "trial"],
) -> tuple[Float[np.ndarray, "trial"], float]:
    """Each trial's effect if the surrogate's true effect were no guide, and how much of the gains' spread is real.

    It is the others' mean. But an arm that by chance has more patients with S = 1 does better even if S causes nothing,
    and the guess is given that too.
    """
    rates, arms = surrogate_rates(counts, prior=0.5), counts.sum(axis=(2, 3))
    noise, weight = (rates * (1 - rates) / arms).sum(axis=1), 1 / (1 / arms).sum(axis=1)

    def others(values: np.ndarray) -> np.ndarray:
        return ((weight * values).sum() - weight * values) / (weight.sum() - weight)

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


def misses(validation: CrossValidation | TrialValidation) -> Ruling | None:
    """A "no", if the left-out trials are outside their intervals too often."""
    if misses_too_often(validation.summary()["covered"], validation.level):
        return Ruling("no", found("predictions_miss", **_coverage(validation)))
    return None


def prediction(validation: CrossValidation, insufficient: bool) -> Ruling:
    """Little data, or treatments that moved it alike, leave any surrogate without skill.

    So that is "no" only for one that is shown to be `insufficient`.
    """
    if refuted := misses(validation):
        return refuted
    seen = _coverage(validation)
    estimate, error, quantile, reliability = skill(validation)
    lower, upper = estimate - quantile * error, min(estimate + quantile * error, 1)
    size = {"estimate": estimate, "lower": lower, "upper": upper}
    if lower > 0 and estimate >= SOME_SKILL:
        return Ruling("yes", found("predictions_better", **seen, **size))
    if upper < LEAST_SKILL and reliability >= RELIABLE and insufficient:
        return Ruling("no", found("predictions_no_better", **seen, **size))
    return Ruling("unknown", found("predictions_open", **seen, **size))
