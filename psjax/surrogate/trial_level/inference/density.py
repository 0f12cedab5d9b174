"""The bivariate random-effects model of trials' effects (Daniels and Hughes 1997; Buyse and others 2000).

With u and v independent and standard normal, a trial's true effects are

    x = mean_x + a u        on the surrogate
    y = mean_y + b u + c v  on the endpoint

and its estimates are normal about them, with their known covariance. Given the spreads, the means are a weighted
average, so they are profiled or integrated out here, and no engine sees them. Everything works in NumPy and in JAX.

Comparisons that share a control arm share that arm's sampling error, and half of the variance of their true effects
(Daniels and Hughes 1997). Given the spreads, such a trial's comparisons merge into one row of the same form.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from psjax.core.layout import for_each_row, total
from psjax.data.effects import TrialEffects
from psjax.model.arrays import Array, namespace

MOST_CORRELATED = 0.999  # at 1 a trial's covariance is singular, and the likelihood can be unbounded
_PRIOR_SCALE = 2.5  # standard units. With 1, a few trials that are alike by chance get intervals that are too short
_CORRELATIONS = (-MOST_CORRELATED, MOST_CORRELATED)
Values = Float[Array, "*point"]
Rows = Float[Array, "trial *point"]


class Symmetric(NamedTuple):
    """The entries of a symmetric 2 by 2 matrix, for each trial."""

    xx: Rows
    xy: Rows
    yy: Rows

    def plus(self, other: "Symmetric", times: Any = 1.0) -> "Symmetric":
        """This matrix plus a multiple of another."""
        return Symmetric(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))


class FurtherArm(NamedTuple):
    """For each trial, another comparison with its control arm. A trial that has none has a `weight` of 0."""

    x: Rows
    y: Rows
    covariance: Symmetric
    weight: Rows


class Estimates(NamedTuple):
    """The trials' standardised effect estimates and sampling covariances. Rows with a `weight` of 0 are padding.

    Attributes:
        known: The part of the within-trial covariance that is known. `xx` and `yy` are the variances.
        unknown: The part that the unknown correlation multiplies.
        middle, reach: That correlation lies within `reach` of `middle`.
        x_noise, y_noise: A typical standard error.
        further: If trials have several comparisons, all but the first. `control` is then the covariance between them.
    """

    x: Rows
    y: Rows
    xx: Rows
    yy: Rows
    known: Rows
    unknown: Rows
    weight: Rows
    middle: Values
    reach: Values
    x_noise: Values
    y_noise: Values
    further: tuple[FurtherArm, ...] = ()
    control: Symmetric | None = None

    @property
    def n_comparisons(self) -> int:
        """The number of comparisons in the data of one fit."""
        return round(float(self.weight.sum() + sum(arm.weight.sum() for arm in self.further)))


class Spread(NamedTuple):
    """The Cholesky factor (a, b, c) of the between-trial covariance, and any unknown within-trial correlation."""

    a: Values
    b: Values
    c: Values
    within: Values


class Point(NamedTuple):
    """The trial-level model's variance parameters, with the two mean effects given them and those means' covariance."""

    a: Values
    b: Values
    c: Values
    within: Values
    x: Values
    y: Values
    xx: Any = 0.0
    xy: Any = 0.0
    yy: Any = 0.0


class Units(NamedTuple):
    """The location and scale that standardise the effects on the surrogate (x) and on the endpoint (y)."""

    x0: float
    y0: float
    x: float
    y: float

    def restore(self, at: Point) -> Point:
        """Convert the model's parameters from standardised units back to those of the user's effects."""
        x, y = self.x, self.y
        spread = (at.a * x, at.b * y, at.c * y, at.within)
        return Point(*spread, self.x0 + at.x * x, self.y0 + at.y * y, at.xx * x * x, at.xy * x * y, at.yy * y * y)


class Case(NamedTuple):
    """The data for one trial-level fit: standardised effect estimates, and the units that restore them."""

    estimates: Estimates
    units: Units


def case_of(effects: TrialEffects, kept: Bool[np.ndarray, " trial"] | None = None, within: float | None = None) -> Case:
    """Standardise the `kept` trials' effects for a fit. `within` fixes any unknown within-trial correlation."""
    kept = np.ones(len(effects), bool) if kept is None else kept
    x, y, x_se, y_se, correlation, unknown = (
        getattr(effects, name)[kept]
        for name in ("surrogate", "outcome", "surrogate_se", "outcome_se", "correlation", "unknown")
    )
    (x0, x_unit), (y0, y_unit) = _origin_and_unit(x, x_se), _origin_and_unit(y, y_se)
    x_se, y_se = x_se / x_unit, y_se / y_unit
    low, high = np.clip(effects.correlation_range if within is None else (within, within), *_CORRELATIONS)
    covariances = (np.nan_to_num(correlation).clip(*_CORRELATIONS) * x_se * y_se, unknown * x_se * y_se)
    rows = ((x - x0) / x_unit, (y - y0) / y_unit, x_se**2, y_se**2, *covariances, np.ones(len(x)))
    noise = np.mean(x_se**-2.0) ** -0.5, np.mean(y_se**-2.0) ** -0.5
    estimates = Estimates(*rows, (low + high) / 2, (high - low) / 2, *noise)
    if effects.control_covariance is not None:
        shared = effects.control_covariance[kept] / np.outer([x_unit, y_unit], [x_unit, y_unit])
        estimates = _by_control(estimates, effects.controls[kept], shared, np.bincount(effects.controls).max())
    return Case(estimates, Units(x0, y0, x_unit, y_unit))


