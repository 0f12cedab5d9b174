"""The three estimators under principal ignorability, as each patient's contribution (Jiang, Yang and Ding 2022).

With p_z(X) = P(S = 1 | Z = z, X), the principal scores e_u(X) follow from monotonicity or from an odds ratio. The mean
of Y(z) in stratum u is then E{g} / E{e_u}, where g = e_u(X) m_zu(X), and principal ignorability makes m_zu the mean
of Y in the observed group that holds the stratum. Every estimator adds to g its derivative along some residuals:

    regression       g
    weighting        g, with the means of Y set to 0, plus its derivative along the weighted residual of Y
    multiply robust  g plus its derivative along the weighted residuals of S and of Y: the efficient influence function

A sensitivity analysis changes g alone, and the derivatives follow.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.model.arrays import Array, logit, namespace
from psjax.model.shares.plackett import plackett_cells
from psjax.model.strata import ALWAYS, CONTROL, FOUR, HARMED, HELPED, NEVER, SURROGATE, TREATED, UNMOVED

METHODS = {"multiply_robust": (1, 1), "weighting": (0, 1), "regression": (0, 0)}
"""Whether each estimator adds the residual of S, and that of Y."""
_ARMS = (CONTROL, TREATED)
_PLACES = [(z, stratum, s) for z in _ARMS for stratum, s in enumerate(SURROGATE[z])]
_MOVED = ((HELPED, HARMED), (HARMED, HELPED))  # the stratum of a group whose S treatment changes, as [z][s]
ByRow = Float[Array, " row"]
_SMALLEST = 1e-12


class Fitted(NamedTuple):
    """The working models, or the patients' fitted means under them.

    Attributes:
        assignment, allocation: P(Z = 1), given the covariates and the trial, and given the trial alone.
        recorded, rates: By arm, the chance that S is recorded, and P(S = 1).
        means, exposures: By arm and S, the mean of Y in standard units, and the mean exposure (0 if Y is missing).
    """

    assignment: Any
    allocation: Any
    recorded: Any
    rates: Any
    means: Any
    exposures: Any


class Observed(NamedTuple):
    """What was seen of each patient. `s` and `total` are 0 where they are missing."""

    z: Any
    recorded: Any
    s: Any
    total: Any
    exposure: Any


class Settings(NamedTuple):
    """The estimator, the endpoint's units, and the assumptions.

    Attributes:
        rising: Whether monotonicity rules out `harmed`, and not `helped`.
        odds_ratio: That between S(1) and S(0) given the covariates. It is None under monotonicity.
        ratio, difference: By arm, the mean in the stratum whose S treatment changes is that of the other stratum in its
            group, times the ratio, plus the difference.
    """

    of_surrogate: float
    of_outcome: float
    origin: float
    unit: float
    rising: bool
    odds_ratio: float | None = None
    ratio: Float[np.ndarray, " z"] = np.ones(2)
    difference: Float[np.ndarray, " z"] = np.zeros(2)


def monotone_scores(rates: Sequence[ByRow], rising: Any) -> tuple[ByRow, ...]:
    """The four principal scores under monotonicity. That of the stratum whose S treatment changes can be negative."""
    control, treated = rates
    harmed = (1 - rising) * (control - treated)
    return control - harmed, treated - control + harmed, 1 - treated - harmed, harmed


def _scores(rates: Sequence[ByRow], settings: Settings) -> tuple[ByRow, ...]:
    control, treated = rates
    if settings.odds_ratio is None:
        return monotone_scores(rates, settings.rising)
    return plackett_cells(treated, 1 - treated, control, 1 - control, jnp.log(settings.odds_ratio))[0]


def chance_of(value: int, rate: ByRow) -> ByRow:
    """The chance that a binary variable with this mean has a value, kept off zero so that it can divide."""
    return namespace(rate).maximum(rate if value else 1 - rate, _SMALLEST)


def _totals(rates: Sequence[ByRow], means: Sequence[Sequence[ByRow]], settings: Settings) -> list[ByRow]:
    """The function g: each stratum's principal score times its mean, under control and then under treatment."""
    scores, totals = _scores(rates, settings), []
    for z, stratum, s in _PLACES:
        ratio, difference = settings.ratio[z], settings.difference[z]
        moved_part = scores[_MOVED[z][s]] / chance_of(s, rates[z])
        # A negative score must not bring the divisor to zero.
        divisor = 1 + jnp.maximum(moved_part, 0) * (ratio - 1)
        unmoved = (settings.origin + settings.unit * means[z][s] - moved_part * difference) / divisor
        totals.append(scores[stratum] * (unmoved if stratum in UNMOVED else ratio * unmoved + difference))
    return totals


