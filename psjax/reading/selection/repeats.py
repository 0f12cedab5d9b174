"""Refuse a table in which a patient has several rows, and say how to keep one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from psjax.core.display import listing
from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import says_yes
from psjax.reading.cells.identifiers import as_identifiers, combined, repeated, surely_distinct
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Codes, Column, Table
from psjax.reading.cells.texts import few_values, trial_column
from psjax.reading.cells.values import meaning, name_key, natural_order
from psjax.reading.notes import Note, caution
from psjax.reading.selection.names import PARAMETER, is_before_treatment, occasion_rank
from psjax.reading.wording import counted, option

Where = Mapping[str, object] | None
_MOST_COLUMNS = 4  # that are combined to tell rows apart
_SEARCHED = 300


class _Telling(NamedTuple):
    """A column that tells a patient's rows apart, its values, and the one to offer."""

    name: str
    values: list[str]
    choice: str


def check_one_row_each(table: Table, layout: Layout, where: Where) -> Table:
    """Refuse a table with several rows for a patient in one trial; note ids that are blank or in several trials."""
    if layout.patient is not None and not surely_distinct(table, layout.patient):
        ids = as_identifiers(table, layout.patient)
        if repeated(ids.codes).any():
            patient = combined(ids.codes, trial_column(table, layout.roles).codes)
            refuse_repeats(table, layout, patient, where, "and would be counted several times")
            shared = counted(len(np.unique(ids.codes[repeated(ids.codes)])), "id")
            table = table.noting(Note(f"Found in several trials, and taken for different patients in each: {shared}."))
        if (nameless := ids.codes < 0).any() and not nameless.all():
            finding = (
                f"Column {quoted(table.names[layout.patient])} is blank in {counted(nameless.sum(), 'row')}, first in "
                f"row {table.frame.index[nameless.argmax()]}, and each is counted as another patient."
            )
            table = table.noting(caution(finding, "If such a row goes on from the one above, fill in its id."))
    check_one_parameter(table, layout, where)
    return table


def check_one_parameter(table: Table, layout: Layout, where: Where) -> None:
    """Refuse a CDISC data set with several parameters, whose values mean different things."""
    for position in layout.watched:
        is_parameter = name_key(table.names[position]) == PARAMETER and position not in layout.used
        if is_parameter and (column := few_values(table, position)):
            codes = sorted({column.values[i] for i in column.present} - {""})
            if len(codes) > 1 and layout.patient is not None and position not in layout.conditions:
                remedy = option("where", _with_choices(where, {column.name: codes}))
                raise DataError(
                    f"Each patient has one row, but column {quoted(column.name)} has {quoted_list(codes)}. If those "
                    f"are names for one measurement, pass {remedy}."
                )
            if len(codes) > 1 and layout.patient is None:
                remedy = option("where", _with_choices(where, {column.name: codes[0]}))
                raise DataError(
                    f"Column {quoted(column.name)} has {counted(len(codes), 'parameter')}, {quoted_list(codes)}, so "
                    f"each patient has several rows. Keep the one that is meant, as in {remedy}."
                )


def refuse_repeats(table: Table, layout: Layout, patient: Codes, where: Where, harm: str) -> None:
    """Raise a `DataError`, with advice on keeping one row, if any patient's code but -1 is in several rows."""
    if (finding := describe_repeats(table, layout.patient, patient)) is not None:
        raise DataError(f"{finding}, {harm}. {how_to_keep_one(table, layout, patient, where)}")


def describe_repeats(table: Table, position: int | None, patient: Codes) -> str | None:
    """The start of a message that says how many patients have several rows, with an example; None if none has."""
    again = repeated(patient)
    if position is None or not again.any():
        return None
    first = int(again.argmax())
    ids, number = as_identifiers(table, position), len(np.unique(patient[again]))
    rows = listing(table.frame.index[patient == patient[first]], 3)
    return (
        f"Column {quoted(table.names[position])} repeats: {counted(number, 'patient')} "
        f"{'has' if number == 1 else 'have'} several rows ({quoted(ids.texts[ids.codes[first]])} is in rows {rows})"
    )


