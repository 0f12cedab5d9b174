"""CDISC Dataset-JSON files: versions 1.0 and 1.1, and the form of 1.1 with one row a line (NDJSON)."""

import functools
import json
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading import limits
from psjax.reading.binary.dates import as_displayed
from psjax.reading.binary.request import Request, numbered, worth_loading
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import ONE_VALUE_EACH, Table, Traits
from psjax.reading.cells.values import as_text, is_missing
from psjax.reading.sources.decoding import decode
from psjax.reading.sources.unpacking import Contents

_VALUE_BYTES, _CONTAINER_BYTES = 16, 64  # roughly what each takes in memory once parsed
_ROW_NUMBER = "ITEMGROUPDATASEQ"  # the column that version 1.0 puts before the data's own
_NUMERIC = ("integer", "decimal", "float", "double")
# The standard makes the point the decimal mark, and the comma a separator of thousands.
_DECIMAL = re.compile(r"[+-]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE_DATE, _WHOLE_TIME = re.compile(r"\d{4}-\d\d-\d\d(T.+)?"), re.compile(r"\d\d:\d\d:\d\d(\.\d+)?")


class _DataSet(NamedTuple):
    """One data set as parsed from JSON, before anything in it has been checked."""

    records: Any
    columns: Any
    rows: Any


class _Mistyped(Exception):
    """Raised with a value that is not of its column's declared type."""


def open_json(request: Request) -> dict[str, Source]:
    """The data sets of a Dataset-JSON file, by name. Any other JSON is refused."""
    data, request.encoding_assumed, _ = decode(Contents(request.data, "", request.file_size), request.encoding)
    containers = data.count(b"[") + data.count(b"{")
    limits.check_growth(_VALUE_BYTES * data.count(b",") + _CONTAINER_BYTES * containers, request.file_size)
    text = data.decode().lstrip()
    top, end = json.JSONDecoder().raw_decode(text)
    data_sets = _data_sets(top, text[end:]) if isinstance(top, dict) else {}
    if not data_sets:
        raise DataError(
            'The file is JSON, but not CDISC Dataset-JSON, which has "records" and "columns". Save the table as CSV, '
            "or load it yourself and pass the frame."
        )
    return {name if len(data_sets) > 1 else "": _source(data_set) for name, data_set in data_sets.items()}


def _data_sets(top: dict[str, Any], rest: str) -> dict[str, _DataSet]:
    """The data sets that a file's first JSON object describes. In NDJSON the rows are the `rest` of the file."""
    lines = re.finditer(r"\S.*", rest)
    if "records" in top and "columns" in top:
        rows = [*(top.get("rows") or []), *(json.loads(line[0]) for line in lines)]
        return {"": _DataSet(top["records"], top["columns"], rows)}
    parts = [top[part] for part in ("clinicalData", "referenceData") if isinstance(top.get(part), dict)]
    groups = {oid: group for part in parts for oid, group in part.get("itemGroupData", {}).items()}
    if groups and any(lines):
        raise DataError("The file goes on after its Dataset-JSON ends. Export each data set to a file of its own.")
    return {
        oid.removeprefix("IG."): _DataSet(group["records"], group["items"], group.get("itemData") or [])
        for oid, group in groups.items()
    }


def _source(data_set: _DataSet) -> Source:
    records, columns, rows = data_set
    limits.check_column_count(len(columns))
    limits.check_row_count(len(rows))
    if records not in (len(rows), str(len(rows))):
        raise DataError(
            f"The Dataset-JSON file declares {records!r:.20} records, but holds {len(rows):,}, so it was cut short or "
            "edited. Copy or export it again."
        )
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(columns):
            raise DataError(
                f"Row {number:,} of the Dataset-JSON file is not a list of {len(columns):,} values, one for each "
                "column. Export the file again."
            )
    places = [place for place, column in enumerate(columns) if column["name"] != _ROW_NUMBER]
    names = [as_text(columns[place]["name"]) for place in places]
    return Source(names, functools.partial(_read, data_set, places, names), bool(rows))


def _read(data_set: _DataSet, places: list[int], names: list[str], layout: Layout) -> Table:
    columns: dict[int, Any] = {}
    traits: dict[int, Traits] = {}
    for position in worth_loading(layout, len(data_set.rows), len(names)):
        column = data_set.columns[places[position]]
        cells = [row[places[position]] for row in data_set.rows]
        declared = column.get("dataType") or column.get("type")
        if {list, dict} & set(map(type, cells)):
            traits[position] = Traits(unreadable=f"holds lists or records. {ONE_VALUE_EACH}")
            continue
        try:
            columns[position] = _typed(cells, declared, column.get("displayFormat") or "")
        except _Mistyped as mistyped:
            finding = f"is declared as {quoted(declared)}, but has {quoted(mistyped.args[0])}"
            traits[position] = Traits(unreadable=f"{finding}. Correct the value or the type, and export it again.")
    return Table(numbered(columns, len(data_set.rows)), names, traits=traits)


def _typed(cells: list[Any], declared: str | None, display_format: str) -> Any:
    """A column's cells as an array of its declared type. Null is missing, as is empty text in all but a string."""
    if declared in _NUMERIC:
        numbers = np.array([_number(cell) for cell in cells], np.float64)
        if (times := as_displayed(numbers, "SAS", display_format.upper())) is not None:
            return times
        # Long ids would merge if they were rounded to floats.
        is_exact = all(cell is None or (isinstance(cell, int) and abs(cell) < 2**63) for cell in cells)
        return pd.array(cells, "Int64") if is_exact else numbers
    if declared == "boolean":
        return pd.array([_of_type(cell, bool) for cell in cells], "boolean")
    if declared in ("date", "datetime", "time"):
        return _times([_of_type(cell, str) for cell in cells], declared)
    return np.array(cells, object)


def _of_type(cell: Any, *types: type) -> Any:
    """A cell that has one of the given types, or None for a missing one."""
    if cell is None or cell == "":
        return None
    if type(cell) not in types:
        raise _Mistyped(cell)
    return cell


def _number(cell: Any) -> float | None:
    if not isinstance(cell, str):
        return _of_type(cell, int, float)
    if _DECIMAL.fullmatch(text := cell.strip()):
        return float(text.replace(",", ""))
    if not is_missing(text):
        raise _Mistyped(cell)
    return None


def _times(texts: list[str | None], declared: str) -> Any:
    """ISO 8601 dates as `datetime64`, and times as durations. A column with partial ones, as 2021-03, stays text."""
    cells = np.array(texts, object)
    whole = _WHOLE_TIME if declared == "time" else _WHOLE_DATE
    if not all(whole.fullmatch(text) for text in set(texts) if text):
        return cells
    try:
        if declared == "time":
            return pd.to_timedelta(cells).array
        return pd.to_datetime(cells, format="ISO8601", utc=True).tz_localize(None).array
    except ValueError:
        return cells
