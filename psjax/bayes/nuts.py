"""NumPyro's NUTS, compiled once for each shape of data."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc import hmc

from psjax.batching import join_lanes, parallel_map
from psjax.bayes.chains import Chains, Job
from psjax.bayes.target import Problem, dispersed_starts, log_density, parameters
from psjax.model.spec import Structure
from psjax.runtime import key_data

_BLOCK = 100  # iterations for each call, so that progress can be shown and any length shares one program


def _kernel(
    structure: Structure, warmup: int, problem: Problem, x: Array, key: Array
) -> tuple[Any, Callable[..., Any]]:
    initialise, step = hmc(lambda position: -log_density(structure, position, problem), algo="NUTS")
    # Trial departures, and above all concentrations under 1, give the density corners that need short steps.
    usual = 0.95 if structure.hierarchical else 0.9
    acceptance = jnp.where(problem.concentration[: structure.n_strata].min() < 1, 0.99, usual)
    state = initialise(x, warmup, step_size=0.1, target_accept_prob=acceptance, trajectory_length=None, rng_key=key)
    return state, step


@functools.partial(jax.jit, static_argnums=(0, 1))
def _start(structure: Structure, warmup: int, problem: Problem, x: Array, key: Array) -> Any:
    state = _kernel(structure, warmup, problem, x, jax.random.wrap_key_data(key, impl="threefry2x32"))[0]
    # Weakly typed scalars would make the second block compile again.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), state)


@functools.partial(jax.jit, static_argnums=(0, 1))
def advance(structure: Structure, warmup: int, problem: Problem, state: Any) -> tuple[Any, Any]:
    """One block of iterations of one chain."""
    step = _kernel(structure, warmup, problem, state.z, state.rng_key)[1]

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
        return state, (state.z, statistics)

    state, (positions, statistics) = jax.lax.scan(iterate, state, length=_BLOCK)
    return state, (jax.vmap(lambda x: parameters(structure, x, problem))(positions), statistics)


def run_nuts(job: Job) -> Chains:
    """Each lane's chain on its own, so that none waits for another's longest tree."""
    starts = dispersed_starts(job.structure, job.lane_counts, job.rng)
    keys = [key_data(job.rng) for _ in range(job.lanes)]
    total = job.warmup + job.draws * job.thin

    def chain(lane: int) -> Chains:
        problem = jax.tree.map(lambda array: jnp.asarray(array[..., lane]), job.problem)
        state, blocks = _start(job.structure, job.warmup, problem, starts[:, lane], keys[lane]), []
        for first in range(0, total, _BLOCK):
            state, block = advance(job.structure, job.warmup, problem, state)
            blocks.append(jax.tree.map(np.asarray, block))
            job.report(min(_BLOCK, total - first) / total / job.lanes)
        draws, statistics = jax.tree.map(lambda *parts: np.concatenate(parts)[job.warmup : total, ..., None], *blocks)
        diverging = statistics["diverging"].reshape(job.draws, job.thin, 1).any(axis=1)
        draws, statistics = jax.tree.map(lambda values: values[job.thin - 1 :: job.thin], (draws, statistics))
        return Chains(draws, statistics | {"diverging": diverging})

    return join_lanes(parallel_map(chain, range(job.lanes)))
