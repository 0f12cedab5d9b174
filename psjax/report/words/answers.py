"""Sentences on necessity, sufficiency and prediction: each question, its answer's reason, and what would settle it."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, interval, percent
from psjax.report.words.settings import Setting, opening

ANSWERS = Phrasebook()
_REMEDIES = {
    "not_converged": "It takes more draws",
    "model_rejected": "It takes a model that fits",
    "weak_effects": "It takes trials that differ more in their surrogate rates, or the random-effects model",
    "endpoint_too_rare": "It takes a smaller margin, or an endpoint with more events",
    "necessity_assumed": "It takes a model without exclusion",
    "direct_effect_likely_at_dose": "It takes more trials of the weakest and of the strongest treatments",
    "benefit_cancelled": "It takes trials of treatments that do no direct harm",
    "not_cross_validated": "It takes a cross-validation, which can be run on its own",
}


def asked(words: Setting, question: str) -> str:
    """The text of the question on the surrogate's causal necessity, causal sufficiency or predictive value."""
    return {
        "necessity": f"Does {words.treatment} act on {words.outcome} only through {words.surrogate}?",
        "sufficiency": f"Does improving {words.surrogate} improve {words.outcome}?",
        "prediction": f"Would {words.surrogate} have predicted a trial that was left out?",
    }[question]


def claim(words: Setting, question: str, *, again: bool = False) -> str:
    """The clause that asserts causal necessity or sufficiency. With `again`, a named surrogate is shortened to "it"."""
    surrogate = "it" if again and words.as_surrogate else words.surrogate
    return {
        "necessity": f"{words.treatment} acts on {words.outcome} only through {surrogate}",
        "sufficiency": f"improving {surrogate} improves {words.outcome}",
    }[question]


def _outweighs(words: Setting) -> str:
    return f"outweighs any loss where {words.surrogate} worsens, for a treatment like these that raises it on balance"


def _direct(words: Setting, size: str, margin: float, p_always: float | None, p_never: float) -> str:
    always = "" if p_always is None else f"{percent(p_always)} in {words.patients('always')} and "
    return (
        f"Where it leaves {words.surrogate} unchanged, its effect is {size}. That is under {brief(margin)} in size "
        f"with probability {always}{percent(p_never)} in {words.patients('never')}"
    )


def _helped(words: Setting, size: str, beyond_direct: bool) -> str:
    text = f"Where {words.treatment} improves {words.surrogate}, its effect is {size}"
    return text + ", after subtracting the direct effect that is seen in the other patients" * beyond_direct


def _at_dose(words: Setting, of_strongest: bool, dose: float, margin: float, p_beyond: float, size: str) -> str:
    return (
        f"The {'strongest' if of_strongest else 'weakest'} treatment here adds {dose:.2f} to the chance of "
        f"{words.positive}. By the trend across trials, such a treatment's effect where it leaves {words.surrogate} "
        f"unchanged is {size}: over {brief(margin)} in size with probability {percent(p_beyond)}."
    )


def _left_out(n_covered: int, n_trials: int, level: float) -> str:
    return f"{n_covered} of {n_trials} left-out trials fell inside their {level:.0%} prediction interval"


def _skill(words: Setting, estimate: float, lower: float, upper: float) -> str:
    estimate, lower, upper = (round(100 * part) for part in (estimate, lower, upper))
    return (
        f"{words.surrogate} removed {estimate}% (90% interval {lower}% to {upper}%) of the error of a guess without it"
    )


