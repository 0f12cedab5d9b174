"""The plan for a surrogate: three questions, answered by the primary model, with the paper's models beside it."""

import functools
from collections.abc import Iterator

from psjax.analysis import caveats, endpoints, grounds, patients
from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, Finding, from_message
from psjax.analysis.plan import Plan
from psjax.analysis.questions.across import beside
from psjax.analysis.questions.comparison import comparison
from psjax.analysis.questions.decision import answers, basis_of, decide, obstacle
from psjax.analysis.questions.robustness import changed_answers
from psjax.analysis.questions.settling import with_remedies
from psjax.analysis.running.parts import Run
from psjax.analysis.running.steps import primary_model, surrogate_steps
from psjax.analysis.store import Step, Steps
from psjax.data.cohort import Cohort, Data
from psjax.model.spec import Model


def _steps(data: Data, options: Options) -> Steps:
    run = Run(data, options, judges_surrogacy=True)
    model = primary_model(data, options, one_trial=Model() if isinstance(data, Cohort) else None)
    trial_level = Step(lambda _: run.trial_level(), "later" if model else "first")
    return surrogate_steps(run, model) | {"trial_level": trial_level}


def _decide(evidence: Evidence) -> Decision:
    basis = basis_of(evidence)
    rulings = answers(basis)
    return Decision(*decide(basis, rulings), rulings)


def _add_remedies(evidence: Evidence, decision: Decision) -> Decision:
    return decision._replace(answers=with_remedies(basis_of(evidence), decision.answers))


def _threshold_effect(evidence: Evidence) -> Iterator[Finding]:
    if evidence.threshold_effect and not obstacle(basis_of(evidence)):
        yield from_message(evidence.threshold_effect.reason)


PLAN = Plan(
    vocabulary="psjax.report.words.settings:SURROGATE",
    steps=_steps,
    decide=_decide,
    add_remedies=_add_remedies,
    findings=(grounds.model_check, grounds.effects, patients.about_effects, _threshold_effect, beside, comparison),
    caveats=(
        caveats.swapped_arms,
        *caveats.ABOUT_MODEL,
        caveats.reversed_benefit,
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
