"""The headline sentences of a verdict, one for each reason that can decide its conclusion."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, percent, trials_named
from psjax.model.spec import Model
from psjax.report.words.answers import claim, paradoxical
from psjax.report.words.grounds import complier_effect
from psjax.report.words.settings import Setting, opening

HEADLINES = Phrasebook()


def _conditional(words: Setting, monotone: bool, text: str) -> str:
    """A conclusion as a sentence, prefixed with the monotonicity assumption if the model makes it."""
    return f"If nobody does worse on {words.surrogate} with {words.treatment}, {text}" if monotone else opening(text)


def _invalid(words: Setting, monotone: bool) -> str:
    return _conditional(words, monotone, f"{words.surrogate} is not valid{words.as_surrogate}")


def _paradox(words: Setting, monotone: bool) -> str:
    return _conditional(words, monotone, f"{words.surrogate} can mislead (the surrogate paradox)")


def _valid(words: Setting, monotone: bool) -> str:
    status = "a valid surrogate" if words.as_surrogate else "valid"
    return _conditional(words, monotone, f"the data support {words.surrogate} as {status}")


def _reserved(words: Setting) -> str:
    return f"{opening(words.surrogate)} meets the causal criteria but is not established{words.as_surrogate}"


def _open(words: Setting) -> str:
    if words.level:
        return "A causal link is neither established nor ruled out"
    return f"{opening(words.surrogate)} is neither established nor ruled out{words.as_surrogate}"


@HEADLINES.add
def one_trial(words: Setting) -> str:
    return f"{words.no_answer}: one trial cannot identify the effects within principal strata."


@HEADLINES.add
def more_trials_needed(words: Setting, model: Model, n_trials: int) -> str:
    return f"{words.no_answer}: the {words.describe(model)} needs {model.min_trials} trials, and there are {n_trials}."


@HEADLINES.add
def model_rejected(words: Setting) -> str:
    return f"{words.no_answer}: the model does not fit these trials."


@HEADLINES.add
def not_converged(words: Setting) -> str:
    return f"{words.no_answer}: the sampler did not converge."


@HEADLINES.add
def endpoint_too_rare(words: Setting, rate: float, margin: float) -> str:
    return f"{words.no_answer}: {words.endpoint.too_rare(rate, margin)} (choose a smaller margin)."


@HEADLINES.add
def weak_effects(words: Setting, strata: Sequence[str]) -> str:
    return f"{words.no_answer}: the effect is weakly identified in {words.patients(*strata)}."


@HEADLINES.add
def necessity_refuted(words: Setting, monotone: bool) -> str:
    reason = f"{words.treatment} also acts on {words.outcome} by other routes"
    return f"{_invalid(words, monotone)}: {reason}."


@HEADLINES.add
def sufficiency_refuted(words: Setting, monotone: bool, margin: float) -> str:
    reason = f"{words.treatment} can change it and yet have an effect of under {brief(margin)} on {words.outcome}"
    return f"{_invalid(words, monotone)}: {reason}."


@HEADLINES.add
def benefit_refuted(words: Setting, monotone: bool, margin: float) -> str:
    return (
        f"{_invalid(words, monotone)}: improving it brings no benefit on {words.outcome} as large as {brief(margin)}."
    )


@HEADLINES.add
def necessity_not_tested(words: Setting) -> str:
    return (
        f"{opening(words.surrogate)} cannot be established by this model, which assumes that "
        f"{claim(words, 'necessity', again=True)}."
    )


@HEADLINES.add
def paradox_seen(words: Setting, monotone: bool, trials: Sequence[str]) -> str:
    return f"{_paradox(words, monotone)}: in {trials_named(trials)}, {paradoxical(words)}."


@HEADLINES.add
def offset_refuted(words: Setting, monotone: bool) -> str:
    return f"{_paradox(words, monotone)}: a treatment can improve it and yet do harm on {words.outcome}."


@HEADLINES.add
def criteria_not_met(words: Setting, needed: float, p_no_paradox: float, p_sufficiency: float) -> str:
    return (
        f"{_open(words)}. The probability of the conditions that rule out the surrogate paradox is "
        f"{percent(p_no_paradox)}, and that of causal sufficiency is {percent(p_sufficiency)}. Both must reach "
        f"{needed:.0%}."
    )


@HEADLINES.add
def check_failed(words: Setting) -> str:
    return f"{_reserved(words)}: the model fails a check."


@HEADLINES.add
def paradox_isolated(words: Setting, trials: Sequence[str]) -> str:
    return f"{_reserved(words)}: in {trials_named(trials)}, {paradoxical(words)}."


@HEADLINES.add
def direct_harm(words: Setting) -> str:
    return (
        f"{_reserved(words)}: {words.treatment} does some harm by other routes, which could outweigh a small gain on "
        f"{words.surrogate}."
    )


@HEADLINES.add
def surrogate_lowered(words: Setting) -> str:
    return (
        f"{_reserved(words)}: {words.treatment} lowers it on average, and the criteria speak only of treatments that "
        "raise it."
    )


@HEADLINES.add
def no_threshold(words: Setting) -> str:
    return f"{_reserved(words)}: no effect on it would be enough to predict benefit."


@HEADLINES.add
def criteria_met(words: Setting, monotone: bool, p_no_paradox: float) -> str:
    return (
        f"{_valid(words, monotone)}: the probability of necessity and of the other "
        f"conditions against the surrogate paradox is {percent(p_no_paradox)}."
    )


@HEADLINES.add
def questions_open(words: Setting, questions: Sequence[str]) -> str:
    if words.level:
        return f"{_open(words)}."
    unknown = " or ".join(f"whether {claim(words, question, again=True)}" for question in questions)
    return f"{_open(words)}: these trials cannot tell {unknown}."


@HEADLINES.add
def questions_met(words: Setting, monotone: bool, predicted: bool) -> str:
    text = (
        f"{_valid(words, monotone)}: {claim(words, 'necessity', again=True)}, or very nearly, and "
        f"{claim(words, 'sufficiency', again=True)}."
    )
    if words.level:
        return text
    return f"{text} It {'predicted' if predicted else 'has yet to be shown to predict'} each trial from the others."


@HEADLINES.add
def strata_estimated(words: Setting, model: Model) -> str:
    return f"The effects within compliance strata are estimated under the {words.describe(model)}."


@HEADLINES.add
def complier_effect_unchecked(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return f"{complier_effect(words, estimate, lower, upper)} One trial cannot check those assumptions."
