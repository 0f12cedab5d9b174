"""Set aside the rows that are not data: blank rows, repeated headers, footnotes and totals."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable

import numpy as np

from psjax.core.display import listing
from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import CELL_NAMES
from psjax.reading.cells.codings import says_yes
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import Column, Rows, Table
from psjax.reading.cells.texts import as_column, blank_cells, cell_texts, few_values, trial_column, with_columns
from psjax.reading.cells.values import is_missing, is_total, may_be_total
from psjax.reading.notes import Note, blank_rows

_LONGEST_FOOTER = 50
_LISTED = 8


def set_aside(table: Table, layout: Layout) -> Table:
    """Remove a table's blank rows, repeated or second headers and footnotes, with notes that count them."""
    if layout.patient is not None and "treatment" not in layout.roles:
        first = layout.patient
    else:
        first = layout.cells[0] if layout.cells else layout.roles["treatment"]
    for position in layout.used:
        table.cells(position)  # refuses one that could not be read
    table = dataclasses.replace(table, columns={first: as_column(table, first, few=first != layout.patient)})
    blank = _blank(table, first)
    # Those at the end are no part of the table.
    within = np.count_nonzero(blank[: len(blank) - int(blank[::-1].argmin())]) if blank.any() else 0
    table = _without(table, blank).noting(blank_rows(int(within)))
    table = _skipping(table, _repeated_headers(table, layout, first), "a repeated header", "of headers")
    _check_no_group(table, layout, first)
    table = _skipping(table, _second_header(table, layout), "a second row of the header", "of headers")
    table = _skipping(table, _footer(table, layout), "text below the table", "of footnotes")
    return with_rows(table)


def set_aside_totals(table: Table, layout: Layout) -> Table:
    """Remove rows of totals from a table of patients or cells, and cache its trial, arm and coded columns."""
    table = with_columns(table, layout.coded("trial", "treatment", "surrogate", "outcome"))
    return with_rows(_skipping(table, _totals(table, layout), "totals", "of totals"))


def with_rows(table: Table) -> Table:
    """Return the table, or raise a `DataError` if it has no rows of data."""
    if not len(table):
        raise DataError("The table has a header but no rows of data. Check that it is the table you mean.")
    return table


def _without(table: Table, rows: Rows) -> Table:
    if not rows.any():
        return table
    columns = {at: dataclasses.replace(column, codes=column.codes[~rows]) for at, column in table.columns.items()}
    return dataclasses.replace(table.without(rows), columns=columns)


def _skipping(table: Table, rows: Rows, kind: str, reason: str) -> Table:
    if not rows.any():
        return table
    number, first = int(rows.sum()), [*map(str, table.frame.index[rows][:_LISTED])]
    listed = listing(first) if number <= _LISTED else f"{', '.join(first)} and {number - _LISTED:,} more"
    note = Note(f"Skipped as {kind}: row{'s' * (number > 1)} {listed}.", False, number, reason)
    return _without(table, rows).noting(note)


def _blank(table: Table, first: int) -> Rows:
    blank = table.columns[first].where(lambda text: not text)
    for position in table.held:
        if not blank.any():
            break
        blank[blank] = blank_cells(table, position, blank)
    return blank


def _repeated_headers(table: Table, layout: Layout, first: int) -> Rows:
    repeats = table.columns[first].where(lambda text: text == table.names[first])
    for position in layout.used:
        if repeats.any():
            rows = table.without(~repeats)
            repeats[repeats] = as_column(rows, position, few=False).where(table.names[position].__eq__)
    return repeats


def _check_no_group(table: Table, layout: Layout, first: int) -> None:
    """Refuse a column in use whose header spans several columns, each with its own name in the row below."""

    def below(position: int) -> str:
        return "".join(cell_texts(table, position, slice(1))) if position in table.held else ""

    for position in layout.used:
        following = range(position + 1, len(table.names))
        unnamed = itertools.takewhile(lambda at: not table.names[at] and below(at), following)
        group = [below(at) for at in (position, *unnamed)]
        if len(group) < 2 or not group[0]:
            continue
        labels = [below(at) for at in {first, *layout.labels} - {position}]
        if (position not in layout.labels and labels and not any(labels)) or _second_header(table, layout).any():
            name = table.names[position]
            raise DataError(
                f"The header takes two rows, and {quoted(name)} stands over {len(group)} columns. Name one of "
                f"{quoted_list(f'{name} {subheading}' for subheading in group)}."
            )


