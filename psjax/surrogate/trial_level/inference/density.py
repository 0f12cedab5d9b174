"""The bivariate random-effects model of trials' effects (Daniels and Hughes 1997; Buyse and others 2000).

With u and v independent and standard normal, a trial's true effects are

    x = mean_x + a u        on the surrogate
    y = mean_y + b u + c v  on the endpoint

and its estimates are normal about them, with their known covariance. Given the spreads, the means are a weighted
average, so they are profiled or integrated out here, and no engine sees them. Everything works in NumPy and in JAX.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from psjax.core.layout import for_each_row, total
from psjax.data.effects import TrialEffects
from psjax.model.arrays import Array, namespace

MOST_CORRELATED = 0.999  # at 1 a trial's covariance is singular, and the likelihood can be unbounded
_PRIOR_SCALE = 2.5  # standard units. With 1, a few trials that are alike by chance get intervals that are too short
_CORRELATIONS = (-MOST_CORRELATED, MOST_CORRELATED)
Values = Float[Array, "*point"]
Rows = Float[Array, "trial *point"]


class Estimates(NamedTuple):
    """The trials' standardised effect estimates and sampling covariances. Rows with a `weight` of 0 are padding.

    Attributes:
        known: The part of the within-trial covariance that is known. `xx` and `yy` are the variances.
        unknown: The part that the unknown correlation multiplies.
        middle, reach: That correlation lies within `reach` of `middle`.
        x_noise, y_noise: A typical standard error.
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
    return Case(Estimates(*rows, (low + high) / 2, (high - low) / 2, *noise), Units(x0, y0, x_unit, y_unit))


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

    def filled(name: str, values: Any) -> Any:
        return np.pad(values, (0, size - len(values)), constant_values=name in ("xx", "yy")) if values.ndim else values

    return Estimates(
        *(np.stack([filled(name, getattr(case.estimates, name)) for case in cases]) for name in Estimates._fields)
    )


def evaluate(data: Estimates, spread: Spread, restricted: Any) -> tuple[Values, Point]:
    """The log-likelihood with the two means profiled out (or, for REML, integrated out), and those GLS means."""
    xp = namespace(data, spread)

    def summed(rows: Rows) -> Any:
        return rows.sum(axis=0) if xp is np else total(rows)

    def repeated(values: Values) -> Any:
        return values if xp is np else for_each_row(values, len(data.x))

    a, b, c, within = map(repeated, spread)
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
    return -(misfit + restricted * xp.log(information)) / 2, Point(*spread, *means, *covariance)


def log_prior(sd_x: Values, sd_y: Values) -> Values:
    """The log prior density of the two between-trial standard deviations, each half-Cauchy, up to a constant.

    The angle whose cosine is their correlation is uniform. A uniform correlation all but rules out a perfect surrogate.
    """
    return -namespace(sd_x).log((1 + (sd_x / _PRIOR_SCALE) ** 2) * (1 + (sd_y / _PRIOR_SCALE) ** 2))
