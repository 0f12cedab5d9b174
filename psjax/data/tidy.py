"""Rows that are not data: blank rows, repeated headers, totals and footnotes."""

import dataclasses
import re

import numpy as np
from jaxtyping import Bool, Float

from psjax.data.keywords import counted, quoted, quoted_list
from psjax.data.options import Layout
from psjax.data.table import Rows, Table
from psjax.data.values import folded, is_missing
from psjax.display import listing
from psjax.errors import DataError, DataWarning, warn

_TOTAL = re.compile(r"(grand |sub-? ?)?totals?( \(.*\))?:?|gesamt|summe|totale|totaal")
# These are also the names of real trials and arms (ALL is a leukaemia), so the numbers must bear them out.
_MAYBE_TOTAL = re.compile(r"(sum|all|overall|pooled|combined)( trials| studies)?:?|.*\btotal\b.*")
_LONGEST_FOOTER = 50


def is_total(text: str) -> bool:
    """Whether a label can only mean a total."""
    return _TOTAL.fullmatch(folded(text)) is not None


def may_be_total(text: str) -> bool:
    """Whether a label could mean a total."""
    return is_total(text) or _MAYBE_TOTAL.fullmatch(folded(text)) is not None


def data_rows(table: Table, layout: Layout) -> Table:
    """The table without the rows that hold no data, and with a note of each that was not blank."""
    first = layout.cells[0] if layout.cells else layout.roles["treatment"]
    table = table.without(_blank(table, first))
    table = _skipping(table, _repeated_headers(table, layout, first), "a repeated header")
    table = _skipping(table, _footer(table, layout), "text below the table")
    if not layout.cells:
        table = _skipping(table, _totals(table, layout), "totals")
    if not len(table):
        raise DataError("The table has a header but no rows of data. Check that it is the table you mean.")
    return table


def sums_of_the_rest(labels: list[str], counts: Float[np.ndarray, "trial z s y"]) -> Bool[np.ndarray, " trial"]:
    """The "trials" that are labelled as a total, or not at all, and do equal the sum of the others."""
    suspect = np.array([not label or may_be_total(label) for label in labels])
    totals = np.zeros(len(labels), bool)
    if len(labels) < 2 or suspect.all():
        return totals
    cells = np.nan_to_num(counts).reshape(len(labels), -1)
    for trial in np.flatnonzero(suspect):
        rest = cells[~totals & ~np.array([not label or is_total(label) for label in labels])].sum(axis=0)
        rest = rest if not labels[trial] or is_total(labels[trial]) else rest - cells[trial]
        # Fractional counts are rounded for print, so their total is a little off.
        slack = 0 if (cells == cells.round()).all() else 0.05 * len(labels)
        totals[trial] = (np.abs(cells[trial] - rest) <= slack).all()
        if not totals[trial] and is_total(labels[trial]):
            raise DataError(
                f"The counts labelled {quoted(labels[trial])} are not the sum of the other trials. Remove them if "
                "they are a total, or rename the trial."
            )
    if len(labels) > 2 and not suspect[-1] and cells[-1].any() and np.allclose(cells[-1], cells[:-1].sum(axis=0)):
        warn(f"Trial {quoted(labels[-1])} equals the sum of the others. Remove it if it is a total.", DataWarning)
    return totals


def _skipping(table: Table, rows: Rows, reason: str) -> Table:
    if not rows.any():
        return table
    note = f"Skipped as {reason}: row{'s' * bool(rows.sum() > 1)} {listing(table.frame.index[rows])}."
    return dataclasses.replace(table.without(rows), notes=(*table.notes, note))


def _blank(table: Table, first: int) -> Rows:
    blank = table.column(first).where(lambda text: not text)
    for position in range(len(table.names)):
        if not blank.any():
            break
        blank[blank] = [not text for text in table.texts(position, blank)]
    return blank


def _repeated_headers(table: Table, layout: Layout, first: int) -> Rows:
    repeats = table.column(first).where(lambda text: text == table.names[first])
    for position in layout.used:
        if repeats.any():
            repeats[repeats] = [text == table.names[position] for text in table.texts(position, repeats)]
    return repeats


def _footer(table: Table, layout: Layout) -> Rows:
    """Last rows with words in at most their first two cells, and none of them a patient's or a trial's data."""
    footer, tail = np.zeros(len(table), bool), slice(-_LONGEST_FOOTER, None)
    columns = [table.texts(position, tail) for position in range(len(table.names))]
    for back, row in enumerate(reversed(list(zip(*columns, strict=True))), start=1):
        words = [(position, text) for position, text in enumerate(row) if not is_missing(text)]
        # One word could be the label of a trial or patient whose values are all missing.
        prose = bool(words) and all(position < 2 for position, _ in words) and re.search(r"[\s:*#]", words[0][1])
        if not prose or _holds_data(table, layout, words):
            break
        footer[-back] = True
    return footer


def _holds_data(table: Table, layout: Layout, words: list[tuple[int, str]]) -> bool:
    """Whether any of a row's few cells is a value that its column has in other rows too."""
    for position, text in words:
        if position in layout.cells and len(words) > 1 and text[0].isdigit():
            return True
        coded = position in layout.roles.values() and position not in layout.numeric
        if coded and table.column(position).where(text.__eq__).sum() > 1:
            return True
    return False


def _totals(table: Table, layout: Layout) -> Rows:
    trial = table.column(layout.roles["trial"])
    variables = [layout.roles[role] for role in ("treatment", "surrogate", "outcome")]
    coded = [table.column(position) for position in variables if position not in layout.numeric]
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
            totals[unlabelled] |= [is_total(text) for text in table.texts(position, unlabelled)]
        totals |= _unlabelled_sum(table, layout, unlabelled & coded[0].where(is_missing) & ~totals, totals)
    return totals


def _unlabelled_sum(table: Table, layout: Layout, bare: Rows, totals: Rows) -> Rows:
    if len(layout.counts) != 1 or not bare[-1]:
        return np.zeros(len(table), bool)
    counts = table.numbers(layout.counts[0])
    return bare & np.isclose(counts, np.nansum(counts[~bare & ~totals]))


def check_one_parameter(table: Table) -> None:
    """Refuse a CDISC data set that has several rows a patient, which would count each patient several times."""
    for position, name in enumerate(table.names):
        if name.upper() == "PARAMCD":
            column = table.column(position)
            codes = sorted({column.values[i] for i in column.present} - {""})
            if len(codes) > 1:
                raise DataError(
                    f"Column {quoted(name)} has {counted(len(codes), 'parameter')}, {quoted_list(codes)}, so each "
                    "patient has several rows. Keep one parameter, or give each its own columns."
                )
