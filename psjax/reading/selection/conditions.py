"""Keep the rows that `where=` selects."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import as_list, named_values
from psjax.reading.cells.identifiers import as_identifiers, combined, surely_distinct
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Codes, Rows, Table
from psjax.reading.cells.texts import as_column, trial_column
from psjax.reading.cells.values import as_text, is_blank, meaning
from psjax.reading.notes import Note, caution
from psjax.reading.wording import counted, option

_MISSING = "Their values are missing, which can bias the effects."


class _Condition(NamedTuple):
    name: str
    values: list[str]
    met: Rows
    unmatched: Rows


def select_rows(table: Table, layout: Layout, conditions: Mapping[int, object]) -> Table:
    """Keep the rows that meet every `where=` condition, with a note of how many each condition leaves out."""
    tests = [_condition(table, layout, position, wanted) for position, wanted in conditions.items()]
    if not tests:
        return table
    patient = _patients(table, layout)
    # Those that choose patients go before those that choose among a patient's rows.
    among_rows = [patient is not None and _splits_a_patient(test.met, patient) for test in tests]
    kept, notes = np.ones(len(table), bool), []
    for test, splits in sorted(zip(tests, among_rows, strict=True), key=lambda pair: pair[1]):
        gone = kept & ~test.met
        rule = f"{quoted(test.name)} is {' or '.join(map(quoted, test.values))}"
        text = f"Kept where {rule}, which leaves out {counted(gone.sum(), 'row')}."
        notes.append(Note(text, bool(gone.any()), int(gone.sum()), "not selected"))
        if splits and patient is not None and layout.patient is not None:
            notes += _lost_patients(table, layout.patient, patient, gone, kept & test.met, rule)
        if (unknown := gone & test.unmatched).any():
            size = counted(unknown.sum(), "patient")
            finding = f"Left out for having no row in the table of {quoted(test.name)}: {size}."
            notes.append(caution(finding, _MISSING))
        kept &= test.met
    if not kept.any():
        names = quoted_list(test.name for test in tests)
        raise DataError(f"No row meets all the conditions on {names}. Check the values in {option('where')}.")
    return table.without(~kept).noting(*notes)


def _condition(table: Table, layout: Layout, position: int, wanted: object) -> _Condition:
    column = as_column(table, position, few=False)
    values = ["" if value is None else value for value in (wanted if isinstance(wanted, list) else [wanted])]
    values = [item for value in values for item in as_list("where", value)] or as_list("where", wanted)
    # Labels are kept as typed, so 01 does not select trial 1 if there is a trial 01.
    is_label = position in (*layout.labels, *layout.identifiers)
    exact = set(map(as_text, values)) & {column.values[i] for i in column.present} if is_label else set()
    others = [value for value in values if as_text(value) not in exact]
    named = named_values(column, "where", others or None) or set()
    if "" in named and not is_label and all(column.values[i] for i in column.present):  # R writes a blank as NA
        named |= {meaning(text) for text in column.values if is_blank(text)}
    met = column.where(lambda text: text in exact or meaning(text) in named)
    return _Condition(column.name, [as_text(value) for value in values], met, table.unmatched(position))


def _patients(table: Table, layout: Layout) -> Codes | None:
    """An integer for each row's patient within its trial; None if there are no ids or surely none repeats."""
    if layout.patient is None or surely_distinct(table, layout.patient):
        return None
    return combined(as_identifiers(table, layout.patient).codes, trial_column(table, layout.roles).codes)


def _splits_a_patient(met: Rows, patient: Codes) -> bool:
    return bool(np.isin(patient[met & (patient >= 0)], patient[~met]).any())


def _lost_patients(table: Table, position: int, patient: Codes, gone: Rows, kept: Rows, rule: str) -> list[Note]:
    """Warn of patients whom a filter, such as on the visit, leaves with no row, and so not counted as missing."""
    lost = gone & (patient >= 0) & ~np.isin(patient, patient[kept])
    if not lost.any() or not kept.any():
        return []
    ids = as_identifiers(table, position)
    first_rows = np.flatnonzero(lost)[np.unique(patient[lost], return_index=True)[1]]
    finding = (
        f"Left out for having no row where {rule}: {counted(len(first_rows), 'patient')} "
        f"({quoted_list(ids.texts[ids.codes[first_rows]], 3)})."
    )
    return [caution(finding, _MISSING)._replace(left_out=True)]
