"""The words for each reason that can decide a conclusion."""

from collections.abc import Sequence

from psjax.display import Phrasebook, brief, percent, trials_named
from psjax.model.spec import Model
from psjax.report.words.answers import CLAIMS
from psjax.report.words.grounds import complier_effect
from psjax.report.words.settings import Setting

HEADLINES = Phrasebook()
_INVALID = "surrogate is not valid"
_PARADOX = "surrogate can mislead (the surrogate paradox)"
_RESERVED = "The surrogate meets the criteria but is not established"


def _the(monotone: bool) -> str:
    """A conclusion under the monotone model opens with that condition."""
    return "If treatment makes no patient's surrogate worse, the" if monotone else "The"


@HEADLINES.add
def one_trial(words: Setting) -> str:
    return f"{words.no_answer}: one trial cannot identify the effects within strata."


@HEADLINES.add
def more_trials_needed(words: Setting, model: Model, n_trials: int) -> str:
    return f"{words.no_answer}: the {model.describe()} needs {model.min_trials} trials, and there are {n_trials}."


@HEADLINES.add
def model_rejected(words: Setting) -> str:
    return f"{words.no_answer}: the model does not fit these trials."


@HEADLINES.add
def not_converged(words: Setting) -> str:
    return f"{words.no_answer}: the sampler did not converge."


@HEADLINES.add
def endpoint_too_rare(words: Setting, rate: float, margin: float) -> str:
    if words.endpoint:
        return (
            f"{words.no_answer}: {words.quantity} leaves room for effects of only about {brief(rate)}, too little for "
            f"one of {brief(margin)} to count as negligible (choose a smaller margin)."
        )
    share = f"{rate:.1%}" if rate >= 0.001 else f"{100 * rate:.2g}%"
    return (
        f"{words.no_answer}: only {share} of patients have the rarer value of the endpoint, too few for an effect "
        f"of {brief(margin)} to count as negligible (choose a smaller margin)."
    )


@HEADLINES.add
def weak_effects(words: Setting, strata: Sequence[str]) -> str:
    return f"{words.no_answer}: the effects are weakly identified ({words.listed(strata)})."


@HEADLINES.add
def necessity_refuted(words: Setting, monotone: bool) -> str:
    reason = "treatment changes the endpoint in patients whose surrogate it does not change"
    return f"{_the(monotone)} {_INVALID}: {reason}."


@HEADLINES.add
def sufficiency_refuted(words: Setting, monotone: bool, margin: float) -> str:
    reason = f"treatment can change it while changing the endpoint by less than {brief(margin)}"
    return f"{_the(monotone)} {_INVALID}: {reason}."


@HEADLINES.add
def benefit_refuted(words: Setting, monotone: bool, margin: float) -> str:
    return f"{_the(monotone)} {_INVALID}: improving it does not improve the endpoint by as much as {brief(margin)}."


@HEADLINES.add
def necessity_not_tested(words: Setting) -> str:
    return f"The surrogate cannot be established by this model, which assumes that {CLAIMS['necessity']}."


@HEADLINES.add
def paradox_seen(words: Setting, monotone: bool, trials: Sequence[str]) -> str:
    return f"{_the(monotone)} {_PARADOX}: in {trials_named(trials)}, treatment improved it and worsened the endpoint."


@HEADLINES.add
def offset_refuted(words: Setting, monotone: bool) -> str:
    return f"{_the(monotone)} {_PARADOX}: a treatment that improves it could still worsen the endpoint."


@HEADLINES.add
def criteria_not_met(words: Setting, needed: float, p_no_paradox: float, p_sufficiency: float) -> str:
    return (
        f"The surrogate is neither established nor ruled out. Establishing it takes a probability of {needed:.0%}: "
        f"the conditions that rule out the surrogate paradox have {percent(p_no_paradox)}, and causal sufficiency "
        f"has {percent(p_sufficiency)}."
    )


@HEADLINES.add
def check_failed(words: Setting) -> str:
    return f"{_RESERVED}: the model fails a check."


@HEADLINES.add
def direct_harm(words: Setting) -> str:
    return f"{_RESERVED}: treatment does some direct harm, which could outweigh a small gain on the surrogate."


@HEADLINES.add
def surrogate_lowered(words: Setting) -> str:
    return f"{_RESERVED}: treatment lowers it on average, and the criteria speak only of treatments that raise it."


@HEADLINES.add
def no_threshold(words: Setting) -> str:
    return f"{_RESERVED}: no effect on it would be enough to predict benefit."


@HEADLINES.add
def criteria_met(words: Setting, monotone: bool, p_no_paradox: float) -> str:
    return (
        f"{_the(monotone)} data support the surrogate as valid: the probability of necessity and of the other "
        f"conditions against the surrogate paradox is {percent(p_no_paradox)}."
    )


@HEADLINES.add
def questions_open(words: Setting, questions: Sequence[str]) -> str:
    unknown = " or ".join(f"whether {CLAIMS[question]}" for question in questions)
    return f"The surrogate is neither established nor ruled out: these trials cannot tell {unknown}."


@HEADLINES.add
def questions_met(words: Setting, monotone: bool, predicted: bool) -> str:
    text = f"{_the(monotone)} data support the surrogate as valid: {CLAIMS['necessity']}, and {CLAIMS['sufficiency']}."
    return f"{text} It {'predicted' if predicted else 'has yet to be shown to predict'} trials that were left out."


@HEADLINES.add
def strata_estimated(words: Setting, model: Model) -> str:
    return f"The effects within compliance strata are estimated under the {model.describe()}."


@HEADLINES.add
def complier_effect_unchecked(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return f"{complier_effect(words, estimate, lower, upper)} One trial cannot check those assumptions."
