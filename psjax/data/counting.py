"""Whether a row is one patient or a cell with a count."""

import re

import numpy as np
from jaxtyping import Float

from psjax.data.keywords import option, quoted, quoted_list
from psjax.data.options import COUNT_NAMES, Layout, Options
from psjax.data.table import Table
from psjax.data.values import is_missing, meaning, name_key
from psjax.errors import DataError, DataWarning, warn

_SERIAL_NUMBER = re.compile(r"|unnamed\d*|x|row(names?|number)?|index|obs|\w*id|patient|subject")
_SAMPLE = 200


def count_column(table: Table, layout: Layout, options: Options, rows: Float[np.ndarray, "trial z s y"]) -> int | None:
    """The position of the counts, or None for one row a patient, given the number of rows in each cell."""
    if options.count is not None:
        return layout.roles.get("count")
    as_patients = f"{option('count', False)} if each row is one patient"
    names = [table.names[position] for position in layout.counts]
    if len(names) > 1:
        raise DataError(
            f"Each of the columns {quoted_list(names)} could hold the counts. Pass {option('count', names[0])} "
            f"or another of them, or {as_patients}."
        )
    if names:
        if name_key(names[0]) in COUNT_NAMES or _like_cells(rows):
            return layout.counts[0]
        if not _holds_numbers(table, layout.counts[0]):
            return None
        raise DataError(
            f"Column {quoted(names[0])} is named like a count, but the rows look like single patients. Pass "
            f"{option('count', names[0])} if it is the number of patients in each row, or {as_patients}."
        )
    if not _like_cells(rows):
        return None
    spare = [
        name
        for position, name in enumerate(table.names)
        if position not in layout.used
        and not _SERIAL_NUMBER.fullmatch(name_key(name))
        and _holds_numbers(table, position)
    ]
    unnamed = [i for i, name in enumerate(table.names) if i > 0 and not name and _holds_numbers(table, i)]
    if spare or unnamed:
        remedy = f"Pass {option('count', spare[-1])} if that column holds them" if spare else "Name their column"
        raise DataError(
            "The rows look like the cells of a table, not like patients, but no column is named as the counts"
            f"{f' (numbers are in {quoted_list(spare)})' if spare else ''}. {remedy}, or pass {as_patients}."
        )
    if (rows == 1).all():
        warn(f"Each cell has exactly one row. Add the column of counts, or pass {as_patients}.", DataWarning)
    return None


def _like_cells(rows: Float[np.ndarray, "trial z s y"]) -> bool:
    """Patients fill cells unevenly. A table has about one row a cell, or one for each centre or subgroup."""
    cells = rows.reshape(len(rows), -1)
    filled = cells > 0
    even = filled & (cells == cells.max(axis=1, keepdims=True))
    return bool(cells.sum() <= 2 * filled.sum() or even.sum() >= 0.6 * filled.sum())


def _holds_numbers(table: Table, position: int) -> bool:
    values = [meaning(text) for text in table.texts(position, slice(_SAMPLE)) if not is_missing(text)]
    return 2 * sum(isinstance(value, float) and value >= 0 for value in values) > len(values)
