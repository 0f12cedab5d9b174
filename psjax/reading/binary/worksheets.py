"""A worksheet's cells as a table: its header found, its empty rows and columns gone, and merged cells filled."""

import bisect
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading import limits
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import Table, Traits
from psjax.reading.cells.values import as_text
from psjax.reading.notes import Note, blank_rows
from psjax.reading.sources.headers import FIRST_ROWS, Header, Merge, find_header
from psjax.reading.wording import counted

Cells = dict[int, dict[int, Any]]  # the values that are not empty, by row and column from 0


def worksheet_source(cells: Cells, merges: Sequence[Merge], header_keys: set[str]) -> Source:
    """Find the header among a worksheet's cells, and return the sheet as a table whose rows are read later."""
    rows, columns = sorted(cells), sorted({column for values in cells.values() for column in values})
    limits.check_column_count(len(columns))
    # From here on, places count only the rows and columns that hold something.
    anchored = [merge for merge in merges if merge.columns.start in cells.get(merge.rows.start, ())]
    merges = [Merge(_among(rows, merge.rows), _among(columns, merge.columns)) for merge in anchored]
    first = [[as_text(cells[row][at]) if at in cells[row] else "" for at in columns] for row in rows[:FIRST_ROWS]]
    header = find_header(first, header_keys, merges)
    read = functools.partial(_read, cells, rows, columns, header, merges)
    return Source(header.names, read, len(rows) > header.row + 1, remark=header.remark)


def _among(kept: list[int], span: range) -> range:
    return range(bisect.bisect_left(kept, span.start), bisect.bisect_left(kept, span.stop))


def _read(
    cells: Cells, rows: list[int], columns: list[int], header: Header, merges: Sequence[Merge], layout: Layout
) -> Table:
    limits.check_blank_cells(len(rows) * len(columns), sum(map(len, cells.values())))
    grid, place = np.full((len(rows), len(columns)), None, object), dict(zip(columns, itertools.count()))
    for line, row in zip(grid, rows, strict=True):
        for column, value in cells[row].items():
            line[place[column]] = value
    start = header.row + 1
    notes = _fill_merged(grid, [merge for merge in merges if merge.rows.start >= start], rows, header.names, layout)
    frame = pd.DataFrame(grid[start:], [row + 1 for row in rows[start:]], dtype=object)
    blank = rows[-1] - rows[header.row] - len(frame) if rows else 0
    traits = dict.fromkeys(range(len(columns)), Traits(point_may_group=True))
    return Table(frame, header.names, traits=traits, notes=(*header.notes, *notes, blank_rows(blank)))


def _fill_merged(
    grid: np.ndarray, merges: Sequence[Merge], rows: list[int], names: Sequence[str], layout: Layout
) -> list[Note]:
    """Give a merged label or code to every row that it covers. A merged count could be meant once or for each."""
    used, needed, amounts = set(layout.used), set(layout.needed), {*layout.cells, *layout.counts}
    amounts |= {layout.roles["outcome"]} if "total" in layout.roles and "outcome" in layout.roles else set()
    filled: dict[int, int] = {}
    for merge in merges:
        top, left = merge.rows.start, merge.columns.start
        across = used.intersection(merge.columns[1:]) and left in used and not isinstance(grid[top, left], str)
        if across or (len(merge.rows) > 1 and left in amounts):
            raise DataError(
                f"Column {quoted(names[left])} has a merged cell in row {rows[top] + 1}, and its value could be meant "
                "once or for each cell that it covers. Unmerge it, and give each cell its own value."
            )
        if len(merge.rows) > 1 and left in needed:
            grid[top : merge.rows.stop, left] = grid[top, left]
            filled[left] = filled.get(left, 0) + 1
    return [
        Note(
            f"Column {quoted(names[left])} has {counted(number, 'merged cell')}, read as a value for each row covered."
        )
        for left, number in sorted(filled.items())
    ]
