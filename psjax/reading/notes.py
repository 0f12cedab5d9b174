"""What the stages record for the user, and the phrases that several of them share."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from psjax.errors import DataWarning, warn
from psjax.reading.wording import counted, option

_ASSUMED_ENCODING = "The file is not UTF-8, and was read as Windows-1252."


class Note(NamedTuple):
    """A sentence for `Trials.notes`. One that tells of patients `left_out` may explain why a trial lacks an arm."""

    text: str
    left_out: bool = False


def assumed_encoding() -> Note:
    """Warn that a file's encoding was assumed, and return the note of it."""
    warn(f"{_ASSUMED_ENCODING} If names or labels look wrong, pass {option('encoding')}.", DataWarning)
    return Note(_ASSUMED_ENCODING)


def amount(rows: Bool[np.ndarray, " row"], patients: Float[np.ndarray, " row"] | None) -> str:
    """How much some rows hold: "3 patients", or "2 rows (40 patients)" when rows have counts."""
    if patients is None:
        return counted(rows.sum(), "patient")
    held = patients[rows].sum()
    return counted(rows.sum(), "row") + ("" if np.isnan(held) else f" ({counted(held, 'patient')})")