def _corrected(function: Callable[..., Sequence[ByRow]], fitted: Any, residuals: Any) -> list[ByRow]:
    """A function of the fitted means, plus its derivative along some residuals."""
    return [value + change for value, change in zip(*jax.jvp(function, fitted, residuals), strict=True)]


def contribution(fitted: Fitted, seen: Observed, settings: Settings) -> list[ByRow]:
    """The patients' contributions to each stratum's share, to its total under each arm, and to each total's divisor."""
    in_arm = [(seen.z == z) * seen.recorded / chance_of(1, fitted.recorded[z]) for z in _ARMS]
    weights = [in_arm[z] / chance_of(z, fitted.assignment) for z in _ARMS]
    of_surrogate = [weights[z] * (seen.s - fitted.rates[z]) for z in _ARMS]

    def of_outcome(z: int, s: int) -> ByRow:
        expected = chance_of(s, fitted.rates[z]) * chance_of(1, fitted.exposures[z][s])
        return weights[z] * (seen.s == s) * (seen.total - seen.exposure * fitted.means[z][s]) / expected

    scores = functools.partial(_scores, settings=settings)
    residuals = (
        [settings.of_surrogate * each for each in of_surrogate],
        [[settings.of_outcome * of_outcome(z, s) for s in (0, 1)] for z in _ARMS],
    )
    shares = _corrected(scores, (fitted.rates,), (of_surrogate,))
    totals = _corrected(functools.partial(_totals, settings=settings), (fitted.rates, fitted.means), residuals)
    multipliers, divisors = _corrected(scores, (fitted.rates,), residuals[:1]), []
    for place, (z, stratum, s) in enumerate(_PLACES):
        divisor = shares[stratum]
        if settings.odds_ratio is None and stratum in UNMOVED:
            # As in the R package pace, weighting divides a group that is one whole stratum by its observed share.
            is_whole = (settings.rising == (_MOVED[z][s] == HARMED)) & (settings.of_outcome > settings.of_surrogate)
            divisor = jnp.where(is_whole, in_arm[z] * (seen.s == s) / chance_of(z, fitted.allocation), divisor)
        divisors.append(divisor)
        totals[place] += settings.origin * (divisor - multipliers[stratum])  # so that a shift in Y changes no effect
    return [*shares, *totals, *divisors]


def shares(averages: Float[Array, " average"]) -> Float[Array, " stratum"]:
    """Each stratum's share, from the averages of `contribution`."""
    return averages.reshape(5, -1)[0]


def means(averages: Float[Array, " average"]) -> Float[Array, "z stratum"]:
    """Each stratum's mean under each arm."""
    return averages.reshape(5, -1)[1:3] / averages.reshape(5, -1)[3:]


def contrasts(averages: Float[Array, " average"]) -> Float[Array, "3 stratum"]:
    """Each stratum's effect as a difference, as a log ratio and as a log odds ratio."""
    control, treated = means(averages)
    return jnp.stack([treated - control, jnp.log(treated / control), logit(treated) - logit(control)])


def as_randomised(averages: Float[Array, " average"]) -> Float[Array, " 2"]:
    """The intention-to-treat effects on S and on Y, which do not need principal ignorability."""
    totals = averages.reshape(5, -1)[1:3].sum(axis=1)
    return jnp.stack([shares(averages) @ FOUR.gains, totals[TREATED] - totals[CONTROL]])


def instrumental(averages: Float[Array, " average"], direct: Float[Array, " value"]) -> Float[Array, " value"]:
    """The effect in the patients whose S treatment changes, if that in `always` and `never` is each `direct` effect."""
    unmoved = shares(averages)[ALWAYS] + shares(averages)[NEVER]
    return (as_randomised(averages)[1] - direct * unmoved) / (1 - unmoved)
