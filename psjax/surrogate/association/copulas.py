"""Four copulas, each given by its distribution function alone. Autodiff gives every derivative that censoring needs.

Each has one parameter, its `strength`, which is 0 for independence and positive for a positive association.
"""

import abc
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from psjax.model.arrays import Array, Declaration, added, namespace

Values = Float[Array, "..."]
_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(48) + np.array([[1], [0]])) / 2  # Gauss and Legendre's, on (0, 1)


class Copula(Declaration):
    """A family of copulas.

    Attributes:
        one_sided: Whether it has only positive associations. For a negative one, the surrogate's order is reversed.
    """

    one_sided: ClassVar[bool] = False

    @abc.abstractmethod
    def cdf(self, u: Values, v: Values, strength: Any) -> Values:
        """C(u, v): the probability that both variables exceed the values that they exceed with chances u and v."""

    @abc.abstractmethod
    def kendall_tau(self, strength: float) -> float:
        """Kendall's tau at a positive strength."""

    def spearman_rho(self, strength: float) -> float:
        """Spearman's rho at a positive strength: 12 times the mean of C over the unit square, less 3."""
        u, v, weights = _lower_triangle()
        return float(24 * (weights * self.cdf(u, v, strength)).sum() - 3)


class Plackett(Copula):
    """Plackett's copula. Cutting both variables anywhere gives one odds ratio, whose logarithm is the strength."""

    def cdf(self, u: Values, v: Values, strength: Any) -> Values:
        xp = namespace(u, v, strength)
        excess = xp.expm1(strength)
        root = xp.sqrt(1 + 2 * excess * (u + v - 2 * u * v) + (excess * (u - v)) ** 2)
        return 2 * (1 + excess) * u * v / (1 + excess * (u + v) + root)

    def kendall_tau(self, strength: float) -> float:
        """Kendall's tau, as 1 less 4 times the mean product of C's two slopes. A complex step gives the slopes."""
        u, v, weights = _lower_triangle()
        slopes = self.cdf(u + 1e-20j, v, strength).imag * self.cdf(u, v + 1e-20j, strength).imag * 1e40
        return float(1 - 8 * (weights * slopes).sum())


class Clayton(Copula):
    """Clayton's copula, (u^-a + v^-a - 1)^(-1/a) with a = exp(strength) - 1. High values are most closely tied."""

    one_sided = True

    def cdf(self, u: Values, v: Values, strength: Any) -> Values:
        xp = namespace(u, v, strength)
        power, first, second = xp.expm1(strength), -xp.log(u), -xp.log(v)
        return xp.exp(-_log_sum(power * first, power * second, less=1) / power)

    def kendall_tau(self, strength: float) -> float:
        return math.tanh(strength / 2)


class Hougaard(Copula):
    """Hougaard's copula, also called Gumbel's, with the power exp(strength). Low values are most closely tied."""

    one_sided = True

    def cdf(self, u: Values, v: Values, strength: Any) -> Values:
        xp = namespace(u, v, strength)
        power, first, second = xp.exp(strength), xp.log(-xp.log(u)), xp.log(-xp.log(v))
        return xp.exp(-xp.exp(_log_sum(power * first, power * second) / power))

    def kendall_tau(self, strength: float) -> float:
        return -math.expm1(-strength)


class Gaussian(Copula):
    """The copula of the bivariate normal distribution, whose correlation is tanh(strength)."""

    def cdf(self, u: Values, v: Values, strength: Any) -> Values:
        return _bivariate_normal(_normal_score(u), _normal_score(v), jnp.tanh(strength))

    def kendall_tau(self, strength: float) -> float:
        return 2 / math.pi * math.asin(math.tanh(strength))

    def spearman_rho(self, strength: float) -> float:
        return 6 / math.pi * math.asin(math.tanh(strength) / 2)


COPULAS: dict[str, Copula] = {
    "plackett": Plackett(),
    "clayton": Clayton(),
    "hougaard": Hougaard(),
    "gaussian": Gaussian(),
}


def _log_sum(first: Values, second: Values, less: int = 0) -> Values:
    """log(exp(first) + exp(second) - less), without overflow, and with a mixed derivative that keeps its digits."""
    xp = namespace(first, second)
    shift = xp.maximum(first, second)
    shift = shift if xp is np else jax.lax.stop_gradient(shift)
    return shift + xp.log(xp.exp(first - shift) + xp.exp(second - shift) - (xp.exp(-shift) if less else 0))


def _lower_triangle() -> tuple[Values, Values, Values]:
    """Quadrature nodes and weights for v < u. They crowd toward the diagonal, where a strong copula bends."""
    u = _NODES[:, None]
    return u, u * _NODES, u * np.outer(_WEIGHTS, _WEIGHTS)


def _density(x: Values) -> Values:
    return jnp.exp(-x * x / 2) / math.sqrt(2 * math.pi)


@jax.custom_jvp
def _normal_score(chance: Values) -> Values:
    """The normal quantile, with its derivative in closed form and not through its approximation."""
    return ndtri(chance)


_normal_score.defjvps(lambda change, score, _: change / _density(score))


@jax.custom_jvp
def _normal_cdf(x: Values) -> Values:
    return ndtr(x)


_normal_cdf.defjvps(lambda change, _, x: change * _density(x))


@jax.custom_jvp
def _bivariate_normal(x: Values, y: Values, correlation: Values) -> Values:
    """The bivariate normal distribution function, by Sheppard's integral over the arcsine of the correlation."""
    angle = jnp.arcsin(correlation)
    sines, (first, second) = jnp.sin(angle * _NODES), (x[..., None], y[..., None])
    heights = jnp.exp((first * second * sines - (first**2 + second**2) / 2) / (1 - sines**2))
    return ndtr(x) * ndtr(y) + angle * (heights * _WEIGHTS).sum(axis=-1) / (2 * math.pi)


@_bivariate_normal.defjvp
def _bivariate_normal_jvp(primals: tuple[Values, ...], changes: tuple[Values, ...]) -> tuple[Values, Values]:
    x, y, correlation = primals
    spread = jnp.sqrt(1 - correlation**2)
    given_x, given_y = (y - correlation * x) / spread, (x - correlation * y) / spread
    slopes = (
        _density(x) * _normal_cdf(given_x),
        _density(y) * _normal_cdf(given_y),
        _density(x) * _density(given_x) / spread,
    )
    return _bivariate_normal(*primals), added(slope * change for slope, change in zip(slopes, changes, strict=True))
