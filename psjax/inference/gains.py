"""The effect of treatment on a binary surrogate in some patients' rows, and its direction."""

from typing import Any

import numpy as np

from psjax.data.cohort import Records

_FEWEST = 20  # patients in each arm, below which the standard error is taken to be infinite


def gain_in(rows: Records, members: Any = True) -> tuple[float, float]:
    """The effect of treatment on P(S = 1) in some rows, comparing the arms within trials, and its standard error."""
    weight, size = rows.weight * (members & ~np.isnan(rows.s)), 2 * rows.trial.max() + 2
    patients, positive = (
        np.bincount(2 * rows.trial + rows.z, weight * each, size).reshape(-1, 2) for each in (1, rows.s == 1)
    )
    patients, positive = (values[(patients > 0).all(axis=1)] for values in (patients, positive))
    if not len(patients):
        return 0.0, np.inf
    shares, rates = patients.sum(axis=1) / patients.sum(), positive.sum(axis=1) / patients.sum(axis=1)
    se = np.sqrt(shares**2 @ (rates * (1 - rates) * (1 / patients).sum(axis=1)))
    gain = shares @ np.diff(positive / patients)[:, 0]
    return float(gain), float(se) if patients.sum(axis=0).min() >= _FEWEST else np.inf


def surrogate_rises(rows: Records) -> bool:
    """Whether S = 1 is at least as common under treatment as under control."""
    return gain_in(rows)[0] >= -1e-12
