"""Decide whether a row is one patient or a cell with a count, and add up the rows whose cell is known."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int

from psjax.data.quoting import quoted, quoted_list
from psjax.errors import DataError, DataWarning, warn
from psjax.reading.cells.blocks import blocks
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import Layout, Rows, Table
from psjax.reading.cells.texts import cell_texts
from psjax.reading.cells.values import is_missing, meaning, name_key
from psjax.reading.coding.arms import OtherArms
from psjax.reading.coding.variables import CENSORED, CodedRows
from psjax.reading.notes import Note, amount
from psjax.reading.options import COUNT_NAMES, ROLE_WORDS, Options
from psjax.reading.tally import Tally
from psjax.reading.wording import option

_SERIAL_NUMBER = re.compile(r"|unnamed\d*|x|row(names?|number)?|index|obs|\w*id|patient|subject")
_SAMPLE = 200


@dataclasses.dataclass(frozen=True)
class Counted:
    """The tally of the complete rows, and what is needed to account for the others.

    Attributes:
        arm: 2 * trial + z; it means nothing in a row that lacks either.
        patients: The count of each row, or None for one row a patient.
        missing: The rows that lack a value or a count, by the column that lacks it.
        uncounted: The rows that are not in the tally, being missing or censored.
    """

    tally: Tally
    coded: CodedRows
    arm: Int[np.ndarray, " row"]
    patients: Float[np.ndarray, " row"] | None
    missing: Mapping[str, Rows]
    uncounted: Rows


def count_patients(coded: CodedRows, layout: Layout, options: Options) -> Counted:
    """The patients in each cell."""
    assigned, table, missing = coded.assigned, coded.assigned.table, dict(coded.missing)
    arm = 2 * assigned.trial + assigned.z
    uncounted = _cell_unknown(coded)
    count, patients = _named_count(table, layout, options), None
    if count is None:
        # The number of rows in each cell shows what a row is. If it is a patient, they are the counts as well.
        counts = _add_up(coded, arm, uncounted, None)
        count = _implied_count(table, layout, counts) if options.count is None else None
    if count is not None:
        patients = as_numbers(table, count)
        missing[table.names[count]] = np.isnan(patients)
        uncounted |= missing[table.names[count]]
        counts = _add_up(coded, arm, uncounted, patients)
    notes = (*table.notes, *_other_arms(assigned.other_arms, count))
    tally = Tally(counts, assigned.labels, _coding(coded, count), notes)
    return Counted(tally, coded, arm, patients, missing, uncounted)


def _cell_unknown(coded: CodedRows) -> Rows:
    unknown = np.zeros(len(coded.assigned.table), bool)
    for rows in coded.missing.values():
        unknown |= rows
    for variable in coded.variables.values():
        if variable.time is not None:
            unknown |= variable.value == CENSORED
    return unknown


def _add_up(
    coded: CodedRows, arm: Int[np.ndarray, " row"], skipped: Rows, patients: Float[np.ndarray, " row"] | None
) -> Float[np.ndarray, "trial z s y"]:
    trials = len(coded.assigned.labels)
    s, y = coded.variables["surrogate"].value, coded.variables["outcome"].value
    counts = np.zeros(8 * trials + 1)  # the last takes the rows that are skipped
    for block in blocks(len(arm)):
        cell = 4 * arm[block].astype(np.int32) + (2 * s[block] + y[block])
        cell[skipped[block]] = 8 * trials
        counts += np.bincount(cell, None if patients is None else patients[block], len(counts))
    return counts[:-1].reshape(trials, 2, 2, 2)


def _named_count(table: Table, layout: Layout, options: Options) -> int | None:
    """The position of the counts, if the user or the header leaves no doubt of it."""
    if options.count is not None:
        return layout.roles.get("count")
    names = [table.names[position] for position in layout.counts]
    if len(names) > 1:
        raise DataError(
            f"Each of the columns {quoted_list(names)} could hold the counts. Pass {option('count', names[0])} "
            f"or another of them, or {_as_patients()}."
        )
    return layout.counts[0] if names and name_key(names[0]) in COUNT_NAMES else None


def _implied_count(table: Table, layout: Layout, rows: Float[np.ndarray, "trial z s y"]) -> int | None:
    """The position of the counts, or None for one row a patient, given the number of rows in each cell."""
    if not layout.counts:
        if rows.any() and _like_cells(rows):
            _question_cells_without_counts(table, layout, rows)
        return None
    [position] = layout.counts
    if _like_cells(rows):
        return position
    if not _holds_numbers(table, position):
        return None
    name = table.names[position]
    raise DataError(
        f"Column {quoted(name)} is named like a count, but the rows look like single patients. Pass "
        f"{option('count', name)} if it is the number of patients in each row, or {_as_patients()}."
    )


def _question_cells_without_counts(table: Table, layout: Layout, rows: Float[np.ndarray, "trial z s y"]) -> None:
    spare = [
        name
        for position, name in enumerate(table.names)
        if position not in layout.used
        and not _SERIAL_NUMBER.fullmatch(name_key(name))
        and _holds_numbers(table, position)
    ]
    unnamed = [i for i, name in enumerate(table.names) if i > 0 and not name and _holds_numbers(table, i)]
    if spare or unnamed:
        remedy = f"Pass {option('count', spare[-1])} if that column holds them" if spare else "Name their column"
        raise DataError(
            "The rows look like the cells of a table, not like patients, but no column is named as the counts"
            f"{f' (numbers are in {quoted_list(spare)})' if spare else ''}. {remedy}, or pass {_as_patients()}."
        )
    if (rows == 1).all():
        warn(f"Each cell has exactly one row. Add the column of counts, or pass {_as_patients()}.", DataWarning)


def _as_patients() -> str:
    return f"{option('count', False)} if each row is one patient"


def _like_cells(rows: Float[np.ndarray, "trial z s y"]) -> bool:
    """Patients fill cells unevenly. A table has about one row a cell, or one for each centre or subgroup."""
    cells = rows.reshape(len(rows), 8)
    filled = cells > 0
    even = filled & (cells == cells.max(axis=1, keepdims=True))
    return bool(cells.sum() <= 2 * filled.sum() or even.sum() >= 0.6 * filled.sum())


def _holds_numbers(table: Table, position: int) -> bool:
    values = [meaning(text) for text in cell_texts(table, position, slice(_SAMPLE)) if not is_missing(text)]
    return 2 * sum(isinstance(value, float) and value >= 0 for value in values) > len(values)


def _coding(coded: CodedRows, count: int | None) -> str:
    assigned = coded.assigned
    variables = "; ".join(f"{ROLE_WORDS[role]} {variable.coding}" for role, variable in coded.variables.items())
    each_row = "Each row is a patient" if count is None else f"Counts are from {quoted(assigned.table.names[count])}"
    return f"Coding: treatment {assigned.coding}; {variables}. {each_row}."


def _other_arms(other: OtherArms | None, count: int | None) -> list[Note]:
    if other is None:
        return []
    size = amount(other.rows, None if count is None else as_numbers(other.table, count))
    return [Note(f"Left out as in other arms ({quoted_list(other.names)}): {size}.", left_out=True)]
