"""What a conclusion rests on: which model the data support, its effects, and each criterion."""

from collections.abc import Iterator

from psjax.analysis.conclusion import complier_effect, obstacle
from psjax.analysis.evidence import MONOTONICITY_LEVEL, Evidence, ModelResults
from psjax.analysis.findings import Finding, by_stratum, found, from_message
from psjax.analysis.patients import about_effects
from psjax.data.cohort import n_comparing


def grounds(evidence: Evidence) -> tuple[Finding, ...]:
    """The findings that follow the headline."""
    return (
        _model(evidence),
        effects(evidence.main),
        *about_effects(evidence),
        *instrument(evidence),
        *_criteria(evidence),
    )


def _fit_p_value(results: ModelResults) -> float:
    assert results.goodness is not None and results.goodness.bootstrap_p_value is not None
    return results.goodness.bootstrap_p_value


def _model(evidence: Evidence) -> Finding:
    monotone, free, test = evidence.models["monotone"], evidence.models["non_monotone"], evidence.monotonicity_test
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


def effects(main: ModelResults) -> Finding:
    """A model's medians and intervals."""
    return found("effects", model=main.model, **by_stratum(main.posterior.summary()))


def instrument(evidence: Evidence) -> Iterator[Finding]:
    """For non-compliance, the instrumental-variable estimate."""
    if evidence.complier_fit and n_comparing(evidence.trials) > 1:  # with one trial it is the headline
        yield found("complier_effect", **complier_effect(evidence))


def _criteria(evidence: Evidence) -> Iterator[Finding]:
    criteria, monotone = evidence.main.surrogacy, evidence.main.model.monotone
    if criteria is None:
        return
    yield found("necessity", margin=criteria.margin, p_necessity=criteria.p_necessity)
    yield found("sufficiency", margin=criteria.margin, p_sufficiency=criteria.p_sufficiency)
    yield found("offset", monotone=monotone, p_offset=criteria.p_offset, p_no_paradox=criteria.p_no_paradox)
    if evidence.threshold_effect and not obstacle(evidence):
        yield from_message(evidence.threshold_effect.reason)
