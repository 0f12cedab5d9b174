"""The margins that a copula joins: Weibull for a time, normal for a measurement, and proportional odds otherwise.

Each trial has its own parameters, of which the first is the effect of treatment. They give a patient two predictors.
"""

import abc
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax.scipy.special import ndtr
from jaxtyping import Bool, Float, Int

from psjax.data.cohort import Records
from psjax.model.arrays import Declaration, mid_ranks
from psjax.model.families.family import ByRow, Family
from psjax.model.families.kaplan_meier import kaplan_meier
from psjax.surrogate.association.copulas import Values

MARGINS = ("weibull", "flexible")
Function = Callable[[Values], Values]
_MOST_CLASSES = 10


class Distribution(Declaration):
    """A margin's part of a patient's likelihood."""

    @abc.abstractmethod
    def observe(self, joint: Function, predictors: Values, seen: Values) -> tuple[Values, Values]:
        """Applies what was seen of this variable to `joint`, a function of its survival probability.

        An exact value takes the derivative there, and a range of values the difference over it. The second result is
        the log density of an exact value, and otherwise 0.
        """


class Weibull(Distribution):
    """A time's margin, from the log cumulative hazard at 1 and the log shape. `seen` has the log time and the event."""

    def observe(self, joint: Function, predictors: Values, seen: Values) -> tuple[Values, Values]:
        log_hazard = predictors[0] + jnp.exp(predictors[1]) * seen[0]
        value, slope = _with_slope(joint, jnp.exp(-jnp.exp(log_hazard)))
        return jnp.where(seen[1] > 0, slope, value), seen[1] * (predictors[1] + log_hazard - jnp.exp(log_hazard))


class Normal(Distribution):
    """A measurement's margin, from the mean and the log standard deviation. The first of `seen` is the value."""

    def observe(self, joint: Function, predictors: Values, seen: Values) -> tuple[Values, Values]:
        score = (seen[0] - predictors[0]) * jnp.exp(-predictors[1])
        return _with_slope(joint, ndtr(-score))[1], -(score**2) / 2 - predictors[1]


class Ordered(Distribution):
    """A margin of ordered categories, from the log-odds of reaching the patient's category and of passing it.

    `seen` says whether it is the trial's lowest category, and whether its highest.
    """

    def observe(self, joint: Function, predictors: Values, seen: Values) -> tuple[Values, Values]:
        ends = jnp.where(seen > 0, jnp.array([1.0, 0.0]), jax.nn.sigmoid(predictors))
        reached, passed = jax.vmap(joint)(_inside(ends))
        return reached - passed, jnp.zeros(())


def _inside(chance: Values) -> Values:
    return jnp.clip(chance, 1e-30, 1 - 1e-13)


def _with_slope(function: Function, at: Values) -> tuple[Values, Values]:
    return jax.jvp(function, (_inside(at),), (jnp.ones_like(at),))


class Margin(NamedTuple):
    """One variable's data, laid out for fitting.

    Attributes:
        category: Rows of one trial, arm and category have the same predictors.
        design: For each arm and category, the matrix that turns a trial's parameters into the two predictors.
        unit: The effect of treatment, on the user's scale, for a first parameter of 1.
    """

    distribution: Distribution
    seen: Float[np.ndarray, "2 row"]
    category: Int[np.ndarray, " row"]
    design: Float[np.ndarray, "z category 2 parameter"]
    start: Float[np.ndarray, "trial parameter"]
    unit: float = 1.0


def margin_of(family: Family, rows: Records, flexible: bool) -> Margin:
    """The margin of the variable that is in the endpoint's place. A `flexible` one is fitted to its pooled ranks."""
    values = family.ordering(rows)
    if family.discrete:
        return _ordered(values, rows)
    design = np.array([[[[z, 1, 0], [0, 0, 1]]] for z in (0, 1)], float)
    zeros, category = np.zeros(rows.trial.max() + 1), np.zeros(len(values), int)
    if family.timed:
        times = _pooled_hazard(values, rows) if flexible else values
        times = np.maximum(times, times[times > 0].min() / 2)  # a Weibull time cannot be 0
        times = times / _by_trial(times, rows)[rows.trial]
        start = np.column_stack([zeros, np.log(_by_trial(rows.y, rows)), zeros])
        return Margin(Weibull(), np.array([np.log(times), rows.y]), category, design, start)
    values = _normal_scores(values, rows) if flexible else values
    centred = values - _by_trial(values, rows)[rows.trial]
    unit = float(np.average(centred**2, weights=rows.weight) ** 0.5)
    start = np.column_stack([zeros, zeros, np.log(_by_trial(centred**2, rows) ** 0.5 / unit)])
    return Margin(Normal(), np.array([centred / unit, 0 * values]), category, design, start, unit)


def has_maximum(family: Family, rows: Records, n_trials: int) -> Bool[np.ndarray, " trial"]:
    """Marks the trials in which a margin's likelihood is bounded: its spread or shape cannot run away."""
    if family.discrete:
        return np.ones(n_trials, bool)
    values, exact = family.ordering(rows), rows.y == 1 if family.timed else np.ones(len(rows.y), bool)
    highest = np.full((n_trials, 2), -np.inf)
    np.maximum.at(highest, (rows.trial, rows.z), values)
    return np.bincount(rows.trial, exact & (values < highest[rows.trial, rows.z]), n_trials) > 0


def _by_trial(values: ByRow, rows: Records) -> Float[np.ndarray, " trial"]:
    return np.bincount(rows.trial, rows.weight * values) / np.bincount(rows.trial, rows.weight)


def _normal_scores(values: ByRow, rows: Records) -> ByRow:
    return scipy.special.ndtri(mid_ranks(values, rows.weight))


def _pooled_hazard(times: ByRow, rows: Records) -> ByRow:
    """The cumulative hazard of all patients at each one's time. An event is placed in the middle of its jump."""
    curve = kaplan_meier(times, rows.y, rows.weight)
    steps = np.append(0, curve.cumulative)
    before, after = (steps[np.searchsorted(curve.times, times, side)] for side in ("left", "right"))
    return np.where(rows.y == 1, (before + after) / 2, after)


def _ordered(values: ByRow, rows: Records) -> Margin:
    """A proportional odds margin over the categories that each trial has. Many distinct values are grouped by rank."""
    classes = np.unique(values, return_inverse=True)[1]
    if classes.max() >= _MOST_CLASSES:
        classes = (_MOST_CLASSES * mid_ranks(values, rows.weight)).astype(int)
    patients = np.zeros((rows.trial.max() + 1, classes.max() + 1))
    np.add.at(patients, (rows.trial, classes), rows.weight)
    place = (patients > 0).cumsum(axis=1) - 1
    category, n_cuts = place[rows.trial, classes], max(int(place.max()), 1)
    shares = np.zeros((len(patients), n_cuts + 1))
    np.add.at(shares, (rows.trial, category), rows.weight / patients.sum(axis=1)[rows.trial])
    cuts = np.where(np.arange(n_cuts) < place[:, -1:], scipy.special.logit(shares.cumsum(axis=1)[:, :-1].clip(0, 1)), 0)
    design = np.zeros((2, n_cuts + 1, 2, 1 + n_cuts))
    design[1, ..., 0] = 1
    design[:, 1:, 0, 1:] = design[:, :-1, 1, 1:] = -np.eye(n_cuts)
    seen = np.array([category == 0, category == place[rows.trial, -1]], float)
    return Margin(Ordered(), seen, category, design, np.column_stack([np.zeros(len(cuts)), cuts]))
