"""Comparing measurements or times with a threshold or a landmark: in one unit, and with rounding error undone."""

import datetime
from typing import NamedTuple

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.durations import DAY
from psjax.reading.cells.rounding import rounded_off
from psjax.reading.cells.table import ByRow
from psjax.reading.landmark import Cut
from psjax.reading.notes import Note, caution
from psjax.reading.quantities.quantity import Quantity, UnitIs
from psjax.reading.quantities.units import DAYS_IN
from psjax.reading.wording import counted, option


class Measurements(NamedTuple):
    """A column's numbers, the threshold or landmark in their units and in words, and notes on the reading."""

    numbers: ByRow
    cut: float
    shown: str
    notes: list[Note]


def in_units(cut: Cut) -> float:
    """A threshold or landmark as a number, in days if it is a duration."""
    return cut.total_seconds() / DAY if isinstance(cut, datetime.timedelta) else cut


def in_days(quantity: Quantity, keyword: str, days: float) -> Quantity:
    """A column in days, for comparison with the duration that a keyword gives. One without a unit is refused."""
    if quantity.unit not in DAYS_IN:
        raise DataError(
            f"Column {quoted(quantity.name)} holds numbers without a unit, which cannot be compared with a duration. "
            f"Pass a number in the column's own unit, as in {option(keyword, int(days) if days.is_integer() else days)}"
            " for days."
        )
    return quantity.as_days()


def measure(quantity: Quantity, keyword: str, given_cut: Cut) -> Measurements:
    """A column in the units of a threshold or landmark, with the values within rounding error of it set equal to it."""
    name, cut = quoted(quantity.name), in_units(given_cut)
    if isinstance(given_cut, datetime.timedelta):
        quantity = in_days(quantity, keyword, cut)
    elif quantity.unit_is in (UnitIs.CHOSEN, UnitIs.CONVERTED):
        why = " ".join(note.text for note in quantity.notes) or f"Column {name} holds durations."
        raise DataError(f"{why} {cut:.15g} has no unit. Say what it is, as in {as_duration(keyword, cut)} for days.")
    elif quantity.unit_is is UnitIs.HIDDEN and quantity.unit in DAYS_IN:
        finding = f"Column {name} holds durations in {quantity.unit}, and {cut:.15g} is taken to be in that unit."
        remedy = f"To say so, pass {as_duration(keyword, cut * DAYS_IN[quantity.unit])}."
        quantity = quantity.noting(caution(finding, remedy))
    numbers, notes, shown = quantity.numbers, list(quantity.notes), f"{cut:.15g} {quantity.unit or ''}".strip()
    if (off := rounded_off(numbers, cut, quantity.single)) is not None:
        example = float(numbers[off.argmax()])
        numbers = np.where(off, cut, numbers)
        text = f"Taken as exactly {shown} in column {name}, being within rounding error of it"
        notes.append(Note(f"{text}: {counted(off.sum(), 'value')}, such as {example!r}."))
    return Measurements(numbers, cut, shown, notes)


def as_duration(keyword: str, days: float) -> str:
    """A keyword with a duration of so many days, as a message spells it."""
    return option(keyword, datetime.timedelta(days=max(min(days, 1e8), -1e8)))
