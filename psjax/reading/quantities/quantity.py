"""`Quantity`: a column of measurements or times as numbers, with what is known of their unit."""

import enum
import re
from typing import NamedTuple

import numpy as np

from psjax.data.quoting import quoted
from psjax.reading.cells.durations import as_days
from psjax.reading.cells.numbers import as_numbers, check_range, is_single
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.notes import Note, caution
from psjax.reading.quantities.units import DAYS_IN, stated_unit

_NO_MEASUREMENT = re.compile(r"(?i)missing|unknown|refused|not (done|known|available|applicable|evaluable|measured)")


class UnitIs(enum.Enum):
    """How far a user who gives a time as a bare number can be expected to know the unit of a column."""

    VISIBLE = "the numbers are those that the user sees in the table"
    HIDDEN = "the file keeps the unit out of sight, as R's difftime does"
    CHOSEN = "psjax chose days, for stored durations"
    CONVERTED = "psjax chose days, for times in several units"


class Quantity(NamedTuple):
    """A column's numbers, with NaN where one is missing.

    Attributes:
        unit: Their unit, if the table gives it. One of time is a key of `DAYS_IN`.
        single: Whether they were stored as floats of four bytes.
    """

    name: str
    numbers: ByRow
    unit: str | None = None
    unit_is: UnitIs = UnitIs.VISIBLE
    single: bool = False
    notes: tuple[Note, ...] = ()

    @property
    def in_unit(self) -> str:
        """The unit as words that can follow a noun, such as " in days"; empty if it is not known."""
        return f" in {self.unit}" if self.unit else ""

    def as_days(self) -> "Quantity":
        """A quantity of time, converted from its unit to days."""
        days = DAYS_IN[self.unit or ""]
        return self._replace(numbers=self.numbers if days == 1 else self.numbers * days, unit="days")

    def noting(self, *notes: Note) -> "Quantity":
        """A copy of the quantity with notes appended."""
        return self._replace(notes=(*self.notes, *notes))


def read_quantity(table: Table, position: int, *, is_time: bool) -> Quantity:
    """Read a column of finite numbers with its unit. Durations, and times in several units, become days."""
    name = table.names[position]
    if (days := as_days(table, position)) is not None:
        check_range(table, position, days, signed=True)
        return Quantity(name, days, "days", UnitIs.CHOSEN)
    numbers = as_numbers(table, position, signed=True)
    quantity = Quantity(name, numbers, single=is_single(table, position), notes=_undeclared(table, position, numbers))
    if unit := table.traits_of(position).unit:
        return quantity._replace(unit=unit, unit_is=UnitIs.HIDDEN)
    stated = stated_unit(table, position, ~np.isnan(numbers), is_time)
    if stated.days is None:
        return quantity._replace(unit=stated.unit).noting(*stated.notes)
    converted = Note(f"{stated.notes[0].text} Each is converted to days, of which a month has 30.4375.")
    return quantity._replace(numbers=numbers * stated.days, unit="days", unit_is=UnitIs.CONVERTED).noting(converted)


def _undeclared(table: Table, position: int, numbers: ByRow) -> tuple[Note, ...]:
    """A warning of each code that is labelled as no measurement, but that the file does not declare missing."""
    return tuple(
        caution(
            f"In column {quoted(table.names[position])}, {code:g} is labelled {quoted(label)} but is not declared "
            "missing, and is read as a measurement.",
            "If it is none, declare it missing or leave those cells blank.",
        )
        for code, label in table.traits_of(position).labels.items()
        if isinstance(code, int | float) and _NO_MEASUREMENT.search(str(label)) and (numbers == code).any()
    )
