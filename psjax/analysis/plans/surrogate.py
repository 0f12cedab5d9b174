"""The plan for a surrogate: three questions, answered by the primary model, with the paper's models beside it."""

import functools
from collections.abc import Iterator

from psjax.analysis import caveats, endpoints, grounds, patients
from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, Finding, found, from_message
from psjax.analysis.level import level_of
from psjax.analysis.plan import Plan
from psjax.analysis.questions.across import beside, for_assessors
from psjax.analysis.questions.borderline import borderline, borderline_fit
from psjax.analysis.questions.comparison import comparison
from psjax.analysis.questions.decision import answers, basis_of, causal_basis, decide, obstacle, paradoxical_trials
from psjax.analysis.questions.direct import dose_trend, other_routes, plain_comparison, unusual_direct_effects
from psjax.analysis.questions.robustness import changed_answers
from psjax.analysis.questions.settling import with_remedies
from psjax.analysis.running.parts import Run, if_possible
from psjax.analysis.running.steps import primary_model, surrogate_steps
from psjax.analysis.store import Step, Steps
from psjax.data.cohort import Cohort, Data
from psjax.model.spec import Model
from psjax.surrogate.proportion.driver import proportion_explained
from psjax.weighting.side_by_side import side_by_side


def _steps(data: Data, options: Options) -> Steps:
    run = Run(data, options, judges_surrogacy=True)
    model = primary_model(data, options, one_trial=Model() if isinstance(data, Cohort) else None)
    steps = surrogate_steps(run, model)
    steps["trial_level"] = Step(lambda _: run.trial_level(), "first")
    steps["draws"] = Step(lambda parts: run.deciding_draws(causal_basis(Evidence(data, options, parts))), "first")
    if len(data) == 1:
        steps["side_by_side"] = Step(lambda _: if_possible(side_by_side, data), "first")
        steps["proportion_explained"] = Step(lambda _: if_possible(proportion_explained, data), "first")
    return steps


def _decide(evidence: Evidence) -> Decision:
    basis = basis_of(evidence)
    rulings = answers(basis)
    return Decision(*decide(basis, rulings), rulings)


def _add_remedies(evidence: Evidence, decision: Decision) -> Decision:
    return decision._replace(answers=with_remedies(basis_of(evidence), decision.answers))


def _threshold_effect(evidence: Evidence) -> Iterator[Finding]:
    if evidence.threshold_effect and not obstacle(basis_of(evidence)):
        yield from_message(evidence.threshold_effect.reason)


def _paradox_in_a_trial(evidence: Evidence) -> Iterator[Finding]:
    """Names the trials that went against the surrogate, if they were too few to decide and the headline omits them."""
    conclusion, headline, _ = evidence.decision
    against = paradoxical_trials(basis_of(evidence)) if conclusion == "inconclusive" else ()
    if against and headline.code != "paradox_isolated":
        yield found("paradox_in_trials", trials=against)


PLAN = Plan(
    vocabulary="psjax.report.words.settings:SURROGATE",
    steps=_steps,
    decide=_decide,
    add_remedies=_add_remedies,
    level=level_of,
    findings=(
        grounds.model_check,
        grounds.effects,
        patients.about_effects,
        dose_trend,
        other_routes,
        plain_comparison,
        _threshold_effect,
        beside,
        for_assessors,
        comparison,
    ),
    caveats=(
        caveats.swapped_arms,
        borderline,
        borderline_fit,
        *caveats.ABOUT_MODEL,
        _paradox_in_a_trial,
        unusual_direct_effects,
        caveats.reversed_benefit,
        caveats.cut_surrogate,
        patients.about_patients,
        endpoints.follow_up,
        endpoints.default_margin,
        endpoints.without_table,
        changed_answers,
        caveats.validation,
        caveats.computation,
        caveats.monotonicity,
        caveats.coding,
        functools.partial(caveats.between_trials, predicts=True),
    ),
)
