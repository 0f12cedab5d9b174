"""The sections of a report, in the order that an assessor asks for them."""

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
    """The sections of the full report, without any that is empty. Evidence that was waiting is computed first."""
    if subject.evidence:
        subject.evidence.store.compute()
    return [Section(title, parts) for title, write in _WRITERS.items() if (parts := write(subject))]
