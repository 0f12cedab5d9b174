"""NumPyro's NUTS, compiled once for each shape of data."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from psjax.batching import take_lanes
from psjax.bayes.chains import Chains, Job
from psjax.bayes.target import Problem, dispersed_starts, log_density, parameters, split
from psjax.model.spec import Structure
from psjax.runtime import key_data, wrap_key

_BLOCK = 100  # iterations for each call, so that progress can be shown and any length shares one program
_IMPORTING = threading.Lock()


def _numpyro_hmc() -> Callable[..., Any]:
    """Imported on first use, as it is slow and the other engines do without it.

    ArviZ 1 leaves a lazy stand-in for the package, which an import of a submodule would load twice.
    """
    with _IMPORTING:
        import numpyro

        return numpyro.infer.hmc.hmc


def _kernel(
    structure: Structure, warmup: int, problem: Problem, x: Array, key: Array
) -> tuple[Any, Callable[..., Any]]:
    """NumPyro's first state and its transition, which can only be had together."""
    n_trials, hmc = problem.counts.shape[1], _numpyro_hmc()
    initialise, step = hmc(lambda at: -log_density(structure, split(structure, at, n_trials), problem), algo="NUTS")
    # Trial departures, and above all concentrations under 1, give the density corners that need short steps.
    usual = 0.95 if structure.hierarchical else 0.9
    acceptance = jnp.where(problem.concentration[: structure.n_strata].min() < 1, 0.99, usual)
    state = initialise(x, warmup, step_size=0.1, target_accept_prob=acceptance, trajectory_length=None, rng_key=key)
    return state, step


def _each_lane(function: Callable[..., Any], *arguments: Any) -> Any:
    """vmap over the first axis. A lone lane skips it, as vmap would run both sides of every branch."""
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(function)(*arguments)
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], arguments)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def start(structure: Structure, warmup: int, problem: Problem, x: Float[Array, "lane coordinate"], keys: Array) -> Any:
    """NumPyro's state for each lane. Here lanes are the first axis."""
    state = _each_lane(lambda one, at, key: _kernel(structure, warmup, one, at, wrap_key(key))[0], problem, x, keys)
    # Weakly typed scalars would make the second block compile again.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), state)


@functools.partial(jax.jit, static_argnums=(0, 1))
def advance(structure: Structure, warmup: int, problem: Problem, state: Any) -> tuple[Any, Chains]:
    """One block of iterations of each lane."""

    def chain(one: Problem, state: Any) -> tuple[Any, Chains]:
        step = _kernel(structure, warmup, one, state.z, state.rng_key)[1]

        def iterate(state: Any, _: None) -> tuple[Any, Any]:
            state = step(state)
            statistics = {
                "diverging": state.diverging,
                "acceptance_rate": state.accept_prob,
                "step_size": state.adapt_state.step_size,
                "n_steps": state.num_steps,
                "energy": state.energy,
                "lp": -state.potential_energy,
            }
            return state, (split(structure, state.z, one.counts.shape[1]), statistics)

        state, (positions, statistics) = jax.lax.scan(iterate, state, length=_BLOCK)
        return state, Chains(jax.vmap(lambda x: parameters(structure, x, one))(positions), statistics)

    return _each_lane(chain, problem, state)


def run_nuts(job: Job, width: int) -> Chains:
    """A job of at most `width` lanes."""
    inputs = (job.problem, dispersed_starts(job.structure, job.lane_counts, job.rng))
    problem, x = jax.tree.map(lambda array: np.moveaxis(array, -1, 0), take_lanes(inputs, np.arange(width) % job.lanes))
    state = start(job.structure, job.warmup, problem, x, np.stack([key_data(job.rng) for _ in range(width)]))
    total, blocks = job.warmup + job.draws * job.thin, []
    for first in range(0, total, _BLOCK):
        state, block = advance(job.structure, job.warmup, problem, state)
        blocks.append(jax.tree.map(lambda array: np.moveaxis(np.asarray(array)[: job.lanes], 0, -1), block))
        job.report(min(_BLOCK, total - first) / total)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[job.warmup :], *blocks).thinned(job)
