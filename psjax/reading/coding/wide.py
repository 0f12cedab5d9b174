"""Read the labels and the counts of a table with one row a trial and the columns n000 to n111."""

import dataclasses

import numpy as np
from jaxtyping import Float

from psjax.data.limits import check_trial_count
from psjax.data.quoting import quoted_list
from psjax.data.trials import UNRECORDED_NAMES
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import as_column, cell_texts
from psjax.reading.cells.values import DECLARED_MISSING, is_missing, is_total, meaning, name_key
from psjax.reading.notes import Note, caution
from psjax.reading.wording import for_patients


@dataclasses.dataclass(frozen=True)
class TrialRows:
    """The labels and counts of a table with one row a trial, in the table's order.

    Attributes:
        cells: The numbers under n000 to n111 and any of n0s0 to n1s1, with NaN where one is missing.
        named_by: The column of labels, or None if the rows are numbered.
    """

    table: Table
    cells: Float[np.ndarray, "row cell"]
    labels: list[str]
    named_by: str | None


def read_trial_rows(table: Table, layout: Layout) -> TrialRows:
    """Read each row of a table as one trial: its label, and its counts under n000 to n111."""
    check_trial_count(len(table))
    cells = np.stack([as_numbers(table, position) for position in layout.cells], axis=1)
    named_by, labels = _labels(table, layout)
    return TrialRows(table, cells, labels, named_by)


def unread_cells(table: Table) -> list[Note]:
    """Warn if the columns n0s0 to n1s1 count patients with no recorded surrogate, whom `Trials` leave out."""
    named = [position for position in table.held if name_key(table.names[position]) in UNRECORDED_NAMES]
    texts = {table.names[position]: cell_texts(table, position, slice(None)) for position in named}
    filled = [name for name, cells in texts.items() if any(meaning(text) and not is_missing(text) for text in cells)]
    if filled:
        finding = f"The patients in {quoted_list(filled)}, whose surrogate was not recorded, are left out."
        return [caution(finding, f"To keep them, {for_patients()}.")]
    return []


def _labels(table: Table, layout: Layout) -> tuple[str | None, list[str]]:
    """The name and cells of the best column of trial labels: the first in which no two rows are alike."""
    columns = [as_column(table, position) for position in layout.labels]
    texts = [[column.values[code] for code in column.codes] for column in columns]
    texts = [["" if text.endswith(DECLARED_MISSING) else text for text in cells] for cells in texts]
    if not columns:
        # The last row is left without a number until it is known not to be a total.
        return None, [*map(str, range(1, len(table))), ""]
    best = next((i for i, cells in enumerate(texts) if len(set(cells)) == len(cells) and all(cells[:-1])), 0)
    # "Total" may stand in one column of labels while another is blank.
    labels = [next(filter(is_total, row), row[best]) for row in zip(*texts, strict=True)]
    return columns[best].name, labels
