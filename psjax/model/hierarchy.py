"""Coordinates for a normal hierarchy that suit both precise trials and tiny ones.

Centred coordinates make a funnel where trials say little, and non-centred ones where they say much. These are
standardised by the posterior that a normal likelihood would give, and so move from one to the other as the spread
does. A poor guess at that likelihood slows the sampler, and never changes the posterior.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from psjax.core.batching import computed_once, for_each_row, total
from psjax.model.arrays import Array

ByTrial = Float[Array, "*batch trial"]
Scalar = Float[Array, "*batch"]


class Guess(NamedTuple):
    """What each trial alone says about its own value. An empty trial has no precision."""

    estimate: ByTrial
    precision: ByTrial


class Coordinates(NamedTuple):
    """Those of one quantity: its mean, its spread, and each trial's value."""

    mean: Scalar
    spread: Scalar
    by_trial: ByTrial


def half_normal(x: Scalar, scale: Scalar, knee: Scalar) -> tuple[Scalar, Scalar]:
    """A spread, and the log density of its coordinate `x` under a half-normal prior.

    The coordinate is like a logarithm below `knee` and linear above it, so that neither tail is steep.
    """
    softplus = jnp.logaddexp(x, 0)
    return computed_once(knee * softplus), x - softplus - (knee * softplus / scale) ** 2 / 2


def trial_values(x: ByTrial, mean: ByTrial, spread: Scalar, guess: Guess) -> tuple[ByTrial, ByTrial]:
    """Each trial's value, and the log density of its coordinate if the values are N(mean, spread^2)."""
    spreads = for_each_row(spread, len(x))
    shrinkage = 1 / (1 + guess.precision * spreads**2)
    standard = guess.precision * spreads * shrinkage * (guess.estimate - mean) + jnp.sqrt(shrinkage) * x
    return computed_once(mean + spreads * standard, guess.precision), (jnp.log(shrinkage) - standard**2) / 2


def common_mean(x: Scalar, prior_sd: float, spread: Scalar, guess: Guess) -> tuple[Scalar, Scalar]:
    """The mean of the trials' values, and the log density of its coordinate `x` if the mean is N(0, prior_sd^2)."""
    weights = guess.precision / (1 + guess.precision * for_each_row(spread, len(guess.precision)) ** 2)
    variance = 1 / (total(weights) + prior_sd**-2)
    mean = variance * total(weights * guess.estimate) + jnp.sqrt(variance) * x
    return mean, (jnp.log(variance) - (mean / prior_sd) ** 2) / 2