def _by_control(
    each: Estimates, controls: Int[np.ndarray, " trial"], shared: Float[np.ndarray, "trial 2 2"], n_arms: int
) -> Estimates:
    """Lays comparisons out with a row for each control arm. The shared covariance is kept below each one's whole."""
    members = [np.flatnonzero(controls == control) for control in np.unique(controls)]
    whole = np.array([[each.xx, each.known], [each.known, each.yy]]).transpose(2, 0, 1)
    parts = np.linalg.eigvals(np.linalg.solve(whole, shared)).real.max(axis=1)
    control = np.array([shared[rows[0]] / max(parts[rows].max() / MOST_CORRELATED, 1) for rows in members])
    first, *others = np.array([np.resize(rows, n_arms) for rows in members]).T
    further = tuple(
        FurtherArm(
            each.x[rows],
            each.y[rows],
            Symmetric(each.xx[rows], each.known[rows], each.yy[rows]),
            np.array([float(len(of_control) > place) for of_control in members]),
        )
        for place, rows in enumerate(others, start=1)
    )
    rows = {name: getattr(each, name)[first] for name in Estimates._fields[:7]}
    return each._replace(
        **rows, further=further, control=Symmetric(control[:, 0, 0], control[:, 0, 1], control[:, 1, 1])
    )


def _origin_and_unit(values: Float[np.ndarray, " trial"], se: Float[np.ndarray, " trial"]) -> tuple[float, float]:
    """A weighted mean and spread of estimates, robust to an imprecise trial. The spread is at least a typical error."""
    weights = 1 / (se**2 + np.median(se) ** 2 + np.median(abs(values - np.median(values))) ** 2)
    origin = np.average(values, weights=weights)
    spread = np.average((values - origin) ** 2, weights=weights) * len(values) / (len(values) - 1)
    return float(origin), float(np.sqrt(max(spread, np.average(se**2, weights=weights))))


def stacked(cases: list[Case]) -> Estimates:
    """Stack several fits' data, padding the trials to a power of two so that similar sizes share a compiled program."""
    most = max(len(case.estimates.x) for case in cases)
    size = max(16, 2 ** math.ceil(math.log2(most)))

    def padded(data: Estimates) -> Estimates:
        """Repeats the last trial, with no weight."""
        rows = jax.tree.map(lambda leaf: np.pad(leaf, (0, size - len(leaf)), "edge") if leaf.ndim else leaf, data)
        return rows._replace(weight=np.pad(data.weight, (0, size - len(data.weight))))

    return jax.tree.map(lambda *leaves: np.stack(leaves), *(padded(case.estimates) for case in cases))


