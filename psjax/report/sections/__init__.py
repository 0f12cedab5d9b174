"""The sections of a report, in the order that an assessor asks for them."""

from collections.abc import Callable, Mapping
from typing import Any

from psjax.report.document import Part, Section, reworded
from psjax.report.sections import (
    across,
    assumptions,
    data,
    forecast,
    one_trial,
    provenance,
    strata,
    validation,
)
from psjax.report.sections.across import association
from psjax.report.sections.manuscript import checklist, methods
from psjax.report.sections.one_trial import proportion
from psjax.report.sections.subject import Subject

_WRITERS = {
    "Forecast for a new trial": forecast.section,
    "Data": data.section,
    "Estimand": data.estimand,
    "Effects in each stratum": strata.section,
    "Effects under each assumption": one_trial.section,
    "The proportion explained": proportion.section,
    "Within patients": association.section,
    "Across trials": across.section,
    "Validation and prediction": validation.section,
    "Assumptions": assumptions.section,
    "Methods": methods.section,
    "Reporting checklist": checklist.section,
    "Provenance": provenance.section,
}


def sections(subject: Subject) -> list[Section]:
    """The sections of the full report, without any that is empty. Evidence that was waiting is computed first."""
    if subject.evidence:
        subject.evidence.store.compute()
    return written(subject, _WRITERS)


def written(subject: Subject, writers: Mapping[str, Callable[[Any], list[Part]]]) -> list[Section]:
    """The sections that some functions write, by their titles, without any that is empty."""
    filled = [Section(title, parts) for title, write in writers.items() if (parts := write(subject))]
    return reworded(filled, subject.words.unit)
