"""Code the surrogate and the endpoint of every row, from a coded column, a threshold or a landmark."""

import dataclasses
import operator
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int8

from psjax.data.quoting import quoted, quoted_list
from psjax.errors import DataError
from psjax.reading.cells.codings import (
    MISSING,
    QUESTIONS,
    UNNAMED,
    Coded,
    Question,
    code_binary,
    distinct_values,
    recode,
)
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import Column, Layout, Rows, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.coding.arms import Assigned
from psjax.reading.landmark import Landmark, Threshold
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.wording import about, option

CENSORED = 2
_COMPARE = {"above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le}


@dataclasses.dataclass(frozen=True)
class Measured:
    """A binary variable in every row.

    Attributes:
        value: 0, 1 or CENSORED; it means nothing in a row that is missing.
        missing: The rows without a value, by the column that lacks it.
        coding: How the value was got, in words.
        time: For a landmark, when the value became known or the patient was censored.
        late_event: With two landmarks, the time of an event between this one and the other, or else inf.
    """

    value: Int8[np.ndarray, " row"]
    missing: Mapping[str, Rows]
    coding: str
    time: Float[np.ndarray, " row"] | None = None
    late_event: Float[np.ndarray, " row"] | None = None


@dataclasses.dataclass(frozen=True)
class CodedRows:
    """Every row's trial, arm, surrogate and endpoint. Nothing has been counted or refused as missing.

    Attributes:
        variables: The "surrogate" and the "outcome", in that order.
        missing: The rows that lack any of the four, by the column that lacks it.
    """

    assigned: Assigned
    variables: Mapping[str, Measured]
    missing: Mapping[str, Rows]


def code_variables(assigned: Assigned, layout: Layout, options: Options) -> CodedRows:
    """The surrogate and the endpoint of every row."""
    variables = {role: _measure(assigned.table, layout, options, role) for role in ROLE_WORDS}
    missing = dict(assigned.missing)
    for variable in variables.values():
        for name, rows in variable.missing.items():
            # Two landmarks may share a column.
            missing[name] = rows | missing[name] if name in missing else rows
    return CodedRows(assigned, variables, missing)


def _measure(table: Table, layout: Layout, options: Options, role: str) -> Measured:
    rule, position = getattr(options, role), layout.roles[role]
    name = table.names[position]
    if isinstance(rule, Threshold):
        return _at_threshold(name, as_numbers(table, position, signed=True), rule)
    if isinstance(rule, Landmark):
        flag = layout.roles[f"{role}_{'event' if rule.censor is None else 'censor'}"]
        last = max(float(v.at) for v in (options.surrogate, options.outcome) if isinstance(v, Landmark))
        with about(role):
            return _at_landmark(name, as_numbers(table, position), as_column(table, flag), rule, last)
    return _as_coded(table, table.columns[position], options, role)


def _as_coded(table: Table, column: Column, options: Options, role: str) -> Measured:
    name, positive, negative = column.name, f"{role}_positive", f"{role}_negative"
    coded = code_binary(column, QUESTIONS[role], getattr(options, positive), getattr(options, negative))
    coding = f"{quoted(name)} is {coded.describe()}"
    if unnamed := coded.texts[UNNAMED]:
        if options.missing != "drop":
            raise DataError(
                f"Column {quoted(name)} also has {quoted_list(unnamed)}, first in "
                f"{table.row_name(coded.codes == UNNAMED)}. Add each value to {option(positive)} or "
                f"{option(negative)}, or pass {option('missing', 'drop')} to leave those rows out."
            )
        coding += f", missing for {quoted_list(unnamed)}"
    return Measured(coded.codes, {name: coded.codes < 0}, coding)


def _at_threshold(name: str, numbers: Float[np.ndarray, " row"], rule: Threshold) -> Measured:
    comparison, cut = rule.rule
    value = _COMPARE[comparison](numbers, float(cut)).astype(np.int8)
    coding = f"{quoted(name)} is 1 if {comparison.replace('_', ' ')} {float(cut):.15g}"
    return Measured(value, {name: np.isnan(numbers)}, coding)


def _at_landmark(name: str, time: Float[np.ndarray, " row"], flag: Column, rule: Landmark, last: float) -> Measured:
    event, at = _events(flag, rule), float(rule.at)
    # Arithmetic on the masks is several times quicker than assigning through them.
    value = np.int8(CENSORED) + np.int8(1 - CENSORED) * (time >= at)
    value *= ~((time <= at) & (event.codes == 1))
    # Beyond the landmark it does not matter how follow-up ended.
    missing = {name: np.isnan(time), flag.name: (event.codes == MISSING) & ~(time > at)}
    marks = f"is {quoted_list(event.texts[1])}" if event.texts[1] else "shows none"
    coding = f"is 1 if event-free beyond {quoted(name)} = {at:.15g} (event: {quoted(flag.name)} {marks})"
    late_event = np.where((event.codes == 1) & (at < time) & (time < last), time, np.inf) if at < last else None
    return Measured(value, missing, coding, np.minimum(time, at), late_event)


def _events(flag: Column, rule: Landmark) -> Coded:
    question = Question("an event", "event_value", None)
    if rule.censor is None or rule.event_value is not None:
        return code_binary(flag, question, rule.event_value)
    values = distinct_values(flag)
    # CDISC numbers the reasons for censoring from 1. Without any 0, values 1 and 2 may be R's coding instead.
    if 0.0 in values and all(isinstance(key, float) and key >= 0 and key.is_integer() for key in values):
        return recode(flag, {key: int(key == 0) for key in values})
    censored = code_binary(flag, question)
    codes = np.where(censored.codes == MISSING, MISSING, 1 - censored.codes).astype(np.int8)
    return Coded(codes, {1: censored.texts[0], 0: censored.texts[1]})
