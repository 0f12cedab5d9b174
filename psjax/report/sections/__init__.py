"""The sections of a report, in the order that an assessor asks for them."""

from psjax.analysis.evidence import completed
from psjax.report.document import Section
from psjax.report.sections import across, assumptions, data, methods, provenance, strata, validation
from psjax.report.sections.subject import Subject

_WRITERS = {
    "Data": data.section,
    "Estimand": data.estimand,
    "Effects in each stratum": strata.section,
    "Across trials": across.section,
    "Validation and prediction": validation.section,
    "Assumptions": assumptions.section,
    "Methods": methods.section,
    "Provenance": provenance.section,
}


def sections(subject: Subject) -> list[Section]:
    """Those that have anything to say."""
    if subject.evidence:
        completed(subject.evidence)
    return [Section(title, parts) for title, write in _WRITERS.items() if (parts := write(subject))]
