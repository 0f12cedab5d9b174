"""Code the surrogate and the endpoint of every row, from a coded column, a threshold or a landmark."""

import dataclasses
import operator
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int8

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.blocks import any_of, blocks, uncoded
from psjax.reading.cells.codings import (
    MISSING,
    QUESTIONS,
    UNNAMED,
    blanks_of,
    code_binary,
    code_digit,
    remedy_for_blanks,
)
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import ByRow, Column, Rows, Table
from psjax.reading.cells.texts import as_column, trial_column
from psjax.reading.cells.values import is_blank
from psjax.reading.coding.arms import Assigned
from psjax.reading.coding.measurement import Measurement, Values
from psjax.reading.landmark import Landmark, Threshold
from psjax.reading.notes import Note, caution
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.quantities.cuts import in_units, measure
from psjax.reading.quantities.follow_up import FollowUp, read_follow_up
from psjax.reading.quantities.plausibility import doubt_dates, doubt_magnitudes
from psjax.reading.quantities.quantity import read_quantity
from psjax.reading.quantities.units import DAYS_IN
from psjax.reading.selection.names import names_a_time_to_event
from psjax.reading.wording import about, option

CENSORED = 2
_COMPARE = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}


@dataclasses.dataclass(frozen=True)
class Measured:
    """The surrogate or the endpoint in every row, coded as binary, with what is missing or censored.

    Attributes:
        value: 0, 1 or CENSORED; it means nothing in a row that is missing.
        missing: The rows without a value, by the column that lacks it.
        coding: How the value was got, in words.
        time: For a landmark, when the value became known or the patient was censored.
        late_event: With two landmarks, the time of an event between this one and the other, or else inf.
        events: With a total, how many of a row's patients have `value`. The rest have the other one.
        for_blanks: How to make a value of the blanks, if the column looks like a box that is ticked or left empty.
        suspect_blanks: What the blanks seem to stand for, with a remedy, if the variable's own columns show it.
        blanks_as_no: The keyword that would count the column's blanks as 0, if it has any.
        is_coded: Whether the column holds the two values themselves.
        whole: A variable that is not binary. `value` is then 0 for a surrogate, and 1 for an endpoint other than 0.
    """

    value: Int8[np.ndarray, " row"]
    missing: Mapping[str, Rows]
    coding: str
    time: ByRow | None = None
    late_event: ByRow | None = None
    events: ByRow | None = None
    notes: Sequence[Note] = ()
    for_blanks: str = ""
    suspect_blanks: str = ""
    blanks_as_no: str = ""
    is_coded: bool = False
    whole: Values | None = None


@dataclasses.dataclass(frozen=True)
class CodedRows:
    """Every row's trial, arm, surrogate and endpoint, before any are counted or refused as missing.

    Attributes:
        variables: The "surrogate" and the "outcome", in that order.
        missing: The rows that lack any of the four, by the column that lacks it.
    """

    assigned: Assigned
    variables: Mapping[str, Measured]
    missing: Mapping[str, Rows]


def code_variables(assigned: Assigned, layout: Layout, options: Options) -> CodedRows:
    """Code the surrogate and the endpoint of every row, and collect the rows that lack a value."""
    variables = {}
    for role in ROLE_WORDS:
        with about(role):
            variables[role] = _measure(assigned.table, layout, options, role)
    if (whole := variables["outcome"].whole) and whole.ruled_out is not None:
        variables["surrogate"] = _filled(variables["surrogate"], whole.ruled_out)
    missing = dict(assigned.missing)
    for variable in variables.values():
        for name, rows in variable.missing.items():
            # Two landmarks may share a column.
            missing[name] = rows | missing[name] if name in missing else rows
    return CodedRows(assigned, variables, missing)


def _filled(variable: Measured, rows: Rows) -> Measured:
    """A binary variable with its missing values set to 0 in the rows of a mask."""
    value = variable.value * ~(rows & any_of(variable.missing.values(), len(rows)))
    missing = {name: absent & ~rows for name, absent in variable.missing.items()}
    return dataclasses.replace(variable, value=value, missing=missing)


def _measure(table: Table, layout: Layout, options: Options, role: str) -> Measured:
    rule, position = getattr(options, role), layout.roles[role]
    if isinstance(rule, Measurement):
        whole = rule.read(table, layout.roles, role)
        value = ((whole.y != 0) & (role == "outcome")).astype(np.int8)
        measured = Measured(value, whole.missing, whole.coding, notes=whole.notes, whole=whole)
        return dataclasses.replace(measured, for_blanks=whole.for_blanks, suspect_blanks=whole.suspect_blanks)
    if isinstance(rule, Threshold):
        return _at_threshold(table, layout.roles, options, role)
    if isinstance(rule, Landmark):
        last = max(in_units(landmark.cut) for landmark in options.landmarks())
        return _at_landmark(read_follow_up(table, layout.roles, role, rule), rule, last)
    if role == "outcome" and "total" in layout.roles:
        return _as_events(table, position, options)
    return _as_coded(table, table.columns[position], options, role)


