"""The sentences of a verdict's caveats: poor fit, weak identification, sensitivity and untested assumptions."""

from collections.abc import Sequence

from psjax.checks.modes import several_modes
from psjax.core.display import Phrasebook, listing, numbers, p_text, percent, trials_named
from psjax.model.spec import Model
from psjax.report.words.answers import claim, paradoxical
from psjax.report.words.settings import Setting

CAVEATS = Phrasebook()
CAVEATS.add(several_modes)

_PROBABILITIES = {
    "p_necessity": "necessity within the margin",
    "p_sufficiency": "sufficiency",
    "p_offset": "the offset",
    "p_no_paradox": "protection from the paradox",
}


def _either_unmoved(words: Setting) -> str:
    return f"{words.patients('always')} or {words.patients('never')}"


def _change(words: Setting, criterion: str, lost: bool) -> str:
    """A clause saying that a surrogacy criterion, named as a field of `Surrogacy`, ceases or comes to hold."""
    if criterion == "necessity_not_rejected":
        seen = f"an effect, however small, is seen in {_either_unmoved(words)}"
        change = f"for necessity is overturned: {seen}" if lost else "no longer rejects necessity"
        return f"the interval rule {change}"
    if criterion == "sufficiency_shown":
        return f"the interval rule {'for sufficiency is overturned' if lost else 'shows sufficiency'}"
    return f"{_PROBABILITIES[criterion]} {'is no longer' if lost else 'becomes'} established"


@CAVEATS.add
def leak(words: Setting, findings: Sequence[str]) -> str:
    return f"{' '.join(findings)} If that is a slip, the answer means nothing."


@CAVEATS.add
def reading_doubted(words: Setting, findings: Sequence[str]) -> str:
    count = f"{len(findings):,} warnings" if len(findings) > 1 else "a warning"
    return f"Reading the data gave {count} that could change the answer. {' '.join(findings)}"


@CAVEATS.add
def arms_may_be_swapped(words: Setting) -> str:
    return (
        f"On average {words.positive} is rarer under treatment than under control. Check that the arms are not "
        f"swapped, and how {words.surrogate} is coded."
    )


@CAVEATS.add
def poor_fit(words: Setting, model: Model, alternative: Model, p_value: float) -> str:
    return (
        f"The {words.describe(model)} does not fit, so its intervals are too narrow and its estimates may be biased. "
        f"The {words.describe(alternative)} lets trials differ; its predictive check, a lenient one, has "
        f"{p_text(p_value)}."
    )


@CAVEATS.add
def predictive_check_doubts(words: Setting, model: Model, p_value: float) -> str:
    return f"The {words.describe(model)} fails its posterior predictive check ({p_text(p_value)})."


@CAVEATS.add
def trials_fit_badly(words: Setting, trials: Sequence[str]) -> str:
    return (
        f"The fit to {trials_named(trials)} is worse than chance explains. Check for a fault in the data, or a "
        "difference from the other trials."
    )


@CAVEATS.add
def weakly_identified(words: Setting, strata: Sequence[str], trials_alike: bool) -> str:
    text = (
        f"The data say little about the effect in {words.patients(*strata)} (it is weakly identified): the interval "
        "owes much to prior assumptions."
    )
    if trials_alike:
        text += f" The trials' {words.rates} hardly differ, and the method learns only from such differences."
    return text


@CAVEATS.add
def rank_lost(words: Setting, strata: Sequence[str]) -> str:
    return (
        f"The effect in {words.patients(*strata)} is not locally identified at the maximum-likelihood estimate, where "
        "the Jacobian loses rank."
    )


@CAVEATS.add
def sign_rests_on_prior(words: Setting, stratum: str, lower: float, upper: float) -> str:
    return (
        f"The sign of the effect in {words.patients(stratum)} rests partly on the prior: the likelihood alone allows "
        f"{' to '.join(numbers(lower, upper))}."
    )


@CAVEATS.add
def helped_negative(words: Setting) -> str:
    return f"The effect in {words.patients('helped')} {words.endpoint.harm()}"


@CAVEATS.add
def offset_in_doubt(words: Setting, p_offset: float) -> str:
    return (
        f"The probability that the effect in {words.patients('helped')} offsets that in {words.patients('harmed')} is "
        f"only {percent(p_offset)}. If it does not, a treatment could have a benefit on {words.surrogate} and do "
        f"harm on {words.outcome}."
    )


@CAVEATS.add
def paradox_if_recoded(words: Setting, trials: Sequence[str]) -> str:
    return f"In {trials_named(trials)}, {words.endpoint.opposed()}"


@CAVEATS.add
def necessity_only_by_intervals(words: Setting, margin: float, p_necessity: float) -> str:
    return (
        f"The intervals for {words.patients('always', 'never')} cover zero, which is the paper's rule for necessity, "
        f"but they are too wide to establish it: the probability that both effects are under {margin:g} is "
        f"{percent(p_necessity)}."
    )


@CAVEATS.add
def necessity_rejected_by_intervals(words: Setting, margin: float) -> str:
    return (
        f"The interval for {_either_unmoved(words)} excludes zero, so by the paper's rule necessity is rejected, "
        f"although the effect may be under the margin of {margin:g}."
    )


