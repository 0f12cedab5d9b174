"""The wording of the report's summary: each answer's evidence in one line, and the ranking of caveats by severity."""

import functools
from collections.abc import Sequence
from typing import Any

from psjax.analysis.evidence import MONOTONICITY_LEVEL
from psjax.analysis.findings import Finding
from psjax.core.display import Phrasebook, interval, listing, percent
from psjax.data.quoting import quoted
from psjax.report.words.settings import Setting

BRIEFLY = Phrasebook()
"""One-line wordings of the answers' reasons that quote numbers. The other reasons are short enough in full."""

LEADING = ("leak", "reading_doubted")
"""Caveats about the data themselves. They stand above the answer, which they make provisional."""
PROVISIONAL = (
    *("arms_may_be_swapped", "direction_doubted", "direction_in_doubt"),
    *("immortal_time", "poor_fit", "predictive_check_doubts", "missing_without_overlap"),
)
"""Caveats that doubt how the data were read or the model's fit, which makes any answer provisional."""
GRAVE = (
    *("chains_disagree", "few_effective_draws", "divergent_draws", "gibbs_too_short", "trial_level_not_converged"),
    *PROVISIONAL,
    *("borderline", "borderline_fit", "paradox_in_trials", "outlying_trials", "dose_trend_shown"),
    *("helped_negative", "exclusion_rejected", "answer_changes", "missing_changes_answer"),
    *("line_doubted", "dose_unchecked", "guarantee_time", "surrogate_cut"),
    *("monotonicity_refuted", "scores_disagree", "scores_separated", "poor_balance"),
    *("groups_unused", "groups_unlike_others", "small_trials_off_line"),
)
"""Caveats that were triggered by the data at hand and can overturn the answer."""
STANDING = (
    *("dose_unchecked", "ignorability_assumed", "trials_assumed_alike", "one_direction_assumed"),
    *("direct_effects_unrelated", "direct_effects_alike", "effects_cannot_show", "homogeneity_assumed"),
    *(
        "exclusion_untested",
        "monotonicity_untested",
        "monotonicity_unproved",
        "monotonicity_assumed",
        "assumed_untested",
    ),
    *("slopes_run_away", "mean_runs_away", "short_of_maximum", "maximum_not_unique", "intervals_may_be_short"),
    *("missing_at_random", "missing_beside_whole", "default_time", "default_margin"),
    *("censoring_assumed", "coding_assumed", "correlation_unknown", "censoring_within_arms", "directions_assumed"),
)
"""Caveats ranked last: generic assumptions, and faults of the maximum-likelihood fit, which no answer rests on."""
REMARKS = (
    *("table_beside", "no_table_beside", "scales_not_varied", "missing_not_varied", "missing_changes_no_sign"),
    *("may_be_one_sided", "counts_rounded", "few_separated", "exclusion_contradicted", "scores_need_covariates"),
)
"""Caveats that say how the analysis was done, and could not change a decision."""


def is_standing(caveat: Finding) -> bool:
    """Whether a caveat is a routine one, such as an untestable assumption, and not one triggered by these data."""
    if caveat.code == "dose_unchecked":  # it matters once there is a slope to explain away
        return caveat.values["point"] is None
    if caveat.code == "monotonicity_assumed":
        return bool(caveat.values["p_monotonicity"] >= MONOTONICITY_LEVEL)
    return caveat.code in STANDING and not caveat.values.get("decides")


def by_gravity(caveats: Sequence[Finding]) -> list[int]:
    """The indices of the caveats that could change a decision and do not lead the answer, the most serious first."""

    def rank(place: int) -> tuple[int, int]:
        if is_standing(caveat := caveats[place]):
            return 2, STANDING.index(caveat.code)
        return (0, GRAVE.index(caveat.code)) if caveat.code in GRAVE else (1, 0)

    listed = (place for place, caveat in enumerate(caveats) if caveat.code not in (*LEADING, *REMARKS))
    return sorted(listed, key=rank)


def _helped(beyond_direct: bool = False, **size: float) -> str:
    return f'Effect in "helped"{" beyond the direct one" * beyond_direct} {interval(**size)}'


def _at_dose(words: Setting, of_strongest: bool, dose: float, margin: float, p_beyond: float, **size: float) -> str:
    return (
        f"Effect by other routes of the {'strongest' if of_strongest else 'weakest'} treatment {interval(**size)}; not "
        f"negligible with probability {percent(p_beyond)}."
    )


def _direct(words: Setting, margin: float, p_always: float | None, p_never: float, **size: float) -> str:
    chances = [
        f"{percent(p)} in {quoted(name)}" for name, p in (("always", p_always), ("never", p_never)) if p is not None
    ]
    return f"Effect by other routes {interval(**size)}; negligible with probability {', '.join(chances)}."


def _benefit(words: Setting, margin: float, p_sufficiency: float, p_helped: float = 1, **size: Any) -> str:
    return f'{_helped(**size)}; a gain beyond any loss in "harmed" with probability {percent(p_sufficiency)}.'


def _skill(ending: str, words: Setting, n_covered: int, n_trials: int, level: float, **size: float) -> str:
    estimate, lower, upper = (f"{round(100 * size[name])}%" for name in ("estimate", "lower", "upper"))
    text = f"It cut the error of prediction by {estimate} (90% interval {lower} to {upper})"
    return text + ending.format(f"{n_covered} of {n_trials}")


BRIEFLY.update(dict.fromkeys(("no_direct_effect", "direct_effect_open"), _direct))
BRIEFLY.update(dict.fromkeys(("direct_effect_at_dose", "direct_effect_likely_at_dose"), _at_dose))
BRIEFLY.update(dict.fromkeys(("surrogate_helps", "benefit_open"), _benefit))
BRIEFLY["predictions_better"] = functools.partial(_skill, "; {} came out as predicted.")
BRIEFLY["predictions_no_better"] = functools.partial(_skill, ": too little to matter.")
BRIEFLY["predictions_open"] = functools.partial(_skill, ", which settles nothing.")


@BRIEFLY.add
def direct_effect(words: Setting, strata: Sequence[str], margin: float, p_beyond: float, **size: float) -> str:
    where = listing(map(quoted, strata))
    return f"Effect by other routes in {where} {interval(**size)}; not negligible with probability {percent(p_beyond)}."


@BRIEFLY.add
def surrogate_hurts(words: Setting, margin: float, p_beyond: float, **size: Any) -> str:
    return f"{_helped(**size)}; a harm with probability {percent(p_beyond)}."


@BRIEFLY.add
def surrogate_idle(words: Setting, margin: float, p_beyond: float, **size: Any) -> str:
    return f"{_helped(**size)}; no benefit that matters, with probability {percent(p_beyond)}."


@BRIEFLY.add
def benefit_cancelled(words: Setting, overall: Sequence[float], **size: float) -> str:
    return f"{_helped(True, **size)}; with the direct harm it is {interval(*overall)}."


@BRIEFLY.add
def harmed_outweigh(words: Setting, p_beyond: float, beyond_direct: bool = False, **size: float) -> str:
    return f'"helped" and "harmed" together add {interval(**size)}: a loss with probability {percent(p_beyond)}.'
