"""Sentences on the level of evidence: what is shown, how strongly, and what that level leaves open."""

from psjax.core.display import Phrasebook, interval
from psjax.report.words.settings import Setting
from psjax.surrogate.trial_level.criteria import HIGH, in_words

LEVEL = Phrasebook()
MEASURES = {
    "kendall_tau": "Kendall's tau",
    "spearman_rho": "Spearman's rho",
    "odds_ratio": "Global odds ratio",
    "gamma": "Gamma, from the ranks alone",
    "correlation": "Correlation of the residuals",
    "slope": "Slope of the residuals",
    "r2": "Individual-level R-squared",
}
_IN_A_SENTENCE = MEASURES | {"odds_ratio": "the odds ratio", "r2": "R-squared", "gamma": "the rank correlation gamma"}


def association_size(measure: str, estimate: float, lower: float, upper: float) -> str:
    """The clause that gives a measure of the association within patients."""
    perfect = measure == "gamma" and abs(estimate) > 1 - 1e-12  # it has no interval
    return f"{_IN_A_SENTENCE[measure]} is {f'{estimate:.0f}' if perfect else interval(estimate, lower, upper)}"


def _result(variable: str, worse: bool = False) -> str:
    """The phrase for doing well on a variable. A name such as "being alive" says that by itself."""
    if variable.startswith("being "):
        return f"{'not ' * worse}{variable}"
    return f"a {'worse' if worse else 'better'} result on {variable}"


def beside_refutation(words: Setting, level: str) -> str:
    """The sentence that follows a refutation, on the level of evidence that the surrogate still reaches."""
    return {
        "prognostic": "It is prognostic, but a prognostic marker can be useless as a surrogate.",
        "predictive": f"Across trials its effects do track those on {words.outcome}, which is not enough.",
    }.get(level, "")


def not_shown(words: Setting, level: str) -> str:
    """The sentence on what the level of evidence leaves open, short of causation."""
    return (
        "A prognostic marker may still be useless as a surrogate, and it is not shown that a treatment's effect on it "
        f"predicts the effect on {words.outcome} in another trial."
    ) * (level == "prognostic")


@LEVEL.add
def association_shown(
    words: Setting, opposed: bool, by_definition: bool, measure: str, estimate: float, lower: float, upper: float
) -> str:
    size = association_size(measure, estimate, lower, upper)
    negative = estimate < (measure == "odds_ratio")
    why = ", and lower is better for just one of the two" * (negative != opposed and measure != "r2")
    return (
        f"Among patients of one trial and arm, {_result(words.surrogate)} goes with "
        f"{_result(words.outcome, worse=opposed)}{', partly by definition' * by_definition}: {size}{why}."
    )


@LEVEL.add
def association_open(words: Setting, measure: str, estimate: float, lower: float, upper: float) -> str:
    return f"Within a trial and arm no association is shown: {association_size(measure, estimate, lower, upper)}."


@LEVEL.add
def association_within_patients(words: Setting, measure: str, estimate: float, lower: float, upper: float) -> str:
    return (
        f"For {words.surrogate} and {words.outcome} among patients of one trial and arm, "
        f"{association_size(measure, estimate, lower, upper)}. However strong, such an association does not show that "
        "changing one changes the other."
    )


@LEVEL.add
def no_association(words: Setting) -> str:
    return "The association within patients cannot be estimated: too few have both values, or one does not vary."


@LEVEL.add
def line_predicts(
    words: Setting,
    n_trials: int,
    grade: str,
    estimate: float,
    lower: float,
    upper: float,
    n_groups: int = 0,
    n_shown: int = 0,
) -> str:
    graded = "high, as" if grade == "high" else "high only if"
    size = in_words(estimate, lower, upper)
    unsure = ", which depends here on the unknown correlation within trials" * (grade == "varies")
    return (
        f"A treatment's effect on {words.surrogate} predicted its effect on {words.outcome}, when each of "
        f"{n_trials:,} trials was forecast from the others. The correlation of the two effects"
        f"{' in a typical group' * bool(n_groups)} is {size}. The German agency IQWiG grades that {graded} the whole "
        f"interval is over {HIGH}{unsure}."
    )
