"""R's data frames as tables, a column at a time, so that an odd one matters only to those who ask for it."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.reading import limits
from psjax.reading.binary.dates import as_dates
from psjax.reading.binary.r_objects import attributes, kind, pairs, parse
from psjax.reading.binary.request import Request, numbered
from psjax.reading.cells.durations import DAY
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import ONE_VALUE_EACH, Table, Traits
from psjax.reading.cells.values import as_text

_LATIN_1, _UTF_8 = 1 << 2, 1 << 3
_NA_INTEGER64 = np.iinfo(np.int64).min
_DELAYED_ENTRY = (
    "is a Surv with entry times, and delayed entry (left truncation) is not supported. Dropping the entry times would "
    "bias the result, since it counts patients as at risk before they entered. Only follow-up that runs from "
    "randomisation for every patient can be analysed."
)
_INEXACT_TIMES = (
    "is a Surv of {}-censored times, which are not supported. Taking a limit or a midpoint as the time of the event "
    "would bias the result. Only right-censored times from randomisation can be analysed."
)


class _Odd(Exception):
    """Raised for an R column that is not one value a row. The message follows the column's name, remedy and all."""


def open_r(request: Request) -> dict[str, Source]:
    """The data frames in an R file, by name: one by itself, or those among saved objects or in a named list."""
    top, strings = parse(request), _Strings(request)
    if kind(top) == "LIST":
        objects = {strings.one(name, shown=False) or "": node for name, node in pairs(top)}
    elif kind(top) == "VEC" and "data.frame" not in _classes(top) and "names" in attributes(top):
        objects = dict(zip(strings.all(attributes(top)["names"], shown=False), top.value, strict=True))
    else:
        objects = {"": top}
    frames = {
        str(name): node for name, node in objects.items() if kind(node) == "VEC" and "data.frame" in _classes(node)
    }
    if not frames:
        raise DataError("The R file holds no data frame. Save one, with as.data.frame() if it is a table or matrix.")
    return {name: _source(node, strings) for name, node in frames.items()}


class _Strings:
    """A decoder of R's strings, each of which may be marked with its encoding."""

    def __init__(self, request: Request) -> None:
        self.request = request

    def one(self, node: Any, shown: bool = True) -> str | None:
        """Decode one R string; None for NA. An assumed encoding is reported only if the text will be `shown`."""
        if node.value is None:
            return None
        marked = "windows-1252" if node.info.gp & _LATIN_1 else "utf-8" if node.info.gp & _UTF_8 else None
        try:
            return node.value.decode(marked or self.request.encoding or "utf-8")
        except UnicodeDecodeError:
            if shown and self.request.encoding and not marked:
                raise
            self.request.encoding_assumed |= shown
            return node.value.decode("windows-1252", errors="backslashreplace")

    def all(self, node: Any, shown: bool = True) -> list[Any]:
        """The values of an R vector of text or numbers as a list, with each distinct string decoded once."""
        if kind(node) != "STR":
            return node.value.tolist()
        distinct = {id(string): string for string in node.value}
        decoded = {key: self.one(string, shown) for key, string in distinct.items()}
        return [decoded[id(string)] for string in node.value]


def _classes(node: Any) -> list[str]:
    classes = attributes(node).get("class")
    return [] if classes is None else [name.value.decode("latin-1") for name in classes.value]


def _source(frame: Any, strings: _Strings) -> Source:
    about = attributes(frame)
    limits.check_column_count(len(frame.value))
    names = [as_text(name) for name in strings.all(about["names"])] if "names" in about else [""] * len(frame.value)
    survival = [position for position, node in enumerate(frame.value) if "Surv" in _classes(node)]
    events = {position: len(names) + place for place, position in enumerate(survival)}
    names += [f"{names[position]} (status)" for position in survival]
    row_names = about["row.names"].value
    # Rows that are merely numbered are written as NA and their count.
    compact = kind(about["row.names"]) == "INT" and len(row_names) == 2 and np.ma.is_masked(row_names[0])
    rows = abs(int(row_names[1])) if compact else len(row_names)
    return Source(names, functools.partial(_read, frame, names, events, rows, strings), rows > 0, events)


def _read(frame: Any, names: list[str], events: dict[int, int], rows: int, strings: _Strings, layout: Layout) -> Table:
    limits.check_row_count(rows)
    columns: dict[int, Any] = {}
    traits: dict[int, Traits] = {}
    needed = set(layout.needed)
    for position, node in enumerate(frame.value):
        try:
            if position in events:
                status = events[position]
                columns[position], columns[status], traits[status] = _survival(node, rows, strings)
            else:
                columns[position], traits[position] = _column(node, rows, strings, position in needed)
        except _Odd as odd:
            traits |= dict.fromkeys([position, events.get(position, position)], Traits(unreadable=str(odd)))
    return Table(numbered(dict(sorted(columns.items())), rows if columns else 0), names, traits=traits)


