"""The bytes of a SAS transport file, for what pyreadstat does not tell: whether it is whole, and its missing codes."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from psjax.core.errors import DataError

_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) ")
# Version 8 has the number of rows here, unless its writer left zeros as version 5 does.
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8|  ) (?:  HEADER RECORD!{7}(?= *(\d+) ))?")
_RECORD = 80


def check_one_data_set(data: bytes) -> None:
    """Refuse a transport file with several data sets, which pyreadstat would run together."""
    if len(list(itertools.islice(_MEMBER.finditer(data), 2))) > 1:
        raise DataError("The transport file holds several data sets. Export the one to analyse by itself.")


def without_line_end(data: bytes) -> bytes:
    """A transport file less a line end after its last record, which with the padding could pass for a row."""
    records_end = len(data) - len(data) % _RECORD
    return data if data[records_end:].strip(b"\r\n\x1a") else data[:records_end]


def check_whole(data: bytes, widths: Sequence[int]) -> None:
    """Refuse a transport file that does not hold exactly its rows, given the bytes that each column takes in a row."""
    if (header := _ROWS_HEADER.search(data)) is None or not sum(widths):
        return
    start, width, declared = header.start() + _RECORD, sum(widths), int(header[1] or 0)
    rows = max(len(data) - start, 0) // width
    goes_on = bool(data[start + width * (declared or rows) :].strip(b" \0"))
    if rows < declared:
        finding = f"declares {declared:,} rows, but holds {rows:,}"
    elif goes_on and declared:  # some versions of pyreadstat would stop at the declared row
        finding = f"declares {declared:,} rows, but holds more"
    elif goes_on:
        finding = f"ends part of the way through row {rows + 1:,}"
    elif not declared and len(data) % _RECORD:
        finding = f"does not end on a whole record of {_RECORD} bytes"
    else:
        return
    raise DataError(f"The transport file {finding}, so it was cut short or altered. Copy or export it again.")


def with_missing_codes(cells: pd.Series, data: bytes, widths: Sequence[int], position: int) -> pd.Series:
    """Restore a transport column's missing codes .A to .Z, which pyreadstat drops, from their first bytes."""
    header = _ROWS_HEADER.search(data)
    if header is None or cells.dtype.kind != "f" or not len(gaps := np.flatnonzero(cells.isna())):
        return cells
    places = header.start() + _RECORD + sum(widths[:position]) + sum(widths) * gaps
    first = np.frombuffer(data, np.uint8).take(places, mode="clip")
    if not (lettered := ((first >= ord("A")) & (first <= ord("Z"))) | (first == ord("_"))).any():
        return cells
    cells = cells.astype(object)
    cells.iloc[gaps[lettered]] = [*map(chr, first[lettered].tolist())]
    return cells
