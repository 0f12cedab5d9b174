"""The working variance of each arm and value of S.

It is estimated once, from the spread about each trial's own mean, and is no parameter: so it cannot tell the strata
apart, and only the differences between trials do.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int

from psjax.data.cohort import Records
from psjax.model.families.family import ByRow

_BORROWED = 5  # patients' worth of the variance of all groups together
_STEPS = 8


def dispersions(rows: Records, fit: Callable[[ByRow], tuple[ByRow, ByRow]], usual: float) -> ByRow:
    """For each row, the dispersion of its arm and value of S: their variance over that which the likelihood assumes.

    Args:
        fit: Given what the covariates add to each predictor, each row's residual and its assumed variance.
        usual: The dispersion to lean on where no two patients are alike.
    """
    group, terms, weight = rows.group(), rows.outcome, rows.weight
    residual, variance = fit(np.zeros(len(group)))
    offset = np.zeros(len(group))
    for _ in range(_STEPS if terms.shape[1] else 0):  # Newton's method, with each group's own mean profiled out
        means = [group_mean(group, column * variance, weight, variance) for column in terms.T]
        centred = terms - np.transpose(means)
        information = centred.T @ (centred * (weight * variance)[:, None]) + np.eye(terms.shape[1])
        offset = offset + np.clip(terms @ np.linalg.solve(information, centred.T @ (weight * residual)), -1, 1)
        residual, variance = fit(offset)
    # A group's own mean takes up one of its patients, and each term one of all.
    size = np.bincount(group, weight)[group]
    free = np.maximum(1 - 1 / size, 0) * max(1 - terms.shape[1] / weight.sum(), 0.1)
    seen, assumed = (np.bincount(group % 6, weight * part, 6) for part in (residual**2, free * variance))
    borrowed = _BORROWED * np.average(variance, weights=weight)
    overall = (seen.sum() + usual * borrowed / _BORROWED) / (assumed.sum() + borrowed / _BORROWED)
    return ((seen + overall * borrowed) / (assumed + borrowed))[group % 6]


def group_mean(group: Int[np.ndarray, " row"], total: ByRow, weight: ByRow, exposure: ByRow) -> ByRow:
    """For each row, its group's total over its group's exposure."""
    return (np.bincount(group, weight * total) / np.maximum(np.bincount(group, weight * exposure), 1e-300))[group]
