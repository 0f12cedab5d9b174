"""Every limit on an analysis that its own results reveal, most serious first."""

from collections.abc import Iterator

import scipy.special

from psjax.analysis.conclusion import discordant_trials
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD, Finding, found, from_message
from psjax.analysis.tipping import tipping_caveats
from psjax.checks.goodness import FIT_LEVEL
from psjax.checks.weakness import MIN_DIVERSITY
from psjax.model.strata import UNMOVED


def caveats(evidence: Evidence) -> tuple[Finding, ...]:
    """The caveats, each once."""
    rules = (
        _direction,
        _fit,
        _identification,
        _signs,
        _criteria,
        _instrument,
        tipping_caveats,
        _validation,
        _computation,
        _assumptions,
    )
    return tuple(dict.fromkeys(finding for rule in rules for finding in rule(evidence)))


def validation_warnings(evidence: Evidence) -> list[Finding]:
    """The warnings of the cross-validation that the chosen posterior does not have as well."""
    assert evidence.cross_validation is not None
    shared = set(map(from_message, evidence.main.posterior.warnings))
    return [warning for warning in map(from_message, evidence.cross_validation.warnings) if warning not in shared]


def _direction(evidence: Evidence) -> Iterator[Finding]:
    # The monotone model cannot show this.
    gain = evidence.models["non_monotone"].posterior.draws["ace_surrogate"].mean("trial")
    if (gain < 0).mean() >= THRESHOLD:
        yield found("arms_may_be_swapped")


def _fit(evidence: Evidence) -> Iterator[Finding]:
    main, varying = evidence.main, evidence.models["hierarchical"]
    if main.rejected:
        yield found("poor_fit", model=main.model, alternative=varying.model, p_value=varying.weakness.check.p_value)
    elif main.weakness.check.p_value < FIT_LEVEL:
        yield found("predictive_check_doubts", model=main.model, p_value=main.weakness.check.p_value)
    if poor := main.weakness.poorly_fitting:
        yield found("trials_fit_badly", trials=poor)


def _identification(evidence: Evidence) -> Iterator[Finding]:
    main = evidence.main
    if weak := main.weakness.weak:
        alike = main.weakness.diversity < MIN_DIVERSITY and len(evidence.trials) > 1
        yield found("weakly_identified", strata=weak, trials_alike=alike)
    if main.identification and main.identification.unidentified_effects:
        yield found("rank_lost", strata=main.identification.unidentified_effects)
    if main.modes.multimodal:
        modes = main.modes.modes["modes"]
        yield found("several_modes", model=main.model, parameters=tuple(modes.index[modes > 1]))


def _signs(evidence: Evidence) -> Iterator[Finding]:
    """The effects whose credible interval excludes zero while their profile interval does not."""
    main = evidence.main
    if main.fit is None:
        return
    credible, profile = main.posterior.summary(), main.fit.summary()
    for stratum in main.model.strata:
        signed = credible.at[stratum, "lower"] * credible.at[stratum, "upper"] > 0
        lower, upper = profile.loc[stratum, ["lower", "upper"]].tolist()
        if signed and lower <= 0 <= upper:
            yield found("sign_rests_on_prior", stratum=stratum, lower=lower, upper=upper)


def _criteria(evidence: Evidence) -> Iterator[Finding]:
    criteria, posterior = evidence.main.surrogacy, evidence.main.posterior
    if criteria is None:
        return
    if posterior.summary().at["helped", "upper"] < 0:
        yield found("helped_negative")
    elif not criteria.model.monotone and criteria.p_offset < THRESHOLD:
        yield found("offset_in_doubt", p_offset=criteria.p_offset)
    if reverse := discordant_trials(posterior, surrogate_sign=-1):
        yield found("paradox_if_recoded", trials=reverse)
    if criteria.necessity_not_rejected and criteria.p_necessity < THRESHOLD:
        yield found("necessity_only_by_intervals", margin=criteria.margin, p_necessity=criteria.p_necessity)
    if not criteria.necessity_not_rejected and criteria.p_necessity > 1 - THRESHOLD:
        yield found("necessity_rejected_by_intervals", margin=criteria.margin)


def _instrument(evidence: Evidence) -> Iterator[Finding]:
    """What the data say against the assumptions of the instrumental-variable estimate."""
    restricted, monotone = evidence.complier_fit, evidence.models["monotone"].fit
    if restricted is None:
        return
    if monotone is None:
        yield found("exclusion_untested")
    elif evidence.chosen != "monotone" or evidence.main.rejected:
        yield found("instrument_model_doubted")
    else:
        statistic = max(2 * (monotone.log_likelihood - restricted.log_likelihood), 0)
        p_value = float(scipy.special.chdtrc(len(UNMOVED), statistic))
        if p_value < FIT_LEVEL:
            yield found("exclusion_rejected", p_value=p_value)


def _validation(evidence: Evidence) -> Iterator[Finding]:
    validation = evidence.cross_validation
    if validation is None:
        if evidence.options.assesses_surrogate:
            yield found("not_cross_validated", too_many=len(evidence.trials) > evidence.main.model.min_trials)
        return
    table = validation.summary()
    covered = int(table["covered"].sum())
    if scipy.special.bdtr(covered, len(table), validation.level) < FIT_LEVEL:
        yield found("poor_coverage", n_covered=covered, n_trials=len(table), level=validation.level)
    if influential := tuple(table.index[table["influence"] > 1]):
        yield found("influential_trials", trials=influential)


def _computation(evidence: Evidence) -> Iterator[Finding]:
    posteriors = [results.posterior for results in evidence.models.values()]
    results = (*posteriors, *evidence.sensitivity.values(), evidence.main.fit, evidence.cross_validation)
    for result in filter(None, results):
        for warning in map(from_message, result.warnings):
            # The verdict itself says which other models these trials are too few for.
            if result is evidence.main.posterior or warning.code != "too_few_trials":
                yield warning


def _assumptions(evidence: Evidence) -> Iterator[Finding]:
    if evidence.main.model.monotone:
        without = evidence.models["non_monotone"].surrogacy
        if evidence.monotonicity_test is None:
            yield found("monotonicity_untested")
        else:
            yield found("monotonicity_unproved", p_no_paradox=without.p_no_paradox if without else None)
    if evidence.options.assesses_surrogate:
        yield found("coding_assumed")
    yield found("homogeneity_assumed", predicts=evidence.options.assesses_surrogate)
