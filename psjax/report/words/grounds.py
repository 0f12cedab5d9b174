"""The sentences of a verdict's evidence: the choice and fit of the model, its principal effects and the criteria."""

from collections.abc import Sequence

from psjax.checks.goodness import FIT_LEVEL
from psjax.core.display import Phrasebook, interval, p_text, percent, rounded
from psjax.model.spec import Model
from psjax.report.words.settings import Setting

GROUNDS = Phrasebook()


def _fit(p_value: float) -> str:
    return f"bootstrap {p_text(p_value)}"


def list_effects(words: Setting, strata: Sequence[str], *columns: Sequence[float]) -> str:
    """Text that lists each stratum's name with the posterior median and credible interval of its effect."""
    return "; ".join(f"{words.name(name)} {interval(*effect)}" for name, *effect in zip(strata, *columns, strict=True))


def _tested(p_value: float) -> str:
    return f"test of monotonicity {p_text(p_value)}"


@GROUNDS.add
def model_checked(words: Setting, model: Model, p_value: float) -> str:
    outcome = "passes" if p_value >= FIT_LEVEL else "fails"
    return f"This rests on the {words.describe(model)}, which {outcome} its predictive check ({p_text(p_value)})."


@GROUNDS.add
def no_model_estimable(words: Setting) -> str:
    return "With one trial, neither the monotone nor the non-monotone model can be estimated: see the bounds."


@GROUNDS.add
def only_monotone_estimable(words: Setting, fits: bool, p_monotone: float) -> str:
    return f"Two trials allow only the monotone model. It {'fits' if fits else 'does not fit'} ({_fit(p_monotone)})."


@GROUNDS.add
def neither_model_fits(words: Setting, p_monotone: float, p_non_monotone: float) -> str:
    return (
        f"Neither homogeneous model fits (monotone: {_fit(p_monotone)}; non-monotone: {_fit(p_non_monotone)}). The "
        "effects within strata seem to differ between trials, so the estimates below are at best rough averages."
    )


@GROUNDS.add
def monotone_compatible(words: Setting, p_monotone: float, p_monotonicity: float) -> str:
    tests = f"{_fit(p_monotone)} for its fit; {_tested(p_monotonicity)}"
    return f"The data are compatible with the monotone model ({tests})."


@GROUNDS.add
def both_models_doubted(words: Setting, p_non_monotone: float, p_monotonicity: float) -> str:
    return (
        f"Monotonicity is in doubt ({_tested(p_monotonicity)}), and the non-monotone model does not fit "
        f"({_fit(p_non_monotone)})."
    )


@GROUNDS.add
def only_non_monotone_fits(words: Setting, p_monotone: float, p_non_monotone: float) -> str:
    return f"The non-monotone model fits ({_fit(p_non_monotone)}) and the monotone one does not ({_fit(p_monotone)})."


@GROUNDS.add
def non_monotone_supported(words: Setting, p_non_monotone: float, p_monotonicity: float) -> str:
    return (
        f"The data support the non-monotone model, which fits ({_fit(p_non_monotone)}), over the monotone one "
        f"({_tested(p_monotonicity)}): {words.not_monotone}."
    )


@GROUNDS.add
def effects(
    words: Setting,
    model: Model,
    strata: Sequence[str],
    medians: Sequence[float],
    lowers: Sequence[float],
    uppers: Sequence[float],
) -> str:
    listed = list_effects(words, strata, medians, lowers, uppers)
    return f"Effects on {words.quantity} under the {words.describe(model)}, with 95% credible intervals: {listed}."


@GROUNDS.add
def complier_effect(words: Setting, estimate: float, lower: float, upper: float) -> str:
    size, least, most = rounded(estimate, lower, upper)
    return (
        "Assuming monotonicity and the exclusion restriction, as an instrumental-variable analysis does, the effect "
        f"in {words.patients('helped')} is {size} (95% confidence interval {least} to {most})."
    )


@GROUNDS.add
def necessity(words: Setting, margin: float, p_necessity: float) -> str:
    return (
        f"Causal necessity is that the effect is within {margin:g} of zero in {words.unmoved}. Its probability is "
        f"{percent(p_necessity)}."
    )


@GROUNDS.add
def sufficiency(words: Setting, margin: float, p_sufficiency: float) -> str:
    return (
        f"Causal sufficiency is that the effect is more than {margin:g} from zero where {words.treatment} does make a "
        f"difference to {words.surrogate}. Its probability is {percent(p_sufficiency)}."
    )


@GROUNDS.add
def offset(words: Setting, monotone: bool, p_offset: float, p_no_paradox: float) -> str:
    claim = "is positive" if monotone else f"is positive and offsets that in {words.patients('harmed')}"
    return (
        f"The probability that the effect in {words.patients('helped')} {claim} is {percent(p_offset)}. That and "
        f"necessity together rule out the surrogate paradox, and have a probability of {percent(p_no_paradox)}."
    )