def _as_coded(table: Table, column: Column, options: Options, role: str) -> Measured:
    name, positive, negative = column.name, f"{role}_positive", f"{role}_negative"
    coded = code_binary(column, QUESTIONS[role], getattr(options, positive), getattr(options, negative))
    coding, notes = f"{quoted(name)} is {coded.describe()}", []
    if unnamed := coded.texts[UNNAMED]:
        both = coded.texts[0] and coded.texts[1]
        if options.missing == "keep" and both:
            finding = f"In column {quoted(name)}, {quoted_list(unnamed)} is taken as a missing value."
            notes.append(caution(finding, f"If it is not, add it to {option(positive)} or {option(negative)}."))
        elif options.missing != "drop":
            drop = f", or pass {option('missing', 'drop')} to leave those rows out" if both else ""
            raise DataError(
                f"Column {quoted(name)} also has {quoted_list(unnamed)}, first in "
                f"{table.row_name(coded.codes == UNNAMED)}. Add each value to {option(positive)} or "
                f"{option(negative)}{drop}."
            )
        coding += f", missing for {quoted_list(unnamed)}"
    remedy = remedy_for_blanks(column, QUESTIONS[role], coded)
    as_no, gaps = "", [text for text in blanks_of(column) if text in coded.texts[MISSING]]
    if gaps:
        zeros = gaps if options.names_no_value(role) else [*coded.texts[0], *gaps]
        as_no = option(negative, zeros if zeros[1:] else zeros[0])
    missing = {name: uncoded(coded.codes)}
    return Measured(coded.codes, missing, coding, notes=notes, for_blanks=remedy, blanks_as_no=as_no, is_coded=True)


def _as_events(table: Table, position: int, options: Options) -> Measured:
    name, events = table.names[position], as_numbers(table, position)
    value = code_digit("the events", QUESTIONS["outcome"], options.outcome_positive, options.outcome_negative)[1]
    coding = f"is {value} for the patients counted in {quoted(name)}"
    return Measured(np.full(len(table), value, np.int8), {name: np.isnan(events)}, coding, events=events)


def _at_threshold(table: Table, roles: Mapping[str, int], options: Options, role: str) -> Measured:
    rule, position = getattr(options, role), roles[role]
    name, comparison = table.names[position], rule.rule[0]
    quantity = read_quantity(table, position, is_time=names_a_time_to_event(name))
    if is_time := names_a_time_to_event(name) or quantity.unit in DAYS_IN:
        quantity = doubt_dates(quantity)
    quantity = doubt_magnitudes(quantity, trial_column(table, roles))
    numbers, cut, shown, notes = measure(quantity, comparison, rule.cut)
    value, missing = _COMPARE[comparison](numbers, cut).astype(np.int8), np.isnan(numbers)
    coding = f"{quoted(name)} is 1 if {comparison.replace('_', ' ')} {shown}"
    if not missing.any():
        return Measured(value, {name: missing}, coding, notes=notes)
    # A code that says why a value is missing is no blank.
    blank = missing.copy()
    gaps = as_column(table.without(~missing), position, few=False)
    blank[missing] = gaps.where(lambda text: text == "NaT" or is_blank(text))
    if (meant := options.value_of_blanks(role)) is not None:
        value[blank] = meant
        return Measured(value, {name: missing & ~blank}, f"{coding}, and {meant} if blank", notes=notes)
    suspect = ""
    if is_time and blank.any():
        never = option(f"{role}_{'positive' if _COMPARE[comparison](np.inf, cut) else 'negative'}", "")
        suspect = (
            f"Column {quoted(name)} seems to hold times to an event, which are blank if it never happened, and so not "
            f"at random. If that is what a blank stands for, pass {never}."
        )
    as_no = option(f"{role}_negative", "")
    return Measured(value, {name: missing}, coding, notes=notes, blanks_as_no=as_no, suspect_blanks=suspect)


def _at_landmark(follow_up: FollowUp, rule: Landmark, last: float) -> Measured:
    name, event = follow_up.time.name, follow_up.event
    time, at, shown, notes = measure(follow_up.time, "at", rule.cut)
    value, missing = np.empty(len(time), np.int8), {name: np.isnan(time)}
    for block in blocks(len(time)):
        # Arithmetic on the masks is several times quicker than assigning through them.
        value[block] = np.int8(CENSORED) + np.int8(1 - CENSORED) * (time[block] >= at)
        value[block] *= ~((time[block] <= at) & (event[block] == 1))
    # Beyond the landmark it does not matter how follow-up ended.
    lacking = {flag: rows & ~(time > at) if rows.any() else rows for flag, rows in follow_up.missing_status.items()}
    matters = any(rows.any() for rows in lacking.values())
    coding = f"is 1 if event-free beyond {quoted(name)} = {shown} ({follow_up.coding})"
    late_event = np.where((event == 1) & (at < time) & (time < last), time, np.inf) if at < last else None
    known_at = np.minimum(time, at, out=time)
    measured = Measured(value, missing | lacking, coding, known_at, late_event, notes=notes)
    if not matters:
        return measured
    return dataclasses.replace(measured, for_blanks=follow_up.for_blanks, suspect_blanks=follow_up.suspect_blanks)