def _survival(node: Any, rows: int, strings: _Strings) -> tuple[np.ndarray, np.ndarray, Traits]:
    """Split R's `Surv` into times and statuses (0 is censored), with the names of any competing events."""
    about = attributes(node)
    [censoring] = strings.all(about["type"]) if "type" in about else ["right"]
    if censoring in ("counting", "mcounting"):
        raise _Odd(_DELAYED_ENTRY)
    if censoring not in ("right", "mright"):
        raise _Odd(_INEXACT_TIMES.format(censoring))
    if len(node.value) != 2 * rows:
        raise _Odd("is a Surv that does not have one time and one status in each row. Make it again with Surv().")
    states = ["censored", *strings.all(about["states"])] if "states" in about else []
    numbers = np.ma.filled(node.value.astype(np.float64), np.nan)
    return numbers[:rows], numbers[rows:], Traits(dict(enumerate(states)))


def _column(node: Any, rows: int, strings: _Strings, shown: bool) -> tuple[Any, Traits]:
    about, classes = attributes(node), _classes(node)
    if kind(node) not in ("LGL", "INT", "REAL", "STR") or len(node.value) != rows:
        raise _Odd(f"holds a list, a matrix or other objects. {ONE_VALUE_EACH}")
    if "factor" in classes and "levels" in about:
        levels = np.array([None, *strings.all(about["levels"], shown)], object)
        codes = np.ma.filled(node.value, 0).astype(np.int64)
        if ((codes < 0) | (codes >= len(levels))).any():
            raise _Odd("is a factor with codes beyond its levels. Make it again with factor().")
        places, distinct = pd.factorize(levels)
        return pd.Categorical.from_codes(places[codes], distinct), Traits(factor=True)
    if "integer64" in classes and kind(node) == "REAL":
        whole = node.value.view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == _NA_INTEGER64), Traits()
    if kind(node) != "STR" and (seconds := DAY if "Date" in classes else 1 if "POSIXct" in classes else 0):
        return as_dates(seconds * np.ma.filled(node.value.astype(np.float64), np.nan), "1970-01-01"), Traits()
    unit = strings.all(about["units"])[0] if "difftime" in classes and "units" in about else None
    labels, missing = _labels(about, strings, shown), _declared_missing(about, strings)
    return _values(node, strings, shown), Traits(labels, codes_suffice=True, missing=missing, unit=unit)


def _values(node: Any, strings: _Strings, shown: bool) -> Any:
    values = node.value
    if kind(node) == "STR":
        return np.array(strings.all(node, shown), object)
    if kind(node) != "REAL":
        masked = pd.arrays.BooleanArray if kind(node) == "LGL" else pd.arrays.IntegerArray
        return masked(np.ma.getdata(values), np.ma.getmaskarray(values))
    # haven keeps Stata's and SAS's .a to .z as a letter inside a NaN.
    tags = np.where(np.isnan(values), (values.view(np.uint64) >> np.uint64(32)) & np.uint64(0xFF), 0)
    if not tags.any():
        return values
    mixed = values.astype(object)
    mixed[tags > 0] = [
        f".{chr(tag).lower()}" if chr(tag).isascii() and chr(tag).isalpha() else "._" for tag in tags[tags > 0].tolist()
    ]
    return mixed


def _labels(about: dict[str, Any], strings: _Strings, shown: bool) -> dict[Any, str]:
    """The value labels of an R column, as the packages haven and foreign store them."""
    node = about.get("labels") or about.get("value.labels")
    if node is None or kind(node) not in ("INT", "REAL", "STR") or "names" not in attributes(node):
        return {}
    return dict(zip(strings.all(node, shown), strings.all(attributes(node)["names"], shown), strict=False))


def _declared_missing(about: dict[str, Any], strings: _Strings) -> list[tuple[Any, Any]]:
    """The ranges of values that an R column declares missing, as haven keeps them from an SPSS file."""
    codes, span = (
        strings.all(about[name], False) if name in about and kind(about[name]) in ("INT", "REAL", "STR") else []
        for name in ("na_values", "na_range")
    )
    ranges = [(code, code) for code in codes] + ([(span[0], span[1])] if len(span) == 2 else [])
    return [pair for pair in ranges if None not in pair]
