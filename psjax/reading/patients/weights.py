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
    for role, rows, cells in (("surrogate", no_s & ~no_y, after), ("outcome", no_y & ~no_s, after.swapaxes(2, 3))):
        if not (rows & kept.rows & ((records.s == CENSORED) | (records.y == CENSORED))).any():
            continue
        # The variable that they lack stands in as a constant, and comes first.
        other = next(variable for name, variable in kept.counted.coded.variables.items() if name != role)
        variables = {role: Measured(np.zeros(len(rows), np.int8), {}, ""), "other": other}
        counted = dataclasses.replace(kept.counted, coded=dataclasses.replace(kept.counted.coded, variables=variables))
        start = np.stack([cells[:, :, UNSEEN, :UNSEEN], np.zeros((len(cells), 2, 2))], axis=2)
        with without_cautions():
            counts = weigh_censored(Kept(both._replace(counts=start), counted, kept.rows & rows)).counts[:, :, 0]
        unfollowed = np.isnan(counts).any(axis=-1)  # nothing is then known of that variable either
        patients = np.bincount(counted.arm[kept.rows & rows], records.weight[kept.rows & rows], unfollowed.size)
        cells[:, :, UNSEEN, :UNSEEN] = np.nan_to_num(counts)
        cells[:, :, UNSEEN, UNSEEN] += unfollowed * patients.reshape(unfollowed.shape)
        text = f"Censored patients who also lack the {role} are weighted for among those who lack it."
        notes += (Note(text, weighted=True),)
    return after, notes
