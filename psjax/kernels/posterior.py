"""The posterior of one data set: a chain of draws, and the density for any other sampler."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from psjax.bayes.engines import nuts_acceptance
from psjax.bayes.samplers import nuts
from psjax.data.patients import Patients
from psjax.data.trials import Trials
from psjax.kernels.inputs import Inputs, checked_inputs, floating, in_full_precision, static_count, static_time
from psjax.kernels.patients import at_point
from psjax.kernels.status import Status, worst
from psjax.model.density import Density, Position
from psjax.model.params import Params
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED
from psjax.model.transforms import by_arm_and_stratum

Counts = Float[ArrayLike, "trial z s y"] | Trials | Patients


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


@in_full_precision
def sample(
    key: PRNGKeyArray, model: Model, counts: Counts, draws: int = 500, warmup: int = 300, *, at: float | None = None
) -> Chain:
    """One chain of NUTS from the posterior.

    One chain cannot show that it has mixed: `vmap` over a few keys and compare them. `draws`, `warmup` and `at`,
    the time that a survival endpoint's effects are about, are fixed when tracing. For thousands of tables that need no
    tracing, `sample_many` is far faster.
    """
    inputs, lengths = checked_inputs(model, counts), (static_count("draws", draws), static_count("warmup", warmup, 0))
    return _sample(*lengths, static_time(counts, at), key, inputs)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _sample(draws: int, warmup: int, at: float | None, key: PRNGKeyArray, inputs: Inputs) -> Chain:
    key_start, key_chain = jax.random.split(key)
    inputs = jax.lax.stop_gradient(inputs)
    widened = jax.tree.map(lambda leaf: leaf.astype(float), inputs.counts)  # NumPyro adapts in JAX's default precision
    density = inputs._replace(counts=widened).density()
    chain = nuts.Chain(density, random_start(key_start, density), nuts_acceptance(density))
    _, run = nuts.iterate(chain, warmup, nuts.initial_state(chain, warmup, key_chain), warmup + draws)
    positions, statistics = jax.tree.map(lambda leaf: leaf[warmup:], run)
    draw = functools.partial(_draw, inputs, density, at)
    # Averaging over patients for every draw at once would take their number times the draws' in memory.
    found = inputs.unless_invalid(jax.vmap(draw)(positions) if inputs.of_table else jax.lax.map(draw, positions))
    divergences = statistics["diverging"].sum(dtype="int32")
    stuck = ~(statistics["acceptance_rate"].mean() > 0.05)
    status = worst(inputs.faults | {Status.DIVERGED: divergences > 0, Status.NOT_CONVERGED: stuck})
    return Chain(found.ace, found.params, divergences, status)


@in_full_precision
def initial(key: PRNGKeyArray, model: Model, counts: Counts) -> Float[Array, " free"]:
    """A random start for `log_density`, dispersed over what the data hardly fix.

    Unless trials differ it is a vector of logits, as from `unconstrain`. `parameters` reads it under every model.
    """
    return _initial(key, checked_inputs(model, counts))


@jax.jit
def _initial(key: PRNGKeyArray, inputs: Inputs) -> Float[Array, " free"]:
    density = _public_density(inputs)
    return inputs.unless_invalid(jnp.asarray(density.flatten(random_start(key, density))))


@in_full_precision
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


@in_full_precision
def parameters(model: Model, counts: Counts, free: Float[ArrayLike, " free"], *, at: float | None = None) -> Draw:
    """The effects and `Params` at the vector `free` of `log_density`. `at` is as for `sample`."""
    return _parameters(static_time(counts, at), checked_inputs(model, counts), floating(free))


@functools.partial(jax.jit, static_argnums=0)
def _parameters(at: float | None, inputs: Inputs, free: Float[Array, " free"]) -> Draw:
    density = _public_density(inputs)
    return inputs.unless_invalid(_draw(inputs, density, at, density.unflatten(free)))


def _public_density(inputs: Inputs) -> Density:
    """The log density that `psjax.kernels` offers: in the coordinates of `constrain` if those apply."""
    return inputs.density(logits=not inputs.model.outcomes_differ)


def random_start(key: PRNGKeyArray, density: Density) -> Position:
    """A random start for a chain or an optimiser."""
    keys = (jax.random.fold_in(key, index) for index in itertools.count())
    return density.initial(lambda shape: jax.random.uniform(next(keys), shape, density.rows.patients.dtype))


def _draw(inputs: Inputs, density: Density, at: float | None, x: Position) -> Draw:
    packed, structure = density.parameters(x), density.structure
    if not inputs.of_table:
        return Draw(*at_point(density, packed.unpacked(structure), inputs.counts, at))
    compared = jnp.asarray(by_arm_and_stratum(structure, packed.compared))
    return Draw(compared[TREATED] - compared[CONTROL], packed.unpacked(structure).to_params(structure.strata))
