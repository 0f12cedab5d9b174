"""What would settle a question that is open: the fewest further trials that give an even chance of a yes or a no.

New trials are taken to be like those seen. The linearised model says how far they would narrow each effect, and the
present posterior says where the narrower one might then lie.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from psjax.analysis.findings import THRESHOLD, Finding, Ruling, found
from psjax.analysis.questions.decision import Basis
from psjax.data.cohort import n_comparing, trial_sizes
from psjax.model.spec import Model
from psjax.model.strata import HARMED, HELPED
from psjax.surrogate.criteria import harmed_weight

# Fewer than three would be credited with a variety that they cannot have.
_NUMBERS = (3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 1000)
_PRACTICAL = 30  # with more trials than this, larger ones are proposed
_LEAST_SIZE = 1000  # the linearisation takes a trial's shares as known, which they are not in a small one

Limits = Float[np.ndarray, "quantity draw"]
Decided = Bool[np.ndarray, "draw"]
Outlook = Callable[[int, int], Decided]
"""From a number of further trials and their size: whether they would decide a question, if each draw were true."""


def with_remedies(basis: Basis, rulings: dict[str, Ruling]) -> dict[str, Ruling]:
    """Adds to each "unknown" answer the further trials, or the other analysis, that would settle it."""
    return {
        question: ruling._replace(would_settle=_remedy(basis, ruling.reason))
        if ruling.answer == "unknown" and not ruling.would_settle
        else ruling
        for question, ruling in rulings.items()
    }


def _remedy(basis: Basis, reason: Finding) -> Finding:
    n_trials = n_comparing(basis.posterior.trials)
    outlooks = {"direct_effect_open": _necessity, "benefit_open": _sufficiency}
    if reason.code in outlooks:
        return _fewest(basis, outlooks[reason.code](basis))
    # A single trial is given to the paper's models, but more would get the random-effects model.
    least = Model().min_trials if n_trials == 1 else basis.posterior.model.min_trials
    if (lacking := least - n_trials) > 0:
        return found("settled_by_first_trials", n_trials=lacking)
    return found("settled_by_another_analysis", cause=reason.code)


def _fewest(basis: Basis, outlook: Outlook) -> Finding:
    """The fewest further trials that give an even chance of an answer, of the median size or of four times that."""
    median = max(float(np.median(trial_sizes(basis.posterior.trials))), _LEAST_SIZE)
    usual = int(round(median, -math.floor(math.log10(median))))
    for size, most in ((usual, _PRACTICAL), (4 * usual, _NUMBERS[-1])):
        for number in _NUMBERS:
            if number <= most and outlook(number, size).mean() >= 0.5:
                return found("settled_by_trials", n_trials=number, size=size)
    return found("settled_by_no_number", n_trials=most, size=size)


def _necessity(basis: Basis) -> Outlook:
    share = basis.draws.share.mean(axis=0)
    margin = basis.margin
    each = np.eye(len(share))[basis.draws.strata.unmoved]

    def decided(lower: Limits, upper: Limits) -> Decided:
        inside = (lower > -margin) & (upper < margin)
        beyond = (lower > margin) | (upper < -margin)
        return np.asarray(inside[: len(each)].all(axis=0) | beyond.any(axis=0))

    contrasts = np.vstack([each, np.average(each, axis=0, weights=each @ share)])
    return _narrowing(basis, basis.draws.ace @ contrasts.T, contrasts, decided)


def _sufficiency(basis: Basis) -> Outlook:
    share = basis.draws.share
    margin = basis.margin
    strata = basis.draws.strata
    contrasts = np.eye(len(strata))[[strata.place(HELPED)] * 4]
    ratio = 0.0
    if HARMED in strata:
        ratio = float(np.median(share[:, HARMED] / share[:, HELPED]))
        contrasts[1:3, HARMED] = np.median(harmed_weight(share)), ratio
    values = np.column_stack([basis.draws.through @ contrasts[:3].T, basis.draws.ace @ contrasts[3]])
    if basis.draws.beyond is not None:  # near enough, the direct effect is the same in every stratum on this scale too
        unmoved = share.mean(axis=0)[strata.unmoved]
        contrasts[:3, strata.unmoved] = -np.outer(contrasts[:3].sum(axis=1), unmoved / unmoved.sum())

    def decided(lower: Limits, upper: Limits) -> Decided:
        helped, offset, _, whole = lower
        most_helped, _, most_indirect, _ = upper
        lost = (ratio < 1) & (most_indirect < -margin * (1 - ratio))
        return ((np.minimum(helped, whole) > margin) & (offset > 0)) | (most_helped < margin) | lost

    return _narrowing(basis, values, contrasts, decided)


def _narrowing(
    basis: Basis,
    values: Float[np.ndarray, "draw quantity"],
    contrasts: Float[np.ndarray, "quantity stratum"],
    decided: Callable[[Limits, Limits], Decided],
) -> Outlook:
    """How further trials would narrow the one-sided 95% limits of some contrasts of the effects, and so decide."""
    arms = basis.posterior.trials.counts.sum(axis=(2, 3))
    centre = values.mean(axis=0)
    variance = values.var(axis=0)
    reach = np.quantile(values, [1 - THRESHOLD, THRESHOLD], axis=0) - centre
    linear = basis.linear
    present = linear.information(arms)
    gradient = contrasts @ linear.effects
    before = linear.variance(present, gradient)
    one_more = functools.cache(lambda size: linear.information(np.full((1, 2), size / 2)) / len(arms))

    def outlook(number: int, size: int) -> Decided:
        after = linear.variance(present + number * one_more(size), gradient)
        left = 1 / (1 + variance * np.median(1 / after - 1 / before, axis=0).clip(0))
        future = centre + np.sqrt(1 - left) * (values - centre)
        return decided(*((future + np.sqrt(left) * side).T for side in reach))

    return outlook
