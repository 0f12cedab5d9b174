"""A column's cells as text: a few of them, or each distinct one."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from psjax.data.limits import MAX_TRIALS
from psjax.data.quoting import quoted
from psjax.errors import DataError
from psjax.reading.cells.table import Column, Rows, Table
from psjax.reading.cells.values import as_text


def cell_texts(table: Table, position: int, rows: Rows | slice) -> list[str]:
    """A few cells of a column as text."""
    cells = table.frame.iloc[:, position].iloc[rows]
    return ["" if absent else as_text(cell) for cell, absent in zip(cells, cells.isna(), strict=True)]


def as_column(table: Table, position: int) -> Column:
    """A column of labels or codes."""
    codes, distinct = factorize(table, position)
    if len(distinct) > 2 * MAX_TRIALS:
        raise DataError(
            f"Column {quoted(table.names[position])} has {len(distinct):,} different values, too many for "
            f"trial labels (the limit is {MAX_TRIALS:,}) or a binary variable. Check that it is the "
            "column you mean."
        )
    stored = [*map(as_text, distinct), ""]
    labels = {as_text(code): as_text(text) for code, text in table.value_labels.get(position, {}).items()}
    values = [labels.get(code) or code for code in stored]
    merges = len(set(values)) < len(set(stored))
    return Column(table.names[position], codes, stored if merges else values, stored)


def with_columns(table: Table, positions: Iterable[int]) -> Table:
    """The table with these among its `columns`."""
    added = {position: as_column(table, position) for position in positions if position not in table.columns}
    return dataclasses.replace(table, columns={**table.columns, **added})


def factorize(table: Table, position: int) -> tuple[Int[np.ndarray, " row"], Any]:
    """Each row's place among a column's distinct cells (-1 where it is absent), and those cells."""
    cells = table.frame.iloc[:, position]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.array.codes, cells.dtype.categories
    try:
        return cells.array.factorize()
    except (TypeError, ValueError, NotImplementedError):
        raise DataError(
            f"Column {quoted(table.names[position])} holds lists or other objects. Put one value in each cell."
        ) from None
