"""Sentences on what the robust model finds of direct effects, and on the model without its terms."""

from collections.abc import Sequence

from psjax.core.display import Phrasebook, brief, interval, listing, numbers, trials_named
from psjax.model.routes import DOSE_STEP
from psjax.report.words.answers import claim
from psjax.report.words.settings import Setting

DIRECT = Phrasebook()
_PLAIN = "The same model without the robust terms, as psjax 0.2.0 fitted it,"


def _per_step(words: Setting) -> str:
    return f"For each increase of {DOSE_STEP:g} in a trial's risk difference for {words.positive}, the direct effect"


def _range(weakest: float, strongest: float) -> str:
    return f"That risk difference ranged from about {weakest:.2f} to {strongest:.2f} in these trials."


@DIRECT.add
def dose_trend_shown(
    words: Setting, weakest: float, strongest: float, estimate: float, lower: float, upper: float
) -> str:
    return (
        f"The direct effect {'rises' if estimate > 0 else 'falls'} with the effect on {words.surrogate}, and a "
        f"trial-level regression would wrongly attribute that trend to {words.surrogate}. {_per_step(words)} changes "
        f"by {interval(estimate, lower, upper)}. {_range(weakest, strongest)}"
    )


@DIRECT.add
def dose_trend_negligible(
    words: Setting, margin: float, weakest: float, strongest: float, estimate: float, lower: float, upper: float
) -> str:
    return (
        f"{_per_step(words)} changes by {interval(estimate, lower, upper)}. {_range(weakest, strongest)} Over that "
        f"range the change is within {brief(margin)} of zero."
    )


@DIRECT.add
def dose_trend_open(
    words: Setting, mostly_prior: bool, weakest: float, strongest: float, estimate: float, lower: float, upper: float
) -> str:
    change = f"changes by {interval(estimate, lower, upper)}"
    if mostly_prior:
        change = "may change by anything from {} to {}, a 95% interval that is mostly the prior's"
        change = change.format(*numbers(lower, upper))
    return (
        f"The data cannot tell whether the direct effect changes with the effect on {words.surrogate}. "
        f"{_per_step(words)} {change}. {_range(weakest, strongest)}"
    )


@DIRECT.add
def share_by_other_routes(
    words: Setting, overall: Sequence[float], margin: float, estimate: float, lower: float, upper: float
) -> str:
    text = (
        f"In a typical trial the overall effect is {interval(*overall)}, and {estimate:.0%} ({lower:.0%} to "
        f"{upper:.0%}) of it goes by other routes than {words.surrogate}."
    )
    if lower < 0 and upper > 1:
        text += " So the data cannot tell whether none of it does, or all."
    elif lower < 0 or upper > 1:
        text += " A share below 0% or above 100% means that the two routes work against each other."
    if abs(overall[0]) < 2 * margin:
        text += (
            f" The margin of {brief(margin)} is {margin / abs(overall[0]):.0%} of that effect, so a direct effect that "
            "counts as negligible could still be much of it."
        )
    return text


@DIRECT.add
def no_effect_to_share(words: Setting, overall: Sequence[float]) -> str:
    return (
        f"In a typical trial the overall effect is {interval(*overall)}. It may be zero, so the share of it that goes "
        f"by other routes than {words.surrogate} cannot be estimated."
    )


@DIRECT.add
def outlying_trials(words: Setting, trials: Sequence[str]) -> str:
    are, its = ("is an outlier", "its") if len(trials) == 1 else ("are outliers", "their")
    return (
        f"Among these trials, {trials_named(trials)} {are}: {its} effect on {words.outcome} is far from what {its} "
        f"effect on {words.surrogate} and the other trials suggest. The model allows for that, and a new trial could "
        f"be one too. Check {its} data and {its} treatment."
    )


@DIRECT.add
def direct_effects_alike(words: Setting) -> str:
    return (
        f"The analysis assumes that any effect by other routes than {words.surrogate} is alike in every stratum. If it "
        "is not, the causal answers may be biased."
    )


@DIRECT.add
def plain_model_differs(
    words: Setting,
    conclusion: str,
    questions: Sequence[str],
    answers: Sequence[str],
    estimate: float,
    lower: float,
    upper: float,
) -> str:
    said = [f'"{answer}" to whether {claim(words, name)}' for name, answer in zip(questions, answers, strict=True)]
    first = f"It would say {listing(said)}. " if said else ""
    return (
        f"{_PLAIN} would answer differently. {first}On necessity and sufficiency alone, it would conclude "
        f'"{conclusion}". In that model the total effect in {words.patients("helped")} is '
        f"{interval(estimate, lower, upper)}. It assumes that direct effects are unrelated to a treatment's strength, "
        "and that no trial is an outlier."
    )


@DIRECT.add
def plain_model_agrees(
    words: Setting, same_sign: bool, judged: bool, estimate: float, lower: float, upper: float
) -> str:
    agreement = "gives the same answers on necessity and sufficiency. It " * judged
    side = "is above zero" if lower > 0 else "is below zero" if upper < 0 else "includes zero"
    return (
        f"{_PLAIN} {agreement}puts the total effect in {words.patients('helped')} at "
        f"{interval(estimate, lower, upper)}. That interval {side}, {'like' if same_sign else 'unlike'} the robust "
        "model's."
    )


@DIRECT.add
def plain_model_fails(words: Setting, converged: bool) -> str:
    return f"{_PLAIN} would give no answer: {'it fails its predictive check' if converged else 'it did not converge'}."
