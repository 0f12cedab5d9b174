"""Whether the answers on necessity and sufficiency hold along the sensitivity curves."""

from collections.abc import Iterator

import numpy as np

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, found
from psjax.analysis.questions.decision import QUESTIONS, basis_of, causal_answers, obstacle
from psjax.analysis.tipping import tipping_caveats
from psjax.checks.sensitivity import MISSING
from psjax.data.trials import Trials
from psjax.model.hierarchies.spread_prior import scale_of


def changed_answers(evidence: Evidence) -> Iterator[Finding]:
    """Each answer that another prior or other missing values would change, at the nearest value that does."""
    basis = basis_of(evidence)
    if obstacle(basis):
        return
    model = basis.posterior.model
    if isinstance(evidence.trials, Trials) and not model.random_effects and model == evidence.main.model:
        evidence.store.compute()
        yield from tipping_caveats(evidence)
    for parameter, curve in evidence.primary_curves.items():
        start = 0.0 if parameter in MISSING else np.ravel(scale_of(getattr(model.prior, parameter)))[0]
        others = sorted(set(curve.draws[parameter].values.tolist()) - {start})
        changes: dict[tuple[str, str], Finding] = {}
        for point in sorted(others, key=lambda value: abs(value - start)):
            rulings = causal_answers(basis, basis.draws.with_effects(curve.draws.sel({parameter: point})))
            for question, ruling in zip(QUESTIONS, rulings, strict=False):
                if ruling.answer != evidence.decision.answers[question].answer:
                    changes.setdefault((question, ruling.answer), _change(parameter, point, question, ruling.answer))
        yield from changes.values()


def _change(parameter: str, point: float, question: str, answer: str) -> Finding:
    if parameter in MISSING:
        return found(
            "missing_changes_answer", variable=MISSING[parameter], point=point, question=question, answer=answer
        )
    return found("answer_changes", parameter=parameter, point=point, question=question, answer=answer)
