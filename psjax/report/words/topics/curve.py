"""A verdict's sentences on a whole surrogate: its predictiveness curve, and the association within patients."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, interval, listing, percent, trials_named
from psjax.report.words.answers import NEEDS, claim, paradoxical
from psjax.report.words.settings import Setting, opening
from psjax.surrogate.trial_level.inference.quantities import FEWEST

CURVE = Phrasebook()


def _direct(size: str) -> str:
    return f"The direct effect, by other routes, is {size}, where positive is a benefit"


def _slope(size: str, gain: float) -> str:
    return f"The slope is {size}. The probability that a large gain ({brief(gain)}) brings"


@CURVE.add
def too_few_for_a_curve(words: Setting, n_trials: int) -> str:
    given = "is only one" if n_trials == 1 else f"are only {n_trials}"
    return f"{words.no_answer}: that needs at least {FEWEST} trials with both effects, and there {given}."


@CURVE.add
def slope_not_estimable(words: Setting, n_trials: int) -> str:
    return (
        f"{words.no_answer}: the true effect on {'it' if not words.level else words.surrogate} may be the same in all "
        f"{n_trials:,} trials, so they cannot show what a larger effect would bring."
    )


@CURVE.add
def direction_reversed(words: Setting) -> str:
    return (
        f"{words.no_answer}, since its direction seems reversed: as read, {words.treatment} makes it worse, and "
        f"patients who do better on it do worse on {words.outcome}."
    )


@CURVE.add
def paradox_on_average(words: Setting) -> str:
    return (
        f"{opening(words.surrogate)} can mislead (the surrogate paradox): on average over these trials, "
        f"{paradoxical(words)}."
    )


@CURVE.add
def slope_refuted(words: Setting) -> str:
    return (
        f"{opening(words.surrogate)} is not valid{words.as_surrogate}: even a large gain on it brings no benefit on "
        f"{words.outcome} that matters."
    )


@CURVE.add
def curve_supports(words: Setting) -> str:
    if words.level == "predictive":
        return (
            "The trials fit a causal link, but cannot establish it: stronger treatments could also act by other routes."
        )
    return (
        f"Across these trials, the benefit on {words.outcome} grows with the gain on {words.surrogate}, and there is "
        "none that matters without such a gain. A valid surrogate would show that, but so could direct effects that "
        "grow with the gain, and that cannot be checked here."
    )


@CURVE.add
def curve_rises(words: Setting) -> str:
    if words.level == "predictive":
        return f"The trials do not show that {claim(words, 'necessity', again=True)}."
    return (
        f"Across these trials, the benefit on {words.outcome} grows with the gain on {words.surrogate}. They do not "
        f"show that {claim(words, 'necessity', again=True)}."
    )


@CURVE.add
def intercept_within_margin(
    words: Setting, margin: float, p_necessity: float, estimate: float, lower: float, upper: float
) -> str:
    size = interval(estimate, lower, upper)
    return f"{_direct(size)}. The probability that it is within {brief(margin)} of zero is {percent(p_necessity)}."


@CURVE.add
def intercept_open(
    words: Setting, margin: float, p_necessity: float, estimate: float, lower: float, upper: float
) -> str:
    return intercept_within_margin(words, margin, p_necessity, estimate, lower, upper)


@CURVE.add
def intercept_beyond_margin(
    words: Setting, margin: float, p_beyond: float, estimate: float, lower: float, upper: float
) -> str:
    side = "a benefit" if estimate > 0 else "a harm"
    size = interval(estimate, lower, upper)
    return f"{_direct(size)}. The probability that it is {side} of over {brief(margin)} is {percent(p_beyond)}."


@CURVE.add
def intercept_unreliable(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return f"{_direct(interval(estimate, lower, upper))}. That rests on a straight line, which a check rejects."


@CURVE.add
def intercept_unchecked(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return (
        f"{_direct(interval(estimate, lower, upper))}. That is extrapolated to a gain of zero, where no trial "
        "lies, and the trials are too few to check the line."
    )


@CURVE.add
def direct_effects_scatter(words: Setting, margin: float, estimate: float, lower: float, upper: float) -> str:
    return (
        "The direct effect is negligible on average, but differs between trials with a standard deviation of "
        f"{interval(estimate, lower, upper)}, which is probably more than {brief(margin)}."
    )


@CURVE.add
def settled_by_weak_treatments(words: Setting) -> str:
    return f"{NEEDS} more large trials, above all of treatments with little effect on {words.surrogate}."


@CURVE.add
def slope_positive(
    words: Setting, margin: float, gain: float, p_sufficiency: float, estimate: float, lower: float, upper: float
) -> str:
    text = _slope(interval(estimate, lower, upper), gain)
    return f"{text} a benefit of over {brief(margin)} is {percent(p_sufficiency)}."


@CURVE.add
def slope_open(
    words: Setting, margin: float, gain: float, p_sufficiency: float, estimate: float, lower: float, upper: float
) -> str:
    return slope_positive(words, margin, gain, p_sufficiency, estimate, lower, upper)


@CURVE.add
def slope_negative(
    words: Setting, margin: float, gain: float, p_beyond: float, estimate: float, lower: float, upper: float
) -> str:
    text = _slope(interval(estimate, lower, upper), gain)
    return f"{text} a harm of over {brief(margin)} is {percent(p_beyond)}."


@CURVE.add
def slope_negligible(
    words: Setting, margin: float, gain: float, p_beyond: float, estimate: float, lower: float, upper: float
) -> str:
    text = _slope(interval(estimate, lower, upper), gain)
    return f"{text} a benefit of under {brief(margin)} is {percent(p_beyond)}."


@CURVE.add
def slopes_agree(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return (
        f"The slope among patients of one trial and arm is {interval(estimate, lower, upper)}, which agrees with that "
        "across trials. The first can be confounded by prognosis and the second by direct effects, so their agreeing "
        "is evidence for both."
    )


@CURVE.add
def slopes_differ(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return (
        f"The slope among patients of one trial and arm is {interval(estimate, lower, upper)}, which differs from that "
        f"across trials. Prognosis or measurement error in {words.surrogate} may bias the first, or direct effects the "
        "second, so neither confirms the other."
    )


@CURVE.add
def direction_in_doubt(words: Setting, worsened: bool) -> str:
    sign = (
        f"on average {words.treatment} does harm on {words.surrogate}"
        if worsened
        else f"patients who do better on {words.surrogate} do worse on {words.outcome}"
    )
    return f"As the data were read, {sign}. Check the arms, and which way each variable is better."


@CURVE.add
def intercept_extrapolated(words: Setting, gain: float) -> str:
    return (
        f"Every treatment here has an effect on {words.surrogate}, and the weakest is {brief(gain)}. The direct "
        "effect is therefore an extrapolation of the line to a gain of zero."
    )


@CURVE.add
def missing_beside_whole(words: Setting, n_surrogate: int, n_outcome: int) -> str:
    lacking = [f"{noun} for {n:,}" for noun, n in ((words.surrogate, n_surrogate), (words.outcome, n_outcome)) if n]
    return (
        f"Values are missing ({listing(lacking)} of the patients). Lacking one variable is taken to depend only on the "
        "trial, the arm and the other variable."
    )


@CURVE.add
def trials_without_effects(words: Setting, trials: Sequence[str]) -> str:
    return f"The curve leaves out {trials_named(trials)}, where an arm, its values or its follow-up is lacking."


@CURVE.add
def censoring_within_arms(words: Setting) -> str:
    return "Censoring is taken to be unrelated to prognosis, within each trial and arm."


@CURVE.add
def directions_assumed(words: Setting, directions: Sequence[str]) -> str:
    return (
        f"The verdict takes {directions[0]} to be better for {words.surrogate}, and {directions[1]} for "
        f"{words.outcome}. With either the other way round it can be reversed."
    )


@CURVE.add
def surrogate_cut(words: Setting, by_landmark: bool, cut: str) -> str:
    how, kind = (f"at {cut}", "survival time") if by_landmark else (f"by whether it is {cut}", "continuous measurement")
    return (
        f"{opening(words.surrogate)} was cut in two {how}. {opening(words.treatment)} can still move a patient within "
        "either half, and that reads as a direct effect, so a valid surrogate can fail. To keep it whole, read it as a "
        f"{kind}, without the cut."
    )
