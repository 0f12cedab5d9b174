"""A verdict's sentences on a principal stratum estimand: its effect under each set of assumptions."""

import math
from collections.abc import Sequence

from psjax.core.display import Phrasebook, interval, rounded
from psjax.model.spec import Model
from psjax.report.words.settings import Setting

STRATUM = Phrasebook()
ASSUMED = {
    "randomisation": "Randomisation alone",
    "monotonicity": "Monotonicity",
    "ignorability": "Principal ignorability",
    "exclusion": "Exclusion restriction",
    "trials": "Multi-trial model",
}
"""The heading of each set of assumptions."""
CONDITIONS = {
    "randomisation": "by randomisation alone",
    "monotonicity": "if monotonicity holds",
    "ignorability": "if monotonicity and principal ignorability hold",
    "trials": "if the multi-trial model holds",
}


def span(lower: float, upper: float, joint: str = " to ") -> str:
    """Two limits as text, rounded to suit their distance."""
    return joint.join(rounded(lower, lower, upper)[1:])


def one_direction(words: Setting, absent: str) -> str:
    """The clause that says what monotonicity means, given the stratum that it rules out."""
    return f"nobody would {words.have} {words.members[absent]}"


@STRATUM.add
def stratum_effect(
    words: Setting,
    stratum: str,
    assumed: str,
    estimate: float,
    lower: float,
    upper: float,
    lower_bound: float,
    upper_bound: float,
) -> str:
    opening = f"In {words.patients(stratum)}, the difference in {words.quantity} (treatment minus control)"
    if not math.isnan(estimate):
        return f"{opening} is {interval(estimate, lower, upper)} {CONDITIONS[assumed]}."
    if math.isinf(lower_bound):
        return f"{opening} cannot be bounded, because that stratum may hold almost nobody."
    return (
        f"{opening} has bounds, and no estimate: {CONDITIONS[assumed]} it lies between "
        f"{span(lower_bound, upper_bound, ' and ')}. Allowing for sampling error, its 95% interval is "
        f"{span(lower, upper)}."
    )


@STRATUM.add
def stratum_unseen(words: Setting, stratum: str) -> str:
    return (
        f"No effect can be estimated in {words.patients(stratum)}: these data show nobody in that stratum, or do not "
        f"show {words.outcome} for one of its groups."
    )


@STRATUM.add
def effect_as_randomised(words: Setting, variable: str, estimate: float, lower: float, upper: float) -> str:
    quantity = words.quantity if variable == "outcome" else f"the chance of {words.positive}"
    return f"In all patients as randomised, the difference in {quantity} is {interval(estimate, lower, upper)}."


@STRATUM.add
def scores_agree(words: Setting, stratum: str, estimate: float, lower: float, upper: float) -> str:
    return (
        "Principal scores agree with the multi-trial model, which does not assume principal ignorability. In "
        f"{words.patients(stratum)} their estimates differ by {interval(estimate, lower, upper)}, so a bias within "
        "that interval is not ruled out."
    )


@STRATUM.add
def scores_disagree(words: Setting, strata: Sequence[str]) -> str:
    return (
        f"Principal scores disagree with the multi-trial model in {words.patients(*strata)}, so principal ignorability "
        "seems to fail. The answer does not rest on it."
    )


@STRATUM.add
def trials_do_not_identify(words: Setting, stratum: str) -> str:
    return (
        f"Comparing these trials says little of the effect in {words.patients(stratum)}, so the multi-trial estimate "
        f"is not shown. It needs trials that differ widely in their {words.rates}."
    )


@STRATUM.add
def ignorability_assumed(words: Setting) -> str:
    return (
        "Principal ignorability assumes that, among patients with the same covariates, a patient's stratum says "
        f"nothing more of their outcome. It fails if something unmeasured affects both {words.surrogate} and "
        f"{words.outcome}."
    )


@STRATUM.add
def trials_assumed_alike(words: Setting, model: Model) -> str:
    return (
        f"The {words.describe(model)} assumes that a stratum's outcomes are alike across trials, apart from the "
        "differences that it allows for."
    )


@STRATUM.add
def one_direction_assumed(words: Setting, stratum: str) -> str:
    return (
        f"The data cannot confirm that {one_direction(words, stratum)}. That direction of monotonicity was chosen "
        "from the difference between the arms."
    )
