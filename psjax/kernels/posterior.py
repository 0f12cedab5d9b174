"""The posterior of one table: a chain of draws, and the density for any other sampler."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from psjax.bayes.engines import nuts_acceptance
from psjax.bayes.samplers import nuts
from psjax.data.trials import Trials
from psjax.kernels.inputs import Inputs, checked_inputs, floating, static_count
from psjax.kernels.status import Status, worst
from psjax.model.density import Density, Position, table_density
from psjax.model.params import Params
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED
from psjax.model.transforms import by_arm_and_stratum

Counts = Float[ArrayLike, "trial z s y"] | Trials


class Draw(NamedTuple):
    """The result of `parameters`. `ace` has the model's strata, and means what it does in a `Posterior`."""

    ace: Float[Array, " stratum"]
    params: Params


class Chain(NamedTuple):
    """The result of `sample`: a `Draw` for each draw, and how many of them diverged."""

    ace: Float[Array, "draw stratum"]
    params: Params
    divergences: Int[Array, ""]
    status: Int[Array, ""]


def sample(key: PRNGKeyArray, model: Model, counts: Counts, draws: int = 500, warmup: int = 300) -> Chain:
    """One chain of NUTS from the posterior.

    One chain cannot show that it has mixed: `vmap` over a few keys and compare them. `draws` and `warmup` are
    fixed when tracing. For thousands of tables that need no tracing, `sample_many` is far faster.
    """
    inputs, lengths = checked_inputs(model, counts), (static_count("draws", draws), static_count("warmup", warmup, 0))
    return _sample(*lengths, key, jax.lax.stop_gradient(inputs))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _sample(draws: int, warmup: int, key: PRNGKeyArray, inputs: Inputs) -> Chain:
    key_start, key_chain = jax.random.split(key)
    density = table_density(inputs.model, inputs.counts.astype(float))  # NumPyro adapts in JAX's default precision
    chain = nuts.Chain(density, _start(key_start, density), nuts_acceptance(density))
    _, run = nuts.iterate(chain, warmup, nuts.initial_state(chain, warmup, key_chain), warmup + draws)
    positions, statistics = jax.tree.map(lambda leaf: leaf[warmup:], run)
    found = inputs.unless_invalid(jax.vmap(functools.partial(_draw, density))(positions))
    divergences = statistics["diverging"].sum(dtype="int32")
    stuck = ~(statistics["acceptance_rate"].mean() > 0.05)
    status = worst(inputs.faults | {Status.DIVERGED: divergences > 0, Status.NOT_CONVERGED: stuck})
    return Chain(*found, divergences, status)


def initial(key: PRNGKeyArray, model: Model, counts: Counts) -> Float[Array, " free"]:
    """A random start for `log_density`, dispersed over what the data hardly fix.

    Unless trials differ it is a vector of logits, as from `unconstrain`. `parameters` reads it under every model.
    """
    return _initial(key, checked_inputs(model, counts))


@jax.jit
def _initial(key: PRNGKeyArray, inputs: Inputs) -> Float[Array, " free"]:
    density = _public_density(inputs)
    return inputs.unless_invalid(jnp.asarray(density.flatten(_start(key, density))))


def log_density(model: Model, counts: Counts, free: Float[ArrayLike, " free"]) -> Float[Array, ""]:
    """The log posterior density of the unconstrained vector `free`, up to a constant, for any other sampler.

    >>> model, trials = Model(), ps.example_trials()
    >>> free = initial(jax.random.key(0), model, trials)
    >>> jax.grad(log_density, argnums=2)(model, trials, free).shape
    (38,)
    """
    return _log_density(checked_inputs(model, counts), floating(free))


@jax.jit
def _log_density(inputs: Inputs, free: Float[Array, " free"]) -> Float[Array, ""]:
    density = _public_density(inputs)
    value = density(density.unflatten(free))
    overflowed = jnp.isnan(value) & jnp.isfinite(free).all()  # only where the density is far too small to matter
    return inputs.unless_invalid(jnp.where(overflowed, -jnp.inf, value))


def parameters(model: Model, counts: Counts, free: Float[ArrayLike, " free"]) -> Draw:
    """The effects and `Params` at the vector `free` of `log_density`."""
    return _parameters(checked_inputs(model, counts), floating(free))


@jax.jit
def _parameters(inputs: Inputs, free: Float[Array, " free"]) -> Draw:
    density = _public_density(inputs)
    return inputs.unless_invalid(_draw(density, density.unflatten(free)))


def _public_density(inputs: Inputs) -> Density:
    """The log density that `psjax.kernels` offers for a table: in the coordinates of `constrain` if those apply."""
    return table_density(inputs.model, inputs.counts, logits=not inputs.model.outcomes_differ)


def _start(key: PRNGKeyArray, density: Density) -> Position:
    keys = (jax.random.fold_in(key, index) for index in itertools.count())
    return density.initial(lambda shape: jax.random.uniform(next(keys), shape, density.rows.patients.dtype))


def _draw(density: Density, x: Position) -> Draw:
    packed, structure = density.parameters(x), density.structure
    compared = jnp.asarray(by_arm_and_stratum(structure, packed.compared))
    return Draw(compared[TREATED] - compared[CONTROL], packed.unpacked(structure).to_params(structure.strata))
