"""A verdict's sentences on a whole surrogate: its predictiveness curve, and the association within patients."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, interval, listing, percent, trials_named
from psjax.report.words.answers import claim
from psjax.report.words.settings import Setting, opening
from psjax.surrogate.trial_level.criteria import in_words
from psjax.surrogate.trial_level.inference.quantities import FEWEST

CURVE = Phrasebook()
MEASURES = {
    "kendall_tau": "Kendall's tau",
    "spearman_rho": "Spearman's rho",
    "odds_ratio": "Global odds ratio",
    "gamma": "Gamma, from the ranks alone",
    "correlation": "Correlation of the residuals",
    "slope": "Slope of the residuals",
    "r2": "Individual-level R-squared",
}
_IN_A_SENTENCE = MEASURES | {"odds_ratio": "the global odds ratio", "r2": "R-squared"}


def _direct(size: str) -> str:
    return f"The direct benefit, by other routes, is {size}"


def _slope(size: str, gain: float) -> str:
    return f"The slope is {size}. A large gain, of {brief(gain)}, brings"


@CURVE.add
def too_few_for_a_curve(words: Setting, n_trials: int) -> str:
    return (
        f"{words.no_answer}: relating its effects to those on {words.outcome} takes at least {FEWEST} trials, and "
        f"{'only one gives' if n_trials == 1 else f'{n_trials} give'} both effects."
    )


@CURVE.add
def slope_not_estimable(words: Setting, n_trials: int) -> str:
    return (
        f"{words.no_answer}: the true effect on it may be the same in all {n_trials:,} trials, so they cannot show "
        f"whether a larger effect on it brings a larger one on {words.outcome}."
    )


@CURVE.add
def direction_reversed(words: Setting) -> str:
    return (
        f"{words.no_answer}, since its direction seems reversed: as read, {words.treatment} worsens it, and patients "
        f"who do better on it do worse on {words.outcome}."
    )


@CURVE.add
def paradox_on_average(words: Setting) -> str:
    return (
        f"{opening(words.surrogate)} can mislead (the surrogate paradox): on average over these trials, "
        f"{words.treatment} improved it and worsened {words.outcome}."
    )


@CURVE.add
def slope_refuted(words: Setting) -> str:
    return (
        f"{opening(words.surrogate)} is not valid{words.as_surrogate}: even a large gain on it brings no benefit on "
        f"{words.outcome} that matters."
    )


@CURVE.add
def curve_supports(words: Setting) -> str:
    return (
        f"Across these trials, the benefit on {words.outcome} grows with the gain on {words.surrogate}, and there is "
        "none that matters without such a gain. A valid surrogate would show that, but so could direct effects that "
        "grow with the gain, and that cannot be checked here."
    )


@CURVE.add
def curve_rises(words: Setting) -> str:
    return (
        f"Across these trials, the benefit on {words.outcome} grows with the gain on {words.surrogate}. They do not "
        f"show that {claim(words, 'necessity', again=True)}."
    )


@CURVE.add
def intercept_within_margin(
    words: Setting, margin: float, p_necessity: float, estimate: float, lower: float, upper: float
) -> str:
    size = interval(estimate, lower, upper)
    return f"{_direct(size)}. It is within {brief(margin)} of zero with probability {percent(p_necessity)}."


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
    return f"{_direct(size)}. It is {side} of more than {brief(margin)} with probability {percent(p_beyond)}."


@CURVE.add
def intercept_unreliable(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return f"{_direct(interval(estimate, lower, upper))} by a straight line, but a check rejects that line."


@CURVE.add
def intercept_unchecked(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return (
        f"{_direct(interval(estimate, lower, upper))}, if the line holds down to a gain of zero. No trial lies "
        "there, and they are too few to check the line."
    )


@CURVE.add
def direct_effects_scatter(words: Setting, margin: float, estimate: float, lower: float, upper: float) -> str:
    return (
        "The direct effect is negligible on average, but differs between trials with a standard deviation of "
        f"{interval(estimate, lower, upper)}, which is probably more than {brief(margin)}."
    )


@CURVE.add
def settled_by_weak_treatments(words: Setting) -> str:
    return f"It takes more large trials, above all of treatments that do little to {words.surrogate}."


@CURVE.add
def slope_positive(
    words: Setting, margin: float, gain: float, p_sufficiency: float, estimate: float, lower: float, upper: float
) -> str:
    text = _slope(interval(estimate, lower, upper), gain)
    return f"{text} a benefit of more than {brief(margin)} with probability {percent(p_sufficiency)}."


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
    return f"{text} a harm of more than {brief(margin)} with probability {percent(p_beyond)}."


@CURVE.add
def slope_negligible(
    words: Setting, margin: float, gain: float, p_beyond: float, estimate: float, lower: float, upper: float
) -> str:
    text = _slope(interval(estimate, lower, upper), gain)
    return f"{text} a benefit of less than {brief(margin)} with probability {percent(p_beyond)}."


@CURVE.add
def association_within_patients(words: Setting, measure: str, estimate: float, lower: float, upper: float) -> str:
    return (
        f"Among patients of one trial and arm, {_IN_A_SENTENCE[measure]} between {words.surrogate} and {words.outcome} "
        f"is {in_words(estimate, lower, upper)}. However strong, such an association does not show that changing one "
        "changes the other."
    )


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
        f"across trials. Prognosis or error in measuring {words.surrogate} may bias the first, or direct effects the "
        "second, so neither confirms the other."
    )


@CURVE.add
def direction_in_doubt(words: Setting, worsened: bool) -> str:
    sign = (
        f"on average {words.treatment} worsens {words.surrogate}"
        if worsened
        else f"patients who do better on {words.surrogate} do worse on {words.outcome}"
    )
    return f"As the data were read, {sign}. Check the arms, and which way each variable is better."


@CURVE.add
def intercept_extrapolated(words: Setting, gain: float) -> str:
    return (
        f"Every treatment here changes {words.surrogate}, the weakest by {brief(gain)}. The direct effect is therefore "
        "an extrapolation of the line to a gain of zero."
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
    return f"The curve leaves out {trials_named(trials)}, for want of an arm, of its values or of its follow-up."


@CURVE.add
def no_association(words: Setting) -> str:
    return "The association within patients is not given, since too few of them have both values."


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
