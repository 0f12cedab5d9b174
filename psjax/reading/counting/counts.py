"""Count patients by trial, arm, surrogate and endpoint, over the rows in which all four are known."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.blocks import any_of, blocks
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import ByRow, Codes, Rows
from psjax.reading.coding.arms import OtherArms
from psjax.reading.coding.variables import CENSORED, CodedRows
from psjax.reading.counting.units import doubt_named_count, implied_count, named_count
from psjax.reading.notes import Note, amount
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.tally import Tally
from psjax.reading.wording import option


@dataclasses.dataclass(frozen=True)
class Counted:
    """The counts from a table's complete rows, and what is needed to account for missing and censored rows.

    Attributes:
        arm: 2 * trial + z; it means nothing in a row that lacks either.
        patients: The count of each row, or None for one row a patient.
        count: The column that it is from.
        missing: The rows that lack a value or a count, by the column that lacks it.
        uncounted: The rows that are not in the tally, being missing or censored.
    """

    tally: Tally
    coded: CodedRows
    arm: Codes
    patients: ByRow | None
    count: str | None
    missing: Mapping[str, Rows]
    uncounted: Rows


def count_patients(coded: CodedRows, layout: Layout, options: Options) -> Counted:
    """Count the patients by trial, arm, surrogate and endpoint, leaving aside missing and censored rows."""
    assigned, table, missing = coded.assigned, coded.assigned.table, dict(coded.missing)
    arm = 2 * assigned.trial
    arm += assigned.z
    uncounted = _cell_unknown(coded)
    count, patients = named_count(table, layout, options), None
    doubts: list[Note] = []
    if count is None:
        # The number of rows in each cell shows what a row is. If it is a patient, they are the counts as well.
        counts = _add_up(coded, arm, uncounted, None)
        binary = not options.declared
        count = implied_count(table, layout, counts, binary) if options.count is None else None
    elif options.count is None and options.total is None:
        doubts = doubt_named_count(table, count, _add_up(coded, arm, uncounted, None))
    if count is not None:
        patients = as_numbers(table, count)
        missing[table.names[count]] = np.isnan(patients)
        uncounted |= missing[table.names[count]]
        if (events := coded.variables["outcome"].events) is None:
            counts = _add_up(coded, arm, uncounted, patients)
        else:
            _check_events(coded, layout, events, patients)
            others = _add_up(coded, arm, uncounted, patients - events)
            counts = _add_up(coded, arm, uncounted, events) + others[..., ::-1]
    measured = dict.fromkeys(note for variable in coded.variables.values() for note in variable.notes)
    notes = (*table.notes, *_other_arms(assigned.other_arms, count), *measured, *doubts)
    tally = Tally(counts, np.zeros(len(counts), int), assigned.labels, _coding(coded, count, options), notes)
    return Counted(tally, coded, arm, patients, None if count is None else table.names[count], missing, uncounted)


def _check_events(coded: CodedRows, layout: Layout, events: ByRow, total: ByRow) -> None:
    table = coded.assigned.table
    name, whole = (quoted(table.names[layout.roles[role]]) for role in ("outcome", "total"))
    if (over := events > total).any():
        raise DataError(
            f"Column {name} has {events[over][0]:g} in {table.row_name(over)}, more than the {total[over][0]:g} in "
            f"{whole}. Give {option('outcome')} the patients with an event, and {option('total')} all patients."
        )
    known = events[~np.isnan(events)]
    if (known <= 1).all() and (known != known.round()).any() and (total > 1).any():
        raise DataError(f"Column {name} looks like shares of {whole}. Give {option('outcome')} numbers of patients.")


def _cell_unknown(coded: CodedRows) -> Rows:
    unknown = any_of(coded.missing.values(), len(coded.assigned.table))
    for variable in coded.variables.values():
        if variable.time is not None:
            unknown |= variable.value == CENSORED
    return unknown


def _add_up(coded: CodedRows, arm: Codes, skipped: Rows, patients: ByRow | None) -> Float[np.ndarray, "trial z s y"]:
    trials = len(coded.assigned.labels)
    s, y = coded.variables["surrogate"].value, coded.variables["outcome"].value
    counts = np.zeros(8 * trials + 1)  # the last takes the rows that are skipped
    for block in blocks(len(arm)):
        cell = 4 * arm[block].astype(np.int32) + (2 * s[block] + y[block])
        cell += skipped[block] * (8 * trials - cell)
        counts += np.bincount(cell, None if patients is None else patients[block], len(counts))
    return counts[:-1].reshape(trials, 2, 2, 2)


def _coding(coded: CodedRows, count: int | None, options: Options) -> str:
    assigned = coded.assigned
    variables = "; ".join(f"{ROLE_WORDS[role]} {variable.coding}" for role, variable in coded.variables.items())
    counts = "Counts" if options.total is None else "Totals"
    each_row = "Each row is a patient" if count is None else f"{counts} are from {quoted(assigned.table.names[count])}"
    return f"Coding: treatment {assigned.coding}; {variables}. {each_row}."


def _other_arms(other: OtherArms | None, count: int | None) -> list[Note]:
    if other is None:
        return []
    size = amount(other.rows, None if count is None else as_numbers(other.table, count))
    text = f"Left out as in other arms ({quoted_list(other.names)}): {size}."
    return [Note(text, True, int(other.rows.sum()), "in other arms")]
