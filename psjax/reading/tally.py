"""`Tally`: the counts by trial, arm, surrogate and endpoint, to which every layout of table is reduced."""

import datetime
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from psjax.core.display import listing
from psjax.data.origin import Origin
from psjax.reading.landmark import Landmark, Threshold
from psjax.reading.notes import Note, note_texts, rows_gone
from psjax.reading.options import Options
from psjax.reading.wording import counted


class Tally(NamedTuple):
    """Patient counts by trial, arm, surrogate and endpoint, with notes, before the trials are checked.

    Attributes:
        counts: NaN in an arm in which nobody was followed to a landmark. For patients, s and y have a third place.
        rows: The rows of the source that went into each trial.
        coding: The sentence that says how the columns were understood.
    """

    counts: Float[np.ndarray, "trial z s y"]
    rows: Int[np.ndarray, " trial"]
    labels: list[str]
    coding: str
    notes: tuple[Note, ...]


def without_trials(tally: Tally, trials: Bool[np.ndarray, " trial"], note: Note) -> Tally:
    """Remove trials from a tally of counts, and add a note that says why and counts their rows."""
    labels = list(itertools.compress(tally.labels, ~trials))
    notes = (*tally.notes, note._replace(rows=int(tally.rows[trials].sum())))
    return Tally(tally.counts[~trials], tally.rows[~trials], labels, tally.coding, notes)


def sentences(tally: Tally) -> list[str]:
    """The notes on a tally as sentences for the user, with the coding and the account of the rows first."""
    return [tally.coding + _account(tally), *note_texts(tally.notes)]


def account(tally: Tally, options: Options) -> Origin:
    """A tally's provenance: the rows used and left out, the cuts, and whether censoring was weighted for."""
    rules = {"surrogate": options.surrogate, "outcome": options.outcome}
    cuts = {role: rule.cut for role, rule in rules.items() if isinstance(rule, Landmark)}
    return Origin(
        rows_used=int(tally.rows.sum()),
        left_out=rows_gone(tally.notes),
        landmarks={role: _as_time(cut) for role, cut in cuts.items()},
        thresholds={role: _as_comparison(rule) for role, rule in rules.items() if isinstance(rule, Threshold)},
        weighted=any(note.weighted for note in tally.notes),
    )


def _as_time(cut: float | datetime.timedelta) -> str:
    return counted(cut / datetime.timedelta(days=1), "day") if isinstance(cut, datetime.timedelta) else f"time {cut:g}"


def _as_comparison(rule: Threshold) -> str:
    cut = rule.cut
    return f"{rule.rule[0].replace('_', ' ')} {_as_time(cut) if isinstance(cut, datetime.timedelta) else f'{cut:g}'}"


def _account(tally: Tally) -> str:
    if not (gone := rows_gone(tally.notes)):
        return ""
    used, reasons = int(tally.rows.sum()), [f"{rows:,} {reason}" for reason, rows in gone.items()]
    return f" Rows: {used + sum(gone.values()):,} read, less {listing(reasons, len(reasons))}, leaving {used:,}."