@ANSWERS.add
def no_direct_effect(
    words: Setting, margin: float, p_always: float | None, p_never: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{_direct(words, interval(estimate, lower, upper), margin, p_always, p_never)}."


@ANSWERS.add
def direct_effect_open(
    words: Setting, margin: float, p_always: float | None, p_never: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{_direct(words, interval(estimate, lower, upper), margin, p_always, p_never)}; a yes takes 95% in each."


@ANSWERS.add
def direct_effect(
    words: Setting, strata: Sequence[str], margin: float, p_beyond: float, estimate: float, lower: float, upper: float
) -> str:
    return (
        f"In {words.patients(*strata)}, whose {words.marker} it leaves unchanged, its effect is "
        f"{interval(estimate, lower, upper)}: over {brief(margin)} in size with probability {percent(p_beyond)}."
    )


@ANSWERS.add
def direct_effect_at_dose(
    words: Setting,
    of_strongest: bool,
    dose: float,
    margin: float,
    p_beyond: float,
    estimate: float,
    lower: float,
    upper: float,
) -> str:
    return _at_dose(words, of_strongest, dose, margin, p_beyond, interval(estimate, lower, upper))


@ANSWERS.add
def direct_effect_likely_at_dose(
    words: Setting,
    of_strongest: bool,
    dose: float,
    margin: float,
    p_beyond: float,
    estimate: float,
    lower: float,
    upper: float,
) -> str:
    at_dose = _at_dose(words, of_strongest, dose, margin, p_beyond, interval(estimate, lower, upper))
    return f"{at_dose} So the direct effect is negligible on average, but probably not for that treatment."


@ANSWERS.add
def necessity_assumed(words: Setting) -> str:
    return "The model assumes it, by the exclusion restriction."


@ANSWERS.add
def surrogate_helps(
    words: Setting,
    margin: float,
    p_sufficiency: float,
    estimate: float,
    lower: float,
    upper: float,
    beyond_direct: bool = False,
) -> str:
    return (
        f"{_helped(words, interval(estimate, lower, upper), beyond_direct)}. With probability "
        f"{percent(p_sufficiency)} that is {words.benefit('over', margin)}, and {_outweighs(words)}."
    )


@ANSWERS.add
def surrogate_hurts(
    words: Setting,
    margin: float,
    p_beyond: float,
    estimate: float,
    lower: float,
    upper: float,
    beyond_direct: bool = False,
) -> str:
    return surrogate_idle(words, -margin, p_beyond, estimate, lower, upper, beyond_direct)


@ANSWERS.add
def surrogate_idle(
    words: Setting,
    margin: float,
    p_beyond: float,
    estimate: float,
    lower: float,
    upper: float,
    beyond_direct: bool = False,
) -> str:
    effect = _helped(words, interval(estimate, lower, upper), beyond_direct)
    return f"{effect}: {words.benefit('under', margin)} with probability {percent(p_beyond)}."


@ANSWERS.add
def benefit_cancelled(words: Setting, overall: Sequence[float], estimate: float, lower: float, upper: float) -> str:
    return (
        f"{_helped(words, interval(estimate, lower, upper), beyond_direct=True)}. That is a benefit, but a direct "
        f"harm seems to cancel it: the total effect in those patients is {interval(*overall)}."
    )


@ANSWERS.add
def harmed_outweigh(
    words: Setting, p_beyond: float, estimate: float, lower: float, upper: float, beyond_direct: bool = False
) -> str:
    return (
        f"{opening(words.treatment)} improves {words.surrogate} in more patients than it worsens it, yet with "
        f"probability {percent(p_beyond)} the two groups together lose: they add {interval(estimate, lower, upper)} "
        f"to the effect in everyone{', after subtracting the direct effect' * beyond_direct}."
    )


@ANSWERS.add
def benefit_open(
    words: Setting,
    margin: float,
    p_helped: float,
    p_sufficiency: float,
    estimate: float,
    lower: float,
    upper: float,
    beyond_direct: bool = False,
) -> str:
    subject = "Both that and the total effect there are" if beyond_direct else "That is"
    return (
        f"{_helped(words, interval(estimate, lower, upper), beyond_direct)}. {subject} "
        f"{words.benefit('over', margin)} with probability {percent(p_helped)}, and with {percent(p_sufficiency)} it "
        f"also {_outweighs(words)}; a yes takes 95%."
    )


@ANSWERS.add
def predictions_miss(words: Setting, n_covered: int, n_trials: int, level: float) -> str:
    return f"Only {_left_out(n_covered, n_trials, level)}."


@ANSWERS.add
def predictions_better(
    words: Setting, n_covered: int, n_trials: int, level: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{_left_out(n_covered, n_trials, level)}, and {_skill(words, estimate, lower, upper)}."


@ANSWERS.add
def predictions_no_better(
    words: Setting, n_covered: int, n_trials: int, level: float, estimate: float, lower: float, upper: float
) -> str:
    return (
        f"{_left_out(n_covered, n_trials, level)}, but {_skill(words, estimate, lower, upper)}: too little to matter."
    )


@ANSWERS.add
def predictions_open(
    words: Setting, n_covered: int, n_trials: int, level: float, estimate: float, lower: float, upper: float
) -> str:
    return (
        f"{_left_out(n_covered, n_trials, level)}, but {_skill(words, estimate, lower, upper)}, which settles nothing."
    )


@ANSWERS.add
def settled_by_trials(words: Setting, n_trials: int, size: int) -> str:
    trials = f"About {n_trials:,} more trials of {size:,} patients"
    return f"{trials}, otherwise like these, would give an even chance of an answer."


@ANSWERS.add
def settled_by_no_number(words: Setting, n_trials: int, size: int) -> str:
    return (
        f"No number of trials like these is likely to settle it, not even {n_trials:,} more of {size:,} patients. It "
        f"takes larger trials, or treatments that differ more in their effect on {words.surrogate}."
    )


@ANSWERS.add
def settled_by_first_trials(words: Setting, n_trials: int) -> str:
    return f"It takes at least {n_trials} more trial{'s' * (n_trials > 1)} to ask, and usually far more to answer."


@ANSWERS.add
def settled_by_another_analysis(words: Setting, cause: str) -> str:
    wide = cause == "endpoint_too_rare" and not words.family.tabular
    return "It takes a smaller margin." if wide else f"{_REMEDIES[cause]}."
