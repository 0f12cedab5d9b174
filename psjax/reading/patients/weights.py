"""Weights for the rows of patients, where some are censored before a landmark.

Censoring is not missing at random, since an early event is less likely to be censored. So the table of each arm is
weighted as for `Trials`, and the rows of a cell share its count. That takes censoring to be unrelated to the
covariates.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from psjax.data.cohort import Records
from psjax.data.trials import UNSEEN
from psjax.reading.cells.table import Rows
from psjax.reading.coding.variables import CENSORED, Measured
from psjax.reading.counting.missing import Kept
from psjax.reading.counting.weighting import weigh_censored
from psjax.reading.notes import Note, amount, without_cautions


def weigh_rows(kept: Kept, records: Records) -> tuple[Records, np.ndarray, Rows, tuple[Note, ...]]:
    """Weight patient records for censoring. Also returns their source rows, the unfollowed trials, and notes.

    `records` has every row of the table, with the value CENSORED where that is so.
    """
    censored = kept.rows & ((records.s == CENSORED) | (records.y == CENSORED))
    source, n_trials = np.flatnonzero(kept.rows & ~censored), len(kept.tally.labels)
    known = records.take(source)
    if not censored.any():
        return known, source, np.zeros(n_trials, bool), ()
    before = known.cells(n_trials)
    after, notes = _weighted_cells(kept, records, before)
    unfollowed = np.isnan(after).any(axis=(1, 2, 3))
    after = np.nan_to_num(after)
    known = known._replace(weight=known.weight * (after / np.where(before > 0, before, 1)).ravel()[known.cell()])
    # A cell that only censored patients could be in takes their covariates.
    parts, sources = [known], [source]
    for trial, z, s, y in np.argwhere((after > 0) & (before == 0)):
        rows = np.flatnonzero(censored & (records.trial == trial) & (records.z == z))
        donors = records.take(rows)
        values = [np.full(len(rows), np.nan if value == UNSEEN else value) for value in (s, y)]
        weight = donors.weight * after[trial, z, s, y] / donors.weight.sum()
        parts.append(donors._replace(s=values[0], y=values[1], weight=weight))
        sources.append(rows)
    return Records(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(sources), unfollowed, notes


def weigh_survivors(kept: Kept, records: Records) -> tuple[Records, np.ndarray, Rows, tuple[Note, ...]]:
    """Patient records with a truncated endpoint, weighted for any censoring before the surrogate's landmark."""
    censored, n_trials = kept.rows & (records.s == CENSORED), len(kept.tally.labels)
    if not censored.any():
        return unweighted_rows(kept, records)
    known = records.take(source := np.flatnonzero(kept.rows & ~censored))
    before = known.cells(n_trials).sum(axis=-1)[..., :UNSEEN]
    after, notes = _weighted_margin(kept, "outcome", ~np.isnan(records.s), before)
    scale = _ratio(after.sum(axis=-1), _patients_by_arm(kept, records, ~np.isnan(records.s)))
    factors = np.nan_to_num(np.dstack([_ratio(after, before), scale])).ravel()
    return known._replace(weight=known.weight * factors[known.group()]), source, np.isnan(after).any(axis=(1, 2)), notes


def unweighted_rows(kept: Kept, records: Records) -> tuple[Records, np.ndarray, Rows, tuple[Note, ...]]:
    """Patient records with a variable that is not binary, which are not weighted: a censored surrogate is missing."""
    censored, source = kept.rows & (records.s == CENSORED), np.flatnonzero(kept.rows)
    text = f"Censored before the surrogate's landmark, and so without it: {amount(censored, kept.counted.patients)}."
    known = records._replace(s=np.where(censored, np.nan, records.s)).take(source)
    return known, source, np.zeros(len(kept.tally.labels), bool), (Note(text),) * bool(censored.any())


def _weighted_cells(
    kept: Kept, records: Records, before: Float[np.ndarray, "trial z 3 3"]
) -> tuple[Float[np.ndarray, "trial z 3 3"], tuple[Note, ...]]:
    """Cell counts weighted for censoring, separately for complete rows, rows that lack S and rows that lack Y."""
    no_s, no_y, after = np.isnan(records.s), np.isnan(records.y), before.copy()
    both = kept.tally._replace(counts=before[..., :UNSEEN, :UNSEEN], notes=())
    tally = weigh_censored(Kept(both, kept.counted, kept.rows & ~no_s & ~no_y))
    after[..., :UNSEEN, :UNSEEN], notes = tally.counts, tally.notes
    scale = _ratio(tally.counts.sum(axis=(2, 3)), _patients_by_arm(kept, records, ~no_s & ~no_y))
    for role, rows, cells in (("surrogate", no_s & ~no_y, after), ("outcome", no_y & ~no_s, after.swapaxes(2, 3))):
        if not (rows & kept.rows & ((records.s == CENSORED) | (records.y == CENSORED))).any():
            continue
        with without_cautions():
            counts, _ = _weighted_margin(kept, role, rows, cells[:, :, UNSEEN, :UNSEEN])
        unfollowed = np.isnan(counts).any(axis=-1)  # nothing is then known of that variable either
        patients = _patients_by_arm(kept, records, rows)
        cells[:, :, UNSEEN, :UNSEEN] = np.nan_to_num(counts * _ratio(patients, counts.sum(axis=-1))[..., None])
        cells[:, :, UNSEEN, UNSEEN] += unfollowed * patients
        text = f"Censored patients who also lack the {role} are weighted for among those who lack it."
        notes += (Note(text, weighted=True),)
    # Those who lack a value shrink with the rest of their arm, or they would count for more than their share.
    lacking = np.add.outer(*[np.arange(3) == UNSEEN] * 2)
    return after * np.where(lacking, scale[..., None, None], 1), notes


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), 1)


def _patients_by_arm(kept: Kept, records: Records, rows: Rows) -> Float[np.ndarray, "trial z"]:
    chosen = kept.rows & rows
    return np.bincount(kept.counted.arm[chosen], records.weight[chosen], 2 * len(kept.tally.labels)).reshape(-1, 2)


def _weighted_margin(
    kept: Kept, ignored: str, rows: Rows, uncensored: Float[np.ndarray, "trial z 2"]
) -> tuple[Float[np.ndarray, "trial z 2"], tuple[Note, ...]]:
    """The counts of one variable in some rows, weighted for its censoring. The `ignored` one becomes a constant."""
    other = next(variable for name, variable in kept.counted.coded.variables.items() if name != ignored)
    variables = {ignored: Measured(np.zeros(len(rows), np.int8), {}, ""), "other": other}
    counted = dataclasses.replace(kept.counted, coded=dataclasses.replace(kept.counted.coded, variables=variables))
    start = kept.tally._replace(counts=np.stack([uncensored, 0 * uncensored], axis=2), notes=())
    tally = weigh_censored(Kept(start, counted, kept.rows & rows))
    return tally.counts[:, :, 0], tally.notes
