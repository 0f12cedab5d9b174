"""Which of the first rows of a text file or a worksheet is the header."""

from collections.abc import Sequence
from typing import NamedTuple

from psjax.reading.cells.values import name_key
from psjax.reading.notes import Note
from psjax.reading.wording import counted

FIRST_ROWS = 200


class Header(NamedTuple):
    """How many of the expected names a row has (0 if too few to tell), and its place from 0."""

    matches: int
    row: int


def find_header(rows: Sequence[Sequence[str]], expected: set[str]) -> Header:
    """The first row with the most expected names. Without one, the first full row, so that an error can list it."""
    matches = [len(expected.intersection(map(name_key, row))) for row in rows]
    # One match proves nothing: a patient's "Y" would pass for the default name of the endpoint.
    if max(matches, default=0) >= 2:
        return Header(max(matches), matches.index(max(matches)))
    filled = [sum(map(bool, row)) for row in rows]
    return Header(0, next((i for i, cells in enumerate(filled) if cells > 0.6 * max(filled)), 0))


def title_notes(rows_above: Sequence[Sequence[str]]) -> tuple[Note, ...]:
    """A note of the rows above the header that are not blank."""
    titles = sum(any(row) for row in rows_above)
    return (Note(f"Skipped above the header: {counted(titles, 'row')}."),) if titles else ()
