"""The sentences of the caveats specific to non-binary endpoints, such as censoring and immortal time."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, trials_named
from psjax.report.words.settings import Setting, opening
from psjax.surrogate.criteria import default_margin

ENDPOINTS = Phrasebook()
ENDPOINTS.add(default_margin)


@ENDPOINTS.add
def immortal_time(words: Setting) -> str:
    return (
        f"The first patients to have an event hardly ever have {words.positive}, which looks like immortal time: a "
        f"patient must live to be assessed, so part of the effect through {words.surrogate} is there by definition. "
        "Say when it is assessed."
    )


@ENDPOINTS.add
def surrogate_assessed(words: Setting, time: float, too_early: bool) -> str:
    text = (
        f"Only a patient who is event-free at {time:g} can have {words.positive}, and effects run from randomisation. "
        "Preventing an earlier event can then improve it by definition: the verdict is on that composite, and not on "
        "the marker alone."
    )
    return text + " The effects are about a time before it is known, so compare the arms later." * too_early


@ENDPOINTS.add
def trials_end_sooner(words: Setting, trials: Sequence[str], time: float) -> str:
    return (
        f"Follow-up ends before {brief(time)} in an arm of {trials_named(trials)}. There the curves go on in the shape "
        "of the other trials', and no prediction is checked."
    )


@ENDPOINTS.add
def default_time(words: Setting, time: float) -> str:
    return f"The time of {brief(time)} is a default, chosen from these data. Pass the one in the protocol."


@ENDPOINTS.add
def censoring_assumed(words: Setting) -> str:
    return (
        f"Censoring is taken to be unrelated to prognosis, given the trial, the arm, {words.surrogate} and any "
        "covariates."
    )


@ENDPOINTS.add
def missing_unrelated_to_endpoint(words: Setting, n_surrogate: int, n_outcome: int, contradicted: bool) -> str:
    text = (
        f"{opening(words.surrogate)} is missing for {n_surrogate:,} of the patients and {words.outcome} for "
        f"{n_outcome:,}. Lacking the second may depend on the first, but lacking the first is taken to be unrelated "
        "to the second, given the trial, the arm and any covariates."
    )
    bias = "Those who lack the first do differ in the second. Unless covariates explain that, the effects are biased."
    return f"{text} {bias}" if contradicted else text


@ENDPOINTS.add
def missing_not_varied(words: Setting) -> str:
    return f"No departure from missing at random was tried: that takes {words.outcome} cut in two."


@ENDPOINTS.add
def no_table_beside(words: Setting, adjusted: bool) -> str:
    text = "The paper's models and the bounds take a binary endpoint, and are not shown."
    return text + " The cross-validation ignores the covariates." * adjusted


@ENDPOINTS.add
def assumed_untested(words: Setting, assumption: str) -> str:
    name = "The exclusion restriction" if assumption == "exclusion" else "Monotonicity"
    return f"{name} is assumed. Its test takes a binary endpoint, so it was not run."
