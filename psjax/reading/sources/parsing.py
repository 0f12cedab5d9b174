"""Parse the rows of a text file to a table, and refuse rows that have slipped out of their columns."""

import dataclasses
import functools
import re

import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading import limits
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import Rows, Table, Traits
from psjax.reading.cells.texts import blank_cells
from psjax.reading.cells.values import decimal_mark
from psjax.reading.notes import assumed_encoding
from psjax.reading.options import Hints
from psjax.reading.sources.body import FAILURES, Dialect, parse_body
from psjax.reading.sources.decoding import Text
from psjax.reading.sources.sniffing import Head


def text_source(text: Text, head: Head, options: Hints) -> Source:
    """A delimited text file as a `Source`, whose header is known and whose rows are parsed on demand."""
    return Source(head.names, functools.partial(_parse, text, head, options), remark=head.header.remark)


def _parse(text: Text, head: Head, options: Hints, layout: Layout) -> Table:
    """Parse a text file's rows below the header to a table, numbered as a spreadsheet would show them."""
    columns, delimiter = len(head.names), head.delimiter
    dialect = _dialect(head, layout, options)
    try:
        frame = parse_body(text.data, head.start, dialect)
    except FAILURES as error:
        raise DataError(_explain(str(error), head.first_row, columns, delimiter)) from None
    frame.index = pd.RangeIndex(head.first_row, head.first_row + len(frame))
    limits.check_row_count(len(frame))

    padded_names = [*head.names, *[""] * (frame.shape[1] - columns)]
    traits = dict.fromkeys(range(columns), Traits(point_may_group=delimiter != ","))
    table = Table(frame, padded_names, options.decimal, traits)
    _check_alignment(table, columns, delimiter)
    if delimiter != " " and head.lines > len(frame):
        _check_quotes(table, columns, delimiter)
    notes = (assumed_encoding(), *head.header.notes) if text.encoding_assumed else head.header.notes
    return dataclasses.replace(table, frame=frame.iloc[:, :columns], names=head.names, notes=notes)


def _dialect(head: Head, layout: Layout, options: Hints) -> Dialect:
    width = head.width + (head.delimiter == " ")
    typed = (row[position] for row in head.sample for position in layout.numeric if position < len(row))
    mark = options.decimal or decimal_mark(typed) or ("." if head.delimiter == "," else None)
    # Numbers whose decimal mark is still in doubt stay text, as do labels and codes.
    numeric = [] if mark in (None, head.delimiter) or layout.cells else layout.numeric
    ids = [position for position in layout.identifiers if position not in layout.used]
    text = [position for position in layout.needed if position not in numeric and position not in ids]
    return Dialect(head.delimiter, width, text, ids, numeric, mark if mark and numeric else ".")


def _explain(problem: str, first_row: int, columns: int, delimiter: str) -> str:
    if "out of memory" in problem:
        raise MemoryError
    if long_row := re.search(r"Expected \d+ fields in line (\d+)", problem):
        return _too_many(f"row {first_row + int(long_row[1]) - 2}", columns, delimiter)
    if open_quote := re.search(r"EOF inside string starting at row (\d+)", problem):
        return f"A quote opens in row {first_row + int(open_quote[1]) - 1} and is never closed. Close it or remove it."
    return f"The file cannot be read as a table ({problem.strip()}). Save it again as CSV."


def _too_many(row: str, columns: int, delimiter: str) -> str:
    return (
        f"There are more values in {row} than the {columns} columns of the header. Put quotes around any value "
        f"that contains {quoted(delimiter)}, or give every column a name."
    )


def _filled(table: Table, position: int) -> Rows:
    filled = table.cells(position).notna().to_numpy(copy=True)
    filled[filled] = ~blank_cells(table, position, filled)
    return filled


def _check_alignment(table: Table, columns: int, delimiter: str) -> None:
    """Refuse a row whose values may have slipped into their neighbours' columns."""
    for position in range(columns, len(table.names)):
        if (extra := _filled(table, position)).any():
            raise DataError(_too_many(table.row_name(extra), columns, delimiter))
    if delimiter == " " and (short := _filled(table, 0) & ~_filled(table, columns - 1)).any():
        raise DataError(
            f"There are fewer values in {table.row_name(short)} than columns, and spaces do not show which is "
            "absent. Write NA for a missing value."
        )


def _check_quotes(table: Table, columns: int, delimiter: str) -> None:
    """Refuse a cell that has swallowed whole rows, as happens between two stray quotes."""
    for position in range(columns):
        cells = table.cells(position)
        if cells.dtype.kind != "O":
            continue
        for cell in cells.dropna().unique():
            if isinstance(cell, str) and "\n" in cell and cell.count(delimiter) >= columns - 1:
                row = table.row_name((cells == cell).to_numpy(bool))
                raise DataError(f"A quote opens in {row} and takes in the rows below it. Close it or remove it.")
