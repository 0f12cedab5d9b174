"""Rows with a missing value: refused by name, or left out on request and reported."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from psjax.data.quoting import quoted
from psjax.display import listing
from psjax.errors import DataError
from psjax.reading.cells.table import Layout, Rows, Table
from psjax.reading.coding.variables import CENSORED
from psjax.reading.coding.wide import TrialRows
from psjax.reading.counting.counts import Counted
from psjax.reading.notes import Note, amount
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.tally import Tally
from psjax.reading.wording import option


class Kept(NamedTuple):
    """The tally with its notes of what was left out, and the rows whose patients remain, censored or not."""

    tally: Tally
    counted: Counted
    rows: Rows


def leave_out_missing(counted: Counted, options: Options) -> Kept:
    """Account for the rows that lack a value, and for censored ones where a landmark says to drop them."""
    tally, assigned, patients = counted.tally, counted.coded.assigned, counted.patients
    dropped, notes = _missing_rows(assigned.table, counted.missing, tally.labels, assigned.trial, patients, options)
    for role, variable in counted.coded.variables.items():
        if variable.time is not None and getattr(options, role).censored == "drop":
            censored = (variable.value == CENSORED) & ~dropped
            if censored.any():
                text = f"Left out as censored before the {ROLE_WORDS[role]}'s landmark: {amount(censored, patients)}."
                notes.append(Note(text, left_out=True))
            dropped = dropped | censored
    if patients is not None:
        dropped = dropped | (patients == 0)
    return Kept(tally._replace(notes=(*tally.notes, *notes)), counted, ~dropped)


def leave_out_missing_trials(rows: TrialRows, layout: Layout, options: Options) -> TrialRows:
    """With one row a trial, account for the rows that lack a label or a count."""
    table = rows.table
    unlabelled = np.array([not label for label in rows.labels])
    gaps = {table.names[position]: np.isnan(rows.cells[:, i]) for i, position in enumerate(layout.cells)}
    missing = {rows.named_by or "": unlabelled} | gaps
    trial = np.where(unlabelled, -1, np.arange(len(table)))
    # A row of zeros with no label is not worth a refusal, and a row with a gap has no known size.
    dropped, notes = _missing_rows(table, missing, rows.labels, trial, rows.cells.sum(axis=1), options)
    labels = list(itertools.compress(rows.labels, ~dropped))
    return TrialRows(table.without(dropped).noting(*notes), rows.cells[~dropped], labels, rows.named_by)


def _missing_rows(
    table: Table,
    missing: Mapping[str, Rows],
    labels: Sequence[str],
    trial: Int[np.ndarray, " row"],
    patients: Float[np.ndarray, " row"] | None,
    options: Options,
) -> tuple[Rows, list[Note]]:
    """The rows to leave out for a missing value, and a note of them."""
    rows = functools.reduce(np.logical_or, missing.values())
    # R's table() writes a row for each combination with NA, even when nobody has it.
    real = rows if patients is None else rows & (patients != 0)
    if not real.any():
        return rows, []
    parts = []
    for name, absent in missing.items():
        if (absent := absent & real).any():
            tally = np.bincount(trial[absent & (trial >= 0)], minlength=len(labels))
            where = listing(f"{tally[i]:,} in trial {quoted(labels[i])}" for i in tally.nonzero()[0].tolist())
            parts.append(f"{absent.sum():,} in column {quoted(name)}" + (f" ({where})" if where else ""))
    if options.missing != "drop":
        raise DataError(
            f"Values are missing, first in {table.row_name(real)}: {'; '.join(parts)}. Fill them in, or pass "
            f"{option('missing', 'drop')} to leave those rows out."
        )
    text = f"Left out for missing values: {amount(real, patients)}. Missing: {'; '.join(parts)}."
    return rows, [Note(text, left_out=True)]
