"""Decide whether a row is one patient or a cell with a count."""

import re

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import distinct_values
from psjax.reading.cells.identifiers import combined, repeated
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import cell_texts, few_values
from psjax.reading.cells.values import is_missing, meaning, name_key
from psjax.reading.notes import Note, caution
from psjax.reading.options import COUNT_NAMES, Options
from psjax.reading.selection.names import is_watched, names_a_patient
from psjax.reading.wording import option

_SERIAL_NUMBER = re.compile(r"|unnamed\d*|x|row(names?|number)?|index|obs|\w*id")
_SAMPLE = 200
_MOSTLY = 0.6
_FEW_VALUES = 5
RowsInCells = Float[np.ndarray, "trial z s y"]


def named_count(table: Table, layout: Layout, options: Options) -> int | None:
    """The position of the column of patient counts, if the user or its name leaves no doubt; otherwise None."""
    if options.count is not None or options.total is not None:
        return next(iter(layout.counts), None)
    names = [table.names[position] for position in layout.counts]
    is_named = bool(names) and name_key(names[0]) in COUNT_NAMES
    # In a table of patients, a frequency is more often that of a dose.
    is_frequency = is_named and name_key(names[0]).startswith("freq")
    if layout.patient is not None and is_frequency and _values(table, layout.counts[0]) != {1.0}:
        raise DataError(
            f"Column {quoted(table.names[layout.patient])} names single patients, but {quoted(names[0])} is named "
            f"like a count. Pass {_as_patients()}, or {option('count', names[0])} if each stands for that many."
        )
    if len(names) > 1:
        raise DataError(
            f"Each of the columns {quoted_list(names)} could hold the counts. Pass {option('count', names[0])} "
            f"or another of them, or {_as_patients()}."
        )
    return layout.counts[0] if is_named else None


def implied_count(table: Table, layout: Layout, rows: RowsInCells, binary: bool) -> int | None:
    """Infer the column of patient counts, or None for one row a patient, from the number of rows in each cell.

    Only with a `binary` endpoint can those numbers show that the rows are cells.
    """
    like_cells = binary and _like_cells(rows)
    if layout.patient is not None and not (layout.counts and like_cells):
        return None
    if not layout.counts:
        if rows.any() and like_cells:
            _question_cells_without_counts(table, layout, rows)
        return None
    [position] = layout.counts
    # A table that leaves out its empty cells has no count of 0, and a nodal stage in tiny centres does.
    like_a_stage = rows.any() and _is_sparse(rows) and {0.0} <= _values(table, position) <= {0.0, 1.0, 2.0, 3.0, 4.0}
    if like_cells and not like_a_stage and (layout.patient is None or rows.max() <= 1):
        return position
    if not _could_count(table, position):
        return None
    name = table.names[position]
    raise DataError(
        f"Column {quoted(name)} is named like a count, but the rows look like single patients. Pass "
        f"{_as_patients()}, or {option('count', name)} if it is the number of patients in each row."
    )


def doubt_named_count(table: Table, position: int, rows: RowsInCells) -> list[Note]:
    """Warn of a column that is taken as a count by its name alone, if the rows look like single patients."""
    if _values(table, position) == {1.0} or _cross_classified(table, position) or _evenly_filled(rows):
        return []
    name = table.names[position]
    finding = f"Column {quoted(name)} is taken as the number of patients in each row, but the rows look like patients."
    return [caution(finding, f"Pass {_as_patients()}, or {option('count', name)} to confirm it.")]


def _cross_classified(table: Table, count: int) -> bool:
    """Whether the other columns have few values each, and no two rows have them alike, as in a frequency table."""
    cell = np.zeros(len(table), np.intp)
    for position in table.held:
        if position == count or _SERIAL_NUMBER.fullmatch(name_key(table.names[position])):
            continue
        if (column := few_values(table, position)) is None or len(column.present) > max(len(table) / 4, _FEW_VALUES):
            return False
        cell = combined(cell, column.codes)
    return not repeated(cell).any()


def _question_cells_without_counts(table: Table, layout: Layout, rows: RowsInCells) -> None:
    unused = [(at, table.names[at]) for at in table.held if at not in (*layout.used, *layout.conditions)]
    spare = [name for at, name in unused if not _is_label(name) and _could_count(table, at)]
    unnamed = [at for at, name in unused if at > 0 and not name and _could_count(table, at)]
    numbers = f" (numbers are in {quoted_list(spare)})" if spare else ""
    if len(spare) > 1:
        as_cells = f"pass {option('count')} the one that holds the counts"
    else:
        as_cells = f"pass {option('count', spare[0])} if that column holds the counts" if spare else "name their column"
    if (spare or unnamed) and _is_sparse(rows):
        raise DataError(
            f"There are so few rows in each trial that they could be patients or the cells of a table{numbers}. Pass "
            f"{_as_patients()}, or {as_cells}."
        )
    if spare or unnamed:
        raise DataError(
            f"The rows look like the cells of a table, not like patients, but no column is named as the counts{numbers}"
            f". {as_cells[0].upper()}{as_cells[1:]}, or pass {_as_patients()}."
        )
    if (rows == 1).all():
        caution("Each cell has exactly one row.", f"Add the column of counts, or pass {_as_patients()}.")


def _is_label(name: str) -> bool:
    return bool(_SERIAL_NUMBER.fullmatch(name_key(name))) or names_a_patient(name) or is_watched(name)


def _as_patients() -> str:
    return f"{option('count', False)} if each row is one patient"


def _like_cells(rows: RowsInCells) -> bool:
    """Whether rows look like table cells, one for each cell or subgroup, and not patients, who fall unevenly."""
    return bool(rows.sum() <= 2 * np.count_nonzero(rows)) or _evenly_filled(rows)


def _evenly_filled(rows: RowsInCells) -> bool:
    """Whether most of the cells that have any rows have as many as the fullest cell of their trial."""
    cells = rows.reshape(len(rows), 8)
    even = (cells > 0) & (cells == cells.max(axis=1, keepdims=True))
    return bool(even.sum() >= _MOSTLY * np.count_nonzero(cells))


def _is_sparse(rows: RowsInCells) -> bool:
    return bool(np.count_nonzero(rows) < _MOSTLY * rows.size)


def _could_count(table: Table, position: int) -> bool:
    """Whether a column could hold counts: mostly numbers that are not negative, and not just 0 and 1."""
    if position not in table.held:
        return False
    values = [meaning(text) for text in cell_texts(table, position, slice(_SAMPLE)) if not is_missing(text)]
    numbers = 2 * sum(isinstance(value, float) and value >= 0 for value in values) > len(values)
    return numbers and not _values(table, position) <= {0.0, 1.0}


def _values(table: Table, position: int) -> set[object]:
    """The distinct values of a column, or a stand-in if there are too many to list."""
    column = few_values(table, position)
    return {"many"} if column is None else set(distinct_values(column))
