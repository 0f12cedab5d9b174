"""Skip a "trial" whose label and counts show it to be the total of the others."""

import itertools

import numpy as np
from jaxtyping import Bool, Float

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.values import is_total, may_be_total
from psjax.reading.coding.wide import TrialRows
from psjax.reading.notes import Note, caution
from psjax.reading.tally import Tally, without_trials


def skip_total_trials(tally: Tally) -> Tally:
    """Remove from a tally any "trial" that is labelled as a total and equals the sum of the other trials."""
    totals = _sums_of_the_rest(tally.labels, tally.counts)
    if not totals.any():
        return tally
    names = quoted_list(itertools.compress(tally.labels, totals))
    return without_trials(tally, totals, Note(f"Skipped as totals: the rows of {names}.", reason="of totals"))


def skip_total_rows(rows: TrialRows) -> TrialRows:
    """Remove the rows of totals from a table with one row a trial."""
    totals = _sums_of_the_rest(rows.labels, rows.cells)
    table = rows.table.without(totals)
    if totals.any():
        text = f"Skipped as totals: {rows.table.row_name(totals)}."
        table = table.noting(Note(text, False, int(totals.sum()), "of totals"))
    if rows.named_by is None:
        labels = [str(number) for number in range(1, len(table) + 1)]
    else:
        labels = list(itertools.compress(rows.labels, ~totals))
    return TrialRows(table, rows.cells[~totals], labels, rows.named_by)


def _sums_of_the_rest(labels: list[str], counts: Float[np.ndarray, "trial ..."]) -> Bool[np.ndarray, " trial"]:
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
        caution(f"Trial {quoted(labels[-1])} equals the sum of the others.", "Remove it if it is a total.")
    return totals
