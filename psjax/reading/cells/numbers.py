"""A column's cells as numbers, whether they are stored as numbers or typed as text."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.blocks import look_up, occurring
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.cells.texts import factorize
from psjax.reading.cells.values import as_text, decimal_mark, is_missing, parse_number
from psjax.reading.wording import option

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def as_numbers(table: Table, position: int, *, signed: bool = False) -> ByRow:
    """A column of finite numbers as a new array, with NaN where one is missing."""
    cells = table.cells(position)
    if cells.dtype.kind in "iuf" and not is_single(table, position):
        floats = cells if isinstance(cells.dtype, np.dtype) else cells.to_numpy(np.float64, na_value=np.nan)
        numbers = np.array(floats, np.float64)
    else:
        numbers = _parse(table, position)
    for low, high in table.traits_of(position).missing:
        if not isinstance(low, str):
            numbers = np.where((low <= numbers) & (numbers <= high), np.nan, numbers)
    check_range(table, position, numbers, signed=signed)
    return numbers


def stored_as(table: Table, position: int) -> Any:
    """The dtype of a column's values, whether or not they are kept as categories."""
    dtype = table.cells(position).dtype
    return dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype


def is_single(table: Table, position: int) -> bool:
    """Whether a column is stored as floats of four bytes or fewer."""
    dtype = stored_as(table, position)
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) < 8


def check_range(table: Table, position: int, numbers: ByRow, *, signed: bool) -> None:
    """Raise a `DataError` if a column has an infinite number, or a negative one unless it is `signed`."""
    low, high = np.fmin.reduce(numbers, initial=0), np.fmax.reduce(numbers, initial=0)
    if np.isfinite([low, high]).all() and (signed or low >= 0):
        return
    name = quoted(table.names[position])
    bad = np.isinf(numbers) if signed else np.isinf(numbers) | (numbers < 0)
    raise DataError(
        f"Column {name} has {numbers[bad][0]:g} in {table.row_name(bad)}. Its numbers must be finite"
        f"{'' if signed else ' and not negative'}; leave a missing one blank."
    )


def _parse(table: Table, position: int) -> ByRow:
    codes, distinct = factorize(table, position)
    if distinct.dtype.kind in "iuf":
        return look_up(np.append(np.asarray(distinct, np.float64), np.nan), codes)
    used = [code for code in occurring(codes, len(distinct) + 1) if code < len(distinct)]
    traits = table.traits_of(position)
    declared = {as_text(low) for low, _ in traits.missing if isinstance(low, str)}
    cells = dict(zip(used, distinct.take(np.array(used, np.intp)), strict=True))
    typed = {code: as_text(cell) for code, cell in cells.items() if not isinstance(cell, float | np.floating)}
    mark = table.decimal or decimal_mark(typed.values())
    numbers = np.full(len(distinct) + 1, np.nan)
    for code, cell in cells.items():
        if code not in typed:
            numbers[code] = float(str(cell))
        elif not (is_missing(text := typed[code]) or text in declared):
            number = parse_number(text, mark or ".")
            doubtful = mark is None and ("," in text or ("." in text and traits.point_may_group))
            if number is None or doubtful:
                finding = (
                    f"Column {quoted(table.names[position])} has {quoted(text)} in {table.row_name(codes == code)}"
                )
                raise DataError(finding + _why_not_a_number(cell, text, mark))
            numbers[code] = number
    return look_up(numbers, codes)


def _why_not_a_number(cell: object, text: str, mark: str | None) -> str:
    if isinstance(cell, datetime.date | datetime.time) or _DATE.match(text):
        return (
            ", which is a date or a time of day. For a landmark or a survival time, name the column with the date of "
            f"randomisation in {option('start')}; otherwise subtract that date first."
        )
    if all(parse_number(text, either) is None for either in ".,"):
        return ", which is not a number. Correct it, or leave it blank if it is missing."
    if mark is not None:
        return f", but its decimal mark is {quoted(mark)}. Write every number in the same way."
    return (
        f", which is {parse_number(text, '.'):g} with {option('decimal', '.')} and {parse_number(text, ','):g} "
        f"with {option('decimal', ',')} (pass the one that is meant)."
    )
