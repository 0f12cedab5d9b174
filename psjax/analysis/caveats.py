"""Every limit on an analysis that its own results reveal, most serious first."""

import itertools
from collections.abc import Iterator

import scipy.special

from psjax.analysis.conclusion import discordant_trials, threshold_for_any
from psjax.analysis.endpoints import about_endpoint
from psjax.analysis.evidence import Evidence, curves_of, has_table, results_of
from psjax.analysis.findings import THRESHOLD, Finding, found, from_message
from psjax.analysis.patients import about_patients
from psjax.checks.goodness import FIT_LEVEL
from psjax.checks.sensitivity import MISSING
from psjax.checks.weakness import MIN_DIVERSITY
from psjax.data.cohort import Cohort, comparing, n_comparing
from psjax.inference.inputs import n_predictable
from psjax.mle.result import Fit
from psjax.mle.table.search import maximise_tables
from psjax.model.families.family import sign_of
from psjax.model.likelihood import log_likelihood
from psjax.model.rates import surrogate_rates
from psjax.model.spec import RANDOM_EFFECTS_SCALES, Model
from psjax.model.strata import CONTROL, TREATED, UNMOVED


def caveats(evidence: Evidence, *sensitivities: Finding) -> tuple[Finding, ...]:
    """The caveats, each once, with those from the sensitivity curves in their place."""
    before, after = (
        (_direction, _fit, _identification, _signs, _criteria, _instrument, about_patients, about_endpoint),
        (_validation, _computation, _assumptions),
    )
    findings = [*(rule(evidence) for rule in before), sensitivities, *(rule(evidence) for rule in after)]
    return tuple(dict.fromkeys(itertools.chain(*findings)))


def validation_warnings(evidence: Evidence) -> list[Finding]:
    """The warnings of the cross-validation that the primary posterior does not have as well."""
    assert evidence.cross_validation is not None
    shared = set(map(from_message, evidence.primary.posterior.warnings))
    return [warning for warning in map(from_message, evidence.cross_validation.warnings) if warning not in shared]


def _direction(evidence: Evidence) -> Iterator[Finding]:
    # The monotone model cannot show this.
    if evidence.options.by_paper:
        chance = (evidence.models["non_monotone"].posterior.draws["ace_surrogate"].mean("trial") < 0).mean()
    else:
        counts = evidence.trials.counts[comparing(evidence.trials)]
        rates = surrogate_rates(counts, prior=0.5)
        variance = (rates * (1 - rates) / counts.sum(axis=(2, 3))).sum()
        chance = scipy.special.ndtr((rates[:, CONTROL] - rates[:, TREATED]).sum() / max(variance, 1e-300) ** 0.5)
    if chance >= THRESHOLD:
        yield found("arms_may_be_swapped")


def _fit(evidence: Evidence) -> Iterator[Finding]:
    main = evidence.primary
    if main.rejected:
        varying = results_of(evidence, "hierarchical")
        yield found("poor_fit", model=main.model, alternative=varying.model, p_value=varying.weakness.check.p_value)
    elif main.weakness.check.p_value < FIT_LEVEL:
        yield found("predictive_check_doubts", model=main.model, p_value=main.weakness.check.p_value)
    if poor := main.weakness.poorly_fitting:
        yield found("trials_fit_badly", trials=poor)


def _identification(evidence: Evidence) -> Iterator[Finding]:
    main = evidence.primary
    # With random effects the harmed count by their share, and the answers allow for their effect being unknown.
    if weak := tuple(name for name in main.weakness.weak if not (main.model.random_effects and name == "harmed")):
        alike = main.weakness.diversity < MIN_DIVERSITY and n_comparing(evidence.trials) > 1
        yield found("weakly_identified", strata=weak, trials_alike=alike)
    if main.identification and main.identification.unidentified_effects:
        yield found("rank_lost", strata=main.identification.unidentified_effects)
    if main.modes.multimodal:
        modes = main.modes.modes["modes"]
        yield found("several_modes", model=main.model, parameters=tuple(modes.index[modes > 1]))


def _signs(evidence: Evidence) -> Iterator[Finding]:
    """The effects whose credible interval excludes zero while their profile interval does not."""
    main = evidence.primary
    if main.fit is None:
        return
    credible, profile = main.posterior.summary(), main.fit.summary()
    for stratum in main.model.strata:
        signed = credible.at[stratum, "lower"] * credible.at[stratum, "upper"] > 0
        lower, upper = profile.loc[stratum, ["lower", "upper"]].tolist()
        if signed and lower <= 0 <= upper:
            yield found("sign_rests_on_prior", stratum=stratum, lower=lower, upper=upper)


