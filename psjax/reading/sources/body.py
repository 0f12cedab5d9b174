"""The body of a delimited file, parsed by pandas in blocks and on several cores."""

import concurrent.futures
import dataclasses
import io
import itertools
import os
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pandas.api.types import union_categoricals

from psjax.reading.cells.values import MISSING_MARKERS

BLOCK_BYTES = 2**23
_MOST_THREADS = 8
FAILURES = (ValueError, OverflowError)


@dataclasses.dataclass(frozen=True)
class Dialect:
    """How to parse rows of `width` values: `text` columns stay as typed, and `numeric` ones use `decimal`."""

    delimiter: str
    width: int
    text: Sequence[int]
    numeric: Sequence[int]
    decimal: str


def parse_body(data: bytes, start: int, dialect: Dialect) -> pd.DataFrame:
    """The rows from byte `start` on, blank ones included. A failure counts rows from 1 and lines from 2."""
    edges = [start]
    while (edge := data.find(b"\n", edges[-1] + BLOCK_BYTES) + 1) not in (0, len(data)):
        edges.append(edge)
    blocks = [memoryview(data)[low:high] for low, high in itertools.pairwise([*edges, len(data)])]
    # Skipping spaces halves the parser's speed, and matters only where they separate values or precede a quote.
    skip_spaces = dialect.delimiter == " " or (b'"' in data and b' "' in data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        if len(blocks) > 1:
            pool = concurrent.futures.ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
            try:
                return _joined(list(pool.map(lambda block: _parse(block, dialect, skip_spaces), blocks)), dialect)
            except FAILURES:
                pass  # A block may end inside a quoted line break. The whole gives the verdict, and the row.
            finally:
                pool.shutdown(cancel_futures=True)
        return _parse(memoryview(data)[start:], dialect, skip_spaces)


def _parse(block: memoryview, dialect: Dialect, skip_spaces: bool) -> pd.DataFrame:
    columns = range(dialect.width)
    # pandas turns categories into numbers when they all look like numbers, which would merge trials 01 and 1.
    # An extra first row puts a word among them.
    guard = dialect.delimiter.join('"word"' if i in dialect.text else '"0"' for i in columns).encode() + b"\n"
    absent: Any = {i: [*MISSING_MARKERS] if i in dialect.numeric else [""] for i in columns if i not in dialect.text}
    return pd.read_csv(
        io.BytesIO(guard + block),
        sep=dialect.delimiter,
        header=None,
        names=list(columns),
        index_col=False,
        dtype=dict.fromkeys(dialect.text, "category"),
        decimal=dialect.decimal,
        na_values=absent,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=skip_spaces,
        low_memory=len(block) > 2 * BLOCK_BYTES,
        engine="c",
    ).iloc[1:]


def _joined(frames: list[pd.DataFrame], dialect: Dialect) -> pd.DataFrame:
    columns: dict[int, Any] = {}
    for i in range(dialect.width):
        parts = [frame[i] for frame in frames]
        columns[i] = union_categoricals(parts) if i in dialect.text else pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns, copy=False)
