"""The plan for non-compliance: effects within compliance strata, beside the instrumental-variable estimate."""

import functools

from psjax.analysis import caveats, endpoints, grounds, patients
from psjax.analysis.conclusion import complier_effect
from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, found
from psjax.analysis.plan import Plan
from psjax.analysis.questions.borderline import borderline_fit
from psjax.analysis.questions.comparison import comparison
from psjax.analysis.questions.decision import basis_of, obstacle
from psjax.analysis.questions.direct import dose_trend, plain_comparison, unusual_direct_effects
from psjax.analysis.running.parts import Run, if_possible
from psjax.analysis.running.steps import INSTRUMENT, instrument_steps, model_steps, primary_model
from psjax.analysis.store import Step, Steps
from psjax.data.cohort import Data, n_comparing
from psjax.model.strata import CONTROL
from psjax.weighting.side_by_side import side_by_side


def _steps(data: Data, options: Options) -> Steps:
    run = Run(data, options)
    model = primary_model(data, options, one_trial=INSTRUMENT.replace(one_sided=not data.cells[:, CONTROL, 1].any()))
    one_trial = {"side_by_side": Step(lambda _: if_possible(side_by_side, data), "first")} if len(data) == 1 else {}
    return model_steps(run, model, instrument_steps(run, model) | one_trial)


def _decide(evidence: Evidence) -> Decision:
    if n_comparing(evidence.trials) == 1:
        headline = found("complier_effect_unchecked", **complier_effect(evidence))
    else:
        headline = obstacle(basis_of(evidence)) or found("strata_estimated", model=evidence.primary.model)
    return Decision("not_assessed", headline, {})


PLAN = Plan(
    vocabulary="psjax.report.words.settings:NONCOMPLIANCE",
    steps=_steps,
    decide=_decide,
    findings=(
        grounds.model_check,
        grounds.effects,
        patients.about_effects,
        grounds.instrument,
        dose_trend,
        plain_comparison,
        comparison,
    ),
    caveats=(
        caveats.swapped_arms,
        borderline_fit,
        *caveats.ABOUT_MODEL,
        unusual_direct_effects,
        caveats.exclusion,
        patients.about_patients,
        endpoints.follow_up,
        endpoints.without_table,
        caveats.computation,
        caveats.monotonicity,
        functools.partial(caveats.between_trials, predicts=False),
    ),
)
