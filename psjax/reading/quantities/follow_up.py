"""A time to an event and its status, from one column of times, from two, or from dates; for landmarks and survival."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.blocks import uncoded
from psjax.reading.cells.codings import Coded, remedy_for_blanks
from psjax.reading.cells.rounding import tied
from psjax.reading.cells.table import Rows, Table
from psjax.reading.cells.texts import as_column, trial_column
from psjax.reading.coding.events import EVENTS, code_events
from psjax.reading.landmark import Followed
from psjax.reading.notes import Note, caution
from psjax.reading.quantities.dates import as_day_numbers
from psjax.reading.quantities.plausibility import doubt_dates, doubt_logarithm, doubt_magnitudes, doubt_placeholders
from psjax.reading.quantities.quantity import Quantity, UnitIs, read_quantity
from psjax.reading.quantities.status import check_blank_times, doubt_blank_status
from psjax.reading.quantities.units import DAYS_IN
from psjax.reading.selection.names import names_a_start
from psjax.reading.wording import counted, option


class FollowUp(NamedTuple):
    """Each row's time from randomisation, and whether it ended in an event.

    Attributes:
        event: 1 for an event, 0 for censoring, and negative where that is not known.
        missing_status: The rows without a status, by the column that lacks it.
        coding: How the events, and any time from several columns, were got, in words.
        for_blanks, suspect_blanks: As in `Measured`.
    """

    time: Quantity
    event: np.ndarray
    missing_status: dict[str, Rows]
    coding: str
    for_blanks: str = ""
    suspect_blanks: str = ""


def read_follow_up(table: Table, roles: Mapping[str, int], role: str, rule: Followed) -> FollowUp:
    """Read the times and statuses of the "surrogate" or the "outcome", and refuse or question implausible ones."""
    trial, flag_at = trial_column(table, roles), roles.get(f"{role}_event", roles.get(f"{role}_censor"))
    ends = [roles[name] for name in (role, f"{role}_censor_time") if name in roles]
    start = roles.get(f"{role}_start")
    time, *last_contact = _lengths(table, ends) if start is None else _since(table, ends, start)
    if flag_at is None:
        event = (~np.isnan(time.numbers)).astype(np.int8)
        follow_up = FollowUp(time, event, {}, f"event: {quoted(time.name)} is filled in")
    else:
        flag = as_column(table, flag_at)
        coded, competing = code_events(flag, rule)
        event, time, blank = coded.codes, time.noting(*competing), uncoded(coded.codes)
        remedy = remedy_for_blanks(flag, EVENTS, coded) if blank.any() else ""
        follow_up = FollowUp(time, event, {flag.name: blank}, f"event: {quoted(flag.name)} {_marks(coded)}", remedy)
    coding = follow_up.coding
    for censored_at in last_contact:
        numbers = np.where((event == 0) & ~np.isnan(censored_at.numbers), censored_at.numbers, time.numbers)
        time = time._replace(numbers=numbers, single=time.single or censored_at.single).noting(*censored_at.notes)
        coding += f"; censored at {quoted(censored_at.name)}"
    if start is not None:
        coding += f"; counted from {quoted(table.names[start])}"
    names = [table.names[at] for at in (*ends, start) if at is not None]
    time = time.noting(*check_blank_times(table, names, time.numbers, event, trial, [*roles.values()]))
    suspect = "" if flag_at is None else doubt_blank_status(flag, coded, time.numbers, trial)
    time = _with_ties(doubt_placeholders(doubt_magnitudes(time, trial)))
    return follow_up._replace(time=time, coding=coding, suspect_blanks=suspect)


def _marks(event: Coded) -> str:
    return f"is {' or '.join(map(quoted, event.texts[1]))}" if event.texts[1] else "shows none"


def _lengths(table: Table, positions: Sequence[int]) -> list[Quantity]:
    """Columns of times from randomisation, in one unit."""
    columns = [doubt_logarithm(table, at, read_quantity(table, at, is_time=True)) for at in positions]
    columns = [doubt_dates(column, _remedy_for_dates(table)) for column in columns]
    named = [set(re.findall("day|week|month|year", column.name.lower())) for column in columns]
    if all(named) and not set.intersection(*named):
        finding = f"Columns {quoted_list(column.name for column in columns)} are named for different units."
        columns[0] = columns[0].noting(caution(finding, "Give both in one unit."))
    return _in_one_unit(columns)


def _since(table: Table, ends: Sequence[int], start: int) -> list[Quantity]:
    """The times from the column `start` to each of `ends`: in days between dates, or in the unit of their numbers."""
    dates = {at: as_day_numbers(table, at) for at in (start, *ends)}
    first, *others = columns = [
        read_quantity(table, at, is_time=True) if days is None else Quantity(table.names[at], days, "days")
        for at, days in dates.items()
    ]
    filled = [not np.isnan(column.numbers).all() for column in columns]
    kinds = {days is not None: table.names[at] for (at, days), used in zip(dates.items(), filled, strict=True) if used}
    if len(kinds) > 1:
        raise DataError(
            f"Column {quoted(kinds[True])} holds dates, and {quoted(kinds[False])} numbers. With {option('start')}, "
            "give dates in all columns. Times that are already counted from randomisation need no start."
        )
    first, *others = _in_one_unit(columns)
    times = [end._replace(numbers=end.numbers - first.numbers, single=end.single or first.single) for end in others]
    for time in times:
        if (early := time.numbers < 0).any():
            raise DataError(
                f"Column {quoted(time.name)} is before {quoted(first.name)} in {table.row_name(early)}. Correct the "
                f"one that is wrong, and check that {option('start')} names the time of randomisation."
            )
    return [times[0].noting(*first.notes), *times[1:]]


def _in_one_unit(columns: list[Quantity]) -> list[Quantity]:
    """Columns of times in a common unit. Plain numbers take the unit that another column shows."""
    filled = [column for column in columns if not np.isnan(column.numbers).all()]
    stated = [column for column in filled if column.unit]
    if not stated or len(columns) == 1:
        return columns
    if len(stated) < len(filled) and (odd := [column for column in stated if column.unit_is is not UnitIs.VISIBLE]):
        plain = next(column for column in filled if not column.unit)
        raise DataError(
            f"Column {quoted(odd[0].name)} holds durations, and {quoted(plain.name)} numbers without a unit. Give "
            "both in the same way."
        )
    if len({column.unit for column in stated}) == 1:
        return [column._replace(unit=stated[0].unit, unit_is=stated[0].unit_is) for column in columns]
    if not all(column.unit in DAYS_IN for column in filled):
        raise DataError(f"Columns {quoted(stated[0].name)} and {quoted(stated[1].name)} differ in unit. Convert one.")
    return [(column.as_days() if column.unit else column)._replace(unit_is=UnitIs.CONVERTED) for column in columns]


def _remedy_for_dates(table: Table) -> str:
    if start := next((table.names[at] for at in table.held if names_a_start(table.names[at])), None):
        return f"If they are dates, and {quoted(start)} is that of randomisation, pass {option('start', start)}."
    return f"If they are dates, name the column with the date of randomisation in {option('start')}."


def _with_ties(time: Quantity) -> Quantity:
    """Times with those that differ only by rounding error made equal, since the order of near ties changes a hazard."""
    if (numbers := tied(time.numbers, time.single)) is None:
        return time
    changed = counted((abs(numbers - time.numbers) > 0).sum(), "value")
    text = f"Times in column {quoted(time.name)} that differ only by rounding error are tied, which changes {changed}."
    return time._replace(numbers=numbers).noting(Note(text))
