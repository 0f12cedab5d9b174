"""SAS, Stata and SPSS files, through pyreadstat, with each number as its program shows it."""

import functools
import io
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.reading import limits
from psjax.reading.binary.dates import as_dates, as_durations
from psjax.reading.binary.request import Request, library, numbered, worth_loading
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import ByRow, Table, Traits
from psjax.reading.cells.values import as_text
from psjax.reading.sources.damage import is_about_encoding

KINDS = {"xport": "SAS", "sas7bdat": "SAS", "dta": "Stata", "sav": "SPSS", "por": "SPSS"}
_WITH_MISSING_CODES = ("sas7bdat", "dta", "sav")
_XPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) ")
_XPORT_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(V8|  ) ")
_XPORT_RECORD = 80
_CELL_BYTES = 8
# For each program: a pattern of display formats, the seconds in one stored unit, and day 0 (None for a duration).
_TIMES = {
    "SAS": (
        (r"DATETIME|DATEAMPM|(E|B|IS)8601DT", 1, "1960-01-01"),
        (r"DATE|WEEKDAT[EX]|WORDDAT[EX]|(YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|(E|B|IS)8601DA", 86400, "1960-01-01"),
        (r"TIME|HHMM|TOD|(E|B|IS)8601TM", 1, None),
    ),
    "Stata": ((r"%-?t?d.*", 86400, "1960-01-01"), (r"%-?t[cC].*", 0.001, "1960-01-01")),
    "SPSS": ((r"[AEJS]?DATE|DATETIME|YMDHMS", 1, "1582-10-14"), (r"[DM]?TIME", 1, None)),
}


def open_file(kind: str, request: Request) -> dict[str, Source]:
    """Open a SAS, Stata or SPSS file as one table, reading its column names and leaving its rows for later."""
    if kind == "xport":
        if len(list(itertools.islice(_XPORT_MEMBER.finditer(request.data), 2))) > 1:
            raise DataError("The transport file holds several data sets. Export the one to analyse by itself.")
        if len(request.data.rstrip(b"\r\n\x1a")) % _XPORT_RECORD and len(request.data) % _XPORT_RECORD:
            # The format does not record its number of rows, so nothing else would show it.
            finding = "The transport file does not end on a whole record, so it may have been cut short."
            request.cautions.append((finding, "Check the number of patients, or copy the file again."))
    _, about = _attempt(kind, request, [{"metadataonly": True}])
    limits.check_column_count(len(about.column_names))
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
    columns, traits = {}, {}
    for position, name in enumerate(about.column_names):
        if name in frame:
            cells = _with_tags(frame[name], request.data, about, position) if kind == "xport" else frame[name]
            columns[position] = _as_shown(cells, name, kind, details)
            ranges = [(span["lo"], span["hi"]) for span in details.missing_ranges.get(name, ())]
            traits[position] = Traits(details.variable_value_labels.get(name, {}), missing=ranges)
    return Table(numbered(columns, len(frame)), names, traits=traits)


def _with_tags(cells: pd.Series, data: bytes, about: Any, position: int) -> pd.Series:
    """Restore a SAS transport column's missing codes .A to .Z, which pyreadstat drops, from their first bytes."""
    header = _XPORT_ROWS.search(data)
    if header is None or cells.dtype.kind != "f" or not len(gaps := np.flatnonzero(cells.isna())):
        return cells
    widths = [about.variable_storage_width[name] for name in about.column_names]
    places = header.start() + _XPORT_RECORD + sum(widths[:position]) + sum(widths) * gaps
    first = np.frombuffer(data, np.uint8).take(places, mode="clip")
    if not (lettered := ((first >= ord("A")) & (first <= ord("Z"))) | (first == ord("_"))).any():
        return cells
    cells = cells.astype(object)
    cells.iloc[gaps[lettered]] = [*map(chr, first[lettered].tolist())]
    return cells


def _as_shown(cells: pd.Series, name: str, kind: str, details: Any) -> Any:
    stored_as = details.readstat_variable_types.get(name)
    if stored_as == "string":
        return cells.array
    # Stata's and SAS's .a to .z come as letters among the numbers.
    tagged = cells.map(lambda cell: isinstance(cell, str)).to_numpy(bool) if cells.dtype.kind == "O" else None
    numbers = cells.to_numpy() if tagged is None else cells.mask(tagged).to_numpy(np.float64)
    shown = details.original_variable_types.get(name) or ""
    for pattern, seconds, origin in _TIMES[KINDS[kind]]:
        if re.fullmatch(rf"({pattern})[\d.]*", shown):
            return as_durations(seconds * numbers) if origin is None else as_dates(seconds * numbers, origin)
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
