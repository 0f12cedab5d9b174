"""The working variance of each arm and value of S.

It is estimated once, from the spread about each trial's own mean, and is no parameter: so it cannot tell the strata
apart, and only the differences between trials do.
"""

from collections.abc import Callable

import numpy as np

from psjax.data.cohort import Records
from psjax.model.arrays import namespace, sums_by
from psjax.model.families.family import ByRow

_BORROWED = 5  # patients' worth of the variance of all groups together
_STEPS = 8


def dispersions(rows: Records, fit: Callable[[ByRow], tuple[ByRow, ByRow]], usual: float) -> ByRow:
    """For each row, the dispersion of its arm and value of S: their variance over that which the likelihood assumes.

    Args:
        fit: Given what the covariates add to each predictor, each row's residual and its assumed variance.
        usual: The dispersion to lean on where no two patients are alike.
    """
    xp, group, terms, weight = namespace(rows.y), rows.group(), rows.outcome, rows.weight
    offset = xp.zeros(len(group))
    residual, variance = fit(offset)
    for _ in range(_STEPS if terms.shape[1] else 0):  # Newton's method, with each group's own mean profiled out
        centred = terms - xp.stack([group_mean(rows, column * variance, variance) for column in terms.T], axis=1)
        information = centred.T @ (centred * (weight * variance)[:, None]) + np.eye(terms.shape[1])
        offset = offset + xp.clip(terms @ xp.linalg.solve(information, centred.T @ (weight * residual)), -1, 1)
        residual, variance = fit(offset)
    # A group's own mean takes up one of its patients, and each term one of all.
    size = xp.maximum(sums_by(group, weight, rows.n_groups)[group], 1)
    free = (1 - 1 / size) * xp.maximum(1 - terms.shape[1] / weight.sum(), 0.1)
    seen, assumed = (sums_by(group % 6, weight * part, 6) for part in (residual**2, free * variance))
    borrowed = _BORROWED * xp.average(variance, weights=weight)
    overall = (seen.sum() + usual * borrowed / _BORROWED) / (assumed.sum() + borrowed / _BORROWED)
    return ((seen + overall * borrowed) / (assumed + borrowed))[group % 6]


def group_mean(rows: Records, total: ByRow, exposure: ByRow) -> ByRow:
    """For each row, its group's total over its group's exposure."""
    group = rows.group()
    totals, exposures = (sums_by(group, rows.weight * values, rows.n_groups) for values in (total, exposure))
    return (totals / namespace(exposures).maximum(exposures, 1e-30))[group]


def of_new_groups(rows: Records, s: ByRow, values: ByRow) -> ByRow:
    """For rows with new values `s`, the mean of `values` in the arm and S that each has then; or in all, if empty."""
    xp, old, new = namespace(s, values), rows.group() % 6, rows._replace(s=s).group() % 6
    total, patients = (sums_by(old, rows.weight * each, 6)[new] for each in (values, 1.0))
    return xp.where(patients > 0, total / xp.maximum(patients, 1e-30), xp.average(values, weights=rows.weight))
