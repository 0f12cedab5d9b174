"""A table from delimited text. The first rows settle the delimiter, the header and the decimal mark."""

import csv
import dataclasses
import itertools
import re
from collections import Counter
from typing import Any

import pandas as pd

from psjax.data import limits
from psjax.data.decoding import as_utf8
from psjax.data.headers import FIRST_ROWS, Header, find_header, title_notes
from psjax.data.keywords import quoted
from psjax.data.options import Options, find_layout
from psjax.data.parsing import FAILURES, Dialect, parse_body
from psjax.data.table import Table
from psjax.data.values import as_text, decimal_mark
from psjax.errors import DataError

_DELIMITERS = ",;\t| "
_DECLARED = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*\r?\n', re.IGNORECASE)
_SAMPLE_BYTES = 2**20
_MOST_COLUMNS = 20_000


@dataclasses.dataclass(frozen=True)
class _Sample:
    """The first rows as one delimiter splits them; `ends` counts the lines up to the end of each row."""

    delimiter: str
    rows: list[list[str]]
    ends: list[int]
    header: Header

    @property
    def body(self) -> list[list[str]]:
        return [row for row in self.rows[self.header.row + 1 :] if any(row)]

    def merit(self) -> tuple[int, bool, int]:
        width, rows = Counter(len(row) for row in self.rows if any(row)).most_common(1)[0]
        return self.header.matches, width > 1 and self.delimiter != " ", rows * (width > 1)


def read_delimited(data: bytes, options: Options, encoding: str | None) -> Table:
    """The table in a CSV, TSV or similar file, with its rows numbered as a spreadsheet would show them."""
    data, notes = as_utf8(data, encoding)
    # A row of data has at least eight bytes, so smaller files need no counting.
    if len(data) > 8 * limits.MAX_ROWS:
        limits.check_row_count(data.count(b"\n") - FIRST_ROWS)
    declared = _DECLARED.match(data)
    start = declared.end() if declared else 0
    lines = data[start : start + _SAMPLE_BYTES].split(b"\n", 2 * FIRST_ROWS)
    if len(lines) > 2 * FIRST_ROWS or len(data) > start + _SAMPLE_BYTES:
        lines.pop()
    samples = [_split(lines, delimiter, options) for delimiter in (declared[1].decode() if declared else _DELIMITERS)]
    usable = [sample for sample in samples if any(map(any, sample.rows))]
    if not usable:
        raise DataError("The file has no table in its first rows. It should have a header row and then the data.")
    sample = max(usable, key=_Sample.merit)

    names = sample.rows[sample.header.row]
    header_lines = lines[: sample.ends[sample.header.row]]
    row_names = _has_row_names(sample, lines[len(header_lines) :])
    names = [""] * row_names + names
    first_row = sample.header.row + 2 + bool(declared)
    dialect = _dialect(sample, names, options)
    try:
        frame = parse_body(data, start + sum(len(line) + 1 for line in header_lines), dialect)
    except FAILURES as error:
        raise DataError(_explain(str(error), first_row, len(names), sample.delimiter)) from None
    frame.index = pd.RangeIndex(first_row, first_row + len(frame))
    limits.check_row_count(len(frame))
    notes += title_notes(sample.rows[: sample.header.row])
    table = Table(frame, [*names, *[""] * (frame.shape[1] - len(names))], options.decimal, sample.delimiter != ",")
    _check_alignment(table, len(names), sample.delimiter)
    lines_used = bool(declared) + len(header_lines) + len(frame)
    if sample.delimiter != " " and b'"' in data and data.count(b"\n", 0, -1) >= lines_used:
        _check_quotes(table, len(names), sample.delimiter)
    return dataclasses.replace(table, frame=frame.iloc[:, : len(names)], names=names, notes=notes)


def _split(lines: list[bytes], delimiter: str, options: Options) -> _Sample:
    texts = [line.decode().rstrip("\r" if delimiter != " " else "\r ") + "\n" for line in lines]
    rows, ends = [], []
    try:
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            rows.append([as_text(cell) for cell in row[:_MOST_COLUMNS]])
            ends.append(reader.line_num)
    except (csv.Error, ValueError):
        pass  # An overlong field ends the sample; the full parse reports whatever is wrong with it.
    return _Sample(delimiter, rows, ends, find_header(rows[:FIRST_ROWS], options.header_keys()))


def _has_row_names(sample: _Sample, lines: list[bytes]) -> bool:
    """Whether this is R's write.table, which gives its column of row names no header."""
    body, width = sample.body, len(sample.rows[sample.header.row])
    if not body or any(len(row) != width + 1 for row in body) or not any(row[-1] for row in body):
        return False
    return len({row[0] for row in body}) == len(body) and (
        all(line.startswith(b'"') for line in lines[: len(body)] if line.strip())
        or (all(row[0] == str(number) for number, row in zip(itertools.count(1), body)) and sample.delimiter != ",")
    )


def _dialect(sample: _Sample, names: list[str], options: Options) -> Dialect:
    layout = find_layout(names, options)
    width = max([len(names), *map(len, sample.rows[sample.header.row :])]) + (sample.delimiter == " ")
    typed = (row[position] for row in sample.body for position in layout.numeric if position < len(row))
    mark = options.decimal or decimal_mark(typed) or ("." if sample.delimiter == "," else None)
    # Numbers whose decimal mark is still in doubt stay text, as do labels and codes.
    numeric = [] if mark in (None, sample.delimiter) or layout.cells else layout.numeric
    text = [position for position in layout.used if position not in numeric]
    return Dialect(sample.delimiter, width, text, numeric, mark if mark and numeric else ".")


def _explain(problem: str, first_row: int, columns: int, delimiter: str) -> str:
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


def _filled(table: Table, position: int) -> Any:
    filled = table.frame.iloc[:, position].notna().to_numpy(copy=True)
    filled[filled] = [bool(text) for text in table.texts(position, filled)]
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
        cells = table.frame.iloc[:, position]
        if cells.dtype.kind != "O":
            continue
        for cell in cells.dropna().unique():
            if isinstance(cell, str) and "\n" in cell and cell.count(delimiter) >= columns - 1:
                row = table.row_name((cells == cell).to_numpy(bool))
                raise DataError(f"A quote opens in {row} and takes in the rows below it. Close it or remove it.")
