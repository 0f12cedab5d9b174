"""How grave each caveat is: its rank in the short answer, and which "yes" it could undo."""

from collections.abc import Iterable, Sequence

from psjax.analysis.evidence import MONOTONICITY_LEVEL
from psjax.analysis.findings import Finding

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
    "stratum_too_small",
)
"""Caveats ranked last: generic assumptions, and faults of the maximum-likelihood fit, which no answer rests on."""
REMARKS = (
    *("table_beside", "no_table_beside", "scales_not_varied", "missing_not_varied", "missing_changes_no_sign"),
    *("may_be_one_sided", "counts_rounded", "few_separated", "exclusion_contradicted", "scores_need_covariates"),
    "not_cross_validated",
)
"""Caveats that say how the analysis was done, and could not change a decision."""
_CAUSAL = ("sufficiency", "necessity")
_EVERY = ("prognosis", "prediction", *_CAUSAL)
_RESERVATIONS = {
    ("leak", "reading_doubted"): (_EVERY, "the data are in doubt"),
    ("arms_may_be_swapped", "direction_doubted", "direction_in_doubt"): (_EVERY, "the coding is in doubt"),
    ("immortal_time", "guarantee_time"): (_EVERY, "patients must live to be assessed, which inflates this"),
    ("exposure_varies",): (("prognosis",), "differences in exposure could explain this"),
    ("missing_without_overlap",): (_EVERY, "missing values could have biased this"),
    ("poor_fit", "predictive_check_doubts", "borderline_fit"): (_CAUSAL, "the model's fit is in doubt"),
    ("borderline",): (_EVERY, "only just, and another seed could change that"),
    ("answer_changes",): (_CAUSAL, "not under every prior that was tried"),
    ("missing_changes_answer",): (_CAUSAL, "not if values are missing for other reasons than was assumed"),
    ("paradox_in_trials",): (("prediction", "sufficiency"), "at least one trial went the other way"),
    ("line_doubted",): (("prediction", "sufficiency"), "a check rejects the straight line"),
    ("dose_unchecked",): (("sufficiency",), "only if stronger treatments do not also act by other routes"),
    ("dose_trend_shown",): (("prediction",), "partly because stronger treatments also act by other routes"),
    ("small_trials_off_line",): (("prediction",), "selective reporting could have biased the line"),
    ("trials_carry_correlation",): (("prediction",), "the correlation owes much to single trials"),
    ("groups_unused",): (("prediction",), "the trials' groups were ignored"),
}
"""For the caveats that could undo a "yes": the questions that they bear on, and the clause that follows "but"."""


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


def reservation(question: str, caveats: Iterable[Finding]) -> str:
    """The clause that must stand beside a "yes" to a question, given a verdict's caveats. It is empty if none must."""
    about = {
        caveat.code
        for caveat in caveats
        if question in caveat.values.get("questions", (caveat.values.get("question", question),))
    }
    clauses = (
        clause for codes, (bears_on, clause) in _RESERVATIONS.items() if question in bears_on and about & {*codes}
    )
    return next(clauses, "")
