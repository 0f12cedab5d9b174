"""Any endpoint as one number for each patient, for the estimators that regress it or trim it.

A censored time becomes a pseudo-observation whose mean, given the covariates, is the chance of being event-free or the
restricted mean: the augmented inverse-probability-of-censoring transformation (Rubin and van der Laan 2007).
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from psjax.data.cohort import Records
from psjax.inference.estimating import working_model
from psjax.inference.predictors import Predictors
from psjax.model.families.continuous import Means
from psjax.model.families.count import Rates
from psjax.model.families.family import ByRow, Family
from psjax.model.families.outcome import Outcome
from psjax.model.families.survival import JUST

_CENSORED_A_TERM = 10  # the censored patients that Cox's model of censoring needs for each term
_COX_STEPS, _COX_TOLERANCE = 20, 1e-3
_STRETCHES = 16  # of follow-up, over each of which the augmentation term takes the expected outcome to be constant


class Responses(NamedTuple):
    """Each row's endpoint in the two forms that estimators need. A row that lacks it has an exposure and a mass of 0.

    Attributes:
        total, exposure: For regression. Their ratio estimates a mean, which is `origin + unit * mean` as given.
        value, mass: For a distribution. The value is in the user's units, and the mass is its exposure or its
            weight for censoring.
        link: The link of a regression on the totals.
    """

    total: ByRow
    exposure: ByRow
    value: ByRow
    mass: ByRow
    link: Outcome
    origin: float
    unit: float


def responses_of(family: Family, rows: Records, groups: Int[np.ndarray, " row"], predictors: Predictors) -> Responses:
    """The endpoint of some rows. Censoring is modelled within each of the `groups`, from the `predictors`."""
    known, measure = ~np.isnan(rows.y), family.measure()
    if not family.timed:
        exposure = np.where(known, family.exposure(rows), 0)
        value = np.where(known, rows.y, 0) / np.where(exposure > 0, exposure, 1)
        exposure = exposure / np.average(exposure[known], weights=rows.weight[known])
        total = family.standard(value) * exposure
        return Responses(total, exposure, value, exposure, family.outcome, measure.origin, measure.unit)
    value, mass, pseudo = np.zeros((3, len(known)))
    for group in np.unique(groups[known]):
        members = np.flatnonzero(known & (groups == group))
        value[members], mass[members], pseudo[members] = _uncensored(
            family, rows.take(members), predictors.take(members)
        )
    origin = float(np.average(pseudo[known], weights=rows.weight[known]))
    return Responses(known * (pseudo - origin) / measure.span, 1.0 * known, value, mass, Means(), origin, measure.span)


def _uncensored(family: Any, rows: Records, predictors: Predictors) -> tuple[ByRow, ByRow, ByRow]:
    """Each row's outcome at the family's time, its inverse chance of being seen (0 if not), and its pseudo-value."""
    time, weight = rows.amounts[:, 0], rows.weight
    censored = (rows.y == 0) & (time * JUST < family.at)
    event_free = 1.0 - rows.y * (time <= family.at * JUST)
    value = np.minimum(time, family.at) if family.scale == "rmst" else event_free
    if not censored.any():
        return value, np.ones(len(time)), value
    times = np.unique(time[censored])
    # An event comes before any censoring at the same time.
    passed = np.where(censored, np.searchsorted(times, time, "right"), np.searchsorted(times, time))
    lost = np.bincount(passed, weight * censored, len(times) + 1)[1:]

    def at_risk(values: ByRow) -> np.ndarray:
        return np.bincount(passed, weight * values, len(times) + 1)[::-1].cumsum()[::-1][1:]

    hazard_ratio = np.ones(len(time))
    if lost.sum() < _CENSORED_A_TERM * predictors.n_terms:
        predictors = predictors.without_terms()
    # Alternating Breslow's baseline with a Poisson regression on it converges to Cox's estimate.
    for _ in range(_COX_STEPS if predictors.n_terms or predictors.n_trials else 0):
        baseline = np.append(0, (lost / at_risk(hazard_ratio)).cumsum())[passed]
        before, hazard_ratio = hazard_ratio, working_model(predictors, Rates(), weight, censored, baseline).fitted()
        if np.allclose(hazard_ratio, before, _COX_TOLERANCE, _COX_TOLERANCE):
            break
    exposed = at_risk(hazard_ratio)
    cumulative = np.append(0, np.log1p(lost / np.maximum(exposed - lost, np.minimum(lost, 1) / 2)).cumsum())

    def inverse_chance(place: Any) -> ByRow:
        return np.exp(np.minimum(hazard_ratio * cumulative[np.minimum(passed, place)], 20))

    mass = ~censored * inverse_chance(len(times))
    expected = at_risk(mass * value) / np.maximum(at_risk(mass), 1e-300)
    pseudo, edges = mass * value, np.unique(np.linspace(0, len(times), _STRETCHES + 1).astype(int))
    for start, end in itertools.pairwise(edges):
        lost_here = censored & (start < passed) & (passed <= end)
        increment = inverse_chance(end) * (lost_here - 1.0) + inverse_chance(start)
        pseudo = pseudo + expected[(start + end) // 2] * increment
    return value, mass, pseudo
