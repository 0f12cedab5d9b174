"""The other level of a meta-analysis: the association of the surrogate and the endpoint within patients."""

from psjax.analysis.findings import found, from_message
from psjax.core.display import number
from psjax.report.document import Part, Table, bullets, figures, flags, intervals, texts
from psjax.report.sections.across import ESTIMATE
from psjax.report.sections.subject import Subject
from psjax.report.words.phrasebook import word
from psjax.report.words.topics.level import MEASURES


def section(subject: Subject) -> list[Part]:
    """The section on the individual-level association, with the comparison of copulas."""
    if (link := subject.association) is None:
        return []
    table = link.summary()
    columns = {"Measure": texts(map(MEASURES.get, table.index)), ESTIMATE: intervals(table)}
    parts: list[Part] = [
        word(found("association_within_patients", measure=link.measure, **table.loc[link.measure]), subject.words),
        Table("association", f"The association within trial and arm, {link.method}", columns),
        *bullets([*(word(from_message(each), subject.words) for each in link.warnings), *link.notes]),
    ]
    if not link.compared:
        return parts
    table = link.compare()
    columns = {
        "Copula": texts(map(str.capitalize, table.index)),
        f"{MEASURES['kendall_tau']} (95% interval)": intervals(table),
        "AIC above the best": figures(table["delta_aic"], lambda value: number(value, 1)),
        "Converged": flags(table["converged"]),
    }
    return [*parts, Table("copulas", "The four copulas, the best fitting first", columns)]