@CAVEATS.add
def exclusion_untested(words: Setting) -> str:
    return (
        "One trial cannot check the exclusion restriction. If assignment also acts by another route, every estimate "
        "that assumes it is biased."
    )


@CAVEATS.add
def instrument_model_doubted(words: Setting) -> str:
    return "The instrumental-variable estimate assumes the monotone model, which the data put in doubt."


@CAVEATS.add
def exclusion_rejected(words: Setting, p_value: float) -> str:
    return (
        f"The data speak against the exclusion restriction (likelihood-ratio {p_text(p_value)}), so the "
        "instrumental-variable estimate may be biased."
    )


@CAVEATS.add
def lost_under_log_odds_prior(words: Setting, criterion: str) -> str:
    return f"With a prior that is flat on the log-odds of {words.outcome}, {_change(words, criterion, lost=True)}."


@CAVEATS.add
def tipping_point(words: Setting, parameter: str, point: float, criterion: str, lost: bool) -> str:
    if parameter == "sigma":
        condition = f"If outcomes within strata differ between trials (by a spread of {point:.2f} or more)"
    else:
        weight = f"a weight on {words.patients('harmed')} of {point:.2f} or less; flat is 1"
        condition = f"Under a prior that leans toward monotonicity ({weight})"
    return f"{condition}, {_change(words, criterion, lost)}."


@CAVEATS.add
def borderline(words: Setting, questions: Sequence[str], effective: int = 0) -> str:
    which = listing(
        "the conclusion" if name == "conclusion" else f"the answer on whether {claim(words, name)}"
        for name in questions
    )
    drawn = f", even with {effective:,} effective draws" * (tuple(questions) != ("prediction",))
    return (
        f"This is borderline: {which} could change with the seed. The evidence is too close to the decision "
        f"threshold for the simulation to tell which side it is on{drawn}. Treat it as marginal."
    )


@CAVEATS.add
def borderline_fit(words: Setting, p_value: float, replicates: int) -> str:
    return (
        f"The model's predictive check is borderline ({p_text(p_value)} from {replicates:,} replicates). With another "
        "seed it could pass or fail, and a model that fails gives no answer."
    )


@CAVEATS.add
def paradox_in_trials(words: Setting, trials: Sequence[str]) -> str:
    return (
        f"In {trials_named(trials)}, {paradoxical(words, words.surrogate)}. The "
        "surrogate paradox is concluded only if at least two trials that are not outliers show this."
    )


@CAVEATS.add
def answer_changes(words: Setting, parameter: str, point: float, question: str, answer: str) -> str:
    change = f'the answer on whether {claim(words, question)} becomes "{answer}"'
    return f"With {words.meaning(parameter)} at {point:g}, {change}."


@CAVEATS.add
def not_cross_validated(words: Setting, too_many: bool) -> str:
    return f"There are too {'many' if too_many else 'few'} trials to cross-validate the predictions here."


@CAVEATS.add
def poor_coverage(words: Setting, n_covered: int, n_trials: int, level: float) -> str:
    return f"Only {n_covered} of {n_trials} left-out trials fell inside their {level:.0%} prediction interval."


@CAVEATS.add
def influential_trials(words: Setting, trials: Sequence[str]) -> str:
    which = f"any one of {trials_named(trials)}" if len(trials) > 1 else trials_named(trials)
    return f"Leaving out {which} moves an effect by more than its posterior standard deviation."


@CAVEATS.add
def monotonicity_untested(words: Setting) -> str:
    return "Monotonicity is assumed: a test of it needs three trials."


@CAVEATS.add
def monotonicity_unproved(words: Setting, p_no_paradox: float | None) -> str:
    text = "Monotonicity was not rejected, which does not prove it."
    if p_no_paradox is not None:
        text += f" Without it, protection from the paradox has a probability of {percent(p_no_paradox)}."
    return text


@CAVEATS.add
def monotonicity_assumed(words: Setting, p_monotonicity: float) -> str:
    return f"Monotonicity is assumed. Its test, which takes trials to be homogeneous, has {p_text(p_monotonicity)}."


@CAVEATS.add
def coding_assumed(words: Setting) -> str:
    return words.endpoint.coding()


@CAVEATS.add
def homogeneity_assumed(words: Setting, predicts: bool) -> str:
    alike = words.endpoint.alike
    text = f"The method assumes that, within a stratum and arm, {words.outcome} {alike} in one trial as in another."
    return f"{text} No data can show that this will hold for a new treatment." if predicts else text


@CAVEATS.add
def direct_effects_unrelated(words: Setting, predicts: bool) -> str:
    text = "The method assumes that a trial's direct effects are unrelated to the sizes of its strata."
    consequence = (
        f"If treatments with a larger effect on {words.surrogate} also do more by other routes, a useless surrogate "
        "can look valid, and this model cannot check that. The robust model does."
    )
    bias = f"If assignment does more by other routes where {words.patients('helped')} are many, their effect is biased."
    return f"{text} {consequence if predicts else bias}"


@CAVEATS.add
def uncoded(words: Setting, text: str) -> str:
    return text
