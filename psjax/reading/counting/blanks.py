"""Blanks in the surrogate or the endpoint that seem to carry a meaning, and so are not missing at random."""

import re

import numpy as np
from jaxtyping import Int

from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.blocks import any_of, how_many
from psjax.reading.cells.table import Rows, Table
from psjax.reading.cells.texts import few_values
from psjax.reading.cells.values import name_key
from psjax.reading.coding.variables import Measured
from psjax.reading.counting.counts import Counted
from psjax.reading.notes import Note, caution
from psjax.reading.options import ROLE_WORDS
from psjax.reading.quantities.status import decided_by, ticked_trials
from psjax.reading.wording import option, spelled

OTHER_AXES = {"surrogate": (0, 1, 3), "outcome": (0, 1, 2)}
# Only a column about what became of a patient counts, since one that marks the recorded values decides blanks too.
_ABOUT_OUTCOME = re.compile(r"resp|remission|death|dead|died|alive|surviv|event|cens|cnsr|status|progress|relaps|recur")
_ABOUT_RECORDING = re.compile(r"(?i)assess|evalua|availab|record|sample|missing|unknown|not done|\blost\b|^n[ed]$")
_MOST_VALUES = 12


def doubt_blanks(counted: Counted) -> list[Note]:
    """Warn of blanks that are kept or left out as missing values, although they seem to carry a meaning."""
    variables = counted.coded.variables
    doubts = {role: variable.for_blanks or meaning_of_blanks(counted, role) for role, variable in variables.items()}
    return [
        caution(
            f"Blanks in the {ROLE_WORDS[role]} are taken as missing values. {doubt}",
            "If they are missing by chance alone, nothing need change.",
        )
        for role, doubt in doubts.items()
        if doubt and any(rows.any() for rows in variables[role].missing.values())
    ]


def meaning_of_blanks(counted: Counted, role: str) -> str:
    """What the blanks of the surrogate or the endpoint seem to stand for, with a remedy; empty if there is no sign."""
    variable, assigned = counted.coded.variables[role], counted.coded.assigned
    if not (blank := any_of(variable.missing.values(), len(assigned.table))).any():
        return ""
    if variable.suspect_blanks:
        return variable.suspect_blanks
    names = quoted_list(name for name, rows in variable.missing.items() if rows.any())
    if role == "outcome" and _blank_without_surrogate(counted, blank):
        reader = spelled(python=" to read_patients", command_line="")
        return (
            f"Column {names} is blank wherever the surrogate is 0. If the endpoint does not exist for those patients, "
            f"as after death, pass {option('truncated', True)}{reader}."
        )
    remedy = f"If a blank stands for no, pass {variable.blanks_as_no}." if variable.blanks_as_no else ""
    if variable.is_coded and remedy and len(ticked := _ticked_or_blank(counted, variable, OTHER_AXES[role])):
        trials = quoted_list(assigned.labels[trial] for trial in ticked)
        return f"In trial {trials}, column {names} is nearly always either 1 or blank. {remedy}"
    if deciding := _deciding_column(assigned.table, blank, variable):
        finding = f"Column {names} is blank nearly always where {deciding}, and seldom elsewhere, so not at random."
        return f"{finding} {remedy or 'Give those patients the value that this implies, if there is one.'}"
    return ""


def rows_with_surrogate(counted: Counted, value: int) -> Rows:
    """The rows that hold patients whose binary surrogate is known to have this value."""
    variable = counted.coded.variables["surrogate"]
    rows = (variable.value == value) & ~any_of(variable.missing.values(), len(counted.arm)) & (variable.whole is None)
    return rows if counted.patients is None else rows & (counted.patients != 0)


def _blank_without_surrogate(counted: Counted, blank: Rows) -> bool:
    """Whether the endpoint is blank for every patient with S = 0, in both arms, and not for most of the others."""
    zeros, ones = (rows_with_surrogate(counted, value) for value in (0, 1))
    in_both_arms = len(np.unique(counted.coded.assigned.z[zeros])) > 1
    return bool(in_both_arms and blank[zeros].all() and 2 * blank[ones].sum() < ones.sum())


def _ticked_or_blank(counted: Counted, variable: Measured, others: tuple[int, ...]) -> Int[np.ndarray, " found"]:
    """The trials that seem to record 0 as a blank in the surrogate or the endpoint."""
    trial, [absent] = counted.coded.assigned.trial, variable.missing.values()
    zeros, ones = counted.tally.counts.sum(axis=others[1:]).T
    blanks = how_many(trial, absent & (trial >= 0), len(zeros))
    return ticked_trials(blanks, zeros, ones)


def _deciding_column(table: Table, blank: Rows, variable: Measured) -> str:
    """A clause that names the values of another column with which the blanks go, such as a death; or else empty.

    The trial, the arm and a coded surrogate or endpoint are not searched, since the model conditions on them.
    """
    for position in table.held:
        name = table.names[position]
        if position in table.columns or name in variable.missing or not _ABOUT_OUTCOME.search(name_key(name)):
            continue
        if (column := few_values(table, position)) is None or len(column.present) > _MOST_VALUES:
            continue
        codes = column.codes % len(column.values)
        blanks, rows = (np.bincount(each, minlength=len(column.values)) for each in (codes[blank], codes))
        inside = (2 * blanks > rows) & np.array([bool(text) for text in column.values])
        outside = ~inside & np.array([bool(text) for text in column.values])
        counts = blanks[inside].sum(), (rows - blanks)[inside].sum(), blanks[outside].sum(), rows[outside].sum()
        values = [column.values[at] for at in np.flatnonzero(inside)]
        if decided_by(*counts) and not (_ABOUT_RECORDING.search(name) or all(map(_ABOUT_RECORDING.search, values))):
            return f"{quoted(name)} is {' or '.join(map(quoted, values))}"
    return ""
