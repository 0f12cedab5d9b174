"""`Tally`: the value in which the routes for patients, cells and whole trials meet."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from psjax.reading.notes import Note


class Tally(NamedTuple):
    """Trials that are still to be checked.

    Attributes:
        counts: NaN in an arm in which nobody was followed to a landmark.
        coding: The sentence that says how the columns were understood.
    """

    counts: Float[np.ndarray, "trial z s y"]
    labels: list[str]
    coding: str
    notes: tuple[Note, ...]


def without_trials(tally: Tally, trials: Bool[np.ndarray, " trial"], note: Note) -> Tally:
    """The tally less some trials, with the note that says why."""
    labels = list(itertools.compress(tally.labels, ~trials))
    return Tally(tally.counts[~trials], labels, tally.coding, (*tally.notes, note))


def sentences(tally: Tally) -> list[str]:
    """Everything that the user is told of the data, with the coding first."""
    return [tally.coding, *(note.text for note in tally.notes)]
