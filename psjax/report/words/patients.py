"""A verdict's sentences on covariates, missing values, a single trial and a rare endpoint."""

import math
from collections.abc import Sequence

from psjax.core.display import Phrasebook, listing
from psjax.inference.tables import what_identifies
from psjax.report.words.answers import claim
from psjax.report.words.grounds import list_effects
from psjax.report.words.settings import Setting

PATIENTS = Phrasebook()
PATIENTS.add(what_identifies)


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
    listed = list_effects(words, strata, medians, lowers, uppers)
    if words.endpoint:
        return f"As ratios, those effects are: {listed}."
    return f"One value of {words.outcome} is rare. As {scale.replace('_', ' ')}s, those effects are: {listed}."


@PATIENTS.add
def effects_standardised(words: Setting, covariates: Sequence[str]) -> str:
    return f"The effects are adjusted for {listing(covariates)}, and averaged over the patients read."


@PATIENTS.add
def may_be_one_sided(words: Setting) -> str:
    return (
        f"No control has {words.positive}. If none could, a one-sided model leaves out the two strata that cannot "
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
        f"Where {words.noun(variable)} is missing, a whole group lacks it, so there is no departure from missing at "
        "random to try. Such patients are taken to be as the model expects from the rest."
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
