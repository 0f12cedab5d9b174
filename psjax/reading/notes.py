"""Notes that tell the user what was assumed or left out in reading the data, and phrases that they share."""

import contextlib
import contextvars
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from psjax.core.errors import DataWarning, quietly, warn
from psjax.data.notes import as_warning
from psjax.reading.wording import counted, option

_ASSUMED_ENCODING = "The file is not UTF-8, and was read as Windows-1252."
_CAUTIONS: contextvars.ContextVar[list[str]] = contextvars.ContextVar("cautions")


class Note(NamedTuple):
    """A sentence for `Trials.notes`, an entry in the account of the rows left out, or both.

    Attributes:
        left_out: Whether it tells of absent patients or values, and so may explain a later refusal.
        rows: How many of the table's rows go no further.
        reason: Why they do not, in words that can follow their number.
        weighted: Whether it tells that censored patients were weighted for.
        caption: The text of the titles or footnotes that it tells were skipped, a line each.
    """

    text: str
    left_out: bool = False
    rows: int = 0
    reason: str = ""
    weighted: bool = False
    caption: str = ""


@contextlib.contextmanager
def keeping_cautions() -> Iterator[None]:
    """A context for one reading, in which `note_texts` gives every `caution`, whether or not its note was passed on."""
    token = _CAUTIONS.set([])
    try:
        yield
    finally:
        _CAUTIONS.reset(token)


@contextlib.contextmanager
def without_cautions() -> Iterator[None]:
    """A context for a trial reading, whose warnings are neither issued nor kept."""
    with quietly(), keeping_cautions():
        yield


def caution(finding: str, remedy: str) -> Note:
    """Warn of a finding that could change a result. Its note is marked, so that every analysis opens with it."""
    remark(finding, remedy)
    _CAUTIONS.get([]).append(text := as_warning(finding))
    return Note(text)


def remark(finding: str, remedy: str) -> Note:
    """Warn of a finding that changes no result, or that an analysis finds for itself, and return it as a plain note."""
    warn(f"{finding} {remedy}", DataWarning)
    return Note(finding)


def note_texts(notes: Iterable[Note]) -> list[str]:
    """The sentences of some notes, followed by those of this reading's other cautions."""
    texts = [note.text for note in notes if note.text]
    return texts + [text for text in dict.fromkeys(_CAUTIONS.get([])) if text not in texts]


def assumed_encoding() -> Note:
    """Warn that a file's encoding was assumed, and return the note of it."""
    return remark(_ASSUMED_ENCODING, f"If names or labels look wrong, pass {option('encoding')}.")


def blank_rows(rows: int) -> Note:
    """A note without text that counts a table's blank rows among those left out."""
    return Note("", rows=rows, reason="blank")


def rows_gone(notes: Iterable[Note]) -> dict[str, int]:
    """The number of rows left out for each reason, summed over notes."""
    gone: Counter[str] = Counter()
    for note in notes:
        gone[note.reason] += note.rows
    return dict(+gone)


def amount(rows: Bool[np.ndarray, " row"], patients: Float[np.ndarray, " row"] | None) -> str:
    """The size of a set of rows in words: "3 patients", or "2 rows (40 patients)" when rows have counts."""
    if patients is None:
        return counted(rows.sum(), "patient")
    held = patients[rows].sum()
    return counted(rows.sum(), "row") + ("" if np.isnan(held) else f" ({counted(held, 'patient')})")
