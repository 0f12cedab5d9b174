"""One pass from a file or a frame to trials: every step of reading, in order.

Each step is a module that is called from here or from `assembly`, once for each table, with the values of the
steps before it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from psjax.data.origin import Origin
from psjax.data.trials import Trials
from psjax.reading.assembly import assemble_frame
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Table
from psjax.reading.coding.arms import code_arms
from psjax.reading.coding.digits import code_digits
from psjax.reading.coding.labels import check_row_labels, number_trials
from psjax.reading.coding.variables import code_variables
from psjax.reading.coding.wide import TrialRows, read_trial_rows, unread_cells
from psjax.reading.counting.blanks import doubt_blanks
from psjax.reading.counting.checking import check_tally, warn_of_leaks
from psjax.reading.counting.counts import Counted, count_patients
from psjax.reading.counting.missing import leave_out_missing, leave_out_missing_trials
from psjax.reading.counting.totals import skip_total_rows, skip_total_trials
from psjax.reading.counting.weighting import weigh_censored
from psjax.reading.notes import Note, keeping_cautions
from psjax.reading.options import Options
from psjax.reading.selection.doubts import doubt_rows
from psjax.reading.selection.repeats import check_one_row_each
from psjax.reading.selection.tidy import set_aside_totals
from psjax.reading.sources.damage import within_memory
from psjax.reading.tally import Tally, account, sentences

Parts = tuple[Float[np.ndarray, "trial z s y"], list[str], list[str], Origin]  # with the labels and notes


def read_frame(frame: Any, keywords: Mapping[str, Any]) -> Parts:
    """The counts, labels, notes and provenance of the trials in a frame, given `Trials.from_frame`'s keywords."""
    options = Options.among(keywords)
    with within_memory(), keeping_cautions():
        return table_to_trials(*assemble_frame(frame, options), options)


def table_to_trials(table: Table, layout: Layout, options: Options) -> Parts:
    """Count a table's patients by trial, arm, surrogate and endpoint; with trial labels, notes and provenance."""
    tally_rows = _tally_trials if layout.cells else _tally_patients
    tally = check_tally(tally_rows(table, layout, options), options)
    warn_of_leaks(Trials(tally.counts, tally.labels))
    return tally.counts, tally.labels, sentences(tally), account(tally, options)


def _tally_patients(table: Table, layout: Layout, options: Options) -> Tally:
    """Count a table whose rows are patients or cells with counts, weighting for censoring before a landmark."""
    counted, doubts = counted_rows(table, layout, options)
    kept = leave_out_missing(counted, options)
    tally = weigh_censored(kept)
    tally = tally._replace(notes=(*tally.notes, *doubt_blanks(counted), *doubts))
    return tally if counted.patients is None else skip_total_trials(tally)


def counted_rows(table: Table, layout: Layout, options: Options) -> tuple[Counted, list[Note]]:
    """Code and count a table of patients or cells, with notes of any doubt about what its rows are."""
    table = set_aside_totals(table, layout)
    table = check_one_row_each(table, layout, options.where)
    numbered = number_trials(table, layout)
    assigned = code_arms(numbered, layout, options)
    coded = code_variables(assigned, layout, options)
    counted = count_patients(coded, layout, options)
    return counted, doubt_rows(assigned.table, layout, options, counted.patients)


def _tally_trials(table: Table, layout: Layout, options: Options) -> Tally:
    """The counts of a table with one row a trial and the columns n000 to n111."""
    unread = unread_cells(table)
    tally = code_digits(trial_rows(table, layout, options), options)
    return tally._replace(notes=(*tally.notes, *unread))


def trial_rows(table: Table, layout: Layout, options: Options) -> TrialRows:
    """Read the labels and counts of a table with one row a trial, without totals or incomplete rows."""
    rows = read_trial_rows(table, layout)
    rows = skip_total_rows(rows)
    rows = leave_out_missing_trials(rows, layout, options)
    check_row_labels(rows)
    return rows
