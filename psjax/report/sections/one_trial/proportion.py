"""The parts of a report on the proportion of the effect that the surrogate explains."""

import math

from psjax.analysis.findings import found, from_message
from psjax.core.display import interval, p_text
from psjax.report.document import Part, Table, bullets, figures, flags, intervals, texts
from psjax.report.sections.subject import Subject
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import opening


def briefly(subject: Subject) -> str:
    """The sentence of the short answer on the proportion explained, if the analysis has one."""
    if subject.proportion is None:
        return ""
    estimate, lower, upper = subject.proportion.summary().loc["proportion"]
    if math.isinf(lower):
        return word(found("proportion_unbounded"), subject.words)
    return (
        f"The proportion of the effect explained by {subject.words.surrogate} is {interval(estimate, lower, upper)}, "
        f"if nothing else affects both it and {subject.words.outcome}. That does not validate it."
    )


def section(subject: Subject) -> list[Part]:
    """The section on the proportion explained and on Prentice's criteria."""
    if (result := subject.proportion) is None:
        return []
    words, table, criteria = subject.words, result.summary(), result.prentice()
    table.loc[table["lower"] == -math.inf, "estimate"] = math.nan
    quantities = (
        "Overall effect",
        f"Residual effect, at the controls' values of {words.surrogate}",
        "Proportion explained",
    )
    asked = (
        f"{opening(words.treatment)} has an effect on {words.surrogate}",
        f"{opening(words.treatment)} has an effect on {words.outcome}",
        f"{opening(words.surrogate)} is associated with {words.outcome} within arms",
        f"No effect remains at the same value of {words.surrogate}",
    )
    columns = {
        "Criterion": texts(asked),
        "Estimate (95% interval)": intervals(criteria),
        "Test of zero": figures(criteria["p_value"], p_text),
        "Met": flags(criteria["met"]),
    }
    return [
        word(found("proportion_assumes"), words),
        Table(
            "proportion",
            f"The effects on {words.quantity}, standardised to the controls (Wang and Taylor, 2002). The proportion "
            "has Fieller's interval",
            {"Quantity": texts(quantities), "Estimate (95% interval)": intervals(table)},
        ),
        Table("prentice", "Prentice's criteria. The last is met whenever the trial is too small to refute it", columns),
        *bullets(word(from_message(each), words) for each in result.warnings),
    ]
