"""Sentences on necessity, sufficiency and prediction: each question, its answer's reason, and what would settle it."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, interval, percent
from psjax.report.words.settings import Setting, opening

ANSWERS = Phrasebook()
_REMEDIES = {
    "not_converged": "more draws from the sampler",
    "model_rejected": "a model that fits",
    "weak_effects": "trials that differ more in their surrogate rates, or the random-effects model",
    "endpoint_too_rare": "a smaller margin, or an endpoint with more events",
    "necessity_assumed": "a model without the exclusion restriction",
    "direct_effect_likely_at_dose": "more trials of the weakest and of the strongest treatments",
    "benefit_cancelled": "trials of treatments that do no direct harm",
    "not_cross_validated": "a cross-validation, which can be run on its own",
    "direction_needed": "a statement of which direction is better",
}
NEEDS = "An answer needs"


def asked(words: Setting, question: str) -> str:
    """The text of a question on the surrogate. A name follows a preposition, so that any noun phrase fits."""
    return {
        "prognosis": f"Is {words.surrogate} associated with {words.outcome} within a trial and arm?",
        "prediction": f"Do effects on {words.surrogate} predict effects on {words.outcome} in trials left out?",
        "sufficiency": f"Does a benefit on {words.surrogate} cause a benefit on {words.outcome}?",
        "necessity": f"Does {words.treatment} act on {words.outcome} only through {words.surrogate}?",
    }[question]


def claim(words: Setting, question: str, *, again: bool = False) -> str:
    """The clause that asserts a yes to a question. With `again`, a named surrogate is shortened to "it"."""
    surrogate = "it" if again and words.as_surrogate else words.surrogate
    return {
        "prediction": f"effects on {surrogate} predict effects on {words.outcome}",
        "sufficiency": f"a benefit on {surrogate} causes a benefit on {words.outcome}",
        "necessity": f"{words.treatment} acts on {words.outcome} only through {surrogate}",
    }[question]


def paradoxical(words: Setting, surrogate: str = "it") -> str:
    """The clause that describes the surrogate paradox in some trials."""
    return f"{words.treatment} had a beneficial effect on {surrogate} and a harmful one on {words.outcome}"


def _outweighs(words: Setting) -> str:
    return f"outweighs any loss in patients who do worse on {words.surrogate}"


def _direct(words: Setting, size: str, margin: float, p_always: float | None, p_never: float) -> str:
    always = "" if p_always is None else f"{percent(p_always)} in {words.patients('always')} and "
    return (
        f"In {words.unmoved}, the effect is {size}. The probability that this direct effect is within "
        f"{brief(margin)} of zero is {always}{percent(p_never)} in {words.patients('never')}"
    )


def _helped(words: Setting, size: str, beyond_direct: bool) -> str:
    text = f"In patients who would {words.have} {words.members.get('helped', '')}, the effect is {size}"
    return text + ", after subtracting the direct effect that is seen in the other patients" * beyond_direct


def _at_dose(words: Setting, of_strongest: bool, dose: float, margin: float, p_beyond: float, size: str) -> str:
    return (
        f"The {'strongest' if of_strongest else 'weakest'} treatment here adds {dose:.2f} to the chance of "
        f"{words.positive}. By the trend across trials, such a treatment's direct effect is {size}. The probability "
        f"that this is more than {brief(margin)} from zero is {percent(p_beyond)}."
    )


def _left_out(n_covered: int, n_trials: int, level: float) -> str:
    return f"{n_covered} of {n_trials} left-out trials fell inside their {level:.0%} prediction interval"


def _skill(words: Setting, estimate: float, lower: float, upper: float) -> str:
    estimate, lower, upper = (round(100 * part) for part in (estimate, lower, upper))
    change = f"cut the error in predicting left-out trials by {estimate}% (90% interval {lower}% to {upper}%)"
    return f"the effect on {words.surrogate} {change}"


@ANSWERS.add
def no_direct_effect(
    words: Setting, margin: float, p_always: float | None, p_never: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{_direct(words, interval(estimate, lower, upper), margin, p_always, p_never)}."


@ANSWERS.add
def direct_effect_open(
    words: Setting, margin: float, p_always: float | None, p_never: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{_direct(words, interval(estimate, lower, upper), margin, p_always, p_never)}. A yes needs 95% in each."


@ANSWERS.add
def direct_effect(
    words: Setting, strata: Sequence[str], margin: float, p_beyond: float, estimate: float, lower: float, upper: float
) -> str:
    return (
        f"In {words.patients(*strata)}, who are {words.unmoved}, the effect is {interval(estimate, lower, upper)}. The "
        f"probability that this direct effect is more than {brief(margin)} from zero is {percent(p_beyond)}."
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
        f"{_helped(words, interval(estimate, lower, upper), beyond_direct)}. The probability that it is "
        f"{words.benefit('over', margin)}, and {_outweighs(words)}, is {percent(p_sufficiency)}."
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
    return f"{effect}. The probability that it is {words.benefit('under', margin)} is {percent(p_beyond)}."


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
        f"With {words.treatment}, more patients do better on {words.surrogate} than do worse. Yet those who do worse "
        f"lose more than the others gain, with probability {percent(p_beyond)}. The two groups together add "
        f"{interval(estimate, lower, upper)} to the overall "
        f"effect{', after subtracting the direct effect' * beyond_direct}."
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
    subject = "both it and their total effect are" if beyond_direct else "it is"
    return (
        f"{_helped(words, interval(estimate, lower, upper), beyond_direct)}. The probability that {subject} "
        f"{words.benefit('over', margin)} is {percent(p_helped)}. The probability that it also {_outweighs(words)} "
        f"is {percent(p_sufficiency)}, and a yes needs 95%."
    )


@ANSWERS.add
def predictions_miss(words: Setting, n_covered: int, n_trials: int, level: float) -> str:
    return f"Only {_left_out(n_covered, n_trials, level)}."


@ANSWERS.add
def predictions_better(
    words: Setting, n_covered: int, n_trials: int, level: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{opening(_skill(words, estimate, lower, upper))}, and {_left_out(n_covered, n_trials, level)}."


@ANSWERS.add
def predictions_no_better(
    words: Setting, n_covered: int, n_trials: int, level: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{opening(_skill(words, estimate, lower, upper))}, which is too little to matter."


@ANSWERS.add
def predictions_open(
    words: Setting, n_covered: int, n_trials: int, level: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{opening(_skill(words, estimate, lower, upper))}, which is too little or too uncertain for a yes."


@ANSWERS.add
def one_trial_predicts(
    words: Setting, n_covered: int, n_trials: int, level: float, estimate: float, lower: float, upper: float
) -> str:
    return f"{opening(_skill(words, estimate, lower, upper))}, but by little without the most extreme trial."


def further_trials(n_trials: int, size: int | None) -> str:
    """The phrase for the trials that would settle a question. Without a `size`, they are as large as those seen."""
    return f"About {n_trials:,} more trials of {f'{size:,} patients' if size else 'the same size'}"


@ANSWERS.add
def settled_by_trials(words: Setting, n_trials: int, size: int | None) -> str:
    return f"{further_trials(n_trials, size)}, otherwise like these, would give a 50% chance of an answer."


@ANSWERS.add
def settled_by_no_number(words: Setting, n_trials: int, size: int) -> str:
    return (
        f"No number of trials like these is likely to settle it, not even {n_trials:,} more of {size:,} patients. "
        f"{NEEDS} larger trials, or treatments that differ more in their effect on {words.surrogate}."
    )


@ANSWERS.add
def settled_by_first_trials(words: Setting, n_trials: int) -> str:
    return f"The question needs at least {n_trials} more trial{'s' * (n_trials > 1)}, and an answer usually far more."


@ANSWERS.add
def settled_by_another_analysis(words: Setting, cause: str) -> str:
    wide = cause == "endpoint_too_rare" and not words.family.tabular
    return f"{NEEDS} {'a smaller margin' if wide else _REMEDIES[cause]}."