def _second_header(table: Table, layout: Layout) -> Rows:
    """A mask of the first row if it holds units or descriptions: only blanks, or words that no other row has."""
    header = np.zeros(len(table), bool)
    if len(table) <= len(CELL_NAMES) and not layout.cells:
        return header
    texts = {position: "".join(cell_texts(table, position, slice(1))) for position in layout.used}
    words = {position: text for position, text in texts.items() if text}
    if not set(words) - {*layout.labels, layout.roles.get("treatment")}:
        return header
    for position, text in words.items():
        if is_missing(text) or not re.search(r"[^\W\d]|[%(\[]|^-+$", text) or re.match(r"[-+<>]?\d", text):
            return header
        if position not in layout.numeric and (
            says_yes(text) is not None or as_column(table, position, few=False).where(text.__eq__).sum() > 1
        ):
            return header
    header[:1] = len(table) > 1
    return header


def _footer(table: Table, layout: Layout) -> Rows:
    """A mask of a table's footnotes: last rows with prose in at most their first two cells, and no data."""
    footer, tail = np.zeros(len(table), bool), slice(-_LONGEST_FOOTER, None)
    columns = [cell_texts(table, position, tail) for position in table.held]
    column_at = functools.cache(functools.partial(as_column, table))
    for back, row in enumerate(reversed(list(zip(*columns, strict=True))), start=1):
        words = [(position, text) for position, text in zip(table.held, row, strict=True) if not is_missing(text)]
        # One word could be the label of a trial or patient whose values are all missing.
        prose = bool(words) and all(position < 2 for position, _ in words) and re.search(r"[\s:*#]", words[0][1])
        if not prose or _holds_data(words, layout, column_at):
            break
        footer[-back] = True
    return footer


def _holds_data(words: list[tuple[int, str]], layout: Layout, column_at: Callable[[int], Column]) -> bool:
    """Whether a row that looks like a footnote holds data: a count, a patient's id or a code used elsewhere."""
    for position, text in words:
        if position in layout.cells and len(words) > 1 and text[0].isdigit():
            return True
        if position == layout.patient and len(words) > 1:
            return True
        coded = position in layout.roles.values() and position not in layout.numeric
        if coded and column_at(position).where(text.__eq__).sum() > 1:
            return True
    return False


def _totals(table: Table, layout: Layout) -> Rows:
    trial = trial_column(table, layout.roles)
    coded = [table.columns[position] for position in layout.coded("treatment", "surrogate", "outcome")]
    totals = trial.where(may_be_total)
    if totals.any():
        # A trial needs two rows at the least; and a total of counts leaves the variables blank.
        alone = np.bincount(trial.codes[totals] + 1, minlength=len(trial.values) + 1)[trial.codes + 1] == 1
        totals &= (alone & trial.where(is_total)) | coded[0].where(is_missing) & (alone | bool(layout.counts))
    if layout.counts:
        for column in coded:
            totals |= column.where(is_total)
    unlabelled = trial.where(lambda text: not text) if "trial" in layout.roles else coded[0].where(is_missing)
    if "trial" not in layout.roles:
        totals |= coded[0].where(is_total)
    if unlabelled.any():
        rows = table.without(~unlabelled)
        for column in filter(None, (few_values(rows, position) for position in table.held)):
            totals[unlabelled] |= column.where(is_total)
        totals |= _unlabelled_sum(table, layout, unlabelled & coded[0].where(is_missing) & ~totals, totals)
    return totals


def _unlabelled_sum(table: Table, layout: Layout, bare: Rows, totals: Rows) -> Rows:
    if len(layout.counts) != 1 or not bare[-1]:
        return np.zeros(len(table), bool)
    counts = as_numbers(table, layout.counts[0])
    return bare & np.isclose(counts, np.nansum(counts[~bare & ~totals]))