def how_to_keep_one(table: Table, layout: Layout, patient: Codes, where: Where) -> str:
    """Advice on repeated patients: the columns that tell their rows apart, and a `where=` that leaves one each."""
    spare = [at for at in table.held if at not in (*layout.used, *layout.identifiers) and table.names[at]]
    ranks = {at: occasion_rank(table.names[at].rpartition(".")[2]) for at in spare}
    spare = sorted(spare, key=lambda at: (ranks[at] is None, ranks[at]))[:_SEARCHED]
    columns = [(ranks[at] is not None, column) for at in spare if (column := few_values(table, at))]
    telling = _telling_columns(columns, patient)
    if telling is None:
        if len(np.unique(patient[patient >= 0])) <= len(trial_column(table, layout.roles).present) < len(table) / 2:
            return (
                f"It is the same throughout a trial. If it does not identify patients, pass {option('patient', False)}."
            )
        held = filter(None, (few_values(table, position) for position in table.held[:_SEARCHED]))
        if not (differing := [column.name for column in held if _varies(column, patient)]):
            return "The rows are copies of each other. Remove the copies."
        names = quoted_list(differing)
        return f"The rows differ in {names}, but no column picks one for each patient. Remove the rest."
    which = listing(f"{quoted(teller.name)} ({quoted_list(teller.values)})" for teller in telling)
    remedy = option("where", _with_choices(where, {teller.name: teller.choice for teller in telling}))
    return f"They are told apart by {which}. Keep the row that is meant, as in {remedy}."


def _with_choices(where: Where, choices: Mapping[str, object]) -> dict[str, object]:
    """A `where=` filter with more conditions, replacing any on the same column, with or without its table's name."""
    existing = {name_key(name): name for name in where or {}}
    keys = {
        name: existing.get(name_key(name)) or existing.get(name_key(name.partition(".")[2]), name) for name in choices
    }
    return {**(where or {}), **{keys[name]: value for name, value in choices.items()}}


def _varies(column: Column, patient: Codes) -> bool:
    return bool(combined(patient, column.codes).max() > combined(patient, np.zeros_like(patient)).max())


def _telling_columns(columns: list[tuple[bool, Column]], patient: Codes) -> list[_Telling] | None:
    """Search greedily for filters that leave most patients one row, trying columns such as AVISIT first; or None."""
    rows, everyone = np.flatnonzero(patient >= 0), len(np.unique(patient[patient >= 0]))
    telling: list[_Telling] = []
    while len(rows) > len(np.unique(patient[rows])):
        steps = []
        for order, (by_name, column) in enumerate(columns):
            if step := _best_value(column, rows, patient, by_name):
                teller, kept = step
                patients = len(np.unique(patient[kept]))
                # An unnamed column that loses many patients may be an outcome, and must not choose among them.
                if by_name or patients >= 0.9 * everyone:
                    steps.append(((0, order) if by_name else (1, len(kept) - patients, -patients, order), teller, kept))
        if not steps or len(telling) == _MOST_COLUMNS:
            return None
        _, teller, rows = min(steps, key=lambda step: step[0])
        telling.append(teller)
    return telling


def _best_value(
    column: Column, rows: Int[np.ndarray, " kept"], patient: Codes, by_name: bool
) -> tuple[_Telling, Int[np.ndarray, " fewer"]] | None:
    """The value of a column to keep, which most patients have, and its rows; None if repeats would not lessen."""
    keys: dict[object, int] = {}
    value = np.array([keys.setdefault(meaning(text), place) for place, text in enumerate(column.values)])
    value = value[column.codes[rows]]
    pairs = np.unique(combined(patient[rows], value), return_index=True)[1]
    if len(pairs) == len(np.unique(patient[rows])):
        return None
    patients = np.bincount(value[pairs])
    present = sorted(np.flatnonzero(patients).tolist(), key=lambda place: natural_order(column.values[place]))
    # What tells rows apart has the same two values for nearly all who repeat, as a response would not.
    if not by_name and np.sort(patients)[-2] < 0.9 * len(np.unique(patient[rows][repeated(patient[rows])])):
        return None
    # Of a flag, its yes; and of visits that most patients reached, the last.
    offered = [place for place in present if not is_before_treatment(column.values[place])] or present
    common = [place for place in offered if patients[place] >= 0.9 * patients[offered].max()]
    choice = next((place for place in common if says_yes(column.values[place])), common[-1])
    if name_key(column.name).endswith(PARAMETER):
        choice = common[0]
    labels = [column.values[place] for place in present]
    return _Telling(column.name, labels, column.values[choice]), rows[value == choice]