def _criteria(evidence: Evidence) -> Iterator[Finding]:
    criteria, posterior, by_paper = evidence.primary.surrogacy, evidence.primary.posterior, evidence.options.by_paper
    if criteria is None:
        return
    if (sign_of(evidence.trials) * posterior.summary().loc["helped", ["lower", "upper"]] < 0).all():
        yield found("helped_negative")
    elif by_paper and not criteria.model.monotone and criteria.p_offset < THRESHOLD:
        yield found("offset_in_doubt", p_offset=criteria.p_offset)
    if reverse := discordant_trials(posterior, -1, THRESHOLD if by_paper else threshold_for_any(evidence.trials)):
        yield found("paradox_if_recoded", trials=reverse)
    if not by_paper:  # the answers say the rest
        return
    if criteria.necessity_not_rejected and criteria.p_necessity < THRESHOLD:
        yield found("necessity_only_by_intervals", margin=criteria.margin, p_necessity=criteria.p_necessity)
    if not criteria.necessity_not_rejected and criteria.p_necessity > 1 - THRESHOLD:
        yield found("necessity_rejected_by_intervals", margin=criteria.margin)


def _instrument(evidence: Evidence) -> Iterator[Finding]:
    """What the data say against the assumptions of the instrumental-variable estimate."""
    if (restricted := evidence.complier_fit) is None:
        return
    if not has_table(evidence):
        yield found("assumed_untested", assumption="exclusion")
    elif (
        n_comparing(evidence.table) < Model(monotone=True).min_trials
        or (monotone := results_of(evidence, "monotone").fit) is None
    ):
        yield found("exclusion_untested")
    elif evidence.chosen != "monotone" or evidence.main.rejected:
        yield found("instrument_model_doubted")
    else:
        statistic = max(2 * (monotone.log_likelihood - _on_table(restricted, evidence)), 0)
        p_value = float(scipy.special.chdtrc(len(UNMOVED) - restricted.model.one_sided, statistic))
        if p_value < FIT_LEVEL:
            yield found("exclusion_rejected", p_value=p_value)


def _on_table(restricted: Fit, evidence: Evidence) -> float:
    """The greatest log-likelihood of the paper's table under the instrument's assumptions."""
    if not isinstance(restricted.trials, Cohort):
        return restricted.log_likelihood
    tables = evidence.table.counts[None]
    best = maximise_tables(tables, restricted.model.replace(one_sided=False), restricted.seed)
    return float(log_likelihood(best.to_params(), tables)[0])


def _validation(evidence: Evidence) -> Iterator[Finding]:
    validation = evidence.cross_validation
    if validation is None:
        if evidence.options.assesses_surrogate:
            yield found(
                "not_cross_validated", too_many=n_predictable(evidence.trials) > evidence.primary.model.min_trials
            )
        return
    table = validation.summary()
    covered = int(table["covered"].sum())
    if scipy.special.bdtr(covered, len(table), validation.level) < FIT_LEVEL:
        yield found("poor_coverage", n_covered=covered, n_trials=len(table), level=validation.level)
    if not validation.folds and (influential := tuple(table.index[table["influence"] > 1])):
        yield found("influential_trials", trials=influential)


def _computation(evidence: Evidence) -> Iterator[Finding]:
    if evidence.options.by_paper:
        posteriors, curves = [results.posterior for results in evidence.models.values()], evidence.sensitivity
    else:  # the paper's models keep their warnings, and the verdict does not rest on them
        posteriors, curves = [evidence.primary.posterior], curves_of(evidence, (*RANDOM_EFFECTS_SCALES, *MISSING))
    results = (*posteriors, *curves.values(), evidence.primary.fit, evidence.cross_validation)
    for result in filter(None, results):
        for warning in map(from_message, result.warnings):
            # The verdict itself says which other models these trials are too few for.
            if result is evidence.primary.posterior or warning.code != "too_few_trials":
                yield warning


def _assumptions(evidence: Evidence) -> Iterator[Finding]:
    if evidence.primary.model.monotone and not evidence.primary.model.one_sided:
        if not has_table(evidence):
            yield found("assumed_untested", assumption="monotonicity")
        elif evidence.monotonicity_test is None:
            yield found("monotonicity_untested")
        elif not evidence.options.by_paper:
            yield found("monotonicity_assumed", p_monotonicity=evidence.monotonicity_test.p_value)
        else:
            without = evidence.models["non_monotone"].surrogacy
            yield found("monotonicity_unproved", p_no_paradox=without.p_no_paradox if without else None)
    if evidence.options.assesses_surrogate:
        yield found("coding_assumed")
    if len(evidence.trials) == 1 and not evidence.options.by_paper:  # the rest compare trials
        return
    if not evidence.primary.model.random_effects:
        yield found("homogeneity_assumed", predicts=evidence.options.assesses_surrogate)
    if not evidence.options.by_paper:
        yield found("direct_effects_unrelated", predicts=evidence.options.assesses_surrogate)
