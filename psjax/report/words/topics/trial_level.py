"""Sentences on trial-level surrogacy (the correlation of effects across trials), and how it bears on the verdict."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, a, interval, trials_named
from psjax.report.words.answers import NEEDS, claim
from psjax.report.words.settings import Setting
from psjax.surrogate.trial_level.criteria import HIGH, LOW, in_words

TRIAL_LEVEL = Phrasebook()
NOT_CAUSAL = "A table of effects cannot show that the link is causal."
_GRADES = {
    "high": "is high",
    "low": "is low",
    "unclear": "is unclear, since its interval shows it to be neither high nor low",
    "opposed": "has the wrong sign",
}


def _correlation(estimate: float, lower: float, upper: float) -> str:
    return f"The correlation of the true effects across trials is {in_words(estimate, lower, upper)}"


def _slope(words: Setting, estimate: float, lower: float, upper: float) -> str:
    size = in_words(estimate, lower, upper)
    return f"Across trials, the slope of the effect on {words.outcome} against the effect on it is {size}"


@TRIAL_LEVEL.add
def effects_predict(words: Setting, n_trials: int) -> str:
    shown = f"Across these {n_trials:,} trials, {claim(words, 'prediction')}. " * (not words.level)
    return shown + NOT_CAUSAL


@TRIAL_LEVEL.add
def effects_may_predict(words: Setting, n_trials: int, related: bool) -> str:
    if related:
        return (
            f"Across these {n_trials:,} trials the two effects go together, but it is not shown that "
            f"{claim(words, 'prediction')} in another trial."
        )
    return f"These {n_trials:,} trials cannot tell whether {claim(words, 'prediction')}."


@TRIAL_LEVEL.add
def effects_do_not_predict(words: Setting, opposed: bool) -> str:
    if opposed:
        return (
            f"Across these trials, the larger a treatment's benefit on {words.surrogate}, the worse it did on "
            f"{words.outcome}."
        )
    return (
        f"Across these trials, the two effects are too weakly correlated for {words.surrogate} to stand in for "
        f"{words.outcome}."
    )


@TRIAL_LEVEL.add
def effects_unrelated(words: Setting, n_trials: int) -> str:
    return (
        f"These {n_trials:,} trials differ in their effects on {words.surrogate}, but their effects on {words.outcome} "
        "are not shown to follow."
    )


@TRIAL_LEVEL.add
def endpoint_unmoved(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return (
        f"{_slope(words, estimate, lower, upper)}. The true effect on {words.outcome} may be the same in every trial."
    )


@TRIAL_LEVEL.add
def line_not_shown(words: Setting, alike: bool, estimate: float, lower: float, upper: float) -> str:
    if alike:
        return f"The trials' effects on {words.surrogate} differ little more than by chance, so they cannot show it."
    return f"{_slope(words, estimate, lower, upper)}, so the two may be unrelated."


@TRIAL_LEVEL.add
def direction_needed(words: Setting, variable: str) -> str:
    return (
        f"{words.no_answer} until you say which direction is better: by the default, the treatments did harm on "
        f"{words.noun(variable)}."
    )


@TRIAL_LEVEL.add
def needs_patients(words: Setting) -> str:
    return "This needs patient-level data, or each trial's counts by arm, surrogate and endpoint."


@TRIAL_LEVEL.add
def correlation_high(words: Setting, estimate: float, lower: float, upper: float) -> str:
    """Only an analysis saved by 0.2.0 has this code, or `correlation_open`. Renaming its variables words them again."""
    return f"{_correlation(estimate, lower, upper)}. By IQWiG's rule that is high, since the interval is beyond {HIGH}."


@TRIAL_LEVEL.add
def correlation_low(words: Setting, opposed: bool, estimate: float, lower: float, upper: float) -> str:
    why = "which has the wrong sign" if opposed else f"which by IQWiG's rule is low: the interval falls short of {LOW}"
    return f"{_correlation(estimate, lower, upper)}, {why}."


@TRIAL_LEVEL.add
def correlation_open(words: Setting, related: bool, estimate: float, lower: float, upper: float) -> str:
    why = f"It is not zero, but is not shown to be high (over {HIGH})" if related else "It could be zero, or strong"
    return f"{_correlation(estimate, lower, upper)}. {why}."


@TRIAL_LEVEL.add
def correlation_decides(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return f"{_correlation(estimate, lower, upper)}, but the answer depends on the unknown correlation within trials."


@TRIAL_LEVEL.add
def settled_by_correlation(words: Setting) -> str:
    return "Patient-level data from even one trial would give that correlation."


@TRIAL_LEVEL.add
def settled_by_varied_trials(words: Setting) -> str:
    return f"{NEEDS} more large trials, of treatments that differ in their effect on {words.surrogate}."


@TRIAL_LEVEL.add
def criteria_counted(words: Setting, n_met: int, n_failed: int, n_rules: int) -> str:
    return (
        f"Of {n_rules} published criteria (NICE, IQWiG and FLASH): {n_met} met, {n_failed} not met and "
        f"{n_rules - n_met - n_failed} undecided."
    )


@TRIAL_LEVEL.add
def effect_without_surrogate(words: Setting, measure: str, estimate: float, lower: float, upper: float) -> str:
    return (
        f"By the line across trials, a treatment with no effect on {words.surrogate} still has {a(measure)} of "
        f"{interval(estimate, lower, upper)} for {words.outcome}. A new kind of treatment need not."
    )


@TRIAL_LEVEL.add
def plain_regression_flatters(words: Setting, r_squared: float) -> str:
    return (
        f"A plain regression of the trials' estimates has R-squared {r_squared:.2f}. It ignores their errors, and "
        "any that a trial's two estimates share. Once those are allowed for, the slope could be zero."
    )


@TRIAL_LEVEL.add
def trials_carry_correlation(words: Setting, trials: Sequence[str]) -> str:
    return f"The correlation across trials changes much without {trials_named(trials)}."


@TRIAL_LEVEL.add
def effects_cannot_show(words: Setting) -> str:
    return (
        "The relation between the two effects holds only for treatments like these, and unpublished trials could bias "
        f"it. It does not show that {words.treatment} acts through {words.surrogate}."
    )


@TRIAL_LEVEL.add
def no_trial_level(words: Setting, too_few: bool) -> str:
    why = "that needs at least three trials" if too_few else "too few trials give both effects with their errors"
    return f"There is no correlation of effects across trials: {why}."


@TRIAL_LEVEL.add
def across_trials(words: Setting, n_trials: int, grade: str, estimate: float, lower: float, upper: float) -> str:
    return (
        f"Across {n_trials:,} trials, the correlation of the true effects on {words.surrogate} and on {words.outcome} "
        f"is {in_words(estimate, lower, upper)}. By IQWiG's rule it {_GRADES[grade]}."
    )


@TRIAL_LEVEL.add
def views_differ_by_information(words: Setting) -> str:
    return (
        f"That does not contradict the verdict. A correlation needs many trials whose effects on {words.surrogate} "
        "differ well beyond their errors, while the causal view also learns from the patients within each."
    )


@TRIAL_LEVEL.add
def views_differ_by_scatter(words: Setting) -> str:
    return (
        f"That is weaker than the verdict suggests. Even if {words.treatment} acts only through {words.surrogate}, "
        "one gain on it is worth more in some trials than in others, as prognosis and strata differ. Predict a new "
        "trial with care."
    )


@TRIAL_LEVEL.add
def views_differ_by_route(words: Setting, shifted: bool) -> str:
    cause = (
        "an effect that is alike in all trials shifts the line and leaves its correlation as it is"
        if shifted
        else f"treatments that do more to {words.surrogate} may also do more by another route, or to other patients"
    )
    return f"So the two effects go together, although the verdict is against {words.surrogate}. Both can hold: {cause}."


@TRIAL_LEVEL.add
def views_differ_by_question(words: Setting, predicts: bool) -> str:
    verb = "does" if predicts else "does not"
    return (
        f"That is firmer than the verdict because it asks less: {words.surrogate} {verb} predict well for treatments "
        "like these, whatever the cause."
    )
