"""Find the delimiter and the header of a text file, from its first rows."""

import csv
import dataclasses
import itertools
import re
from collections import Counter

import numpy as np

from psjax.core.errors import DataError
from psjax.reading import limits
from psjax.reading.cells.values import as_text
from psjax.reading.options import Hints
from psjax.reading.sources.decoding import Text
from psjax.reading.sources.headers import FIRST_ROWS, Header, find_header

_DELIMITERS = ",;\t| "
_DECLARED = re.compile(rb'"?sep=([\t -~])"?[,;\t ]*\r?\n', re.IGNORECASE)
_SAMPLE_BYTES = limits.MAX_LINE_BYTES + 1
_BLOCK = 2**18


@dataclasses.dataclass(frozen=True)
class Head:
    """The delimiter, header and shape of a text file, as found from its first rows.

    Attributes:
        names: The header, with a blank name in front for R's row names.
        sample: The first rows below the header that are not blank.
        width: The most values in the header or in one of the first rows below it.
        start: The byte at which the rows below the header begin.
        lines: The lines from that byte on.
        first_row: The number that a spreadsheet would give the row below the header.
    """

    delimiter: str
    names: list[str]
    sample: list[list[str]]
    width: int
    start: int
    lines: int
    first_row: int
    header: Header


@dataclasses.dataclass(frozen=True)
class _Sample:
    """A text file's first rows as one delimiter splits them; `ends` counts the lines to the end of each row."""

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


def sniff(text: Text, options: Hints) -> Head:
    """Find the delimiter that best splits a CSV, TSV or similar file, and with it the header and the first rows."""
    data = text.data
    limits.check_line_lengths(data)
    all_lines = count_lines(data)
    limits.check_row_count(all_lines - FIRST_ROWS)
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

    header_row = sample.header.row
    header_lines = lines[: sample.ends[header_row]]
    row_names = _has_row_names(sample, lines[len(header_lines) :])
    names = [""] * row_names + sample.header.names
    width = max([len(names), *map(len, sample.rows[header_row:])])
    limits.check_column_count(width)
    limits.check_cell_count(all_lines * width, text.file_size)
    limits.check_blank_cells(all_lines * width, len(data))
    return Head(
        delimiter=sample.delimiter,
        names=names,
        sample=sample.body,
        width=width,
        start=start + sum(len(line) + 1 for line in header_lines),
        lines=all_lines - bool(declared) - len(header_lines),
        first_row=header_row + 2 + bool(declared),
        header=sample.header,
    )


def count_lines(data: bytes | memoryview) -> int:
    """Count the lines of a text, whose last need not end in a line break. Faster than `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    breaks = sum(np.count_nonzero(codes[start : start + _BLOCK] == 10) for start in range(0, len(codes), _BLOCK))
    return int(breaks + (len(codes) > 0 and codes[-1] != 10))


def _split(lines: list[bytes], delimiter: str, options: Hints) -> _Sample:
    texts = [line.decode().rstrip("\r" if delimiter != " " else "\r ") + "\n" for line in lines]
    rows, ends = [], []
    try:
        reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            rows.append([as_text(cell) for cell in row[: limits.MAX_COLUMNS + 1]])
            ends.append(reader.line_num)
    except (csv.Error, ValueError):
        pass  # An overlong field ends the sample; the full parse reports whatever is wrong with it.
    return _Sample(delimiter, rows, ends, find_header(rows[:FIRST_ROWS], options.header_keys()))


def _has_row_names(sample: _Sample, lines: list[bytes]) -> bool:
    """Whether a text file has a first column of row names without a header, as R's write.table gives it."""
    body, width = sample.body, len(sample.rows[sample.header.row])
    if not body or any(len(row) != width + 1 for row in body) or not any(row[-1] for row in body):
        return False
    return len({row[0] for row in body}) == len(body) and (
        all(line.startswith(b'"') for line in lines[: len(body)] if line.strip())
        or (all(row[0] == str(number) for number, row in zip(itertools.count(1), body)) and sample.delimiter != ",")
    )
