"""The rules that find limits on an analysis in its own results. Each plan lists those that it applies."""

from collections.abc import Iterator
from typing import Any

import scipy.special

from psjax.analysis.conclusion import discordant_trials, threshold_for_any
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD, Finding, found, from_message
from psjax.checks.goodness import FIT_LEVEL
from psjax.checks.weakness import MIN_DIVERSITY
from psjax.data.cohort import Cohort, comparing, n_comparing
from psjax.data.leaks import find_leaks
from psjax.data.notes import warnings_among
from psjax.data.origin import origin_of
from psjax.inference.inputs import n_predictable
from psjax.mle.result import Fit
from psjax.mle.table.search import maximise_tables
from psjax.model.families.family import family_of
from psjax.model.shares.rates import surrogate_rates
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED
from psjax.model.table.likelihood import log_likelihood


def about_data(evidence: Evidence) -> Iterator[Finding]:
    """Warns of a leak of the endpoint into another variable, and repeats the warnings that came with the data."""
    if leaks := find_leaks(evidence.trials):
        yield found("leak", findings=tuple(leaks))
    if doubts := warnings_among(evidence.trials.notes):
        yield found("reading_doubted", findings=doubts)


def swapped_arms(evidence: Evidence) -> Iterator[Finding]:
    """Warns if treatment lowers the surrogate on average over trials, by a one-sided z-test."""
    counts = evidence.trials.counts[comparing(evidence.trials)]
    rates = surrogate_rates(counts, prior=0.5)
    variance = (rates * (1 - rates) / counts.sum(axis=(2, 3))).sum()
    z = (rates[:, CONTROL] - rates[:, TREATED]).sum() / max(variance, 1e-300) ** 0.5
    if scipy.special.ndtr(z) >= THRESHOLD:
        yield found("arms_may_be_swapped")


def cut_surrogate(evidence: Evidence) -> Iterator[Finding]:
    """Warns that a surrogate which was cut in two hides what treatment does within each half."""
    origin = origin_of(evidence.trials)
    if cut := (origin.landmarks | origin.thresholds).get("surrogate"):
        yield found("surrogate_cut", by_landmark="surrogate" in origin.landmarks, cut=cut)


def _fit(evidence: Evidence) -> Iterator[Finding]:
    primary = evidence.primary
    if primary.rejected:
        varying = evidence.models["hierarchical"]
        yield found("poor_fit", model=primary.model, alternative=varying.model, p_value=varying.weakness.check.p_value)
    elif not primary.weakness.check.passes:
        yield found("predictive_check_doubts", model=primary.model, p_value=primary.weakness.check.p_value)
    if poor := primary.weakness.poorly_fitting:
        yield found("trials_fit_badly", trials=poor)


def _identification(evidence: Evidence) -> Iterator[Finding]:
    primary = evidence.primary
    # With random effects the harmed count by their share, and the answers allow for their effect being unknown.
    excused = [*["harmed"] * primary.model.random_effects, *evidence.bounded_strata]
    if weak := tuple(name for name in primary.weakness.weak if name not in excused):
        alike = primary.weakness.diversity < MIN_DIVERSITY and n_comparing(evidence.trials) > 1
        yield found("weakly_identified", strata=weak, trials_alike=alike)
    if primary.identification and primary.identification.unidentified_effects:
        yield found("rank_lost", strata=primary.identification.unidentified_effects)
    if primary.modes.multimodal:
        modes = primary.modes.modes["modes"]
        yield found("several_modes", model=primary.model, parameters=tuple(modes.index[modes > 1]))


def _signs(evidence: Evidence) -> Iterator[Finding]:
    """Names the principal effects whose credible interval excludes zero while their profile interval does not."""
    primary = evidence.primary
    if primary.fit is None:
        return
    credible = primary.posterior.summary()
    profile = primary.fit.summary()
    for stratum in primary.model.strata:
        signed = credible.at[stratum, "lower"] * credible.at[stratum, "upper"] > 0
        lower, upper = profile.loc[stratum, ["lower", "upper"]].tolist()
        if signed and lower <= 0 <= upper:
            yield found("sign_rests_on_prior", stratum=stratum, lower=lower, upper=upper)


ABOUT_MODEL = (_fit, _identification, _signs)
"""The rules on the primary model's fit and identification."""


def harms_the_helped(evidence: Evidence) -> bool:
    """Whether the whole credible interval of the effect in `helped` is on the side of harm."""
    limits = evidence.posterior.summary().loc["helped", ["lower", "upper"]]
    return bool((family_of(evidence.trials).sign * limits < 0).all())


