"""Adjusts effects for baseline covariates, by augmentation (Tsiatis and others 2008; Lu and Tsiatis 2008).

Randomisation makes the arms' difference in mean covariates an estimate of zero. Subtracting any multiple of it leaves
the estimand as it was, a marginal effect, and the best multiple is the regression of the two influence functions.
All trials share that multiple, so small centres can be adjusted too.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.data.cohort import Records
from psjax.surrogate.effects.comparisons import Comparison

_PATIENTS_A_TERM = 5


def adjusted(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """The comparisons with both effects and their influence functions adjusted.

    The surrogate takes the terms of the strata's formula, and the endpoint those of its own.
    """
    freedom = sum(each.rows.weight.sum() - 2 for each in comparisons)
    result = list(comparisons)
    for place, part in enumerate(("strata", "outcome")):
        n_terms = getattr(comparisons[0].rows, part).shape[1]
        if freedom < _PATIENTS_A_TERM * n_terms:
            raise DataError(
                f"There are too few patients to adjust for {n_terms} terms of covariates: it needs {_PATIENTS_A_TERM} "
                "for each, beyond one in each arm. Use fewer covariates, or pass adjust=False."
            )
        squares, products = np.zeros((n_terms, n_terms)), np.zeros(n_terms)
        for each in comparisons:
            _, influence = _imbalance(each.rows, part)
            weighted = influence.T * each.rows.weight * each.rows.weight.sum() ** 2
            squares += weighted @ influence
            products += weighted @ each.estimates[place].influence
        slopes = np.linalg.lstsq(squares, products, rcond=1e-10)[0] if n_terms else products
        # Fitting the slopes both shrinks the residuals and adds error, each by about a part n_terms / freedom.
        inflation = (1 + 2 * n_terms / (freedom - n_terms)) ** 0.5 if n_terms else 1
        for at, each in enumerate(result):
            imbalance, influence = _imbalance(each.rows, part)
            estimates = list(each.estimates)
            estimates[place] = estimates[place]._replace(
                effect=estimates[place].effect - imbalance @ slopes,
                influence=(estimates[place].influence - influence @ slopes) * inflation,
            )
            result[at] = each._replace(estimates=tuple(estimates))
    return result


def _imbalance(rows: Records, part: str) -> tuple[Float[np.ndarray, " term"], Float[np.ndarray, "row term"]]:
    """The difference between the arms in each term's mean, and its influence function."""
    terms, patients = getattr(rows, part), np.bincount(rows.z, rows.weight)
    means = np.array([(rows.weight * (rows.z == arm)) @ terms for arm in (0, 1)]) / patients[:, None]
    return means[1] - means[0], without_rounding(terms - means[rows.z]) * ([-1, 1] / patients)[rows.z, None]


def without_rounding(centred: Float[np.ndarray, "row term"]) -> Float[np.ndarray, "row term"]:
    """Standardised terms less their means in an arm, with exact zeros for a term that does not vary there."""
    return np.where(abs(centred) > 1e-9, centred, 0)
