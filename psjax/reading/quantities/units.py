"""The unit of a column of measurements or times, as another column gives it: AVALU for AVAL, or dose_unit for dose."""

import re
from typing import NamedTuple

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.durations import DAY, SECONDS
from psjax.reading.cells.table import ByRow, Column, Rows, Table
from psjax.reading.cells.texts import few_values
from psjax.reading.cells.values import folded, is_missing, name_key
from psjax.reading.notes import Note, caution

DAYS_IN = {unit: seconds / DAY for unit, seconds in SECONDS.items()} | {"months": 365.25 / 12, "years": 365.25}
"""The days in each unit of time. A month and a year have their mean lengths."""
_SPELLINGS = {
    "years": "y|yrs?|years?",
    "months": "mos?|mons?|mths?|months?",
    "weeks": "w|wks?|weeks?",
    "days": "d|days?",
    "hours": "h|hrs?|hours?",
    "minutes": "mins?|minutes?",
    "seconds": "s|secs?|seconds?",
}
_EQUAL = {"pg/ml": "ng/l", "ng/ml": "ug/l", "ug/ml": "mg/l", "10^3/ul": "10^9/l", "10^6/ul": "10^12/l"}
_OF_ANY_COLUMN = re.compile(r"(time|t)?units?")
_LIKE_A_UNIT = re.compile(r".+/.+|%|[kmcu]?[glm]|lbs?|in|mm ?hg|kpa")


class Stated(NamedTuple):
    """The unit that a table states for a column's rows.

    Attributes:
        unit: The one unit of them all, or None.
        days: If the rows are in several units of time, the days in each row's unit.
    """

    unit: str | None = None
    days: ByRow | None = None
    notes: tuple[Note, ...] = ()


def stated_unit(table: Table, position: int, filled: Rows, is_time: bool) -> Stated:
    """Look up the unit of a column's `filled` rows. Several units are refused, unless they are all of time."""
    named_for_it, generic = _unit_columns(table, position)
    for column in filter(None, (few_values(table, at) for at in named_for_it or generic)):
        used = np.unique(column.codes[filled]).tolist() if len(column.present) > 1 else column.present
        spellings = {_canonical(column.values[code]): column.values[code] for code in used}
        units = sorted(set(spellings) - {""})
        of_time = all(unit in DAYS_IN for unit in units)
        # A column called "unit" may be a hospital's, or be about another column.
        fits = of_time if is_time else not of_time and all(map(_LIKE_A_UNIT.fullmatch, units))
        if not units or not (named_for_it or fits):
            continue
        if len(units) == 1:
            return Stated(units[0] if of_time else spellings[units[0]])
        finding = (
            f"Column {quoted(table.names[position])} is in several units: {quoted(column.name)} has "
            f"{quoted_list(spellings[unit] for unit in units)}."
        )
        if of_time and (named_for_it or name_key(column.name).startswith("t")):
            return Stated(days=_days_by_row(table, column, filled, finding), notes=(Note(finding),))
        if named_for_it:
            raise DataError(f"{finding} Convert the values to one unit, and give {quoted(column.name)} that unit.")
        named = quoted(f"{table.names[position]}_unit")
        remedy = f"call that column {named}" if of_time else "convert the values to one of them"
        finding = finding.replace(" is in several", " may be in several", 1)
        return Stated(notes=(caution(finding, f"If those are its units, {remedy}."),))
    return Stated()


def _days_by_row(table: Table, column: Column, filled: Rows, finding: str) -> ByRow:
    days = np.array([DAYS_IN.get(_canonical(text), np.nan) for text in column.values])[column.codes]
    if (unknown := np.isnan(days) & filled).any():
        raise DataError(f"{finding} It is blank in {table.row_name(unknown)}. Give every value its unit.")
    return days


def _canonical(text: str) -> str:
    """A unit as a key for comparison: its usual name if it is one of time, and "" if it is missing."""
    word = "" if is_missing(text) else folded(text).replace("(s)", "s").replace(" ", "").rstrip(".")
    word = re.sub(r"^x?10(\^|\*+|e)", "10^", word.replace("\u03bc", "u"))
    word = _EQUAL.get(word, word)
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), word)


def _unit_columns(table: Table, position: int) -> tuple[list[int], list[int]]:
    """The columns of the same file that are named as this column's unit, and those named as a unit of any."""

    def key(at: int) -> str:
        return name_key(table.names[at] if table.named_by is None else table.names[at].rpartition(".")[2])

    stem, source = key(position), table.traits_of(position).joined_by
    names = {f"{stem}unit", f"{stem}units", f"unit{stem}", f"units{stem}"}
    if re.fullmatch("aval|chg|base", stem):  # ADaM
        names.add("avalu")
    elif re.fullmatch("[a-z]{2}(stres[nc]|orres)", stem):  # SDTM
        names.add(re.sub("(?<=stres)[nc]$", "", stem) + "u")
    beside = [at for at in table.held if at != position and table.traits_of(at).joined_by == source]
    return [at for at in beside if key(at) in names], [at for at in beside if _OF_ANY_COLUMN.fullmatch(key(at))]
