"""Parsing of the columns that give a published effect: its estimate, standard error and confidence limits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import ByRow, Rows, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.effects.captions import sides_of_p_values
from psjax.reading.effects.layout.headers import names_o_minus_e
from psjax.reading.effects.levels import levels_of
from psjax.reading.effects.printed import ONE_TAIL, Printed, may_group_digits, p_value_in, parse
from psjax.reading.wording import option

# The power of each kind of column that is a standard error.
_POWERS = {"se": 1.0, "variance": 0.5, "logrank_variance": -0.5}


class Cells(NamedTuple):
    """A treatment effect as printed in each row. `name` is its column's, and `rows` name the trials in messages.

    Attributes:
        level: The two-sided confidence level of the limits.
        step, p_step: One unit in the last digit of the coarsest of the estimate and its limits, and of the p-value.
        measures: The words before each estimate, such as "HR".
        p: The two-sided p-value, where it can give a standard error.
        se_part, se_name: The kind of column that `se` is from, such as "variance", and its name; empty for none.
        sides_in_doubt: Whether the table says that some p-values are one-sided, without its being clear which.
        prefers_se: Whether the user named the errors and not the limits, which then serve only as a check.
    """

    role: str
    name: str
    rows: Sequence[str]
    estimate: ByRow
    lower: ByRow
    upper: ByRow
    se: ByRow
    level: ByRow
    step: ByRow
    measures: Sequence[str]
    p: ByRow
    p_step: ByRow
    se_part: str = ""
    se_name: str = ""
    sides_in_doubt: bool = False
    prefers_se: bool = False

    def where(self, rows: Rows) -> str:
        """For a message, the printed effect in the first row of a mask, and the names of the other trials in it."""
        first, *others = np.flatnonzero(rows).tolist()
        limits = f" ({self.lower[first]:g} to {self.upper[first]:g})" * (not np.isnan(self.lower[first]))
        more = f" (and likewise {quoted_list((self.rows[at] for at in others), 3)})" * bool(others)
        return f"{quoted(self.name)} is {self.estimate[first]:g}{limits} in trial {quoted(self.rows[first])}{more}"

    def rounding(self, on_logs: bool) -> ByRow:
        """The most that rounding for print can move an estimate from the middle of its confidence limits."""
        return self.step / 2 * (1 / self.estimate + (1 / self.lower + 1 / self.upper) / 2 if on_logs else 2)

    @property
    def lacking(self) -> Rows:
        """A mask of the rows that have no estimate, or nothing to give its standard error."""
        return np.isnan(self.estimate) | (np.isnan(self.se) & np.isnan(self.lower) & np.isnan(self.p))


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
    """Gather an effect's estimates, limits, errors and p-values. Separate columns override the estimate's cell."""
    printed, name = parsed(table, places[role], rows), table.names[places[role]]
    estimate, lower, upper, se, levels, step = np.array([cell[:6] for cell in printed]).T
    if (at := places.get(f"{role}_interval")) is not None:
        limits = parsed(table, at, rows, limits_alone=True)
        _, lower, upper, _, levels, limit_step = np.array([cell[:6] for cell in limits]).T
        step = np.where(np.isnan(lower), step, limit_step)
    elif f"{role}_lower" in places and f"{role}_upper" in places:
        lower, lower_step = plain_numbers(table, places[f"{role}_lower"], rows)
        upper, upper_step = plain_numbers(table, places[f"{role}_upper"], rows)
        finest = np.min([step, lower_step, upper_step], axis=0)  # each may have lost its last zeros
        step = np.where(np.isnan(lower + upper), step, finest)
    se_part, se_name = next((part for part in _POWERS if f"{role}_{part}" in places), ""), ""
    if se_part:
        values, se_name = plain_numbers(table, at := places[f"{role}_{se_part}"], rows)[0], table.names[at]
        se = np.sign(values) * np.where(values == 0, 1, abs(values)) ** _POWERS[se_part]
    if names_o_minus_e(name):
        if se_part != "logrank_variance":
            raise DataError(f"Column {quoted(name)} holds O-E. Name its V with {option(f'{role}_logrank_variance')}.")
        estimate = estimate * se**2  # Peto's estimate of the log hazard ratio, (O - E) / V
    sides = sides_of_p_values(table)
    p, p_step = _p_values(table, places, role, one_sided=sides == 1)
    p[np.isin(estimate, (0, 1))] = np.nan  # an estimate that is rounded to no effect has lost its distance from it
    if np.isnan(se).all() and np.isnan(lower + upper).all() and np.isnan(p).all():
        raise DataError(
            f"Column {quoted(name)} has no errors beside it. Name them with {option(f'{role}_se')}, "
            f"{option(f'{role}_variance')}, {option(f'{role}_interval')}, or {option(f'{role}_lower')} and "
            f"{option(f'{role}_upper')}; or else with {option(f'{role}_p')} or {option(f'{role}_logrank_variance')}."
        )
    lower, upper = (np.where(np.isnan(lower + upper), np.nan, end) for end in (lower, upper))
    levels, measures = levels_of(table, places, role, rows, levels, level), [cell.measure for cell in printed]
    cells = Cells(role, name, rows, estimate, lower, upper, se, levels, step, measures, p, p_step, se_part, se_name)
    return cells._replace(sides_in_doubt=bool(np.isnan(sides)))


def _p_values(table: Table, places: Mapping[str, int], role: str, one_sided: bool) -> Float[np.ndarray, "2 row"]:
    """Each row's two-sided p-value, from its own column or the estimate's cell, and the unit of its last digit."""
    values = np.array([p_value_in(text, one_sided=one_sided) for text in texts_of(table, places[role])]).T
    if (at := places.get(f"{role}_p")) is None:
        return values
    one_sided |= bool(ONE_TAIL.search(table.names[at]))
    in_column = np.array([p_value_in(text, alone=True, one_sided=one_sided) for text in texts_of(table, at)]).T
    return np.where(np.isnan(in_column), values, in_column)
