"""Which rows of a table of effects are trials, and what they are called."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from psjax.core.errors import DataError
from psjax.data.effects import ROLES
from psjax.data.limits import check_trial_count
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import cell_texts
from psjax.reading.effects.cells import cells_of, texts_of
from psjax.reading.effects.columns import Wanted
from psjax.reading.effects.comparisons import is_pooled
from psjax.reading.effects.printed import is_absent
from psjax.reading.notes import Note, blank_rows, caution
from psjax.reading.selection.tidy import with_rows
from psjax.reading.wording import option

_PROSE = re.compile(r"[:;=]|^[*\u2020#]|(?:[^\W\d]+\W+){3}[^\W\d]")
_MEASURES = re.compile(r"\b(?:HR|OR|RR|CI|SE)\b|(?i:ratio|difference|estimate|effect)")


def whole_rows(table: Table) -> list[str]:
    """The text of each row of a table, with its cells joined by spaces."""
    columns = (cell_texts(table, position, slice(None)) for position in table.held)
    return [" ".join(row).strip() for row in zip(*columns, strict=True)]


def _effect_cells(table: Table, places: Mapping[str, int]) -> list[tuple[str, ...]]:
    return list(zip(*(texts_of(table, places[role]) for role in ROLES), strict=True))


def with_whole_header(table: Table, places: Mapping[str, int]) -> Table:
    """Merge a table's first row into its header if that row only names measures, as "HR (95% CI)" does."""
    first = next(iter(_effect_cells(table, places)), ("",))
    if not all(_MEASURES.search(text) and not re.search(r"\d", re.sub(r"[\d.,]+ ?%", "", text)) for text in first):
        return table
    below = {position: cell_texts(table, position, slice(1))[0] for position in table.held}
    names = [f"{name} {below.get(position, '')}".strip() for position, name in enumerate(table.names)]
    table = dataclasses.replace(table.without(np.arange(len(table)) == 0), names=names)
    return table.noting(Note("The header takes two rows, which are read together."))


def data_rows(table: Table, places: Mapping[str, int]) -> Table:
    """A table of effects without its blank rows, repeated headers and closing footnotes."""
    lines, effects = whole_rows(table), _effect_cells(table, places)
    headers = np.array([row == tuple(table.names[places[role]] for role in ROLES) for row in effects], bool)
    blank = np.array([not line.strip("- ") for line in lines], bool)
    filled = [any(text and (is_absent(text) or re.match(r"\D{0,4}\d", text)) for text in row) for row in effects]
    prose = np.array([_PROSE.search(line) is not None for line in lines], bool) & ~np.array(filled, bool)
    footnotes = np.logical_and.accumulate((prose | blank)[::-1])[::-1] & prose
    for rows, kind in ((headers, "a repeated header"), (footnotes, "text below the table")):
        if rows.any():
            more = " and others" * int(rows.sum() > 1)
            text = f"Skipped as {kind}: {table.row_name(rows)}{more}."
            table = table.noting(Note(text, False, int(rows.sum()), f"of {kind}"))
    table = with_rows(table.without(headers | footnotes | blank).noting(blank_rows(int(blank.sum()))))
    check_trial_count(len(table))
    return table


def with_labels(table: Table, places: Mapping[str, int]) -> Mapping[str, int]:
    """The column positions, with the first unused column of words as the trial labels if none was found by name."""
    for position in () if "trial" in places else (at for at in table.held if at not in places.values()):
        texts = cell_texts(table, position, slice(None))
        if 2 * len({text for text in texts if re.search(r"[^\W\d]{2}|^[^\W\d]", text)}) > len(texts):
            return {**places, "trial": position}
        if position > max(places[role] for role in ROLES):
            break
    return places


def labels_of(table: Table, places: Mapping[str, int]) -> list[str]:
    """The trial label of each row of effects, or "1", "2", ... if no column has labels. A blank is an error."""
    if "trial" not in places:
        return [str(number) for number in range(1, len(table) + 1)]
    labels = texts_of(table, places["trial"])
    if not all(labels):
        raise DataError(
            f"Column {quoted(table.names[places['trial']])} is blank in {table.row_name(np.array(labels) == '')}. Name "
            "the trial; for a second comparison in the trial above, repeat its label."
        )
    return labels


def without_pooled(table: Table, places: Mapping[str, int]) -> Table:
    """A table of effects without the rows that are labelled as pooled estimates."""
    labels = np.array(labels_of(table, places))
    pooled = np.array(list(map(is_pooled, labels)), bool)
    if pooled.all():
        raise DataError(f"Every row is a pooled estimate, by its label. Name the trials with {option('trial')}.")
    text = f"Set aside as pooled estimates: {quoted_list(labels[pooled])}."
    notes = [Note(text, False, int(pooled.sum()), "of pooled estimates")] * bool(pooled.any())
    return table.without(pooled).noting(*notes)


def complete_rows(table: Table, places: Mapping[str, int], wanted: Wanted) -> Table:
    """Keep the trials that have both effects with a standard error or limits; drop or refuse the others."""
    labels, lacking = labels_of(table, places), np.zeros(len(table), bool)
    for role in ROLES:
        cells = cells_of(table, places, role, labels, wanted.given["level"])
        lacking |= np.isnan(cells.estimate) | (np.isnan(cells.se) & np.isnan(cells.lower))
    if not lacking.any():
        return table
    named = quoted_list(np.array(labels)[lacking])
    if wanted.given["missing"] == "raise" or lacking.all():
        fill_in = f"Fill it in; or, also for a heading, pass {option('missing', 'drop')}"
        remedy = "Check the columns" if lacking.all() else fill_in
        raise DataError(f"An effect or its error is missing in trial {named}. {remedy}.")
    finding = f"Left out for lack of an effect or its error: {named}."
    note = caution(finding, "Trials that report only one effect may differ from the rest.")
    note = note._replace(rows=int(lacking.sum()), reason="without an effect or its error")
    return table.without(lacking).noting(note)
