"""The plan for published effects in groups, such as drug classes: the same question, asked of each group's line."""

import dataclasses
from collections.abc import Iterator

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Decision, Finding, Ruling, found, from_message
from psjax.analysis.plans import effects
from psjax.analysis.questions.across import favourable_groups
from psjax.analysis.questions.prediction import grade, obstacle, prediction
from psjax.surrogate.trial_level.groups.result import sizes_of
from psjax.surrogate.trial_level.inference.quantities import FEWEST
from psjax.surrogate.trial_level.result import TrialLevel


def _grades(meta: TrialLevel) -> dict[str, str]:
    """IQWiG's grade in each group. One that is too small for a line of its own is not graded by the others'."""
    sizes = sizes_of(meta.effects)
    return {name: grade(meta, name) if size >= FEWEST else "unclear" for name, size in sizes.items()}


def _related(meta: TrialLevel, grades: dict[str, str]) -> Finding:
    """The groups whose slope is favourable, how many show that without borrowing, and those where it is reversed."""
    borrowing, alone = favourable_groups(meta), favourable_groups(meta, borrow=False)
    opposed = tuple(name for name, graded in grades.items() if graded == "opposed")
    counts = {"n_groups": len(grades), "n_alone": len({*borrowing} & {*alone})}
    return found("groups_related", groups=borrowing, reversed_in=opposed, **counts)


def _prediction(meta: TrialLevel, grades: list[str]) -> Ruling:
    """The usual rule, for the typical group's line. A group that speaks against it keeps the answer from a yes."""
    if settled := obstacle(meta):
        return settled
    n_low = grades.count("low") + grades.count("opposed")
    by_group = found("correlation_by_group", n_groups=len(grades), n_high=grades.count("high"), n_low=n_low)
    if n_low == len(grades):
        return Ruling("no", by_group)
    typical = prediction(meta)
    if n_low or typical.answer == "no" or (typical.answer == "yes" and not favourable_groups(meta)):
        return Ruling("unknown", by_group, found("settled_by_varied_trials"))
    return typical


def _decide(evidence: Evidence) -> Decision:
    meta = evidence.store["trial_level"]
    grades = _grades(meta)
    ruling = _prediction(meta, list(grades.values()))
    if ruling.reason.code == "correlation_by_group" and ruling.answer == "no":
        return effects.refuted(ruling, opposed=set(grades.values()) == {"opposed"})
    return effects.decided(ruling, _related(meta, grades))


def _findings(evidence: Evidence) -> Iterator[Finding]:
    meta = evidence.store["trial_level"]
    if meta.effects.unknown.any():
        yield found("correlation_learned", **meta.within_correlation().to_dict())
    yield from_message(meta.threshold_effect().reason)
    yield from effects.risks(meta)


PLAN = dataclasses.replace(effects.PLAN, decide=_decide, findings=(_findings,))
