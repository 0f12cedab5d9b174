"""The EM algorithm of Appendix C.1 and C.2."""

import numpy as np

from psjax.model.arrays import namespace
from psjax.model.score import Counts, Point, expected_counts
from psjax.model.strata import UNMOVED


def em_step(point: Point, counts: Counts, exclusion: bool) -> Point:
    """One E-step and M-step. A probability that no patient informs stays as it is."""
    xp = namespace(point, counts)
    complete = expected_counts(point, counts)
    by_trial, by_outcome = complete.sum(axis=(0, 1)), complete.sum(axis=3)
    if exclusion:
        shared = np.isin(np.arange(4), UNMOVED)[:, None]
        by_outcome = xp.where(shared, by_outcome.sum(axis=1, keepdims=True), by_outcome)
    patients, seen = by_trial.sum(axis=0), by_outcome.sum(axis=0)
    return Point(
        xp.where(patients > 0, by_trial / xp.where(patients > 0, patients, 1), point.pi),
        xp.where(seen > 0, by_outcome[1] / xp.where(seen > 0, seen, 1), point.delta),
    )