def _merged(data: Estimates, between: Symmetric) -> tuple[Estimates, Rows]:
    """Each trial's comparisons as one, by their weighted mean, and minus twice the log density of their differences."""
    assert data.control is not None
    unshared = Symmetric(*(half / 2 - control for half, control in zip(between, data.control, strict=True)))
    x, y, mean, misfit = data.x, data.y, Symmetric(data.xx, data.known, data.yy).plus(unshared), 0 * data.x
    for arm in data.further:
        both, dx, dy = mean.plus(arm.covariance).plus(unshared), arm.x - x, arm.y - y
        determinant = both.xx * both.yy - both.xy**2
        p, q, r = (arm.weight * entry / determinant for entry in (both.yy, -both.xy, both.xx))
        squares = p * dx * dx + 2 * q * dx * dy + r * dy * dy
        misfit = misfit + arm.weight * namespace(determinant).log(determinant) + squares
        (xx, xy), (yx, yy) = ((u * p + v * q, u * q + v * r) for u, v in (mean[:2], mean[1:]))  # the gain
        x, y = x + xx * dx + xy * dy, y + yx * dx + yy * dy
        learned = Symmetric(xx * mean.xx + xy * mean.xy, xx * mean.xy + xy * mean.yy, yx * mean.xy + yy * mean.yy)
        mean = mean.plus(learned, -1)
    mean = mean.plus(unshared, -1)
    return data._replace(x=x, y=y, xx=mean.xx, known=mean.xy, yy=mean.yy), misfit


def evaluate(data: Estimates, spread: Spread, restricted: Any) -> tuple[Values, Point]:
    """The log-likelihood with the two means profiled out (or, for REML, integrated out), and those GLS means."""
    xp = namespace(data, spread)

    def summed(rows: Rows) -> Any:
        return rows.sum(axis=0) if xp is np else total(rows)

    def repeated(values: Values) -> Any:
        return values if xp is np else for_each_row(values, len(data.x))

    a, b, c, within = map(repeated, spread)
    data, within_trials = _merged(data, Symmetric(a * a, a * b, b * b + c * c)) if data.further else (data, None)
    shared = data.known + within * data.unknown
    xx, xy, yy = a * a + data.xx, a * b + shared, b * b + c * c + data.yy
    # This is xx yy - xy xy without its largest terms, which cancel.
    determinant = xx * (c * c + data.yy) + b * b * data.xx - (2 * a * b + shared) * shared
    share = data.weight / determinant
    p, q, r = yy * share, -xy * share, xx * share  # each trial's precision
    sum_p, sum_q, sum_r, first, second = map(summed, (p, q, r, p * data.x + q * data.y, q * data.x + r * data.y))
    information = sum_p * sum_r - sum_q * sum_q
    covariance = sum_r / information, -sum_q / information, sum_p / information
    means = covariance[0] * first + covariance[1] * second, covariance[1] * first + covariance[2] * second
    # The misfit has no slope in the best means, so none need be carried through them.
    x, y = (
        rows - repeated(mean if xp is np else jax.lax.stop_gradient(mean))
        for rows, mean in zip(data, means, strict=False)
    )
    misfit = summed(data.weight * xp.log(determinant) + p * x * x + 2 * q * x * y + r * y * y)
    if within_trials is not None:
        misfit += summed(data.weight * within_trials)
    return -(misfit + restricted * xp.log(information)) / 2, Point(*spread, *means, *covariance)


def log_prior(sd_x: Values, sd_y: Values) -> Values:
    """The log prior density of the two between-trial standard deviations, each half-Cauchy, up to a constant.

    The angle whose cosine is their correlation is uniform. A uniform correlation all but rules out a perfect surrogate.
    """
    return -namespace(sd_x).log((1 + (sd_x / _PRIOR_SCALE) ** 2) * (1 + (sd_y / _PRIOR_SCALE) ** 2))
