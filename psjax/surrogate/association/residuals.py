"""The correlation and the regression of the endpoint on the surrogate, among patients of the same trial and arm."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.data.cohort import Data, Records
from psjax.data.effects import ROLES, TrialEffects
from psjax.model.families.family import ByRow, family_of
from psjax.model.families.kaplan_meier import kaplan_meier
from psjax.model.families.survival import JUST
from psjax.surrogate.association.pairs import arm_groups
from psjax.surrogate.association.ranks import Estimated
from psjax.surrogate.effects.adjustment import without_rounding
from psjax.surrogate.effects.scales import Scale


class Residuals(NamedTuple):
    """Each patient's residuals on the surrogate and on the endpoint, and the degrees of freedom that are left."""

    values: Float[np.ndarray, "2 row"]
    weight: Float[np.ndarray, " row"]
    freedom: float

    @property
    def covariance(self) -> Float[np.ndarray, "2 2"]:
        """The covariance matrix of one patient's two residuals."""
        return (self.values * self.weight) @ self.values.T / max(self.freedom, 1e-300)

    def correlation(self) -> Estimated:
        """Pearson's correlation, with a standard error from its influence function."""
        if self.freedom < 1 or not self.covariance.diagonal().all():
            return Estimated(math.nan, math.nan)
        x, y = self.values / self.covariance.diagonal()[:, None] ** 0.5
        estimate = self.weight @ (x * y) / self.freedom
        return Estimated(float(estimate), self._error(x * y - estimate * (x * x + y * y) / 2))

    def slope(self) -> Estimated:
        """The least-squares slope of the endpoint on the surrogate, with its sandwich standard error."""
        (variance, covariance), (x, y) = self.covariance[0], self.values
        if self.freedom < 1 or not variance:
            return Estimated(math.nan, math.nan)
        return Estimated(float(covariance / variance), self._error(x * (y - covariance / variance * x) / variance))

    def _error(self, influence: Float[np.ndarray, " row"]) -> float:
        return float(np.sqrt(self.weight @ influence**2 * self.weight.sum() / self.freedom**3))


def within_arms(data: Data, rows: Records, adjust: bool = False) -> Residuals:
    """The residuals about each trial and arm's own estimates. A time counts up to its horizon.

    Those who were followed that far stand for those who were not, and their residuals carry the root of that weight.
    With `adjust`, they are also residuals from all the terms of the covariates.
    """
    families, groups = [family_of(data, role) for role in ROLES], arm_groups(rows)
    values = np.zeros((2, len(rows.z)))
    terms = np.hstack([rows.strata, rows.outcome]) if adjust else rows.strata[:, :0].copy()
    for members in groups:
        group = rows.take(members)
        stands_for = _censoring_weights(families, group)
        followed = group._replace(weight=group.weight * stands_for).take(stands_for > 0)
        if stands_for.any():
            residuals = [family.influences(followed.of(role))[1] for role, family in zip(ROLES, families, strict=True)]
            values[:, members[stands_for > 0]] = residuals
            terms[members] -= np.average(terms[members], 0, group.weight * stands_for)
        values[:, members] *= stands_for**0.5
        terms[members] = without_rounding(terms[members]) * stands_for[:, None] ** 0.5
    squares = (terms.T * rows.weight) @ terms
    if adjust:
        values -= (terms @ np.linalg.lstsq(squares, (terms.T * rows.weight) @ values.T, rcond=1e-10)[0]).T
    fitted = len(groups) + (np.linalg.matrix_rank(squares, rtol=1e-10) if adjust else 0)
    return Residuals(values, rows.weight, float(rows.weight.sum() - fitted))


def _censoring_weights(families: Sequence[Any], rows: Records) -> ByRow:
    """One over a patient's chance of being followed until both values were known, or 0 for one who was not."""
    settled, lost = np.zeros(len(rows.z)), np.full(len(rows.z), np.inf)
    for role, family in zip(ROLES, families, strict=True):
        if family.timed:
            time, event = rows.of(role).amounts[:, 0], rows.of(role).y == 1
            settled = np.maximum(settled, np.minimum(time, family.at))
            lost = np.minimum(lost, np.where(event | (time * JUST >= family.at), np.inf, time))
    censored = np.isfinite(lost)
    staying = kaplan_meier(np.where(censored, lost, settled), 1.0 * censored, rows.weight)
    chance = np.append(1, staying.survival)[np.searchsorted(staying.times, settled)]
    return ~censored / np.where(censored, 1, chance)


def with_common_intercept(data: Data, rows: Records) -> tuple[Residuals, TrialEffects]:
    """The reduced model of Buyse and others (2000), in which all trials have one mean midway between their arms."""
    trials, trial = np.unique(rows.trial, return_inverse=True)
    arm, patients = rows.z - 0.5, np.bincount(trial, rows.weight)

    def effects_on(values: np.ndarray) -> Float[np.ndarray, " trial"]:
        return np.bincount(trial, rows.weight * arm * values) / (patients / 4)

    ones, *variables = (each - effects_on(each)[trial] * arm for each in (np.ones(len(arm)), rows.s, rows.y))
    intercepts = np.array(variables) @ (rows.weight * ones) / (rows.weight @ ones**2)
    residuals = Residuals(variables - np.outer(intercepts, ones), rows.weight, patients.sum() - len(trials) - 1)
    surrogate, outcome = effects_on(rows.s - intercepts[0]), effects_on(rows.y - intercepts[1])
    errors = np.sqrt(np.outer(residuals.covariance.diagonal(), 4 / patients))
    axes: dict = Scale(family_of(data, "surrogate")).axis("surrogate") | Scale(family_of(data)).axis("outcome")
    labels, correlation = np.array(data.labels)[trials], np.clip(residuals.correlation().estimate, -1, 1)
    return residuals, TrialEffects(
        surrogate, outcome, errors[0], errors[1], correlation, labels, checked=True, patients=patients, **axes
    )
