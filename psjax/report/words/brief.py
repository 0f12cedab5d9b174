"""The wording of the short answer's questions: each in a few words, with the evidence for its answer."""

from collections.abc import Sequence
from typing import Any

from psjax.core.display import Phrasebook, brief, interval, listing, percent
from psjax.data.quoting import quoted
from psjax.report.words.settings import Setting, opening
from psjax.report.words.topics.level import association_size

BRIEFLY = Phrasebook()
"""Short wordings of the answers' reasons that quote numbers. The other reasons are short enough in full."""
QUESTIONS = {
    "prognosis": ("Is it prognostic?", "prognostic"),
    "prediction": ("Does it predict treatment effects?", "predictive"),
    "sufficiency": ("Does improving it cause a benefit?", "causal"),
    "necessity": ("Does treatment act only through it?", "causal"),
}
"""Each question about the surrogate, from the lowest level of evidence up, and the level that it belongs to."""
UNADDRESSED = {
    "needs_patients": "patient-level data",
    **dict.fromkeys(("one_trial", "more_trials_needed", "too_few_for_a_curve"), "more trials"),
    **dict.fromkeys(("no_trial_level", "not_cross_validated"), "more trials"),
    "no_association": "more patients whose two values are known and vary",
    "slope_not_estimable": "trials whose effects on it differ",
    "weak_effects": "trials that differ more",
    "model_rejected": "a model that fits",
    "not_converged": "more draws",
    **dict.fromkeys(("direction_needed", "direction_reversed"), "the direction of benefit to be settled"),
}
"""The reasons for which the data cannot address a question at all, each with what it needs."""


def _helped(beyond_direct: bool = False, **size: float) -> str:
    return f'In "helped" patients, the effect{" that goes through it" * beyond_direct} is {interval(**size)}.'


def _at_dose(words: Setting, of_strongest: bool, dose: float, margin: float, p_beyond: float, **size: float) -> str:
    return (
        f"The {'strongest' if of_strongest else 'weakest'} treatment's direct effect, by other routes, is "
        f"{interval(**size)}. The probability that it is more than negligible is {percent(p_beyond)}."
    )


def _direct(words: Setting, margin: float, p_always: float | None, p_never: float, **size: float) -> str:
    strata = (("always", p_always), ("never", p_never))
    chances = listing(f"{percent(chance)} in {quoted(name)}" for name, chance in strata if chance is not None)
    return (
        f"The direct effect, by other routes, is {interval(**size)}. The probability that it is negligible is "
        f"{chances} patients."
    )


def _benefit(words: Setting, margin: float, p_sufficiency: float, p_helped: float = 1, **size: Any) -> str:
    return (
        f"{_helped(**size)} The probability that this benefit is over {brief(margin)}, and outweighs any loss in "
        f"other patients, is {percent(p_sufficiency)}."
    )


def _association(words: Setting, opposed: bool = False, by_definition: bool = False, **size: Any) -> str:
    return f"{opening(association_size(**size))} within trial and arm."


BRIEFLY.update(dict.fromkeys(("no_direct_effect", "direct_effect_open"), _direct))
BRIEFLY.update(dict.fromkeys(("direct_effect_at_dose", "direct_effect_likely_at_dose"), _at_dose))
BRIEFLY.update(dict.fromkeys(("surrogate_helps", "benefit_open"), _benefit))
BRIEFLY.update(dict.fromkeys(("association_shown", "association_open"), _association))


@BRIEFLY.add
def predictions_better(words: Setting, n_covered: int, n_trials: int, estimate: float, **_: float) -> str:
    return (
        f"Its forecasts had {estimate:.0%} less error than a guess without it, and {n_covered} of {n_trials} "
        "trials fell inside their prediction interval."
    )


@BRIEFLY.add
def direct_effect(words: Setting, strata: Sequence[str], margin: float, p_beyond: float, **size: float) -> str:
    return (
        f"In {listing(map(quoted, strata))} patients the direct effect, by other routes, is {interval(**size)}. The "
        f"probability that it is more than negligible is {percent(p_beyond)}."
    )


@BRIEFLY.add
def surrogate_hurts(words: Setting, margin: float, p_beyond: float, **size: Any) -> str:
    return f"{_helped(**size)} The probability that this is a harm is {percent(p_beyond)}."


@BRIEFLY.add
def surrogate_idle(words: Setting, margin: float, p_beyond: float, **size: Any) -> str:
    return f"{_helped(**size)} The probability that any benefit is under {brief(margin)} is {percent(p_beyond)}."


@BRIEFLY.add
def benefit_cancelled(words: Setting, overall: Sequence[float], **size: float) -> str:
    return f"{_helped(True, **size)} A direct harm brings that down to {interval(*overall)}."


@BRIEFLY.add
def harmed_outweigh(words: Setting, p_beyond: float, beyond_direct: bool = False, **size: float) -> str:
    return (
        f'The "harmed" patients lose more than the "helped" ones gain, with probability {percent(p_beyond)}. Together '
        f"they change the overall effect by {interval(**size)}."
    )
