"""The correlation and the regression of the endpoint on the surrogate, among patients of the same trial and arm."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.data.cohort import Data, Records, records_of
from psjax.data.effects import ROLES, TrialEffects
from psjax.model.families.family import family_of
from psjax.surrogate.association.pairs import arm_groups
from psjax.surrogate.association.ranks import Estimated
from psjax.surrogate.effects.scales import Scale

_BEYOND_CHANCE = 2.58  # standard errors, for a two-sided test at 1%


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
    """The residuals about each trial and arm's own estimates: for a censored time, its influence function.

    With `adjust`, they are also residuals from all the terms of the covariates.
    """
    groups, values = arm_groups(rows), np.zeros((2, len(rows.z)))
    terms = np.hstack([rows.strata, rows.outcome]) if adjust else rows.strata[:, :0].copy()
    for members in groups:
        group = rows.take(members)
        values[:, members] = [family_of(data, role).influences(group.of(role))[1] for role in ROLES]
        terms[members] -= group.weight @ terms[members] / group.weight.sum()
    squares = (terms.T * rows.weight) @ terms
    if adjust:
        values -= (terms @ np.linalg.lstsq(squares, (terms.T * rows.weight) @ values.T, rcond=1e-10)[0]).T
    fitted = len(groups) + (np.linalg.matrix_rank(squares, rtol=1e-10) if adjust else 0)
    return Residuals(values, rows.weight, float(rows.weight.sum() - fitted))


def lacking_differ(data: Data) -> bool:
    """Whether the patients who lack the surrogate differ in their endpoint from the rest of their trial and arm."""
    rows, total, variance = records_of(data).known(), 0.0, 0.0
    for group in map(rows.take, arm_groups(rows)):
        lacks = np.isnan(group.s)
        if lacks.any():
            terms = family_of(data).influences(group)[1] * (lacks - np.average(lacks, weights=group.weight))
            total, variance = total + group.weight @ terms, variance + group.weight @ terms**2
    return bool(abs(total) > _BEYOND_CHANCE * variance**0.5 + 1e-12)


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
