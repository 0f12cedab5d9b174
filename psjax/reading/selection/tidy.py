"""Set aside the rows that are not data: blank rows, repeated headers, footnotes and totals."""

import functools
import re
from collections.abc import Callable

import numpy as np

from psjax.display import listing
from psjax.errors import DataError
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import Column, Layout, Rows, Table
from psjax.reading.cells.texts import as_column, cell_texts, with_columns
from psjax.reading.cells.values import is_missing, is_total, may_be_total
from psjax.reading.notes import Note

_LONGEST_FOOTER = 50


def set_aside(table: Table, layout: Layout) -> Table:
    """The rows of data, with a note of each other row that was not blank.

    Unless a row is a trial, the result has the `columns` of the trial, the arm and each coded variable.
    """
    first = layout.cells[0] if layout.cells else layout.roles["treatment"]
    table = with_columns(table, [first])
    table = _without(table, _blank(table, first))
    table = _skipping(table, _repeated_headers(table, layout, first), "a repeated header")
    table = _skipping(table, _footer(table, layout), "text below the table")
    if not layout.cells:
        table = with_columns(table, layout.coded("trial", "treatment", "surrogate", "outcome"))
        table = _skipping(table, _totals(table, layout), "totals")
    if not len(table):
        raise DataError("The table has a header but no rows of data. Check that it is the table you mean.")
    return table


def _without(table: Table, rows: Rows) -> Table:
    return with_columns(table.without(rows), table.columns)


def _skipping(table: Table, rows: Rows, reason: str) -> Table:
    if not rows.any():
        return table
    note = f"Skipped as {reason}: row{'s' * bool(rows.sum() > 1)} {listing(table.frame.index[rows])}."
    return _without(table, rows).noting(Note(note))


def _blank(table: Table, first: int) -> Rows:
    blank = table.columns[first].where(lambda text: not text)
    for position in range(len(table.names)):
        if not blank.any():
            break
        blank[blank] = [not text for text in cell_texts(table, position, blank)]
    return blank


def _repeated_headers(table: Table, layout: Layout, first: int) -> Rows:
    repeats = table.columns[first].where(lambda text: text == table.names[first])
    for position in layout.used:
        if repeats.any():
            repeats[repeats] = [text == table.names[position] for text in cell_texts(table, position, repeats)]
    return repeats


def _footer(table: Table, layout: Layout) -> Rows:
    """Last rows with words in at most their first two cells, and none of them a patient's or a trial's data."""
    footer, tail = np.zeros(len(table), bool), slice(-_LONGEST_FOOTER, None)
    columns = [cell_texts(table, position, tail) for position in range(len(table.names))]
    column_at = functools.cache(functools.partial(as_column, table))
    for back, row in enumerate(reversed(list(zip(*columns, strict=True))), start=1):
        words = [(position, text) for position, text in enumerate(row) if not is_missing(text)]
        # One word could be the label of a trial or patient whose values are all missing.
        prose = bool(words) and all(position < 2 for position, _ in words) and re.search(r"[\s:*#]", words[0][1])
        if not prose or _holds_data(words, layout, column_at):
            break
        footer[-back] = True
    return footer


def _holds_data(words: list[tuple[int, str]], layout: Layout, column_at: Callable[[int], Column]) -> bool:
    """Whether any of a row's few cells is a value that its column has in other rows too."""
    for position, text in words:
        if position in layout.cells and len(words) > 1 and text[0].isdigit():
            return True
        coded = position in layout.roles.values() and position not in layout.numeric
        if coded and column_at(position).where(text.__eq__).sum() > 1:
            return True
    return False


def _totals(table: Table, layout: Layout) -> Rows:
    trial = table.columns[layout.roles["trial"]]
    coded = [table.columns[position] for position in layout.coded("treatment", "surrogate", "outcome")]
    totals = trial.where(may_be_total)
    if totals.any():
        # A trial needs two rows at the least; and a total of counts leaves the variables blank.
        alone = np.bincount(trial.codes[totals] + 1, minlength=len(trial.values) + 1)[trial.codes + 1] == 1
        totals &= (alone & trial.where(is_total)) | coded[0].where(is_missing) & (alone | bool(layout.counts))
    if layout.counts:
        for column in coded:
            totals |= column.where(is_total)
    unlabelled = trial.where(lambda text: not text)
    if unlabelled.any():
        for position in range(len(table.names)):
            totals[unlabelled] |= [is_total(text) for text in cell_texts(table, position, unlabelled)]
        totals |= _unlabelled_sum(table, layout, unlabelled & coded[0].where(is_missing) & ~totals, totals)
    return totals


def _unlabelled_sum(table: Table, layout: Layout, bare: Rows, totals: Rows) -> Rows:
    if len(layout.counts) != 1 or not bare[-1]:
        return np.zeros(len(table), bool)
    counts = as_numbers(table, layout.counts[0])
    return bare & np.isclose(counts, np.nansum(counts[~bare & ~totals]))
