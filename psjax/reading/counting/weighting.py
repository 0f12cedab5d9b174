"""Weight for censoring in every trial arm that needs it, and report it."""

import concurrent.futures

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from psjax.core.cores import usable_cores
from psjax.data.quoting import quoted_list
from psjax.reading.cells.blocks import blocks
from psjax.reading.cells.table import ByRow, Codes, Rows
from psjax.reading.coding.variables import CENSORED, Measured
from psjax.reading.counting.censoring import FROM_THE_START, Arm, FollowUp, weigh_arm
from psjax.reading.counting.missing import Kept
from psjax.reading.notes import Note, caution
from psjax.reading.tally import Tally
from psjax.reading.wording import counted

# Above this share of an arm, the patients who had to borrow the whole arm's survival curve can shift a result.
_MUCH_BORROWED = 0.1
_MANY_ROWS = 200_000


def weigh_censored(kept: Kept) -> Tally:
    """Replace the counts of each arm with censored patients by inverse-probability-weighted ones, with notes."""
    tally, counted_rows = kept.tally, kept.counted
    if not (counted_rows.uncounted & kept.rows).any():
        return tally
    counts, labels = tally.counts.copy(), tally.labels
    pair = list(counted_rows.coded.variables.values())
    histories_of = _distinct_histories if _times_repeat(pair) else _row_histories
    rows, patients = histories_of(counted_rows.arm, pair, counted_rows.patients, kept.rows)
    arm = counted_rows.arm[rows].astype(np.intp)

    def times(column: ByRow | None, otherwise: float) -> Float[np.ndarray, " history"]:
        return np.broadcast_to(otherwise, len(rows)) if column is None else column[rows]

    histories = [FollowUp(v.value[rows], times(v.time, FROM_THE_START), times(v.late_event, np.inf)) for v in pair]
    censored = (histories[0].value == CENSORED) | (histories[1].value == CENSORED)
    borrowed, doubtful = 0.0, []
    arms = np.flatnonzero(np.bincount(arm[censored])).tolist()
    spans = [slice(*np.searchsorted(arm, [index, index + 1])) for index in arms]

    def weigh(members: slice) -> Arm:
        return weigh_arm([variable.of(members) for variable in histories], patients[members])

    with concurrent.futures.ThreadPoolExecutor(usable_cores() if len(rows) > _MANY_ROWS else 1) as pool:
        results = list(pool.map(weigh, spans))
    for index, members, weighted in zip(arms, spans, results, strict=True):
        counts[divmod(index, 2)] = weighted.counts
        borrowed += weighted.borrowed
        if weighted.borrowed > _MUCH_BORROWED * patients[members].sum():
            doubtful.append(labels[index // 2])
    followed = ~np.isnan(counts).any(axis=(1, 2, 3))
    if not followed.any():
        return tally._replace(counts=counts)
    used = followed[arm // 2]
    notes = [
        f"Censored before a landmark: {counted(patients[used & censored].sum(), 'patient')} of "
        f"{patients[used].sum():,.0f}. The rest are weighted to stand for them within trial and arm, and each arm is "
        f"scaled to its effective size, so the counts add up to {counts[followed].sum():,.0f}."
    ]
    if borrowed:
        notes.append(
            f"For {counted(borrowed, 'censored patient')}, nobody with the same values so far was still followed; "
            "the nearest group in the arm stands in."
        )
    if doubtful:
        caution(
            f"In an arm of trial {quoted_list(dict.fromkeys(doubtful))}, over {_MUCH_BORROWED:.0%} of patients were "
            "censored with nobody like them still followed, which weakens the link between surrogate and endpoint.",
            "Choose an earlier landmark; and if death censors the surrogate, count it as an event instead.",
        )
    return tally._replace(counts=counts, notes=(*tally.notes, *(Note(text, weighted=True) for text in notes)))


def _times_repeat(pair: list[Measured]) -> bool:
    """Whether times repeat enough to be worth merging like patients; in a large table, many decimals prevent it."""
    times = [variable.time for variable in pair if variable.time is not None]
    return all(len(pd.unique(time[:_MANY_ROWS])) < _MANY_ROWS / 4 for time in times if len(time) > _MANY_ROWS)


def _row_histories(
    arm: Codes, pair: list[Measured], patients: ByRow | None, kept: Rows
) -> tuple[Int[np.ndarray, " history"], Float[np.ndarray, " history"]]:
    """The kept rows, unmerged, and their patient counts; ordered by arm and roughly by time to speed sorting."""
    time = next(variable.time for variable in pair[::-1] if variable.time is not None)
    rows = np.flatnonzero(kept)
    period = (time[rows] * (np.iinfo(np.uint8).max / (np.nanmax(time) or 1))).astype(np.uint8)
    rows = rows[np.lexsort((period, arm[rows]))]
    return rows, np.ones(len(rows)) if patients is None else patients[rows]


def _distinct_histories(
    arm: Codes, pair: list[Measured], patients: ByRow | None, kept: Rows
) -> tuple[Int[np.ndarray, " history"], Float[np.ndarray, " history"]]:
    """One row for each distinct arm, pair of values and times, in order of arm, and the patients it stands for.

    Times are mostly whole days, so millions of patients have a few thousand histories in an arm.
    """
    key = np.multiply(arm, 9, dtype=np.int64)
    key += 3 * pair[0].value + pair[1].value
    n_keys = 9 * (int(arm.max()) + 1) + 1
    if not kept.all():
        key[~kept] = n_keys - 1
    for column in (pair[0].time, pair[0].late_event, pair[1].time, pair[1].late_event):
        if column is not None:
            code, n_codes = _numbered(column)
            key *= n_codes
            key += code
            n_keys *= n_codes
            if n_keys > len(key):
                key, distinct = pd.factorize(key, size_hint=1024)
                n_keys = len(distinct)
    sizes, rows = np.bincount(key, patients, n_keys).astype(np.float64), np.full(n_keys, -1)
    for block in blocks(len(key)):
        rows[key[block]] = np.arange(*block.indices(len(key)))
    order = np.flatnonzero((rows >= 0) & kept[rows])
    order = order[np.argsort(arm[rows[order]], kind="stable")]
    return rows[order], sizes[order]


def _numbered(times: ByRow) -> tuple[Codes, int]:
    """An integer code for each time, and a bound on the codes. Whole days code themselves, to save hashing."""
    with np.errstate(invalid="ignore"):
        days = times.astype(np.uint16)
    if (days == times).all():
        return days, int(days.max()) + 1
    code, distinct = pd.factorize(times, use_na_sentinel=False, size_hint=1024)
    return code, len(distinct)
