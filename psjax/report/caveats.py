"""Every limit on an analysis that its own results reveal, most serious first."""

import math
from collections.abc import Iterator

import scipy.special

from psjax.bayes.cautions import TOO_FEW_TRIALS
from psjax.bayes.posterior import Posterior
from psjax.checks.goodness import FIT_LEVEL
from psjax.checks.weakness import MIN_DIVERSITY
from psjax.display import listing, number, p_text, percent
from psjax.model.strata import UNMOVED
from psjax.report.evidence import Evidence
from psjax.report.wording import trials_named
from psjax.surrogate.tipping import tipping_points

THRESHOLD = 0.95
"""The posterior probability at which a criterion counts as established."""

_RULES = {
    "necessity_not_rejected": (
        "the interval rule for necessity is overturned: an effect, however small, is seen in always or never",
        "the interval rule no longer rejects necessity",
    ),
    "sufficiency_shown": ("the interval rule for sufficiency is overturned", "the interval rule shows sufficiency"),
}
_CRITERIA = {
    "necessity": "necessity within the margin",
    "sufficiency": "sufficiency",
    "offset": "the offset",
    "no_paradox": "protection from the paradox",
}
_CHANGES = _RULES | {
    f"p_{key}": (f"{name} is no longer established", f"{name} becomes established") for key, name in _CRITERIA.items()
}


def caveats(evidence: Evidence) -> list[str]:
    """The caveats, each once."""
    groups = (
        _direction,
        _fit,
        _identification,
        _criteria,
        _instrument,
        _tipping,
        _validation,
        _computation,
        _assumptions,
    )
    return list(dict.fromkeys(text for group in groups for text in group(evidence)))


def discordant_trials(posterior: Posterior, surrogate_sign: int) -> list[str]:
    """The trials in which treatment surely moved the surrogate in this direction and the endpoint in the other."""
    draws = posterior.draws
    opposed = (surrogate_sign * draws["ace_surrogate"] > 0) & (surrogate_sign * draws["ace_outcome"] < 0)
    chances = opposed.mean(["chain", "draw"]).values
    return [label for label, chance in zip(posterior.trials.labels, chances, strict=True) if chance >= THRESHOLD]


def _direction(evidence: Evidence) -> Iterator[str]:
    # The monotone model cannot show this.
    gain = evidence.models["non_monotone"].posterior.draws["ace_surrogate"].mean("trial")
    if (gain < 0).mean() >= THRESHOLD:
        yield (
            "On average S = 1 is rarer under treatment than under control. Check that the arms are not swapped, and "
            "how S is coded."
        )


def _fit(evidence: Evidence) -> Iterator[str]:
    main = evidence.main
    if main.rejected:
        hierarchical = evidence.models["hierarchical"]
        yield (
            f"The {main.model.describe()} does not fit, so its intervals are too narrow and its estimates may be "
            f"biased. The {hierarchical.model.describe()} lets trials differ; its predictive check, a lenient one, "
            f"has {p_text(hierarchical.weakness.check.p_value)}."
        )
    elif main.weakness.check.p_value < FIT_LEVEL:
        yield f"The predictive check doubts the {main.model.describe()} ({p_text(main.weakness.check.p_value)})."
    if poor := main.weakness.poorly_fitting:
        yield (
            f"The fit to {trials_named(poor)} is worse than chance explains. Check for a fault in the data, or a "
            "difference from the other trials."
        )


def _identification(evidence: Evidence) -> Iterator[str]:
    main = evidence.main
    if weak := main.weakness.weak:
        alike = main.weakness.diversity < MIN_DIVERSITY and len(evidence.trials) > 1
        yield (
            f"The effects are weakly identified ({listing(weak)}): their intervals owe much to the prior."
            + " The trials' surrogate rates hardly differ, and the method learns only from such differences." * alike
        )
    if main.identification and main.identification.unidentified_effects:
        yield (
            f"At the maximum-likelihood estimate the Jacobian loses rank: the effect in "
            f"{listing(main.identification.unidentified_effects)} is not pinned down there."
        )
    if main.modes.multimodal:
        yield from map(str, main.modes._blocks())
    if main.fit:
        credible, profile = main.posterior.summary(), main.fit.summary()
        for name in main.model.strata:
            low, high = profile.at[name, "lower"], profile.at[name, "upper"]
            if credible.at[name, "lower"] * credible.at[name, "upper"] > 0 and low <= 0 <= high:
                yield (
                    f"The sign of the effect in {name} rests partly on the prior: the likelihood alone allows "
                    f"{number(low)} to {number(high)}."
                )


