"""A column of dates, stored as such or typed in a way that has only one meaning, as day numbers."""

import contextlib
import datetime
import re

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.cells.texts import factorize
from psjax.reading.cells.values import as_text, is_missing

_EPOCH, _DAY = datetime.datetime(1970, 1, 1), datetime.timedelta(days=1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_FIRST = re.compile(r"\d{4}-\d\d-\d\d([T ].+)?|(19|20)\d{6}")
_MONTH_IN_WORDS = re.compile(rf"(\d\d?)[- ]?({'|'.join(_MONTHS)})[a-z]*[- ]?(\d{{4}})", re.IGNORECASE)
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b.*|(19|20)\d\d-?(0\d|1[0-2])|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d")


def as_day_numbers(table: Table, position: int) -> ByRow | None:
    """A column of dates as days since 1970, with NaN where one is missing; or None for any other column."""
    cells = table.cells(position)
    if cells.dtype.kind == "M" and not isinstance(cells.dtype, pd.ArrowDtype):
        naive = cells.dt.tz_convert(None) if cells.dt.tz else cells
        return (naive - pd.Timestamp(_EPOCH)).dt.total_seconds().to_numpy(np.float64, na_value=np.nan) / 86400
    codes, distinct = factorize(table, position)
    texts = {code: as_text(distinct[code]) for code in np.unique(codes[codes >= 0]).tolist()}
    texts = {code: text for code, text in texts.items() if not is_missing(text) and text != "NaT"}
    days = {code: _day_number(text) for code, text in texts.items()}
    if 2 * sum(days[code] is not None or bool(_LIKE_A_DATE.fullmatch(texts[code])) for code in texts) <= len(texts):
        return None
    if unread := [code for code, day in days.items() if day is None]:
        raise DataError(
            f"Column {quoted(table.names[position])} holds dates, but {quoted(texts[unread[0]])} in "
            f"{table.row_name(codes == unread[0])} is incomplete, or could be read in two ways. Write each date "
            'with its year first, as in "2021-03-04".'
        )
    return np.array([days.get(code, np.nan) for code in range(len(distinct) + 1)], float)[codes]


def _day_number(text: str) -> float | None:
    """The days since 1970 of a date such as 2021-03-04, 20210304 or 04MAR2021; None for any other text."""
    with contextlib.suppress(ValueError, OverflowError):
        if in_words := _MONTH_IN_WORDS.fullmatch(text):
            day, month, year = in_words.groups()
            return (datetime.datetime(int(year), _MONTHS.index(month.lower()) + 1, int(day)) - _EPOCH) / _DAY
        if _YEAR_FIRST.fullmatch(iso := text.replace("/", "-")):
            moment = datetime.datetime.fromisoformat(iso)
            return (moment.replace(tzinfo=None) - (moment.utcoffset() or datetime.timedelta()) - _EPOCH) / _DAY
    return None