def reversed_benefit(evidence: Evidence) -> Iterator[Finding]:
    """Warns of signs that the surrogate or the endpoint is coded the wrong way round."""
    if harms_the_helped(evidence):
        yield found("helped_negative")
    if reverse := discordant_trials(evidence.posterior, -1, threshold_for_any(evidence.trials)):
        yield found("paradox_if_recoded", trials=reverse)


def exclusion(evidence: Evidence) -> Iterator[Finding]:
    """The likelihood-ratio test of the exclusion restriction within the monotone model, or why it cannot be made."""
    restricted = evidence.complier_fit
    assert restricted is not None
    if not evidence.models:
        yield found("assumed_untested", assumption="exclusion")
    elif (
        n_comparing(evidence.table) < Model(monotone=True).min_trials
        or (monotone := evidence.models["monotone"].fit) is None
    ):
        yield found("exclusion_untested")
    elif evidence.chosen != "monotone" or evidence.main.rejected:
        yield found("instrument_model_doubted")
    else:
        statistic = max(2 * (monotone.log_likelihood - _on_table(restricted, evidence)), 0)
        p_value = float(scipy.special.chdtrc(len(restricted.model.structure.strata.unmoved), statistic))
        if p_value < FIT_LEVEL:
            yield found("exclusion_rejected", p_value=p_value)


def _on_table(restricted: Fit, evidence: Evidence) -> float:
    """The greatest log-likelihood of the paper's table under monotonicity and the exclusion restriction."""
    if not isinstance(restricted.trials, Cohort):
        return restricted.log_likelihood
    tables = evidence.table.counts[None]
    best = maximise_tables(tables, restricted.model.replace(one_sided=False), restricted.seed)
    return float(log_likelihood(best.to_params(), tables)[0])


def validation(evidence: Evidence) -> Iterator[Finding]:
    """Warns if there was no cross-validation, if its intervals cover too seldom, or if a trial is influential."""
    result = evidence.cross_validation
    if result is None:
        yield found("not_cross_validated", too_many=n_predictable(evidence.trials) > evidence.primary.model.min_trials)
        return
    table = result.summary()
    covered = int(table["covered"].sum())
    if scipy.special.bdtr(covered, len(table), result.level) < FIT_LEVEL:
        yield found("poor_coverage", n_covered=covered, n_trials=len(table), level=result.level)
    if not result.folds and (influential := tuple(table.index[table["influence"] > 1])):
        yield found("influential_trials", trials=influential)


def validation_warnings(evidence: Evidence) -> list[Finding]:
    """The warnings of the cross-validation that the primary posterior does not have as well."""
    assert evidence.cross_validation is not None
    shared = set(map(from_message, evidence.posterior.warnings))
    return [warning for warning in map(from_message, evidence.cross_validation.warnings) if warning not in shared]


def computation(evidence: Evidence) -> Iterator[Finding]:
    """The warnings of the primary model's results. The verdict does not rest on the paper's models beside it."""
    return warnings_of(evidence, evidence.posterior, *evidence.primary_curves.values())


def warnings_of(evidence: Evidence, *results: Any) -> Iterator[Finding]:
    """The warnings of some results, followed by those of the primary fit and of the cross-validation."""
    for result in filter(None, (*results, evidence.primary.fit, evidence.cross_validation)):
        for warning in map(from_message, result.warnings):
            # The verdict itself says which other models these trials are too few for.
            if result is evidence.posterior or warning.code != "too_few_trials":
                yield warning


def monotonicity(evidence: Evidence) -> Iterator[Finding]:
    """States that the primary model assumes monotonicity, if it does, with the p-value of its test."""
    if not evidence.primary.model.monotone or evidence.primary.model.one_sided:
        return
    if not evidence.models:
        yield found("assumed_untested", assumption="monotonicity")
    elif evidence.monotonicity_test is None:
        yield found("monotonicity_untested")
    else:
        yield found("monotonicity_assumed", p_monotonicity=evidence.monotonicity_test.p_value)


def coding(evidence: Evidence) -> Iterator[Finding]:
    """States which values of the surrogate and the endpoint were taken to be good."""
    yield found("coding_assumed")


def between_trials(evidence: Evidence, predicts: bool) -> Iterator[Finding]:
    """States what the primary model assumes in comparing trials, and, if `predicts`, in predicting a new one."""
    if len(evidence.trials) == 1:
        return
    model = evidence.primary.model
    if not model.random_effects:
        yield found("homogeneity_assumed", predicts=predicts)
    if not model.robust:
        yield found("direct_effects_unrelated", predicts=predicts)
    elif model.separates_routes:
        yield found("direct_effects_alike")
