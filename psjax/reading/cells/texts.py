"""Reading a column's cells as text, either row by row or once for each distinct value."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.limits import MAX_TRIALS
from psjax.data.quoting import quoted
from psjax.reading.cells.blocks import look_up, occurring
from psjax.reading.cells.table import Codes, Column, Rows, Table
from psjax.reading.cells.values import DECLARED_MISSING, as_text

_MOST_VALUES = 2 * MAX_TRIALS


def cell_texts(table: Table, position: int, rows: Rows | slice) -> list[str]:
    """A column's cells in a few rows as text, with "" for a missing one."""
    cells = table.cells(position).iloc[rows]
    return ["" if absent else as_text(cell) for cell, absent in zip(cells, cells.isna(), strict=True)]


def blank_cells(table: Table, position: int, rows: Rows) -> Rows:
    """For each row of a mask, whether its cell in a column is blank. Fast however many rows there are."""
    cells = table.cells(position).array[rows]
    try:
        codes, distinct = _factorized(cells)
    except (TypeError, ValueError, NotImplementedError):
        return np.array([not text for text in cell_texts(table, position, rows)], bool)
    blank = np.ones(len(distinct) + 1, bool)
    present = [code for code in occurring(codes, len(blank)) if code < len(distinct)]
    blank[present] = [not as_text(cell) for cell in distinct.take(np.array(present, np.intp))]
    return look_up(blank, codes)


def as_column(table: Table, position: int, *, few: bool = True) -> Column:
    """Read a column as codes into its distinct texts. Unless `few` is false, very many values are refused."""
    codes, distinct = factorize(table, position)
    if few and len(distinct) > _MOST_VALUES:
        raise DataError(
            f"Column {quoted(table.names[position])} has {len(distinct):,} different values, too many for "
            f"trial labels (the limit is {MAX_TRIALS:,}) or a binary variable. Check that it is the "
            "column you mean."
        )
    traits = table.traits_of(position)
    stored = [*map(as_text, distinct), ""]
    labels = {as_text(code): as_text(text) for code, text in traits.labels.items()}
    values = [labels.get(code) or code for code in stored]
    for place, cell in enumerate(distinct if traits.missing else ()):
        if values[place] and _lies_in(cell, traits.missing):
            values[place] += DECLARED_MISSING
    return Column(table.names[position], codes, values, stored, traits.codes_suffice)


def _lies_in(cell: Any, ranges: Sequence[tuple[Any, Any]]) -> bool:
    if isinstance(cell, str):
        return any(isinstance(low, str) and as_text(low) == as_text(cell) for low, _ in ranges)
    is_number = isinstance(cell, int | float | np.number)
    return is_number and any(not isinstance(low, str) and low <= cell <= high for low, high in ranges)


def few_values(table: Table, position: int) -> Column | None:
    """Read a column that the user did not ask for as codes, giving None instead of an error if that fails."""
    try:
        return as_column(table, position)
    except DataError:
        return None


def with_columns(table: Table, positions: Iterable[int]) -> Table:
    """The table with the columns at some positions read as codes and cached in its `columns`."""
    added = {position: as_column(table, position) for position in positions if position not in table.columns}
    return dataclasses.replace(table, columns={**table.columns, **added})


def trial_column(table: Table, roles: Mapping[str, int]) -> Column:
    """The column of trial labels, or a stand-in that is "1" in every row if the table has none."""
    if "trial" not in roles:
        return Column("", np.zeros(len(table), np.int8), ["1", ""], ["1", ""])
    position = roles["trial"]
    return table.columns.get(position) or as_column(table, position)


def factorize(table: Table, position: int) -> tuple[Codes, Any]:
    """Each row's index into a column's distinct cells (-1 where it is missing), and those cells."""
    cells = table.cells(position).array
    try:
        return _factorized(cells)
    except (TypeError, ValueError, NotImplementedError):
        raise DataError(
            f"Column {quoted(table.names[position])} holds lists or other objects. Put one value in each cell."
        ) from None


def _factorized(cells: Any) -> tuple[Codes, Any]:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        if len(cells.dtype.categories) > _MOST_VALUES:
            cells = cells.remove_unused_categories()
        codes, distinct = cells.codes, cells.dtype.categories
    else:
        codes, distinct = cells.factorize()
    if distinct.dtype.kind == "f" and (size := getattr(distinct.dtype, "itemsize", 8)) < 8:
        # The shortest decimal that gives the same few bytes: widened as it is, a 4-byte 6.9 is 6.900000095.
        distinct = np.asarray(distinct.to_numpy(), f"f{size}").astype(str).astype(np.float64)
    return codes, distinct