def _criteria(evidence: Evidence) -> Iterator[str]:
    criteria = evidence.main.surrogacy
    if criteria is None:
        return
    if evidence.main.posterior.summary().at["helped", "upper"] < 0:
        yield "The effect in helped is negative. Check that S and Y are coded in the same direction."
    elif not criteria.model.monotone and criteria.p_offset < THRESHOLD:
        yield (
            f"The probability that the effect in helped offsets that in harmed is only {percent(criteria.p_offset)}. "
            "If it does not, a treatment could improve the surrogate and worsen the endpoint."
        )
    if reverse := discordant_trials(evidence.main.posterior, surrogate_sign=-1):
        yield (
            f"In {trials_named(reverse)}, treatment lowered P(S = 1) and raised P(Y = 1). If 1 marks the bad events, "
            "that is the surrogate paradox."
        )
    if criteria.necessity_not_rejected and criteria.p_necessity < THRESHOLD:
        yield (
            "The intervals for always and never cover zero, which is the paper's rule for necessity, but they are too "
            f"wide to establish it: the probability that both effects are under {criteria.margin:g} is "
            f"{percent(criteria.p_necessity)}."
        )
    if not criteria.necessity_not_rejected and criteria.p_necessity > 1 - THRESHOLD:
        yield (
            "The interval for always or never excludes zero, so by the paper's rule necessity is rejected, although "
            f"the effect may be under the margin of {criteria.margin:g}."
        )


def _instrument(evidence: Evidence) -> Iterator[str]:
    """What the data say against the assumptions of the instrumental-variable estimate."""
    restricted, monotone = evidence.complier_fit, evidence.models["monotone"].fit
    if restricted is None:
        return
    if monotone is None:
        yield "The instrumental-variable estimate assumes the exclusion restriction: testing it needs two trials."
    elif evidence.chosen != "monotone" or evidence.main.rejected:
        yield "The instrumental-variable estimate assumes the monotone model, which the data put in doubt."
    else:
        statistic = max(2 * (monotone.log_likelihood - restricted.log_likelihood), 0)
        if (p_value := scipy.special.chdtrc(len(UNMOVED), statistic)) < FIT_LEVEL:
            yield (
                f"The data speak against the exclusion restriction (likelihood-ratio {p_text(p_value)}), so the "
                "instrumental-variable estimate may be biased."
            )


def _tipping(evidence: Evidence) -> Iterator[str]:
    if not evidence.options.assesses_surrogate:
        return
    openings = {
        "harmed": "Under a prior that leans toward monotonicity (a weight on harmed of {:.2f} or less; flat is 1)",
        "sigma": "If outcomes within strata differ between trials (sigma of {:.2f} or more)",
    }
    for parameter, opening in openings.items():
        curve = evidence.sensitivity[parameter]
        if curve.model.monotone != evidence.main.model.monotone:
            continue
        # The curve in sigma starts from the hierarchical model's outcome prior, which may not be the verdict's.
        other_prior = parameter == "sigma" and evidence.models["hierarchical"].model.structure.logit_uniform
        points = tipping_points(curve, margin=evidence.options.margin, threshold=THRESHOLD)
        for name, holds, point in points.itertuples():
            value = getattr(evidence.main.surrogacy, name)
            if other_prior and not holds and value >= THRESHOLD:
                yield f"With a prior that is flat on the log-odds of the endpoint, {_CHANGES[name][0]}."
            elif not math.isnan(point) and holds == (value >= THRESHOLD):
                yield f"{opening.format(point)}, {_CHANGES[name][not holds]}."


def _validation(evidence: Evidence) -> Iterator[str]:
    validation = evidence.cross_validation
    if validation is None:
        if evidence.options.assesses_surrogate:
            many = len(evidence.trials) > evidence.main.model.min_trials
            yield f"There are too {'many' if many else 'few'} trials to cross-validate the predictions here."
        return
    table = validation.summary()
    covered = int(table["covered"].sum())
    if scipy.special.bdtr(covered, len(table), validation.level) < FIT_LEVEL:
        yield f"Only {covered} of {len(table)} left-out trials fell inside their 95% prediction interval."
    if influential := list(table.index[table["influence"] > 1]):
        yield (
            f"Leaving out {'any one of ' * (len(influential) > 1)}{trials_named(influential)} moves an effect by more "
            "than its posterior standard deviation."
        )


def _computation(evidence: Evidence) -> Iterator[str]:
    posteriors = [results.posterior for results in evidence.models.values()]
    for result in (*posteriors, *evidence.sensitivity.values(), evidence.main.fit, evidence.cross_validation):
        for text in result.warnings if result else ():
            # The verdict itself says which other models these trials are too few for.
            if result is evidence.main.posterior or TOO_FEW_TRIALS not in text:
                yield text


def _assumptions(evidence: Evidence) -> Iterator[str]:
    if evidence.main.model.monotone:
        other = evidence.models["non_monotone"].surrogacy
        if evidence.monotonicity_test is None:
            yield "Monotonicity is assumed: testing it needs three trials."
        else:
            text = "Monotonicity was not rejected, which does not prove it."
            if other:
                text += f" Without it, protection from the paradox has a probability of {percent(other.p_no_paradox)}."
            yield text
    if evidence.options.assesses_surrogate:
        yield "The verdict takes S = 1 and Y = 1 as the good outcomes. With bad events coded 1 it can be reversed."
    yield (
        "The method assumes that, within a stratum and arm, the endpoint is as likely in one trial as in another."
        + " No data can show that this will hold for a new treatment." * evidence.options.assesses_surrogate
    )
