"""Sentences on published evidence: groups of trials, missing effects, small trials and influential ones."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, interval, p_text, percent, trials_named
from psjax.data.quoting import quoted_list
from psjax.report.words.settings import Setting
from psjax.report.words.topics.trial_level import NOT_CAUSAL
from psjax.surrogate.trial_level.criteria import HIGH, LOW
from psjax.surrogate.trial_level.inference.quantities import FEWEST

PUBLISHED = Phrasebook()
_MOST_NAMED = 4


@PUBLISHED.add
def groups_related(
    words: Setting, groups: Sequence[str], n_groups: int, n_alone: int, reversed_in: Sequence[str]
) -> str:
    relation = f"a larger benefit on {words.surrogate} goes with a larger one on {words.outcome}"
    against = (
        f"In {quoted_list(reversed_in, _MOST_NAMED)}, the larger a treatment's benefit on {words.surrogate}, the "
        f"worse it did on {words.outcome}. "
    ) * bool(reversed_in)
    if not groups:
        return f"{against}In no group of {FEWEST} trials or more is it shown that {relation}."
    which = f": {quoted_list(groups, _MOST_NAMED)}" * (len(groups) < n_groups)
    borrowed = len(groups) - n_alone
    share = "all of them" if borrowed == len(groups) > 1 else f"{borrowed:,} of them" if len(groups) > 1 else "that one"
    shown = "the two effects are shown to go together" if words.level else relation
    return (
        f"{against}In {len(groups):,} of {n_groups:,} groups, {shown}{which}."
        + f" For {share}, that is shown only with the help of the other groups' trials." * bool(borrowed)
        + f" {NOT_CAUSAL}" * bool(words.level)
    )


@PUBLISHED.add
def correlation_by_group(words: Setting, n_groups: int, n_high: int, n_low: int) -> str:
    if not n_high + n_low:
        return f"In no group is the correlation across trials shown to be high (over {HIGH}) or low (under {LOW})."
    return (
        f"Of {n_groups:,} groups, the correlation across trials is shown to be high (over {HIGH}) in {n_high:,}, and "
        f"low (under {LOW}) in {n_low:,}."
    )


@PUBLISHED.add
def correlation_learned(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return (
        "The correlation of a trial's two sampling errors was not given. The groups together put it at "
        f"{interval(estimate, lower, upper)}, and every interval allows for that uncertainty."
    )


@PUBLISHED.add
def groups_unused(words: Setting, note: str) -> str:
    return note


@PUBLISHED.add
def paradox_in_new_trial(words: Setting, chance: float, unseen: bool) -> str:
    treatment = "a treatment from a group not yet seen" if unseen else "a new treatment like these"
    return (
        f"By the line across trials, if {treatment} has a true benefit on {words.surrogate}, the probability that it "
        f"does any true harm on {words.outcome} is {percent(chance)}. That would be the surrogate paradox."
    )


@PUBLISHED.add
def small_trials_differ(words: Setting, variable: str, more_benefit: bool, p_value: float) -> str:
    return (
        f"Smaller trials show {'more' if more_benefit else 'less'} benefit on {words.noun(variable)} (Egger's test, "
        f"{p_text(p_value)}). Selective publication can do that, and would bias the mean effect."
    )


@PUBLISHED.add
def small_trials_off_line(words: Setting, more_benefit: bool, p_value: float) -> str:
    return (
        f"For the same effect on {words.surrogate}, smaller trials show {'more' if more_benefit else 'less'} benefit "
        f"on {words.outcome} than larger ones ({p_text(p_value)}). If that comes from selective reporting, the line "
        f"and its forecasts are too {'optimistic' if more_benefit else 'pessimistic'}."
    )


@PUBLISHED.add
def trials_pull_slope(words: Setting, trials: Sequence[str], in_groups: bool) -> str:
    slope = "its group's own slope" if in_groups else "the slope"
    without = f"without {'any one of ' * (len(trials) > 1)}{trials_named(trials)}"
    return f"Single trials have much influence: {without}, {slope} moves by over a standard error."


@PUBLISHED.add
def effects_missing(words: Setting, n_surrogate: int, n_outcome: int) -> str:
    counts = ((n_outcome, words.outcome), (n_surrogate, words.surrogate))
    lacking = ", and ".join(f"{n:,} on {noun}" for n, noun in counts if n)
    return (
        f"Some trials' effects are missing: {lacking}. The model takes them to be missing at random, "
        "which fails if disappointing results went unreported."
    )
