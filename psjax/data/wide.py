"""Counts from a table with one row a trial and the columns n000 to n111."""

from collections import Counter

import numpy as np

from psjax.data import limits
from psjax.data.codings import Question, code_binary
from psjax.data.keywords import quoted, quoted_list
from psjax.data.labels import warn_of_doubtful_labels
from psjax.data.omissions import Tabulated, missing_rows
from psjax.data.options import Layout, Options
from psjax.data.table import Column, Table
from psjax.data.tidy import is_total, sums_of_the_rest
from psjax.errors import DataError

_DIGITS = {
    "treatment": Question("the treatment", "treated", "control"),
    "surrogate": Question("surrogate = 1", "surrogate_positive", "surrogate_negative"),
    "endpoint": Question("outcome = 1", "outcome_positive", "outcome_negative"),
}


def tabulate_wide(table: Table, layout: Layout, options: Options) -> Tabulated:
    """The trials in the table's own order."""
    limits.check_trial_count(len(table))
    cells = np.stack([table.numbers(position) for position in layout.cells], axis=1)
    name, labels = _labels(table, layout)
    totals = sums_of_the_rest(labels, cells.reshape(-1, 2, 2, 2))
    notes = [*table.notes, *([f"Skipped as totals: {table.row_name(totals)}."] if totals.any() else [])]
    table, cells = table.without(totals), cells[~totals]
    labels = [label for label, total in zip(labels, totals, strict=True) if not total]
    if name is None:
        labels = [str(number) for number in range(1, len(table) + 1)]

    unlabelled = np.array([not label for label in labels])
    missing = {name or "": unlabelled} | {table.names[at]: np.isnan(cells[:, i]) for i, at in enumerate(layout.cells)}
    trial = np.where(unlabelled, -1, np.arange(len(labels)))
    # A row of zeros with no label is not worth a refusal, and a row with a gap has no known size.
    dropped, left_out = missing_rows(table, missing, labels, trial, cells.sum(axis=1), options)
    labels = [label for label, drop in zip(labels, dropped, strict=True) if not drop]
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise DataError(
            f"Column {quoted(name)} has {quoted_list(repeated)} in more than one row, but each row is a trial. "
            "Give each its own label, or add the rows up if they are parts of one trial."
        )
    warn_of_doubtful_labels(name or "", labels)

    counts, codings = cells[~dropped].reshape(-1, 2, 2, 2), []
    for axis, (variable, question) in enumerate(_DIGITS.items(), start=1):
        digit = Column(f"digit {axis} of n000 to n111", np.arange(2), ["0", "1", ""], ["0", "1", ""])
        coded = code_binary(digit, question, getattr(options, question.one), getattr(options, question.zero or ""))
        if sorted(coded.codes) != [0, 1]:
            raise DataError(f"Both digits are given to one value of the {variable}. Name only 0 or only 1.")
        counts = counts.take(coded.codes, axis=axis)
        codings.append(variable + " (reversed)" * int(coded.codes[0]))
    source = "Trials are numbered in the order of the rows" if name is None else f"Trials are named by {quoted(name)}"
    coding = f"Coding: the digits of n000 to n111 are {', '.join(codings)}. {source}."
    return Tabulated(counts, labels, [coding, *notes, *left_out])


def _labels(table: Table, layout: Layout) -> tuple[str | None, list[str]]:
    """The name and cells of the best column of labels: the first in which no two rows are alike."""
    columns = [table.column(position) for position in layout.labels]
    texts = [[column.values[code] for code in column.codes] for column in columns]
    if not columns:
        # The last row is left without a number until it is known not to be a total.
        return None, [*map(str, range(1, len(table))), ""]
    best = next((i for i, cells in enumerate(texts) if len(set(cells)) == len(cells) and all(cells[:-1])), 0)
    # "Total" may stand in one column of labels while another is blank.
    labels = [next(filter(is_total, row), row[best]) for row in zip(*texts, strict=True)]
    return columns[best].name, labels
