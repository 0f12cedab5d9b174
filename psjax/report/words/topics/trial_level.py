"""Sentences on trial-level surrogacy (the correlation of effects across trials), and how it bears on the verdict."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, a, interval, trials_named
from psjax.report.words.settings import Setting
from psjax.surrogate.trial_level.criteria import HIGH, LOW, in_words

TRIAL_LEVEL = Phrasebook()
_GRADES = {
    "high": "is high",
    "low": "is low",
    "unclear": "is unclear: neither surely high nor surely low",
    "opposed": "has the wrong sign",
}


def _predicts(words: Setting) -> str:
    return f"the effect on {words.surrogate} predicts the effect on {words.outcome}"


def _correlation(estimate: float, lower: float, upper: float) -> str:
    return f"The correlation of the true effects across trials is {in_words(estimate, lower, upper)}"


@TRIAL_LEVEL.add
def effects_predict(words: Setting, n_trials: int) -> str:
    return (
        f"Across these {n_trials:,} trials, {_predicts(words)}. Whether {words.treatment} works through "
        f"{words.surrogate} cannot be told from a table of effects."
    )


@TRIAL_LEVEL.add
def effects_may_predict(words: Setting, n_trials: int, related: bool) -> str:
    if related:
        return (
            f"Across these {n_trials:,} trials the two effects go together, but not surely closely enough for "
            f"{words.surrogate} to stand in for {words.outcome}."
        )
    return f"These {n_trials:,} trials cannot tell whether {_predicts(words)}."


@TRIAL_LEVEL.add
def effects_do_not_predict(words: Setting, opposed: bool) -> str:
    if opposed:
        return (
            f"Across these trials, the more a treatment improved {words.surrogate}, the worse it did on "
            f"{words.outcome}."
        )
    return (
        f"Across these trials, benefits on the two do not go together closely enough for {words.surrogate} to stand "
        f"in for {words.outcome}."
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
        f"The slope is {in_words(estimate, lower, upper)}. The effects on {words.outcome} may all be the same, which "
        "leaves no correlation to estimate: judge by whether such a slope would matter."
    )


@TRIAL_LEVEL.add
def direction_needed(words: Setting, variable: str) -> str:
    return (
        f"{words.no_answer} until it is said which way is good: by the default, the treatments did harm to "
        f"{words.noun(variable)}."
    )


@TRIAL_LEVEL.add
def needs_patients(words: Setting) -> str:
    return "That takes each trial's patients, or their counts by arm, surrogate and endpoint."


@TRIAL_LEVEL.add
def correlation_high(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return f"{_correlation(estimate, lower, upper)}, surely beyond {HIGH} in size."


@TRIAL_LEVEL.add
def correlation_low(words: Setting, opposed: bool, estimate: float, lower: float, upper: float) -> str:
    why = "which has the wrong sign" if opposed else f"surely short of {LOW} in the direction of benefit"
    return f"{_correlation(estimate, lower, upper)}, {why}."


@TRIAL_LEVEL.add
def correlation_open(words: Setting, related: bool, estimate: float, lower: float, upper: float) -> str:
    why = (
        f"which is not zero, but may be under {HIGH} in size" if related else "which allows both none and a strong one"
    )
    return f"{_correlation(estimate, lower, upper)}, {why}."


@TRIAL_LEVEL.add
def correlation_decides(words: Setting, estimate: float, lower: float, upper: float) -> str:
    return f"{_correlation(estimate, lower, upper)}, but its grade depends on the unknown correlation within trials."


@TRIAL_LEVEL.add
def settled_by_correlation(words: Setting) -> str:
    return "The patients of even one trial would narrow that."


@TRIAL_LEVEL.add
def settled_by_varied_trials(words: Setting) -> str:
    return f"It takes more large trials, of treatments that differ in their effect on {words.surrogate}."


@TRIAL_LEVEL.add
def criteria_counted(words: Setting, n_met: int, n_failed: int, n_rules: int) -> str:
    return (
        f"Of {n_rules} published criteria (NICE, IQWiG and FLASH): {n_met} met, {n_failed} not met and "
        f"{n_rules - n_met - n_failed} undecided."
    )


@TRIAL_LEVEL.add
def effect_without_surrogate(words: Setting, measure: str, estimate: float, lower: float, upper: float) -> str:
    return (
        f"By the line across trials, a treatment that leaves {words.surrogate} unchanged still has {a(measure)} of "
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
        f"A table of effects cannot show that {words.treatment} acts through {words.surrogate}, that improving it "
        "helps a patient, or that it hurts nobody. The line holds for treatments like these, and trials left "
        "unpublished would bias it."
    )


@TRIAL_LEVEL.add
def no_trial_level(words: Setting, too_few: bool) -> str:
    why = "it takes at least three" if too_few else "too few of them give both effects with their errors"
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
        f"That does not contradict the verdict. A correlation takes many trials whose effects on {words.surrogate} "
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
