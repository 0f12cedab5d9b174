"""Look-ups and tallies over millions of rows.

NumPy widens small integers to 64 bits before it indexes or counts with them. A block at a time, that
copy stays in the processor's cache instead of being eight times the size of the column.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Int, Shaped

_ROWS = 2**16
_FEW = 8  # a comparison of every row costs about a tenth of a look-up


def blocks(rows: int) -> Iterator[slice]:
    """Consecutive slices that cover a number of rows, in blocks small enough for the processor's cache."""
    return (slice(start, start + _ROWS) for start in range(0, rows, _ROWS))


def look_up(values: Shaped[np.ndarray, " value"], codes: Int[np.ndarray, " row"]) -> Shaped[np.ndarray, " row"]:
    """Compute `values[codes]` a block of rows at a time, so that the codes are never widened all at once."""
    result = np.empty(len(codes), values.dtype)
    for block in blocks(len(codes)):
        values.take(codes[block], out=result[block], mode="wrap")
    return result


def any_of(masks: Iterable[Bool[np.ndarray, " row"]], rows: int) -> Bool[np.ndarray, " row"]:
    """The union of row masks, as a new mask. Most are empty, and zeros that are never written take no memory."""
    union = np.zeros(rows, bool)
    for mask in filter(np.any, masks):
        union |= mask
    return union


def uncoded(codes: Int[np.ndarray, " row"]) -> Bool[np.ndarray, " row"]:
    """A mask of the rows whose code is negative (missing), which takes no memory if there are none."""
    return codes < 0 if codes.min(initial=0) < 0 else np.zeros(len(codes), bool)


def how_many(codes: Int[np.ndarray, " row"], rows: Bool[np.ndarray, " row"], values: int) -> Int[np.ndarray, " value"]:
    """The frequency of each code among the rows of a mask, none of which may have the code -1."""
    frequencies = np.zeros(values, int)
    for block in blocks(len(codes)):
        frequencies += np.bincount(codes[block][rows[block]], minlength=values)
    return frequencies


def occurring(codes: Int[np.ndarray, " row"], values: int) -> list[int]:
    """The distinct codes that occur in a column, in order, with -1 given as the last code, `values - 1`."""
    if not len(codes):
        return []
    seen = np.zeros(values, bool)
    low, high = int(codes.min()), int(codes.max())
    seen[codes[:_ROWS]] = True
    unseen = [code for code in range(low, high + 1) if not seen[code]]
    if len(unseen) <= _FEW:
        seen[[code for code in unseen if (codes == code).any()]] = True
    else:
        for block in blocks(len(codes)):
            seen[codes[block]] = True
    return np.flatnonzero(seen).tolist()
