"""What would settle a question that is open: the fewest further trials that give an even chance of a yes or a no.

New trials are taken to be like those seen. The linearised model says how far they would narrow each effect, and the
present posterior says where the narrower one might then lie.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from psjax.analysis.findings import THRESHOLD, Finding, Ruling, found
from psjax.analysis.questions.decision import Basis
from psjax.analysis.questions.prediction import LEAST_SKILL, RELIABLE, SOME_SKILL, skill
from psjax.checks.information import linearised
from psjax.model.strata import HARMED, HELPED, UNMOVED
from psjax.surrogate.criteria import harmed_weight

_NUMBERS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000)
_PRACTICAL = 30  # with more trials than this, larger ones are proposed
_LEAST_SIZE = 1000  # the linearisation takes a trial's shares as known, which they are not in a small one
_Z = float(scipy.special.ndtri(THRESHOLD))

Means = Float[np.ndarray, "draw quantity"]
Settled = Callable[[Means, Float[np.ndarray, "quantity"]], Bool[np.ndarray, "draw"]]


def with_remedies(basis: Basis, rulings: dict[str, Ruling]) -> dict[str, Ruling]:
    """The same answers, with what would settle each unknown."""
    done: dict[str, Ruling] = {}
    for question, ruling in rulings.items():
        is_open = ruling.answer == "unknown"
        done[question] = ruling._replace(would_settle=_remedy(basis, ruling, done) if is_open else None)
    return done


def _remedy(basis: Basis, ruling: Ruling, earlier: dict[str, Ruling]) -> Finding:
    model, n_trials = basis.posterior.model, len(basis.posterior.trials)
    match ruling.reason.code:
        case "direct_effect_open":
            return _more_trials(basis, *_necessity(basis))
        case "benefit_open":
            return _more_trials(basis, *_sufficiency(basis))
        case "predictions_open":
            return _more_to_predict(basis, earlier["sufficiency"])
        case "one_trial" | "more_trials_needed" | "not_cross_validated" if n_trials <= max(model.min_trials, 1):
            return found("settled_by_first_trials", n_trials=max(model.min_trials, 3) + 1 - n_trials)
    return found("settled_by_another_analysis", cause=ruling.reason.code)


def _necessity(basis: Basis) -> tuple[Float[np.ndarray, "quantity stratum"], Settled]:
    share, margin = basis.draws.share.mean(axis=0), basis.margin
    each = np.eye(len(share))[list(UNMOVED)]

    def settled(mean: Means, sd: np.ndarray) -> np.ndarray:
        inside = scipy.special.ndtr((margin - mean) / sd) - scipy.special.ndtr((-margin - mean) / sd)
        return (inside[:, :2].min(axis=1) >= THRESHOLD) | (abs(mean) - _Z * sd > margin).any(axis=1)

    return np.vstack([each, np.average(each, axis=0, weights=each @ share)]), settled


def _sufficiency(basis: Basis) -> tuple[Float[np.ndarray, "quantity stratum"], Settled]:
    share, margin = basis.draws.share, basis.margin
    contrasts = np.eye(share.shape[1])[[HELPED] * 3]
    if share.shape[1] > HARMED:
        contrasts[1:, HARMED] = np.median(harmed_weight(share)), np.median(share[:, HARMED] / share[:, HELPED])

    def settled(mean: Means, sd: np.ndarray) -> np.ndarray:
        (helped, offset, _), (most_helped, _, most_indirect) = (mean - _Z * sd).T, (mean + _Z * sd).T
        return ((helped > margin) & (offset > 0)) | (most_helped < margin) | (most_indirect < -margin)

    return contrasts, settled


def _more_trials(basis: Basis, contrasts: Float[np.ndarray, "quantity stratum"], settled: Settled) -> Finding:
    arms, values = basis.posterior.trials.counts.sum(axis=(2, 3)), basis.draws.ace @ contrasts.T
    centre, variance = values.mean(axis=0), values.var(axis=0)
    linear = linearised(basis.posterior)
    present, gradient = linear.information(arms), contrasts @ linear.effects
    usual = max(_typical_size(basis), _LEAST_SIZE)
    for size, most in ((usual, _PRACTICAL), (4 * usual, _NUMBERS[-1])):
        one_more = linear.information(np.full((1, 2), size / 2)) / len(arms)
        for number in (number for number in _NUMBERS if number <= most):
            gained = 1 / linear.variance(present + number * one_more, gradient) - 1 / linear.variance(present, gradient)
            left = 1 / (1 + variance * np.median(gained, axis=0).clip(0))
            if settled(centre + np.sqrt(1 - left) * (values - centre), np.sqrt(left * variance)).mean() >= 0.5:
                return found("settled_by_trials", n_trials=number, size=size)
    return found("settled_by_no_number", n_trials=most, size=size)


def _more_to_predict(basis: Basis, sufficiency: Ruling) -> Finding:
    """If the skill seen so far is real, its standard error need only fall as the square root of the trials."""
    assert basis.validation is not None
    seen, size, n_trials = skill(basis.validation), _typical_size(basis), len(basis.posterior.trials)
    refutable = sufficiency.answer == "no" and seen.reliability >= RELIABLE
    distance = max(seen.estimate * (seen.estimate >= SOME_SKILL), refutable * (LEAST_SKILL - seen.estimate))
    needed = n_trials * ((seen.quantile * seen.error / distance) ** 2 - 1) if distance > 0 else math.inf
    if number := next((number for number in _NUMBERS if number >= needed), None):
        return found("settled_by_trials", n_trials=number, size=size)
    # No skill can be expected of a model that has yet to learn what the surrogate is worth.
    return sufficiency.would_settle or found("settled_by_no_number", n_trials=_NUMBERS[-1], size=size)


def _typical_size(basis: Basis) -> int:
    """The median trial, to one significant digit."""
    size = max(float(np.median(basis.posterior.trials.counts.sum(axis=(1, 2, 3)))), 1)
    return int(round(size, -math.floor(math.log10(size))))
