"""The posterior density that NUTS and HMC sample, over one flat vector of coordinates.

The vector holds each trial's share coordinates, then one coordinate for each free outcome
probability, then (with `sigma` > 0) each trial's standard normal departures. Lanes may follow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.bayes.coordinates import logistic, shares
from psjax.model.arrays import Array, namespace
from psjax.model.likelihood import mixture, proportions
from psjax.model.rates import harmed_range, shares_from_rates, surrogate_rates
from psjax.model.score import to_lanes
from psjax.model.spec import MU_LIMIT, Model, Structure

_EDGE = math.exp(-MU_LIMIT)
# A log-odds is x + _WARP * x^3. That shortens the long tail of a probability near 0 or 1, whose
# other side is steep, so that one step size suits both.
_WARP = 0.04

Groups = tuple[Float[Array, "coordinate *lane"], ...]
"""Kept apart because XLA does not vectorise a gradient that ends in a concatenation."""


class Problem(NamedTuple):
    """Everything about a lane that may change without a new compilation."""

    counts: Float[Array, "cell trial *lane"]
    per_proportion: Float[Array, "cell trial *lane"]
    concentration: Float[Array, "stratum *lane"]
    sigma: Float[Array, "*lane"]

    @classmethod
    def of(cls, counts: Float[np.ndarray, "lane trial z s y"], models: Sequence[Model]) -> "Problem":
        """A lane for each table, under one model for all or one each."""
        observed = proportions(counts)
        strata = np.array([model.prior.strata for model in models]).T
        return cls(
            to_lanes(counts),
            to_lanes(1 / np.maximum(observed, 1e-6)),
            np.broadcast_to(strata, (4, len(counts))),
            np.broadcast_to([float(model.sigma) for model in models], len(counts)),
        )


class Draws(NamedTuple):
    """Parameters in the engines' layout. `centre` is `delta`, or expit(`mu`) with `sigma` > 0."""

    pi: Float[Array, "... stratum trial lane"] | None
    centre: Float[Array, "... slot lane"]
    by_trial: Float[Array, "... slot trial lane"] | None


def total(values: Float[Array, "row *lane"]) -> Float[jax.Array, "*lane"]:
    """The sum over rows, as a product with ones: XLA does not vectorise what it fuses into a reduction."""
    return jnp.matmul(jnp.ones(len(values), values.dtype), values, precision="highest")


def split(structure: Structure, x: Float[Array, "coordinate *lane"], n_trials: int) -> Groups:
    """The vector as its groups: each share coordinate, the outcome coordinates, and any departures."""
    ends = np.cumsum([n_trials] * (structure.n_strata - 1) + [structure.n_outcomes] * structure.hierarchical)
    return tuple(namespace(x).split(x, ends))


def _unpack(structure: Structure, x: Groups, problem: Problem) -> tuple[Sequence[Array], Array, Array | None, Array]:
    """The shares, the central and per-trial outcome probabilities, and the log prior density."""
    pi, density = shares(x[: structure.n_strata - 1], jnp.asarray(problem.concentration))
    centre = jnp.asarray(x[structure.n_strata - 1])
    density = total(density)
    if structure.hierarchical:
        departures = x[-1].reshape(structure.n_outcomes, *x[0].shape)
        density -= total(x[-1] ** 2) / 2
        # The data fix mu + sigma * mean(departures), so that sum is the coordinate. The Jacobian is 1.
        centre = centre - problem.sigma * departures.mean(axis=1)
    up, down, log_up, log_down = logistic(centre + _WARP * centre**3)
    log_odds, log_prior = log_up - log_down, log_up + log_down + jnp.log(1 + 3 * _WARP * centre**2)
    if structure.logit_uniform:  # squeezes the probability into expit(-5) to expit(5)
        up, down = (up + _EDGE * down) / (1 + _EDGE), (down + _EDGE * up) / (1 + _EDGE)
        log_odds, log_prior = jnp.log(up) - jnp.log(down), log_prior - jnp.log(up) - jnp.log(down)
    by_trial = logistic(log_odds[:, None] + problem.sigma * departures)[0] if structure.hierarchical else None
    return pi, up, by_trial, density + total(log_prior)


def log_density(structure: Structure, x: Groups, problem: Problem) -> Float[Array, "*lane"]:
    """The log posterior density, up to a constant.

    Each cell is taken relative to its observed proportion, which keeps the sum near 0 and so
    keeps its digits in float32.
    """
    pi, centre, by_trial, prior = _unpack(structure, x, problem)
    free = jnp.unstack(centre if by_trial is None else by_trial)
    cells = mixture(pi, [[free[slot] for slot in arm] for arm in structure.outcome_index])
    tiny = jnp.finfo(centre.dtype).tiny  # an empty cell may round to 0, and must still add nothing
    terms = zip(jnp.unstack(problem.counts), cells, jnp.unstack(problem.per_proportion), strict=True)
    first, *rest = (count * jnp.log(cell * scale + tiny) for count, cell, scale in terms)
    return prior + total(sum(rest, first))


def parameters(structure: Structure, x: Groups, problem: Problem) -> Draws:
    """The parameters at these coordinates."""
    pi, centre, by_trial, _ = _unpack(structure, x, problem)
    return Draws(jnp.stack(pi), centre, by_trial)


def dispersed_starts(
    structure: Structure, counts: Float[np.ndarray, "lane trial z s y"], rng: np.random.Generator
) -> Float[np.ndarray, "coordinate lane"]:
    """Starts spread widely over what the data hardly fix, and around the observed surrogate rates."""
    lanes, n_trials = counts.shape[:2]
    control, treated = surrogate_rates(counts, prior=1).T
    low, high = harmed_range(treated, control)
    if structure.n_strata == 3:
        always, helped, never, _ = shares_from_rates(treated, control, np.zeros(1))
        x = np.stack([scipy.special.logit(np.maximum(helped, 0.02)), np.log(always / never)])
    else:
        harmed = low + (high - low) * rng.uniform(0.05, 0.95, low.shape)
        always, helped, never, harmed = np.log(shares_from_rates(treated, control, harmed))
        x = np.stack([*scipy.special.logit([treated, control]), always + never - helped - harmed])
    x += rng.uniform(-0.3, 0.3, x.shape)
    centre = rng.uniform(-2, 2, (structure.n_outcomes, lanes))
    departures = rng.standard_normal((structure.n_outcomes * n_trials * structure.hierarchical, lanes))
    return np.concatenate([x.reshape(-1, lanes), centre, departures])
