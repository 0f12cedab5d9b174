"""What a conclusion rests on: which model the data support, its effects, and each criterion."""

from collections.abc import Iterator

from psjax.analysis.conclusion import complier_effect, obstacle
from psjax.analysis.evidence import MONOTONICITY_LEVEL, Evidence, ModelResults
from psjax.analysis.findings import Finding, by_stratum, found, from_message
from psjax.data.cohort import n_comparing


def model_check(evidence: Evidence) -> Iterator[Finding]:
    """The primary model, with the p-value of its posterior predictive check."""
    yield found("model_checked", model=evidence.primary.model, p_value=evidence.primary.weakness.check.p_value)


def model_choice(evidence: Evidence) -> Iterator[Finding]:
    """Which of the paper's models the tests of fit and of monotonicity support."""
    yield _supported_model(evidence)


def _fit_p_value(results: ModelResults) -> float:
    assert results.goodness is not None and results.goodness.bootstrap_p_value is not None
    return results.goodness.bootstrap_p_value


def _supported_model(evidence: Evidence) -> Finding:
    monotone = evidence.models["monotone"]
    free = evidence.models["non_monotone"]
    test = evidence.monotonicity_test
    if monotone.fit is None:
        return found("no_model_estimable")
    p_monotone = _fit_p_value(monotone)
    if test is None:
        return found("only_monotone_estimable", fits=not monotone.rejected, p_monotone=p_monotone)
    p_free = _fit_p_value(free)
    if monotone.rejected and free.rejected:
        return found("neither_model_fits", p_monotone=p_monotone, p_non_monotone=p_free)
    if evidence.chosen == "monotone":
        return found("monotone_compatible", p_monotone=p_monotone, p_monotonicity=test.p_value)
    if free.rejected:
        return found("both_models_doubted", p_non_monotone=p_free, p_monotonicity=test.p_value)
    if test.p_value >= MONOTONICITY_LEVEL:
        return found("only_non_monotone_fits", p_monotone=p_monotone, p_non_monotone=p_free)
    return found("non_monotone_supported", p_non_monotone=p_free, p_monotonicity=test.p_value)


def effects(evidence: Evidence) -> Iterator[Finding]:
    """The primary model's principal effects, as posterior medians and credible intervals."""
    yield found("effects", model=evidence.primary.model, **by_stratum(evidence.posterior.summary()))


def instrument(evidence: Evidence) -> Iterator[Finding]:
    """The instrumental-variable estimate of the effect in compliers."""
    if n_comparing(evidence.trials) > 1:  # with one trial it is the headline
        yield found("complier_effect", **complier_effect(evidence))


def criteria(evidence: Evidence) -> Iterator[Finding]:
    """The posterior probability of each of the paper's criteria, and the surrogate threshold effect."""
    result = evidence.main.surrogacy
    assert result is not None
    monotone = evidence.main.model.monotone
    yield found("necessity", margin=result.margin, p_necessity=result.p_necessity)
    yield found("sufficiency", margin=result.margin, p_sufficiency=result.p_sufficiency)
    yield found("offset", monotone=monotone, p_offset=result.p_offset, p_no_paradox=result.p_no_paradox)
    if evidence.threshold_effect and not obstacle(evidence):
        yield from_message(evidence.threshold_effect.reason)
