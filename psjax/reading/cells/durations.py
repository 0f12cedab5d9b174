"""A column of durations, stored as such or typed with their unit, as days."""

import datetime
import re

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.numbers import stored_as
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.cells.texts import factorize
from psjax.reading.cells.values import as_text, is_missing

DAY = 86400
# Months and years are absent, since they have no one length.
SECONDS = {"weeks": 7 * DAY, "days": DAY, "hours": 3600, "mins": 60, "minutes": 60, "secs": 1, "seconds": 1}
_UNITS = {
    spelling: size for unit, size in SECONDS.items() for spelling in (unit, unit[:-1], unit[0]) if spelling != "m"
}
# As R and pandas print them: "548 days", "548 days 06:00:00".
_TYPED = re.compile(r"(-?\d+(?:\.\d+)?) ?([a-z]+)(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?", re.ASCII)
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_SAMPLE = 50


def seconds_in(cell: object) -> float | None:
    """The seconds in a cell that is a duration, stored as one or typed as in "548 days"; otherwise None."""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(cell).total_seconds() if isinstance(cell, np.timedelta64) else cell.total_seconds()
    typed = _TYPED.fullmatch(as_text(cell).lower()) if isinstance(cell, str) else None
    if typed is None or typed[2] not in _UNITS:
        return None
    hours, minutes, seconds = (float(part or 0) for part in typed.groups()[2:])
    return float(typed[1]) * _UNITS[typed[2]] + 3600 * hours + 60 * minutes + seconds


def as_days(table: Table, position: int) -> ByRow | None:
    """A column of durations in days, with NaN where one is missing; or None for any other column."""
    cells = table.cells(position)
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy(np.float64, na_value=np.nan) / DAY
    if stored_as(table, position).kind in "iufb" or not _begins_with_durations(cells):
        return None
    codes, distinct = factorize(table, position)
    days = np.full(len(distinct) + 1, np.nan)
    for code in np.unique(codes[codes >= 0]).tolist():
        cell = distinct[code]
        text, seconds = as_text(cell), seconds_in(cell)
        grouped = table.traits_of(position).point_may_group and table.decimal != "." and _GROUPED.match(text)
        if (seconds is None or grouped) and not (is_missing(text) or text == "NaT"):
            raise DataError(
                f"Column {quoted(table.names[position])} holds durations, but has {quoted(text)} in "
                f'{table.row_name(codes == code)}. Write each with its unit and without separators, as in "1500 days".'
            )
        days[code] = np.nan if seconds is None else seconds / DAY
    return days[codes]


def _begins_with_durations(cells: pd.Series) -> bool:
    sample = [cell for cell in cells[cells.notna()].iloc[:_SAMPLE] if not is_missing(as_text(cell))]
    return 2 * sum(seconds_in(cell) is not None for cell in sample) > len(sample)
