"""The sentences under the short answer's table: the intention-to-treat effects, and the threshold effect."""

import pandas as pd

from psjax.analysis.evidence import Evidence, as_randomised
from psjax.core.display import brief, interval
from psjax.report.sections.subject import Subject


def intention_to_treat(subject: Subject, evidence: Evidence) -> str:
    """The sentence with the effects in all patients as randomised. It is empty if their rows were not saved."""
    if (effects := subject.effects) is None:
        return ""
    words, table = subject.words, as_randomised(effects, evidence.trials)
    surrogate, outcome = (interval(*table.loc[role]) for role in ("surrogate", "outcome"))
    n_used = len(set(effects.control_id or effects.labels))
    whom = "all patients" if n_used == len(evidence.trials) else f"the {n_used:,} trials that give both effects"
    return (
        f"In {whom} (intention to treat), the effect on {words.quantity} is {outcome}, and on the chance of "
        f"{words.positive} it is {surrogate}.{_margin_doubt(subject, table.loc['outcome'], evidence.options.margin)}"
    )


def _margin_doubt(subject: Subject, effect: pd.Series, margin: float) -> str:
    """The sentence that warns if the margin would call the whole of a proven effect negligible."""
    if subject.verdict.answers and abs(effect["estimate"]) < margin and effect["lower"] * effect["upper"] > 0:
        return f" The margin of {brief(margin)} is larger than the first of these, so consider a smaller one."
    return ""


def threshold(subject: Subject, evidence: Evidence) -> str:
    """The sentence with the threshold effect by principal strata, unless there is none or it is not to be used."""
    found, verdict = evidence.threshold_effect, subject.verdict
    if not (found and found.exists and found.estimate and verdict.conclusion in ("valid", "inconclusive")):
        return ""
    unconfirmed = ", if the causal model is right" * (verdict.evidence not in ("predictive", "causal"))
    return (
        f"Threshold effect{unconfirmed}: a gain of {brief(round(found.estimate, 3))} in the chance of "
        f"{subject.words.positive}, with {found.n:,.0f} patients an arm, predicts some benefit."
    )
