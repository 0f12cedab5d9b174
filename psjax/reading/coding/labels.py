"""Trial labels: kept as typed, in an order that does not depend on the order of the rows."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psjax.core.errors import DataError
from psjax.data.limits import check_trial_count
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.blocks import look_up
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Codes, Table
from psjax.reading.cells.texts import trial_column
from psjax.reading.cells.values import DECLARED_MISSING, is_missing, meaning, natural_order
from psjax.reading.coding.wide import TrialRows
from psjax.reading.notes import Note, caution


class Numbered(NamedTuple):
    """A table, its trial labels in natural order, and each row's index into those (-1 where it has none)."""

    table: Table
    labels: list[str]
    trial: Codes


def number_trials(table: Table, layout: Layout) -> Numbered:
    """Number each row's trial by the natural order of the labels, and warn of labels that look mistaken."""
    column = trial_column(table, layout.roles)
    known = {(column.values[i], column.stored[i]) for i in column.present if column.values[i]}
    codes = Counter(label for label, _ in known if not label.endswith(DECLARED_MISSING))
    labels = sorted(codes, key=natural_order)
    if shared := [label for label in labels if codes[label] > 1]:
        text = f"Read as one trial each, though several codes have the label: {quoted_list(shared)}."
        table = table.noting(Note(text))
    check_trial_count(len(labels))
    _warn_of_doubtful_labels(column.name, labels)
    place = {label: i for i, label in enumerate(labels)}
    places = np.array([place.get(text, -1) for text in column.values], np.int16)
    return Numbered(table, labels, look_up(places, column.codes))


def check_row_labels(rows: TrialRows) -> None:
    """Refuse a repeated trial label in a table with one row a trial, and warn of labels that look mistaken."""
    if repeated := [label for label, times in Counter(rows.labels).items() if times > 1]:
        raise DataError(
            f"Column {quoted(rows.named_by)} has {quoted_list(repeated)} in more than one row, but each row is a "
            "trial. Give each its own label, or add the rows up if they are parts of one trial."
        )
    _warn_of_doubtful_labels(rows.named_by or "", rows.labels)


def _warn_of_doubtful_labels(name: str, labels: Sequence[str]) -> None:
    """Warn of a trial label that looks like a missing value, or like another spelling of another label."""
    if markers := [label for label in labels if is_missing(label)]:
        caution(
            f"{quoted_list(markers)} in column {quoted(name)} is read as the label of a trial.",
            "If it means that the trial is not known, leave those cells blank.",
        )
    alike = defaultdict(list)
    for label in labels:
        alike[meaning(label)].append(label)
    if group := next((group for group in alike.values() if len(group) > 1), None):
        caution(
            f"{quoted_list(group)} in column {quoted(name)} are read as different trials.",
            "If they are one, spell them alike.",
        )
