"""Finding the header, of one row or two, among the first rows of a text file or a worksheet."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from psjax.reading.cells.values import name_key
from psjax.reading.notes import Note
from psjax.reading.wording import counted

FIRST_ROWS = 200
Row = Sequence[str]


class Merge(NamedTuple):
    """The rows and the columns of a merged cell, by their places from 0."""

    rows: range
    columns: range


class Header(NamedTuple):
    """A table's header: the names of its columns, and how many of them were expected (0 if too few to tell).

    Attributes:
        row: The place of the header's last row, from 0.
        remark: What to add when a column is not found among the names.
    """

    names: list[str]
    matches: int
    row: int
    notes: tuple[Note, ...] = ()
    remark: str = ""


def find_header(rows: Sequence[Row], expected: set[str], merges: Iterable[Merge] = ()) -> Header:
    """Finds the header row: the first with the most expected column names or, if none has any, the first full row."""
    if not rows:
        return Header([], 0, 0)
    merges = [merge for merge in merges if merge.rows.start < len(rows)]
    matches = [_matches(row, expected) for row in rows]
    # One match proves nothing: a patient's "Y" would pass for the default name of the endpoint.
    if max(matches) >= 2:
        place = matches.index(max(matches))
    else:
        filled = [sum(map(bool, row)) for row in rows]
        place = next((i for i, cells in enumerate(filled) if cells > 0.6 * max(filled)), 0)
    best = Header(list(rows[place]), matches[place] * (matches[place] >= 2), place, _titles(rows[:place]))
    for top in sorted({place - 1, place, matches.index(max(matches))} & set(range(len(rows) - 1))):
        merged = [merge for merge in merges if merge.rows.start == top]
        names = _stacked(rows[top], rows[top + 1], merged, expected)
        if names is None:
            continue
        n_expected = _matches(names, expected)
        # A name merged down over both rows, beside one that is not, leaves no doubt.
        certain = any(len(merge.rows) == 2 and rows[top][merge.columns.start] for merge in merged)
        if n_expected > max(best.matches, 1) or (certain and n_expected >= best.matches and any(rows[top + 1])):
            notes = (*_titles(rows[:top]), Note("The header takes two rows, which are read together."))
            remark = " The header takes two rows; if it sets the arms side by side, give each arm its own rows."
            best = Header(names, n_expected * (n_expected >= 2), top + 1, notes, remark)
    return best


def _matches(row: Row, expected: set[str]) -> int:
    return len(expected.intersection(map(name_key, filter(None, row))))


def _stacked(upper: Row, lower: Row, merges: Sequence[Merge], expected: set[str]) -> list[str] | None:
    """The column names that a header of two rows gives, or None if the lower row holds data."""
    groups = dict(enumerate(upper))
    spanned = {column: merge.columns.start for merge in merges if len(merge.columns) > 1 for column in merge.columns}
    groups |= {column: groups.get(first, "") for column, first in spanned.items()}
    for column, below in enumerate(lower):  # once unmerged, a group's name stands over its first column alone
        if below and column and lower[column - 1] and not groups.get(column):
            groups[column] = groups.get(column - 1, "")
    times, names = Counter(lower), []
    for column, (above, below) in enumerate(itertools.zip_longest(upper, lower, fillvalue="")):
        if (
            above
            and below
            and column not in spanned
            and name_key(above) in expected
            and name_key(below) not in expected
        ):
            return None
        both = f"{groups.get(column, '')} {below}".strip()
        names.append(above if not below else both if times[below] > 1 or name_key(both) in expected else below)
    # A row of data fills the columns that the header names. The lower row of a header leaves some to the upper,
    # or completes a name that is expected.
    left_to_upper = any(above and not below for above, below in itertools.zip_longest(upper, lower, fillvalue=""))
    only_together = any(
        above and below and name_key(f"{above} {below}") in expected for above, below in zip(upper, lower, strict=False)
    )
    return names if left_to_upper or spanned or only_together else None


def _titles(rows_above: Sequence[Row]) -> tuple[Note, ...]:
    titles = [" ".join(filter(None, row)) for row in rows_above if any(row)]
    return (Note(f"Skipped above the header: {counted(len(titles), 'row')}.", caption="\n".join(titles)),) * bool(
        titles
    )
