"""A sampler's coordinates for one term of a hierarchy, which suit both precise trials and tiny ones.

Centred coordinates make a funnel where trials say little, and non-centred ones where they say much. These are
standardised by the posterior that a normal likelihood would give, and so move from one to the other as the spread
does. A poor guess at that likelihood slows the sampler, and never changes the posterior.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from psjax.core.layout import computed_once, for_each_row, total
from psjax.model.arrays import Array, added
from psjax.model.hierarchies.spread_prior import SpreadPrior
from psjax.model.hierarchies.terms import Coefficient, Named, Tails, Term, Values

ByTrial = Float[Array, "*batch trial"]
Scalar = Float[Array, "*batch"]


class Guess(NamedTuple):
    """What each trial alone says about its own value of a term. An empty trial has no precision."""

    estimate: ByTrial
    precision: ByTrial


class Evaluated(NamedTuple):
    """A term at some coordinates: its values, its hyperparameters, and the log prior density of those coordinates.

    There is one value, or one for each outcome. The density comes in parts, as scalars and by trial.
    """

    values: list[ByTrial]
    hyperparameters: dict[str, Scalar]
    log_density: Scalar
    log_by_trial: Float[Any, "*batch #trial"]


def evaluate(
    term: Term,
    x: Sequence[Scalar],
    deviations: Sequence[ByTrial],
    numbers: Named,
    features: Named,
    resolution: Scalar | None,
    guess: Guess | None,
) -> Evaluated:
    """A term's values and log prior density at a sampler's coordinates.

    Args:
        x, deviations: The coordinates of its `hyperparameters`, and of each trial's values if it has a spread.
        numbers, features: The numbers of `Prior`, and the trials' centred features.
        resolution: About the least spread that the data can tell from none.
        guess: What each trial says of its value. Without one, the coordinates are non-centred.
    """
    coordinates = {each.name: value for each, value in zip(term.hyperparameters, x, strict=True)}
    drawn: dict[str, tuple[Scalar, Scalar]] = {}
    if term.spread:
        drawn[term.spread.name] = _spread(coordinates[term.spread.name], numbers[term.spread.prior], resolution)
    for each in term.hyperparameters:
        if isinstance(each, Coefficient):
            (mean, sd), coordinate = each.moments(numbers), coordinates[each.name]
            if guess and term.spread and each in term.coefficients and not each.feature:
                drawn[each.name] = _intercept(coordinate, mean, sd, drawn[term.spread.name][0], guess)
            elif each.tails.h:
                normal, squared_slope = _compressed(coordinate, each.tails, 1)
                drawn[each.name] = mean + sd * each.tails(normal), (jnp.log(squared_slope) - normal**2) / 2
            else:
                drawn[each.name] = mean + sd * coordinate, -(coordinate**2) / 2
    hyperparameters = {name: drawn[name][0] for name in coordinates}
    log_density = added(log for _, log in drawn.values())

    by_trial = in_each_trial(hyperparameters, len([*deviations, *features.values()][0]))
    expected = term.mean(by_trial, features)
    if term.spread is None:
        return Evaluated([expected], hyperparameters, log_density, 0)
    spread, deviation = by_trial[term.spread.name], term.spread.tails
    if guess is None:
        values = [spread * deviation(each) for each in deviations]
        values = [expected + each for each in values] if term.coefficients else values
        return Evaluated(values, hyperparameters, log_density, -added(each**2 for each in deviations) / 2)
    shrinkage = 1 / (1 + guess.precision * spread**2)
    standard = guess.precision * spread * shrinkage * (guess.estimate - expected) + jnp.sqrt(shrinkage) * deviations[0]
    squared_slope = shrinkage
    if term.spread.tails.h:
        standard, compression = _compressed(standard, term.spread.tails, 1.01 - shrinkage)
        squared_slope = shrinkage * compression
    value = computed_once(expected + spread * deviation(standard), guess.precision)
    return Evaluated([value], hyperparameters, log_density, (jnp.log(squared_slope) - standard**2) / 2)


def _compressed(x: Values, tails: Tails, informed: Values | float) -> tuple[Values, Values]:
    """The normal value behind a heavy-tailed one, and its squared slope in the coordinate `x`.

    Heavy tails stretch large values, so one that the data fix would sit in a narrow, curved valley. The inverse
    hyperbolic sine undoes most of that stretch if `informed` is 1. Near 0 it does nothing, which suits the prior alone.
    """
    strength = jnp.sqrt(2.8 * tails.h * informed)
    return jnp.arcsinh(strength * x) / strength, 1 / (1 + (strength * x) ** 2)


def in_each_trial(scalars: Named, n_trials: int) -> dict[str, ByTrial]:
    """Named scalars repeated for each trial, in the way whose gradient XLA vectorises."""
    return {name: for_each_row(value, n_trials) for name, value in scalars.items()}


def _spread(x: Scalar, prior: Scalar | SpreadPrior, resolution: Any) -> tuple[Scalar, Scalar]:
    """A spread, and the log density of its coordinate `x` under a prior, or a half-normal one with that scale.

    The coordinate is like a logarithm below `resolution` and linear above it, so that neither tail is steep.
    """
    softplus = jnp.logaddexp(x, 0)
    spread = resolution * softplus
    log_prior = prior.log_density(spread) if isinstance(prior, SpreadPrior) else -((spread / prior) ** 2) / 2
    return computed_once(spread), x - softplus + log_prior


def _intercept(x: Scalar, mean: float, sd: float, spread: Scalar, guess: Guess) -> tuple[Scalar, Scalar]:
    """The mean of the trials' values, and the log density of its coordinate `x` under the prior N(mean, sd)."""
    weights = guess.precision / (1 + guess.precision * for_each_row(spread, len(guess.precision)) ** 2)
    variance = 1 / (total(weights) + sd**-2)
    value = variance * total(weights * guess.estimate) + jnp.sqrt(variance) * x
    return value, (jnp.log(variance) - ((value - mean) / sd) ** 2) / 2
