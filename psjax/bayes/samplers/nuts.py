"""NumPyro's NUTS, compiled once for each shape of density."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from psjax.bayes.samplers.chains import Chains, LogDensity, Position, Record, Run, batch_last, padded, position
from psjax.core.batching import batch_axes, checkpoint, map_batched
from psjax.core.runtime import key_data, wrap_key

_BLOCK = 100  # iterations for each call, so that progress can be shown and any length shares one program
_IMPORTING = threading.Lock()


class Chain(NamedTuple):
    """All that one chain needs besides its state."""

    density: LogDensity
    start: Position
    target_acceptance: Float[ArrayLike, ""]


def _numpyro_hmc() -> Callable[..., Any]:
    """NumPyro's `hmc`, imported on first use, as the import is slow and the other engines do without it.

    ArviZ 1 leaves a lazy stand-in for the package, which an import of a submodule would load twice.
    """
    with _IMPORTING:
        import numpyro

        return numpyro.infer.hmc.hmc


def _kernel(chain: Chain, warmup: int, key: Array) -> tuple[Any, Callable[..., Any]]:
    """NumPyro's initial NUTS state and its transition function, which it builds only together."""
    flat, unravel = ravel_pytree(chain.start)
    initialise, step = _numpyro_hmc()(lambda at: -chain.density(unravel(at)), algo="NUTS")
    options = {"step_size": 0.1, "target_accept_prob": chain.target_acceptance, "trajectory_length": None}
    return initialise(flat, warmup, rng_key=key, **options), step


def initial_state(chain: Chain, warmup: int, key: Array) -> Any:
    """The state from which a chain adapts for `warmup` iterations."""
    # Weakly typed scalars would make the second block compile again.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), _kernel(chain, warmup, key)[0])


def iterate(chain: Chain, warmup: int, state: Any, iterations: int, record: Record = position) -> tuple[Any, Chains]:
    """Advances one chain by some iterations of NUTS. The function is pure, and so can be traced."""
    step = _kernel(chain, warmup, state.rng_key)[1]
    unravel = ravel_pytree(chain.start)[1]

    def once(state: Any, _: None) -> tuple[Any, Any]:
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

    state, (positions, statistics) = jax.lax.scan(once, state, length=iterations)
    return state, Chains(jax.vmap(lambda flat: record(chain.density, unravel(flat)))(positions), statistics)


def _n_chains(chains: Chain) -> int:
    return len(jax.tree.leaves(chains.start)[0])


def _each_chain(function: Callable[..., Any], chains: Chain, others: Any) -> Any:
    """Applies a function to each chain by vmap. A lone chain skips vmap, which would run both sides of a branch."""
    if _n_chains(chains) > 1:
        return jax.vmap(function, in_axes=(batch_axes(chains, 0), 0))(chains, others)
    return jax.tree.map(lambda leaf: leaf[None], function(*map_batched(lambda leaf: leaf[0], (chains, others))))


@functools.partial(jax.jit, static_argnums=0)
def _start(warmup: int, chains: Chain, keys: Array) -> Any:
    return _each_chain(lambda chain, key: initial_state(chain, warmup, wrap_key(key)), chains, keys)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _advance(warmup: int, record: Record, chains: Chain, states: Any) -> tuple[Any, Chains]:
    return _each_chain(lambda chain, state: iterate(chain, warmup, state, _BLOCK, record), chains, states)


def run_nuts(chains: Chain, run: Run, width: int, record: Record = position) -> Chains:
    """Runs NUTS for at most `width` chains, whose axis is in front."""
    n_chains = _n_chains(chains)
    block = jax.device_put(padded(chains, width))
    states = _start(run.warmup, block, np.stack([key_data(run.rng) for _ in range(width)]))
    total = run.warmup + run.draws * run.thin
    parts = []
    for first in range(0, total, _BLOCK):
        checkpoint()
        states, part = _advance(run.warmup, record, block, states)
        parts.append(batch_last(jax.tree.map(lambda array: np.asarray(array)[:n_chains], part)))
        run.report(min(_BLOCK, total - first) / total)
    return jax.tree.map(lambda *arrays: np.concatenate(arrays)[run.warmup :], *parts).thinned(run)
