"""One pass from a file or a frame to trials: every step of reading, in order.

Each step is a module that is called from here, once, with the values of the steps before it.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from psjax.reading.cells.table import Layout, Table
from psjax.reading.coding.arms import code_arms
from psjax.reading.coding.digits import code_digits
from psjax.reading.coding.labels import check_row_labels, number_trials
from psjax.reading.coding.variables import code_variables
from psjax.reading.coding.wide import read_trial_rows
from psjax.reading.counting.checking import check_tally
from psjax.reading.counting.counts import count_patients
from psjax.reading.counting.missing import leave_out_missing, leave_out_missing_trials
from psjax.reading.counting.totals import skip_total_rows, skip_total_trials
from psjax.reading.counting.weighting import weigh_censored
from psjax.reading.options import Options
from psjax.reading.selection.columns import find_layout
from psjax.reading.selection.repeats import check_one_parameter
from psjax.reading.selection.sheets import choose_table
from psjax.reading.selection.tidy import set_aside
from psjax.reading.sources.decoding import decode
from psjax.reading.sources.formats import find_format
from psjax.reading.sources.libraries import load
from psjax.reading.sources.parsing import parse
from psjax.reading.sources.sniffing import sniff
from psjax.reading.sources.tables import frame_as_table, stored_as_tables
from psjax.reading.sources.unpacking import open_file
from psjax.reading.tally import Tally, sentences

Parts = tuple[Float[np.ndarray, "trial z s y"], list[str], list[str]]  # counts, labels and notes


def read_file(path: str | os.PathLike[str], options: Options, encoding: str | None, sheet: str | None) -> Parts:
    """The parts of the trials in a file."""
    table, layout = _file_to_table(path, options, encoding, sheet)
    return _table_to_trials(table, layout, options)


def read_frame(frame: Any, keywords: Mapping[str, Any]) -> Parts:
    """The parts of the trials in a frame, given the keywords of `Trials.from_frame`."""
    options = Options.among(keywords)
    table = frame_as_table(frame, options)
    layout = find_layout(table.names, options)
    return _table_to_trials(table, layout, options)


def _file_to_table(
    path: str | os.PathLike[str], options: Options, encoding: str | None, sheet: str | None
) -> tuple[Table, Layout]:
    contents = open_file(path)
    form = find_format(contents, sheet)
    if form is not None:
        stored = load(contents, form, encoding, sheet)
        tables = stored_as_tables(stored, form, options)
        return choose_table(tables, sheet, options)
    text = decode(contents, encoding)
    head = sniff(text, options)
    # The columns are found before the rows are parsed, since they say which to keep as typed: trial 01 is not 1.
    layout = find_layout(head.names, options)
    return parse(text, head, layout, options), layout


def _table_to_trials(table: Table, layout: Layout, options: Options) -> Parts:
    table = set_aside(table, layout)
    tally_rows = _tally_trials if layout.cells else _tally_patients
    tally = tally_rows(table, layout, options)
    tally = check_tally(tally, options)
    return tally.counts, tally.labels, sentences(tally)


def _tally_patients(table: Table, layout: Layout, options: Options) -> Tally:
    """A row is a patient, or a cell of like patients."""
    check_one_parameter(table)
    numbered = number_trials(table, layout)
    assigned = code_arms(numbered, layout, options)
    coded = code_variables(assigned, layout, options)
    counted = count_patients(coded, layout, options)
    kept = leave_out_missing(counted, options)
    tally = weigh_censored(kept)
    return tally if counted.patients is None else skip_total_trials(tally)


def _tally_trials(table: Table, layout: Layout, options: Options) -> Tally:
    """A row is a trial, with the columns n000 to n111."""
    rows = read_trial_rows(table, layout)
    rows = skip_total_rows(rows)
    rows = leave_out_missing_trials(rows, layout, options)
    check_row_labels(rows)
    return code_digits(rows, options)
