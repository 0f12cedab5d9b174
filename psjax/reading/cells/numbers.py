"""A column's cells as numbers, whether they are stored as numbers or typed as text."""

import numpy as np
from jaxtyping import Float

from psjax.data.quoting import quoted
from psjax.errors import DataError
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import factorize
from psjax.reading.cells.values import as_text, decimal_mark, is_missing, parse_number
from psjax.reading.wording import option


def as_numbers(table: Table, position: int, *, signed: bool = False) -> Float[np.ndarray, " row"]:
    """A column of finite numbers, with NaN where one is missing."""
    cells, name = table.frame.iloc[:, position], quoted(table.names[position])
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(np.float64, na_value=np.nan)
        if cells.dtype.kind == "f" and getattr(cells.dtype, "itemsize", 8) < 8:
            # Widened as it is, Stata's float 0.1 would lie above a threshold of 0.1.
            distinct, codes = np.unique(numbers.astype(np.float32), return_inverse=True)
            numbers = distinct.astype(str).astype(np.float64)[codes]
    else:
        numbers = _parse(table, position)
    bad = np.isinf(numbers) if signed else np.isinf(numbers) | (numbers < 0)
    if bad.any():
        raise DataError(
            f"Column {name} has {numbers[bad][0]:g} in {table.row_name(bad)}. Its numbers must be finite"
            f"{'' if signed else ' and not negative'}; leave a missing one blank."
        )
    return numbers


def _parse(table: Table, position: int) -> Float[np.ndarray, " row"]:
    codes, distinct = factorize(table, position)
    used = np.unique(codes[codes >= 0]).tolist()
    cells = dict(zip(used, distinct.take(used), strict=True))
    typed = {code: as_text(cell) for code, cell in cells.items() if not isinstance(cell, float | np.floating)}
    mark = table.decimal or decimal_mark(typed.values())
    numbers = np.full(len(distinct) + 1, np.nan)
    for code, cell in cells.items():
        if code not in typed:
            numbers[code] = cell
        elif not is_missing(text := typed[code]):
            number = parse_number(text, mark or ".")
            doubtful = mark is None and ("," in text or ("." in text and table.point_may_group))
            if number is None or doubtful:
                found = f"Column {quoted(table.names[position])} has {quoted(text)} in {table.row_name(codes == code)}"
                raise DataError(found + _why_not_a_number(text, mark))
            numbers[code] = number
    return numbers[codes]


def _why_not_a_number(text: str, mark: str | None) -> str:
    if all(parse_number(text, either) is None for either in ".,"):
        return ", which is not a number. Correct it, or leave it blank if it is missing."
    if mark is not None:
        return f", but its decimal mark is {quoted(mark)}. Write every number in the same way."
    return (
        f", which is {parse_number(text, '.'):g} with {option('decimal', '.')} and {parse_number(text, ','):g} "
        f"with {option('decimal', ',')} (pass the one that is meant)."
    )
