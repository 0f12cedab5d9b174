"""Rows with a missing value: refused by name, or left out on request and reported."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psjax.core.display import listing
from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.blocks import any_of, how_many
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import ByRow, Codes, Rows, Table
from psjax.reading.coding.variables import CENSORED
from psjax.reading.coding.wide import TrialRows
from psjax.reading.counting.counts import Counted
from psjax.reading.counting.remedies import advise_on_gaps, advise_on_gaps_in_trials
from psjax.reading.notes import Note, amount
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.tally import Tally


class Kept(NamedTuple):
    """The counts with notes of what was left out, and a mask of the rows that remain, censored or not."""

    tally: Tally
    counted: Counted
    rows: Rows


def leave_out_missing(counted: Counted, options: Options) -> Kept:
    """Drop or refuse rows with a missing value, and drop censored rows if a landmark says to, with notes."""
    tally, assigned, patients = counted.tally, counted.coded.assigned, counted.patients
    gaps = _Gaps(assigned.table, counted.missing, tally.labels, assigned.trial, patients)
    dropped, notes = _missing_rows(gaps, options, functools.partial(advise_on_gaps, counted, options))
    for role, variable in counted.coded.variables.items():
        if variable.time is not None and getattr(options, role).censored == "drop":
            censored = (variable.value == CENSORED) & ~dropped
            if censored.any():
                text = f"Left out as censored before the {ROLE_WORDS[role]}'s landmark: {amount(censored, patients)}."
                notes.append(Note(text, True, int(censored.sum()), "censored"))
            dropped = dropped | censored
    if patients is None and not counted.uncounted.any():  # the tally then has every row
        rows = tally.counts.sum(axis=(1, 2, 3)).astype(int)
    else:
        rows = how_many(assigned.trial, ~dropped, len(tally.labels))
    if patients is not None:
        dropped = dropped | (patients == 0)
    return Kept(tally._replace(rows=rows, notes=(*tally.notes, *notes)), counted, ~dropped)


def leave_out_missing_trials(rows: TrialRows, layout: Layout, options: Options) -> TrialRows:
    """Drop or refuse the rows that lack a label or a count, in a table with one row a trial."""
    table = rows.table
    unlabelled = np.array([not label for label in rows.labels], bool)
    absent_counts = {table.names[position]: np.isnan(rows.cells[:, i]) for i, position in enumerate(layout.cells)}
    missing = {rows.named_by or "": unlabelled} | absent_counts
    trial = np.where(unlabelled, -1, np.arange(len(table)))
    # A row of zeros with no label is not worth a refusal, and a row with a gap has no known size.
    gaps = _Gaps(table, missing, rows.labels, trial, rows.cells.sum(axis=1))
    dropped, notes = _missing_rows(gaps, options, advise_on_gaps_in_trials)
    labels = list(itertools.compress(rows.labels, ~dropped))
    return TrialRows(table.without(dropped).noting(*notes), rows.cells[~dropped], labels, rows.named_by)


class _Gaps(NamedTuple):
    table: Table
    missing: Mapping[str, Rows]
    labels: Sequence[str]
    trial: Codes
    patients: ByRow | None


def _missing_rows(gaps: _Gaps, options: Options, advise: Callable[[Rows], str]) -> tuple[Rows, list[Note]]:
    """A mask of the rows with a missing value, and notes of them; or an error unless they may be dropped."""
    table, missing, labels, trial, patients = gaps
    rows = any_of(missing.values(), len(table))
    # R's table() writes a row for each combination with NA, even when nobody has it.
    real = rows if patients is None else rows & (patients != 0)
    notes = [Note("", rows=int(np.count_nonzero(rows) - np.count_nonzero(real)), reason="without patients")]
    if not real.any():
        return rows, notes
    parts = []
    for name, absent in missing.items():
        if (absent := absent & real).any():
            tally = how_many(trial, absent & (trial >= 0), len(labels))
            where = listing(f"{tally[i]:,} in trial {quoted(labels[i])}" for i in tally.nonzero()[0].tolist())
            parts.append(f"{absent.sum():,} in column {quoted(name)}" + (f" ({where})" if where else ""))
    if options.missing != "drop":
        unmatched = [
            note.text for note in table.notes if note.left_out and not note.rows and table.named_by is not None
        ]
        finding = f"Values are missing, first in {table.row_name(real)}: {'; '.join(parts)}."
        raise DataError(" ".join([finding, *unmatched, advise(rows)]))
    text = f"Left out for missing values: {amount(real, patients)}. Missing: {'; '.join(parts)}."
    return rows, [*notes, Note(text, True, int(real.sum()), "with a missing value")]
