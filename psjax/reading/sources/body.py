"""The body of a delimited file, parsed by pandas in blocks and on several cores."""

import concurrent.futures
import contextlib
import dataclasses
import io
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from psjax.core.cores import usable_cores
from psjax.reading.cells.blocks import look_up
from psjax.reading.cells.values import MISSING_MARKERS
from psjax.reading.sources import plain

BLOCK_BYTES = 2**23
_PLAIN_BLOCKS = 4  # to each of those, so that the arrays of one stay in the processor's cache
_MOST_PLAIN_COLUMNS = 100
_MOST_THREADS = 8
FAILURES = (ValueError, OverflowError)


@dataclasses.dataclass(frozen=True)
class Dialect:
    """How to parse a delimited file's rows of `width` values: the delimiter, and the kind of each column.

    Attributes:
        text: The columns of few values that stay as typed.
        ids: The columns of many values that stay as typed.
        numeric: The columns of numbers, whose mark is `decimal`.
    """

    delimiter: str
    width: int
    text: Sequence[int]
    ids: Sequence[int]
    numeric: Sequence[int]
    decimal: str


def parse_body(data: bytes, start: int, dialect: Dialect) -> pd.DataFrame:
    """Parse delimited rows from byte `start` on, blank ones too. A failure counts rows from 1 and lines from 2."""
    spans, view = _spans(data, start, BLOCK_BYTES), memoryview(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        if len(spans) > 1 and dialect.delimiter != " " and dialect.width <= _MOST_PLAIN_COLUMNS:
            with contextlib.suppress(*FAILURES):
                return _parse_plain(data, start, dialect)
        # Skipping spaces halves the parser's speed, and matters only where they separate values or precede a quote.
        skip_spaces = dialect.delimiter == " " or (b'"' in data and b' "' in data)
        if len(spans) > 1:
            # A block may end inside a quoted line break. The whole gives the verdict, and the row.
            with contextlib.suppress(*FAILURES):
                frames = _in_threads(lambda span: _parse(view[span.start : span.stop], dialect, skip_spaces), spans)
                return _joined(frames, dialect)
        return _parse(view[start:], dialect, skip_spaces)


def _spans(data: bytes, start: int, size: int) -> list[range]:
    """Split text from byte `start` into ranges of about `size` bytes that end at line breaks."""
    edges = [start]
    while (edge := data.find(b"\n", edges[-1] + size) + 1) not in (0, len(data)):
        edges.append(edge)
    return [range(low, high) for low, high in itertools.pairwise([*edges, len(data)])]


def _in_threads(parse: Callable[[range], Any], spans: list[range]) -> list[Any]:
    pool = concurrent.futures.ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))
    try:
        # The last block goes first: footnotes and totals make it the likeliest to fail.
        return list(pool.map(parse, spans[::-1]))[::-1]
    finally:
        pool.shutdown(cancel_futures=True)


def _parse_plain(data: bytes, start: int, dialect: Dialect) -> pd.DataFrame:
    spellings = [plain.Spellings() for _ in range(dialect.width)]
    spans = _spans(data, start, BLOCK_BYTES // _PLAIN_BLOCKS)
    blocks = _in_threads(lambda span: plain.code_block(data, span, dialect.delimiter, spellings), spans)
    parsed = _parse(memoryview(plain.each_spelling(spellings, dialect.delimiter)), dialect, skip_spaces=False)
    columns = {}
    for position, column in enumerate(spellings):
        places, values = pd.factorize(np.asarray(parsed[position].iloc[: len(column.texts)]))
        kind = np.min_scalar_type(-2 - len(column.texts))
        codes = np.concatenate([block[position] for block in blocks], dtype=kind)
        if len(values) < len(places):  # some spellings are missing, or are of one value
            codes = look_up(places.astype(kind), codes)
        columns[position] = pd.Categorical.from_codes(codes, values, validate=False)
    return pd.DataFrame(columns, copy=False)


def _parse(block: memoryview, dialect: Dialect, skip_spaces: bool) -> pd.DataFrame:
    columns = range(dialect.width)
    # pandas turns categories into numbers when they all look like numbers, which would merge trials 01 and 1.
    # An extra first row puts a word among them.
    guard_cells = ('"word"' if i in (*dialect.text, *dialect.ids) else '"0"' for i in columns)
    guard = dialect.delimiter.join(guard_cells).encode() + b"\n"
    # It also keeps ids as text, far faster than a dtype does; but only in the first part, if there are several.
    in_parts = len(block) > 2 * BLOCK_BYTES
    absent: Any = {i: [*MISSING_MARKERS] if i in dialect.numeric else [""] for i in columns if i not in dialect.text}
    return pd.read_csv(
        io.BytesIO(guard + block),
        sep=dialect.delimiter,
        header=None,
        names=list(columns),
        index_col=False,
        dtype=dict.fromkeys(dialect.text, "category") | dict.fromkeys(dialect.ids if in_parts else (), str),
        decimal=dialect.decimal,
        na_values=absent,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=skip_spaces,
        low_memory=in_parts,
        engine="c",
    ).iloc[1:]


def _joined(frames: list[pd.DataFrame], dialect: Dialect) -> pd.DataFrame:
    columns: dict[int, Any] = {}
    for i in range(dialect.width):
        parts = [frame[i] for frame in frames]
        columns[i] = union_categoricals(parts) if i in dialect.text else pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns, copy=False)
