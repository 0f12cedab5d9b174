"""Refuse a table in which a patient has several rows, and say how to keep one."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from psjax.core.display import listing
from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import says_yes
from psjax.reading.cells.identifiers import as_identifiers, combined, repeated, surely_distinct
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Column, Table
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
    """The table, unless it would count a patient several times in a trial."""
    if layout.patient is not None and not surely_distinct(table, layout.patient):
        ids = as_identifiers(table, layout.patient)
        if repeated(ids.codes).any():
            patient = combined(ids.codes, trial_column(table, layout).codes)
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
            chosen = layout.patient is not None and position in layout.conditions
            if len(codes) > 1 and not chosen and layout.patient is not None:
                remedy = option("where", _with_choices(where, {column.name: codes}))
                raise DataError(
                    f"Each patient has one row, but column {quoted(column.name)} has {quoted_list(codes)}. If those "
                    f"are names for one measurement, pass {remedy}."
                )
            if len(codes) > 1 and not chosen:
                remedy = option("where", _with_choices(where, {column.name: codes[0]}))
                raise DataError(
                    f"Column {quoted(column.name)} has {counted(len(codes), 'parameter')}, {quoted_list(codes)}, so "
                    f"each patient has several rows. Keep the one that is meant, as in {remedy}."
                )


def refuse_repeats(table: Table, layout: Layout, patient: Int[np.ndarray, " row"], where: Where, harm: str) -> None:
    """Raise if some number in `patient`, other than -1, is in several rows."""
    if (finding := describe_repeats(table, layout.patient, patient)) is not None:
        raise DataError(f"{finding}, {harm}. {how_to_keep_one(table, layout, patient, where)}")


def describe_repeats(table: Table, position: int | None, patient: Int[np.ndarray, " row"]) -> str | None:
    """The start of a sentence that names the column and one patient who repeats, if any does."""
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


def how_to_keep_one(table: Table, layout: Layout, patient: Int[np.ndarray, " row"], where: Where) -> str:
    """The columns that tell a patient's rows apart, and a `where=` that leaves one row each."""
    spare = [at for at in table.held if at not in (*layout.used, *layout.identifiers) and table.names[at]]
    ranks = {at: occasion_rank(table.names[at].rpartition(".")[2]) for at in spare}
    spare = sorted(spare, key=lambda at: (ranks[at] is None, ranks[at]))[:_SEARCHED]
    columns = [(ranks[at] is not None, column) for at in spare if (column := few_values(table, at))]
    telling = _telling_columns(columns, patient)
    if telling is None:
        if len(np.unique(patient[patient >= 0])) <= len(trial_column(table, layout).present) < len(table) / 2:
            return (
                f"It is the same throughout a trial. If it does not identify patients, pass {option('patient', False)}."
            )
        differing = [column.name for column in _columns(table, table.held) if _varies(column, patient)]
        if not differing:
            return "The rows are copies of each other. Remove the copies."
        return (
            f"The rows differ in {quoted_list(differing)}, but no column picks one for each patient. Remove the rest."
        )
    which = listing(f"{quoted(each.name)} ({quoted_list(each.values)})" for each in telling)
    remedy = option("where", _with_choices(where, {each.name: each.choice for each in telling}))
    return f"They are told apart by {which}. Keep the row that is meant, as in {remedy}."


def _with_choices(where: Where, choices: Mapping[str, object]) -> dict[str, object]:
    """A `where=` with some more columns. One that it has already, with or without its table's name, is replaced."""
    given = {name_key(name): name for name in where or {}}
    own = {name: given.get(name_key(name)) or given.get(name_key(name.partition(".")[2]), name) for name in choices}
    return {**(where or {}), **{own[name]: value for name, value in choices.items()}}


def _columns(table: Table, positions: Iterable[int]) -> list[Column]:
    return [column for position in list(positions)[:_SEARCHED] if (column := few_values(table, position))]


def _varies(column: Column, patient: Int[np.ndarray, " row"]) -> bool:
    return bool(combined(patient, column.codes).max() > combined(patient, np.zeros_like(patient)).max())


def _telling_columns(columns: list[tuple[bool, Column]], patient: Int[np.ndarray, " row"]) -> list[_Telling] | None:
    """Conditions that leave one row for most patients. Columns that are named for the purpose are tried first."""
    rows, everyone = np.flatnonzero(patient >= 0), len(np.unique(patient[patient >= 0]))
    telling: list[_Telling] = []
    while len(rows) > len(np.unique(patient[rows])):
        steps = []
        for order, (by_name, column) in enumerate(columns):
            if step := _best_value(column, rows, patient, by_name):
                each, kept = step
                patients = len(np.unique(patient[kept]))
                # An unnamed column that loses many patients may be an outcome, and must not choose among them.
                if by_name or patients >= 0.9 * everyone:
                    steps.append(((0, order) if by_name else (1, len(kept) - patients, -patients, order), each, kept))
        if not steps or len(telling) == _MOST_COLUMNS:
            return None
        _, each, rows = min(steps, key=lambda step: step[0])
        telling.append(each)
    return telling


def _best_value(
    column: Column, rows: Int[np.ndarray, " kept"], patient: Int[np.ndarray, " row"], by_name: bool
) -> tuple[_Telling, Int[np.ndarray, " fewer"]] | None:
    """The value that most patients have, and its rows; None if it would not lessen the repeats."""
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
    return _Telling(column.name, [column.values[place] for place in present], column.values[choice]), rows[
        value == choice
    ]
