"""A verdict's sentences on covariates, missing values, censoring, a single trial and a rare endpoint."""

import math
from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, listing, trials_named
from psjax.inference.tables import what_identifies
from psjax.report.words.answers import claim
from psjax.report.words.grounds import list_effects
from psjax.report.words.settings import Setting, opening
from psjax.surrogate.criteria import default_margin

PATIENTS = Phrasebook()
PATIENTS.add(what_identifies)
PATIENTS.add(default_margin)


def _departure(words: Setting, variable: str, point: float) -> str:
    value = words.positive if variable == "surrogate" else words.reached
    return (
        f"the odds of {value} where it is missing are {math.exp(point):.2f} times those where it is seen under "
        f"treatment, and {math.exp(-point):.2f} times under control"
    )


@PATIENTS.add
def effect_ratios(
    words: Setting,
    scale: str,
    strata: Sequence[str],
    medians: Sequence[float],
    lowers: Sequence[float],
    uppers: Sequence[float],
) -> str:
    return words.endpoint.ratios(scale, list_effects(words, strata, medians, lowers, uppers))


@PATIENTS.add
def effects_standardised(words: Setting, covariates: Sequence[str]) -> str:
    return f"The effects are adjusted for {listing(covariates)}, and averaged over the patients read."


@PATIENTS.add
def may_be_one_sided(words: Setting) -> str:
    return (
        f"No control was seen to {words.have}. If none could, a one-sided model leaves out the two strata that cannot "
        "exist."
    )


@PATIENTS.add
def covariates_fit_badly(words: Setting, covariates: Sequence[str]) -> str:
    return (
        f"The fit across {listing(covariates)} is worse than chance explains. Try a spline or an interaction in the "
        "formula; the model also takes a covariate to act alike in both arms."
    )


@PATIENTS.add
def missing_at_random(words: Setting, n_surrogate: int, n_outcome: int) -> str:
    lacking = [f"{noun} for {n:,}" for noun, n in ((words.surrogate, n_surrogate), (words.outcome, n_outcome)) if n]
    return (
        f"Values are missing ({listing(lacking)} of the patients). They are taken to be missing at random given the "
        "trial, the arm, any covariates and the value that was seen, which no data can show."
    )


@PATIENTS.add
def missing_tipping_point(words: Setting, variable: str, stratum: str, point: float, lost: bool) -> str:
    change = "no longer excludes" if lost else "excludes"
    return (
        f"If {_departure(words, variable, point)}, the credible interval for {words.patients(stratum)} {change} zero."
    )


@PATIENTS.add
def missing_changes_no_sign(words: Setting, variable: str, point: float) -> str:
    return f"No interval gains or loses zero even if {_departure(words, variable, point)}, or the other way round."


@PATIENTS.add
def missing_in_whole_groups(words: Setting, variable: str) -> str:
    return (
        f"Data on {words.noun(variable)} are missing only for whole groups of patients, so no departure from missing "
        "at random can be tried. Such patients are taken to be as the model expects from the rest."
    )


@PATIENTS.add
def missing_changes_answer(words: Setting, variable: str, point: float, question: str, answer: str) -> str:
    return (
        f'If {_departure(words, variable, point)}, the answer on whether {claim(words, question)} becomes "{answer}".'
    )


@PATIENTS.add
def table_beside(words: Setting, n_trials: int, adjusted: bool) -> str:
    trials = "the one trial" if n_trials == 1 else f"the {n_trials:,} trials"
    table = f"a table of {trials} with complete rows in both arms{', without covariates' * adjusted}"
    return f"The paper's models, the bounds and any cross-validation use {table}."


@PATIENTS.add
def scales_not_varied(words: Setting) -> str:
    return "With covariates, the priors of the random effects are not varied here. That can be run on its own."


@PATIENTS.add
def differ_by_patients(words: Setting) -> str:
    return "One cause of the difference: the paper's model takes no covariates, and no trial that is incomplete."


@PATIENTS.add
def immortal_time(words: Setting) -> str:
    return (
        f"Patients with an early event are hardly ever seen to {words.have}, which looks like immortal time. A patient "
        f"must live to be assessed, so part of the effect through {words.surrogate} is there by definition. The "
        "analysis needs the time of that assessment."
    )


@PATIENTS.add
def surrogate_assessed(words: Setting, time: float, too_early: bool) -> str:
    text = (
        f"Only a patient who is event-free at {time:g} can {words.have}, and effects run from randomisation. "
        "Preventing an earlier event can then improve it by definition: the verdict is on that composite, and not on "
        "the marker alone."
    )
    return text + " The effects are about a time before it is known, so compare the arms later." * too_early


@PATIENTS.add
def trials_end_sooner(words: Setting, trials: Sequence[str], time: float) -> str:
    return (
        f"Follow-up ends before {brief(time)} in an arm of {trials_named(trials)}. There the curves are extrapolated "
        "with the other trials' hazard shape, and no prediction is checked."
    )


@PATIENTS.add
def default_time(words: Setting, time: float) -> str:
    return f"The time of {brief(time)} is a default, chosen from these data. Pass the one in the protocol."


@PATIENTS.add
def censoring_assumed(words: Setting) -> str:
    return (
        f"Censoring is taken to be unrelated to prognosis, given the trial, the arm, {words.surrogate} and any "
        "covariates."
    )


@PATIENTS.add
def missing_unrelated_to_endpoint(words: Setting, n_surrogate: int, n_outcome: int, contradicted: bool) -> str:
    text = (
        f"{opening(words.surrogate)} is missing for {n_surrogate:,} of the patients and {words.outcome} for "
        f"{n_outcome:,}. Whether the second is missing may depend on the first, but whether the first is missing "
        "is assumed to be unrelated to the second, given the trial, the arm and any covariates."
    )
    bias = "Those who lack the first do differ in the second. Unless covariates explain that, the effects are biased."
    return f"{text} {bias}" if contradicted else text


@PATIENTS.add
def missing_not_varied(words: Setting) -> str:
    return "No departure from missing at random was tried: that needs a binary endpoint."


@PATIENTS.add
def no_table_beside(words: Setting, adjusted: bool) -> str:
    text = "The paper's models take a binary endpoint, and are not shown."
    return text + " The cross-validation ignores the covariates." * adjusted


@PATIENTS.add
def assumed_untested(words: Setting, assumption: str) -> str:
    name = "The exclusion restriction" if assumption == "exclusion" else "Monotonicity"
    return f"{name} is assumed. Its test needs a binary endpoint, so it was not run."
