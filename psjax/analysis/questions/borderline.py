"""Answers that hang on Monte Carlo error: further draws to settle them, and a caveat for those that still do.

A probability shows something if it clears its threshold by three standard errors. An answer is *borderline* if it
changes as that cut moves from one standard error below the threshold to seven above. So an answer that another seed
could change is nearly always marked.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, found
from psjax.analysis.questions.decision import QUESTIONS, Basis, answers, basis_of, decide
from psjax.analysis.questions.draws import CLEARANCE, Draws, pooled
from psjax.analysis.questions.prediction import is_borderline
from psjax.checks.goodness import DOUBT

MoreDraws = Callable[[list[int], int], Sequence[Sequence[Draws]]]
"""Given the indices of some analyses and the round, from 0, it samples afresh and gives each one's converged runs."""
ROUNDS = 3


def in_doubt(basis: Basis) -> tuple[str, ...]:
    """The questions whose answers are borderline; else "conclusion", if that is; else nothing."""
    outcomes = []
    for shift in (-DOUBT, 0, DOUBT):
        shifted = dataclasses.replace(basis, refined=basis.draws._replace(clearance=CLEARANCE + shift))
        rulings = answers(shifted)
        outcomes.append({name: each.answer for name, each in rulings.items()} | {"": decide(shifted, rulings)[0]})
    varying = [name for name in outcomes[0] if len({outcome[name] for outcome in outcomes}) > 1]
    return tuple(name for name in QUESTIONS if name in varying) or ("conclusion",) * bool(varying)


def refined(bases: Sequence[Basis], more: MoreDraws, rounds: int = ROUNDS) -> list[Draws]:
    """Each analysis's draws, with more of them for as long as an answer is borderline, up to so many rounds."""
    draws, unsettled = [basis.draws for basis in bases], list(range(len(bases)))
    for turn in range(rounds):
        unsettled = [at for at in unsettled if in_doubt(dataclasses.replace(bases[at], refined=draws[at]))]
        if not unsettled:
            break
        for at, further in zip(unsettled, more(unsettled, turn), strict=True):
            draws[at] = pooled([draws[at], *further])
    return draws


def with_prediction(questions: tuple[str, ...], evidence: Evidence) -> tuple[str, ...]:
    """Some borderline questions, and that of prediction if it is borderline too. More draws are not taken for it."""
    insufficient = evidence.decision.answers["sufficiency"].answer == "no"
    if "prediction" not in questions and is_borderline(evidence.trial_level, insufficient):
        return (*questions, "prediction")
    return questions


def borderline(evidence: Evidence) -> Iterator[Finding]:
    """Says which answers another seed could change."""
    basis = basis_of(evidence)
    if questions := with_prediction(in_doubt(basis), evidence):
        yield found("borderline", questions=questions, effective=round(basis.draws.effective))


def borderline_fit(evidence: Evidence) -> Iterator[Finding]:
    """Says if another seed could change whether the primary model passes its predictive check."""
    if (check := evidence.check).is_borderline:
        yield found("borderline_fit", p_value=check.p_value, replicates=check.replicates)
