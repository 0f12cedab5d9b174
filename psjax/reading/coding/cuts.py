"""Reading measurements or times in the units of a threshold or landmark, with rounding error at it undone."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.durations import DAY, SECONDS, as_days
from psjax.reading.cells.numbers import as_numbers, check_range, is_single
from psjax.reading.cells.rounding import rounded_off
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.landmark import Cut
from psjax.reading.notes import Note, caution
from psjax.reading.wording import counted, option

_NO_MEASUREMENT = re.compile(r"(?i)missing|unknown|refused|not (done|known|available|applicable|evaluable|measured)")


class Measurements(NamedTuple):
    """A column's numbers, the threshold or landmark in their units and in words, and notes on the reading."""

    numbers: ByRow
    cut: float
    shown: str
    notes: list[Note]


def in_units(cut: Cut) -> float:
    """A threshold or landmark as a number, in days if it is a duration."""
    return cut.total_seconds() / DAY if isinstance(cut, datetime.timedelta) else cut


def measure(table: Table, position: int, keyword: str, given_cut: Cut, *, signed: bool) -> Measurements:
    """Read a column in the units of a threshold or landmark, setting values within rounding error equal to it."""
    name, unit, cut = quoted(table.names[position]), table.traits_of(position).unit, in_units(given_cut)
    days, notes, is_duration = as_days(table, position), [], isinstance(given_cut, datetime.timedelta)
    shown = f"{cut:.15g} days" if is_duration else f"{cut:.15g} {unit}" if unit else f"{cut:.15g}"
    if days is not None:
        if not is_duration:
            raise DataError(
                f"Column {name} holds durations, and {cut:.15g} has no unit. Say what it is, as in "
                f"{_as_duration(keyword, cut)} for days."
            )
        check_range(table, position, days, signed=signed)
    numbers = as_numbers(table, position, signed=signed) if days is None else days
    if days is None and is_duration:
        if unit not in SECONDS:
            raise DataError(
                f"Column {name} holds numbers without a unit, which cannot be compared with a duration. Pass a number "
                f"in the column's own unit, as in {option(keyword, int(cut) if cut.is_integer() else cut)} for days."
            )
        numbers = numbers * SECONDS[unit] / DAY
    elif days is None and unit in SECONDS:
        finding = f"Column {name} holds durations in {unit}, and {cut:.15g} is taken to be in that unit."
        notes.append(caution(finding, f"To say so, pass {_as_duration(keyword, cut * SECONDS[unit] / DAY)}."))
    if (off := rounded_off(numbers, cut, is_single(table, position))) is not None:
        example = float(numbers[off.argmax()])
        numbers = np.where(off, cut, numbers)
        text = f"Taken as exactly {shown} in column {name}, being within rounding error of it"
        notes.append(Note(f"{text}: {counted(off.sum(), 'value')}, such as {example!r}."))
    return Measurements(numbers, cut, shown, notes + _undeclared_codes(table, position, numbers))


def uncut(table: Table, position: int, *, signed: bool) -> tuple[ByRow, str, list[Note]]:
    """Read a column of measurements or times, with its unit in words if known, and notes. Durations are in days."""
    if (days := as_days(table, position)) is not None:
        check_range(table, position, days, signed=signed)
        return days, " in days", []
    numbers, unit = as_numbers(table, position, signed=signed), table.traits_of(position).unit
    return numbers, f" in {unit}" if unit else "", _undeclared_codes(table, position, numbers)


def _as_duration(keyword: str, days: float) -> str:
    return option(keyword, datetime.timedelta(days=max(min(days, 1e8), -1e8)))


def _undeclared_codes(table: Table, position: int, numbers: ByRow) -> list[Note]:
    """A warning of each code that is labelled as no measurement, but that the file does not declare missing."""
    return [
        caution(
            f"In column {quoted(table.names[position])}, {code:g} is labelled {quoted(label)} but is not declared "
            "missing, and is read as a measurement.",
            "If it is none, declare it missing or leave those cells blank.",
        )
        for code, label in table.traits_of(position).labels.items()
        if isinstance(code, int | float) and _NO_MEASUREMENT.search(str(label)) and (numbers == code).any()
    ]
