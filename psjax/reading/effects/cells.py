"""Parsing of the columns that give a published effect: its estimate, standard error and confidence limits."""

from collections.abc import Mapping, Sequence

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.effects.estimates import Cells
from psjax.reading.effects.printed import Printed, level_in_headers, may_group_digits, parse
from psjax.reading.wording import option


def texts_of(table: Table, position: int) -> list[str]:
    """The text of a column's cell in every row, with value labels in place of codes."""
    column = as_column(table, position, few=False)
    return [column.values[code] for code in column.codes]


def parsed(table: Table, position: int, rows: Sequence[str], *, limits_alone: bool = False) -> list[Printed]:
    """Parse a column of printed effects, under the one decimal mark with which all its cells can be read."""
    texts = texts_of(table, position)
    stored = table.cells(position).map(lambda cell: not isinstance(cell, str)).astype(bool)
    readings = {
        mark: [
            parse(text, "." if is_number else mark, limits_alone=limits_alone)
            for text, is_number in zip(texts, stored, strict=True)
        ]
        for mark in table.decimal or ".,"
    }
    best = min(readings.values(), key=lambda cells: cells.count(None))
    if None in best:
        at = best.index(None)
        example = "0.65-0.94" if limits_alone else "0.78, 0.78 (0.65-0.94) or 0.12 (SE 0.05)"
        raise DataError(
            f"Column {quoted(table.names[position])} has {quoted(texts[at])} in trial {quoted(rows[at])}, which "
            f"cannot be read. Write it as {example}, with one decimal mark; or leave it blank if it is missing."
        )
    if len(readings) > 1 and None not in readings["."] + readings[","] and may_group_digits(texts):
        raise DataError(
            f"The commas in {quoted(table.names[position])} could part thousands or decimals. Pass "
            f"{option('decimal', '.')} for the first, or {option('decimal', ',')}."
        )
    cells = [cell for cell in best if cell is not None]
    if len({cell.percent for cell in cells if not np.isnan(cell[:4]).all()}) > 1:
        raise DataError(f"Only some cells of {quoted(table.names[position])} are percentages. Write them all alike.")
    return cells


def plain_numbers(table: Table, position: int, rows: Sequence[str]) -> tuple[ByRow, ByRow]:
    """Parse a column of single numbers. Returns them, and the unit of each one's last printed digit."""
    cells = parsed(table, position, rows)
    if not np.isnan([cell[1:4] for cell in cells]).all():
        as_numbers(table, position, signed=True)  # says which is no number
    return np.array([cell.estimate for cell in cells]), np.array([cell.step for cell in cells])


def cells_of(table: Table, places: Mapping[str, int], role: str, rows: Sequence[str], level: float | None) -> Cells:
    """Gather an effect's estimates, limits and standard errors. Separate columns override the estimate's cell."""
    printed, name = parsed(table, places[role], rows), table.names[places[role]]
    estimate, lower, upper, se, levels, step = np.array([cell[:6] for cell in printed]).T
    if (at := places.get(f"{role}_interval")) is not None:
        limits = parsed(table, at, rows, limits_alone=True)
        _, lower, upper, _, levels, step = np.array([cell[:6] for cell in limits]).T
    elif f"{role}_lower" in places and f"{role}_upper" in places:
        lower, lower_step = plain_numbers(table, places[f"{role}_lower"], rows)
        upper, upper_step = plain_numbers(table, places[f"{role}_upper"], rows)
        step = np.min([step, lower_step, upper_step], axis=0)  # each may have lost its last zeros
    if (at := places.get(f"{role}_se", places.get(f"{role}_variance"))) is not None:
        se = plain_numbers(table, at, rows)[0]
        se = se if f"{role}_se" in places else np.sign(se) * np.sqrt(abs(se))
    if np.isnan(se).all() and np.isnan(lower + upper).all():
        raise DataError(
            f"Column {quoted(name)} has no errors beside it. Name them with {option(f'{role}_se')}, "
            f"{option(f'{role}_variance')}, {option(f'{role}_interval')}, or {option(f'{role}_lower')} and "
            f"{option(f'{role}_upper')}."
        )
    headers = [
        table.names[at] for part in ("lower", "upper", "interval") if (at := places.get(f"{role}_{part}")) is not None
    ]
    usual = level or np.nan_to_num(level_in_headers(name, headers), nan=0.95)
    lower, upper = (np.where(np.isnan(lower + upper), np.nan, end) for end in (lower, upper))
    levels = np.where(np.isnan(levels), usual, levels)
    return Cells(role, name, rows, estimate, lower, upper, se, levels, step, [cell.measure for cell in printed])
