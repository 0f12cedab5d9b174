"""SAS, Stata and SPSS files, through pyreadstat, with each number as its program shows it."""

import functools
import io
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from psjax.reading import limits
from psjax.reading.binary import transport
from psjax.reading.binary.dates import as_displayed
from psjax.reading.binary.request import Request, library, numbered, worth_loading
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import ByRow, Table, Traits
from psjax.reading.cells.values import as_text
from psjax.reading.sources.damage import is_about_encoding

KINDS = {"xport": "SAS", "sas7bdat": "SAS", "dta": "Stata", "sav": "SPSS", "por": "SPSS"}
_WITH_MISSING_CODES = ("sas7bdat", "dta", "sav")
_CELL_BYTES = 8


def open_file(kind: str, request: Request) -> dict[str, Source]:
    """Open a SAS, Stata or SPSS file as one table, reading its column names and leaving its rows for later."""
    if kind == "xport":
        transport.check_one_data_set(request.data)
        request.data = transport.without_line_end(request.data)
    _, about = _attempt(kind, request, [{"metadataonly": True}])
    limits.check_column_count(len(about.column_names))
    if kind == "xport":  # pyreadstat itself refuses the other kinds if they are cut short
        transport.check_whole(request.data, _widths(about))
    names = [as_text(name) for name in about.column_names]
    return {"": Source(names, functools.partial(_read, kind, request, about, names))}


def _attempt(kind: str, request: Request, choices: Sequence[dict[str, Any]]) -> tuple[pd.DataFrame, Any]:
    """Call pyreadstat with each choice of settings until the text decodes; failing that, try Windows-1252."""
    reader = getattr(library("pyreadstat"), f"read_{kind}")
    fixed = {"disable_datetime_conversion": True} | ({"user_missing": True} if kind in _WITH_MISSING_CODES else {})
    if kind == "por" or request.encoding:
        encodings = [None if kind == "por" else request.encoding]
    else:
        encodings = ["windows-1252"] if request.encoding_assumed else [None, "windows-1252"]
    attempts = list(itertools.product(encodings, choices))
    while True:
        encoding, choice = attempts.pop(0)
        try:
            result = reader(io.BytesIO(request.data), **fixed, **choice, **({"encoding": encoding} if encoding else {}))
        except Exception as error:
            if not attempts or not is_about_encoding(error):
                raise
        else:
            request.encoding_assumed = encoding != request.encoding and encoding is not None
            return result


def _read(kind: str, request: Request, about: Any, names: list[str], layout: Layout) -> Table:
    declared = about.number_rows if (about.number_rows or 0) > 0 else None
    limits.check_row_count(declared or 0)
    rows = declared or len(request.data) // (_CELL_BYTES * len(names))
    choices = []
    # Should a column that is not needed have text in another encoding, the second choice does without it.
    for positions in dict.fromkeys([tuple(worth_loading(layout, rows, len(names))), tuple(layout.needed)]):
        row_bytes = _CELL_BYTES * len(positions)
        limits.check_growth((declared or 0) * row_bytes, request.file_size)
        most = min(limits.MAX_ROWS, limits.max_unpacked_bytes(request.file_size) // row_bytes)
        choices.append({"usecols": [about.column_names[position] for position in positions], "row_limit": most + 1})
    frame, details = _attempt(kind, request, choices)
    limits.check_row_count(len(frame))
    limits.check_growth(_CELL_BYTES * frame.size, request.file_size)
    columns, traits, widths = {}, {}, _widths(about)
    for position, name in enumerate(about.column_names):
        if name in frame:
            cells = frame[name]
            if kind == "xport":
                cells = transport.with_missing_codes(cells, request.data, widths, position)
            columns[position] = _as_shown(cells, name, kind, details)
            ranges = [(span["lo"], span["hi"]) for span in details.missing_ranges.get(name, ())]
            traits[position] = Traits(details.variable_value_labels.get(name, {}), missing=ranges)
    return Table(numbered(columns, len(frame)), names, traits=traits)


def _widths(about: Any) -> list[int]:
    return [about.variable_storage_width[name] for name in about.column_names]


def _as_shown(cells: pd.Series, name: str, kind: str, details: Any) -> Any:
    stored_as = details.readstat_variable_types.get(name)
    if stored_as == "string":
        return cells.array
    # Stata's and SAS's .a to .z come as letters among the numbers.
    tagged = cells.map(lambda cell: isinstance(cell, str)).to_numpy(bool) if cells.dtype.kind == "O" else None
    numbers = cells.to_numpy() if tagged is None else cells.mask(tagged).to_numpy(np.float64)
    shown = details.original_variable_types.get(name) or ""
    if (times := as_displayed(numbers, KINDS[kind], shown)) is not None:
        return times
    if stored_as == "float":
        numbers = numbers.astype(np.float32)
    elif KINDS[kind] == "SAS" and 0 < (width := details.variable_storage_width.get(name) or 8) < 8:
        numbers = _untruncated(numbers, width, hexadecimal=kind == "xport")
    if tagged is None or not tagged.any():
        return numbers
    mixed = np.array(list(numbers), object)
    mixed[tagged] = [f".{tag.lower()}" for tag in cells[tagged]]
    return mixed


def _untruncated(numbers: ByRow, width: int, hexadecimal: bool) -> ByRow:
    """Undo SAS's truncation, by the shortest decimals that fit: under LENGTH 4 it stores 6.9 as 6.899998."""
    codes, stored = pd.factorize(numbers)
    sizes = np.abs(stored)
    exponent = np.frexp(sizes)[1]
    # A transport file has IBM's floats, whose exponent is a power of 16. Their values had often been IEEE ones
    # of the same length first, which have three bits fewer at the worst.
    step = np.ldexp(1.0, exponent - (8 * width - 11))
    if hexadecimal:
        step = np.maximum(step, np.ldexp(1.0, 4 * -(-exponent // 4) - 8 * (width - 1)))
    restored, open_ = sizes.copy(), np.isfinite(sizes) & (sizes != sizes.round())
    for decimals in range(1, 16):
        candidate = np.ceil(sizes * 10.0**decimals) / 10.0**decimals
        fits = open_ & (candidate >= sizes) & (candidate < sizes + step)
        restored[fits], open_ = candidate[fits], open_ & ~fits
    return np.append(np.copysign(restored, stored), np.nan)[codes]
