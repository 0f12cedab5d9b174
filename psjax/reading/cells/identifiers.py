"""Columns of patients' ids, which may have as many values as rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psjax.reading.cells.blocks import blocks
from psjax.reading.cells.stretches import LONGEST, as_words, hashed, padded
from psjax.reading.cells.table import Codes, Table
from psjax.reading.cells.texts import as_column, factorize
from psjax.reading.cells.values import MISSING_MARKERS, as_text, is_declared_missing

_FEW = 100_000


class Identifiers(NamedTuple):
    """A column of patient ids: each row's index into the distinct ids (-1 if it has none), and those as text."""

    codes: Codes
    texts: pd.Index


def as_identifiers(table: Table, position: int) -> Identifiers:
    """Read a column of patient ids as typed, less surrounding spaces and ignoring any value labels."""
    if table.traits_of(position).missing:
        column = as_column(table, position, few=False)
        pairs = zip(column.values, column.stored, strict=True)
        codes, texts = column.codes, pd.Index(["" if is_declared_missing(value) else code for value, code in pairs])
    else:
        codes, distinct = factorize(table, position)
        kind = pd.api.types.infer_dtype(distinct) if len(distinct) > _FEW else None
        if kind in ("string", "integer"):
            texts = pd.Index(distinct).astype(str).str.strip()
        else:
            texts = pd.Index([as_text(cell) for cell in distinct], dtype=object)
    places, texts = texts.where(~texts.isin(MISSING_MARKERS)).factorize()
    return Identifiers(np.append(places, -1)[codes], texts)


def surely_distinct(table: Table, position: int) -> bool:
    """True if sorting, ten times as fast as looking up text, proves that no id repeats in a long column."""
    cells = table.cells(position)
    if len(cells) <= _FEW:
        return False
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iuf":
        numbers = np.sort(cells.to_numpy())
    elif isinstance(cells.dtype, pd.StringDtype) and cells.dtype.storage == "pyarrow":
        chunks = cells.array.__arrow_array__().cast("large_string").chunks
        parts = [_hashes(chunk[block]) for chunk in chunks for block in blocks(len(chunk))]
        if any(part is None for part in parts):
            return False
        numbers = np.sort(np.concatenate(parts))
    else:
        return False
    return bool((numbers[1:] != numbers[:-1]).all())


def _hashes(strings: Any) -> Any:
    """A hash of each string in an Arrow array; or None if one is empty or long, or may have space around it."""
    _, offsets, characters = strings.buffers()
    edges = np.frombuffer(offsets, np.int64, len(strings) + 1, 8 * strings.offset)
    starts, sizes = edges[:-1] - edges[0], np.diff(edges)
    if sizes.min() == 0 or sizes.max() > LONGEST:
        return None
    text = padded(characters[int(edges[0]) : int(edges[-1])].to_pybytes())
    ends = np.append(text[starts], text[starts + sizes - 1])
    return hashed(as_words(text, starts, sizes)) if ((ends > ord(" ")) & (ends <= ord("~"))).all() else None


def combined(first: Codes, second: Codes) -> Codes:
    """Number from 0 the distinct pairs of codes in two columns, giving -1 to rows whose first code is -1."""
    pairs = first.astype(np.int64) * (int(second.max(initial=0)) + 2) + second + 1
    numbers = np.full(len(first), -1)
    numbers[first >= 0] = pd.factorize(pairs[first >= 0])[0]
    return numbers


def repeated(codes: Codes) -> np.ndarray:
    """A mask of the rows whose code occurs more than once. The code -1 is missing, and never a repeat."""
    codes = codes.astype(np.intp, copy=False)
    return (np.bincount(codes + 1, minlength=1)[codes + 1] > 1) & (codes >= 0)
