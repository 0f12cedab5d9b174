"""The plans for `model="paper"`: the best of the models of Jiang, Ding and Geng, judged by their criteria."""

import functools
from collections.abc import Iterator

from psjax.analysis import caveats, grounds, patients
from psjax.analysis.conclusion import conclude, conclude_compliance, discordant_trials
from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import THRESHOLD, Decision, Finding, found
from psjax.analysis.level import level_of
from psjax.analysis.plan import Plan
from psjax.analysis.running.parts import Run
from psjax.analysis.running.steps import instrument_steps, model_steps, surrogate_steps
from psjax.analysis.store import Steps
from psjax.analysis.tipping import tipping_caveats
from psjax.data.cohort import Data


def _surrogate_steps(data: Data, options: Options) -> Steps:
    run = Run(data, options, judges_surrogacy=True)
    return surrogate_steps(run, None)


def _noncompliance_steps(data: Data, options: Options) -> Steps:
    run = Run(data, options)
    return model_steps(run, None, instrument_steps(run, None))


def _swapped_arms(evidence: Evidence) -> Iterator[Finding]:
    """Warns if treatment lowers the surrogate on average, by the non-monotone model: the monotone one cannot tell."""
    mean_effect = evidence.models["non_monotone"].posterior.draws["ace_surrogate"].mean("trial")
    if (mean_effect < 0).mean() >= THRESHOLD:
        yield found("arms_may_be_swapped")


def _criteria(evidence: Evidence) -> Iterator[Finding]:
    """Warns where the paper's rules, which use intervals, disagree with the criteria's posterior probabilities."""
    criteria = evidence.primary.surrogacy
    assert criteria is not None
    if caveats.harms_the_helped(evidence):
        yield found("helped_negative")
    elif not criteria.model.monotone and criteria.p_offset < THRESHOLD:
        yield found("offset_in_doubt", p_offset=criteria.p_offset)
    if reverse := discordant_trials(evidence.posterior, -1):
        yield found("paradox_if_recoded", trials=reverse)
    if criteria.necessity_not_rejected and criteria.p_necessity < THRESHOLD:
        yield found("necessity_only_by_intervals", margin=criteria.margin, p_necessity=criteria.p_necessity)
    if not criteria.necessity_not_rejected and criteria.p_necessity > 1 - THRESHOLD:
        yield found("necessity_rejected_by_intervals", margin=criteria.margin)


def _computation(evidence: Evidence) -> Iterator[Finding]:
    posteriors = [results.posterior for results in evidence.models.values()]
    return caveats.warnings_of(evidence, *posteriors, *evidence.sensitivity.values())


def _monotonicity(evidence: Evidence) -> Iterator[Finding]:
    if not evidence.primary.model.monotone:
        return
    if evidence.monotonicity_test is None:
        yield found("monotonicity_untested")
    else:
        without = evidence.models["non_monotone"].surrogacy
        yield found("monotonicity_unproved", p_no_paradox=without.p_no_paradox if without else None)


def _homogeneity(evidence: Evidence, predicts: bool) -> Iterator[Finding]:
    yield found("homogeneity_assumed", predicts=predicts)


SURROGATE = Plan(
    vocabulary="psjax.report.words.settings:SURROGATE",
    steps=_surrogate_steps,
    decide=lambda evidence: Decision(*conclude(evidence, evidence.threshold_effect), {}),
    findings=(grounds.model_choice, grounds.effects, patients.about_effects, grounds.criteria),
    caveats=(
        _swapped_arms,
        *caveats.ABOUT_MODEL,
        _criteria,
        caveats.cut_surrogate,
        patients.about_patients,
        tipping_caveats,
        caveats.validation,
        _computation,
        _monotonicity,
        caveats.coding,
        functools.partial(_homogeneity, predicts=True),
    ),
    level=level_of,
)
NONCOMPLIANCE = Plan(
    vocabulary="psjax.report.words.settings:NONCOMPLIANCE",
    steps=_noncompliance_steps,
    decide=lambda evidence: Decision("not_assessed", conclude_compliance(evidence), {}),
    findings=(grounds.model_choice, grounds.effects, patients.about_effects, grounds.instrument),
    caveats=(
        _swapped_arms,
        *caveats.ABOUT_MODEL,
        caveats.exclusion,
        patients.about_patients,
        _computation,
        _monotonicity,
        functools.partial(_homogeneity, predicts=False),
    ),
)
