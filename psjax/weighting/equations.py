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
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.model.arrays import Array, logit, namespace
from psjax.model.shares.plackett import plackett_cells
from psjax.model.shares.rates import shares_from_rates
from psjax.model.strata import ALWAYS, CONTROL, FOUR, HARMED, HELPED, NEVER, SURROGATE, TREATED

METHODS = {"multiply_robust": (1, 1), "weighting": (0, 1), "regression": (0, 0)}
"""Whether each estimator adds the residual of S, and that of Y."""
_GROUP = np.array(SURROGATE)  # S(z), as [z, stratum]
_ARM = np.array([[CONTROL], [TREATED]])
_MOVED = np.array([[HELPED, HARMED], [HARMED, HELPED]])  # the stratum of a group whose S treatment changes, as [z, s]
_SMALLEST = 1e-12


class Fitted(NamedTuple):
    """The working models, or one patient's fitted means under them.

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
    """What was seen of a patient. `s` and `total` are 0 where they are missing."""

    z: Any
    recorded: Any
    s: Any
    total: Any
    exposure: Any


class Settings(NamedTuple):
    """The estimator, the endpoint's units, and the assumptions.

    Attributes:
        rising: Whether monotonicity rules out `harmed`, and not `helped`.
        odds_ratio: That between S(1) and S(0) given the covariates. It is infinite under monotonicity.
        ratio, difference: By arm, the mean in the stratum whose S treatment changes is that of the other stratum in its
            group, times the ratio, plus the difference.
    """

    of_surrogate: float
    of_outcome: float
    origin: float
    unit: float
    rising: bool
    odds_ratio: float = np.inf
    ratio: Float[np.ndarray, " z"] = np.ones(2)
    difference: Float[np.ndarray, " z"] = np.zeros(2)


def monotone_scores(rates: Float[Array, "z ..."], rising: Any) -> Float[Array, "stratum ..."]:
    """The principal scores under monotonicity. That of the stratum that treatment moves can be negative."""
    control, treated = rates
    return shares_from_rates(treated, control, namespace(rates).where(rising, 0, control - treated))


def _scores(rates: Float[Array, " z"], settings: Settings) -> Float[Array, " stratum"]:
    control, treated = rates
    cells, _ = plackett_cells(treated, 1 - treated, control, 1 - control, jnp.log(settings.odds_ratio))
    return jnp.where(jnp.isinf(settings.odds_ratio), monotone_scores(rates, settings.rising), jnp.stack(cells))


def group_chances(rates: Float[Array, "z ..."]) -> Float[Array, "z s ..."]:
    """P(S = s | Z = z), kept off zero so that it can divide."""
    xp = namespace(rates)
    return xp.maximum(xp.stack([1 - rates, rates], axis=1), _SMALLEST)


def _totals(rates: Float[Array, " z"], means: Float[Array, "z s"], settings: Settings) -> Float[Array, "z stratum"]:
    """The function g: each stratum's principal score times its mean under each arm."""
    scores = _scores(rates, settings)
    ratio, difference = settings.ratio[:, None], settings.difference[:, None]
    moved_part = scores[_MOVED] / group_chances(rates)
    unmoved = (settings.origin + settings.unit * means - moved_part * difference) / (1 + moved_part * (ratio - 1))
    return scores * jnp.where(FOUR.gains == 0, unmoved[_ARM, _GROUP], ratio * unmoved[_ARM, _GROUP] + difference)


def contribution(fitted: Fitted, seen: Observed, settings: Settings) -> Float[Array, "5 stratum"]:
    """One patient's contributions to each stratum's share, to its total under each arm, and to each total's divisor."""
    recorded, rates, means, exposures = map(jnp.array, fitted[2:])
    in_arm = jnp.stack([1 - seen.z, seen.z]) * seen.recorded / jnp.maximum(recorded, _SMALLEST)
    in_group = jnp.stack([1 - seen.s, seen.s])
    arm_weight = in_arm / group_chances(fitted.assignment[None])[0]
    of_surrogate = arm_weight * (seen.s - rates)
    group_weight = arm_weight[:, None] * in_group / (group_chances(rates) * jnp.maximum(exposures, _SMALLEST))
    of_outcome = group_weight * (seen.total - seen.exposure * means)

    shares = sum(jax.jvp(lambda at: _scores(at, settings), (rates,), (of_surrogate,)))
    residuals = settings.of_surrogate * of_surrogate, settings.of_outcome * of_outcome
    totals = sum(jax.jvp(functools.partial(_totals, settings=settings), (rates, means), residuals))
    # As in the R package pace, weighting divides a group that is one whole stratum by its observed share of its arm.
    observed = (in_arm / group_chances(fitted.allocation[None])[0])[:, None] * in_group
    is_whole = (_MOVED[_ARM, _GROUP] == jnp.where(settings.rising, HARMED, HELPED)) & jnp.isinf(settings.odds_ratio)
    by_observed = is_whole & (settings.of_outcome > settings.of_surrogate)
    divisors = jnp.where(by_observed, observed[_ARM, _GROUP], shares)
    # The origin is added to every mean, so it is divided by what multiplied it.
    plain = sum(jax.jvp(lambda at: _scores(at, settings), (rates,), (residuals[0],)))
    return jnp.vstack([shares, totals + settings.origin * (divisors - plain), divisors])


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
