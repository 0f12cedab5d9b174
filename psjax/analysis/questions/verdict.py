"""The rules for the three questions, applied to the evidence of `analyze`."""

from collections.abc import Iterator

from psjax.analysis.caveats import caveats
from psjax.analysis.conclusion import complier_effect
from psjax.analysis.evidence import Evidence, completed, curves_of
from psjax.analysis.findings import Finding, Judgement, Ruling, found, from_message
from psjax.analysis.grounds import effects, instrument
from psjax.analysis.patients import about_effects
from psjax.analysis.questions.across import beside
from psjax.analysis.questions.causal import draws_of
from psjax.analysis.questions.comparison import comparison
from psjax.analysis.questions.decision import QUESTIONS, Basis, answers, causal_answers, decide, obstacle
from psjax.analysis.questions.settling import with_remedies
from psjax.analysis.tipping import tipping_caveats
from psjax.checks.goodness import FIT_LEVEL
from psjax.checks.sensitivity import MISSING
from psjax.core.errors import quietly
from psjax.core.frozen import later
from psjax.data.cohort import n_comparing
from psjax.data.trials import Trials
from psjax.model.spec import RANDOM_EFFECTS_SCALES
from psjax.model.strata import with_always


def basis_of(evidence: Evidence) -> Basis:
    """With random effects a weak effect just has a wide interval. In the paper's models it can have a wrong one."""
    primary = evidence.primary
    fits = not primary.rejected and primary.weakness.check.p_value >= FIT_LEVEL
    weak = () if primary.model.random_effects else primary.weakness.weak
    converged = primary.posterior.converged
    return Basis(primary.posterior, evidence.options.margin, converged, fits, weak, evidence.cross_validation)


def judge_by_questions(evidence: Evidence) -> Judgement:
    """The judgement by the primary model, with the paper's beside it."""
    basis, primary = basis_of(evidence), evidence.primary
    rulings: dict[str, Ruling] = {}
    if evidence.options.assesses_surrogate:
        rulings = with_remedies(basis, answers(basis))
        conclusion, headline = decide(basis, rulings)
    elif n_comparing(evidence.trials) == 1:
        conclusion, headline = "not_assessed", found("complier_effect_unchecked", **complier_effect(evidence))
    else:
        conclusion, headline = "not_assessed", obstacle(basis) or found("strata_estimated", model=primary.model)
    limits = caveats(evidence, *_changes(evidence, basis, rulings))
    if rulings and rulings["prediction"].reason.code == "predictions_miss":  # the answer has said it
        limits = tuple(caveat for caveat in limits if caveat.code != "poor_coverage")
    return Judgement(conclusion, headline, later(lambda: _findings(evidence, basis, conclusion)), limits, rulings)


def _findings(evidence: Evidence, basis: Basis, conclusion: str) -> tuple[Finding, ...]:
    primary = completed(evidence).primary
    findings = [found("model_checked", model=primary.model, p_value=primary.weakness.check.p_value), effects(primary)]
    findings += [*about_effects(evidence), *instrument(evidence)]
    if evidence.threshold_effect and not obstacle(basis):
        findings.append(from_message(evidence.threshold_effect.reason))
    with quietly():
        return (*findings, *beside(evidence, conclusion), *comparison(evidence, conclusion))


def _changes(evidence: Evidence, basis: Basis, rulings: dict[str, Ruling]) -> Iterator[Finding]:
    """Each answer that another prior or other missing values would change, at the nearest value that does."""
    if not rulings or obstacle(basis):
        return
    model, prior = basis.posterior.model, basis.posterior.model.prior
    if isinstance(evidence.trials, Trials) and not model.random_effects and model == evidence.main.model:
        yield from tipping_caveats(completed(evidence))
    own = dict(zip(RANDOM_EFFECTS_SCALES, (prior.between_trials, prior.departure, prior.association[0]), strict=True))
    own |= dict.fromkeys(MISSING, 0.0)
    for parameter, curve in curves_of(evidence, own).items():
        changed: dict[tuple[str, str], Finding] = {}
        for point in sorted(
            set(curve.draws[parameter].values.tolist()) - {own[parameter]},
            key=lambda at: (abs(at - own[parameter]), at),
        ):
            at = curve.draws.sel({parameter: point})
            share = (
                at["share"].values
                if "share" in at
                else basis.draws.share.mean(axis=0) + 0 * with_always(at["ace"].values)
            )
            there = causal_answers(basis, draws_of(at["ace"].values, share, basis.draws.sign))
            for question, (answer, *_) in zip(QUESTIONS, there, strict=False):
                if answer != rulings[question].answer:
                    changed.setdefault((question, answer), _change(parameter, point, question, answer))
        yield from changed.values()


def _change(parameter: str, point: float, question: str, answer: str) -> Finding:
    if parameter in MISSING:
        return found(
            "missing_changes_answer", variable=MISSING[parameter], point=point, question=question, answer=answer
        )
    return found("answer_changes", parameter=parameter, point=point, question=question, answer=answer)
