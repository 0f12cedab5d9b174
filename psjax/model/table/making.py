"""Making tables of counts: draws from the model, and subsets of trials."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from psjax.model.params import Params
from psjax.model.table.likelihood import cell_probabilities


def draw_tables(
    rng: np.random.Generator, params: Params, arms: Float[np.ndarray, "*batch trial z"]
) -> Float[np.ndarray, "*batch trial z s y"]:
    """Random tables of counts from the model at these parameters, with the given patients in each arm."""
    return draw_from_cells(rng, np.asarray(cell_probabilities(params), np.float64), arms)


def draw_from_cells(
    rng: np.random.Generator, cells: Float[np.ndarray, "*#batch trial z s y"], arms: Float[np.ndarray, "*batch trial z"]
) -> Float[np.ndarray, "*batch trial z s y"]:
    """Random tables with these cell probabilities. Arm sizes are rounded to whole numbers, and to at least one."""
    cells = cells.reshape(*cells.shape[:-2], 4).clip(0)
    sizes = np.where(arms > 0, np.maximum(np.rint(arms), 1), 0).astype(np.int64)
    counts = rng.multinomial(sizes, cells / cells.sum(axis=-1, keepdims=True))
    return counts.reshape(*counts.shape[:-1], 2, 2).astype(np.float64)


@jax.jit
def draw_table(
    key: PRNGKeyArray, cells: Float[Array, "*#batch trial z s y"], arms: Float[Array, "*batch trial z"]
) -> Float[Array, "*batch trial z s y"]:
    """Random tables with these cell probabilities, from a JAX key and traceable. Arm sizes are rounded."""
    key_surrogate, key_outcome = jax.random.split(key)
    by_surrogate = _divided(key_surrogate, jnp.rint(arms).astype(cells.dtype), cells.sum(axis=-1))
    return _divided(key_outcome, by_surrogate, cells)


def _divided(key: PRNGKeyArray, patients: Float[Array, "..."], weights: Float[Array, "... 2"]) -> Float[Array, "... 2"]:
    """Splits counts of patients at random between two values, in proportion to the values' weights."""
    # The rarer value is drawn, whose chance keeps its digits. jax.random.binomial never returns for -0.0.
    tiny = jnp.finfo(weights.dtype).tiny
    chance = jnp.maximum(weights.min(axis=-1) / jnp.maximum(weights.sum(axis=-1), tiny), tiny)
    # Some releases of JAX draw only in their default precision.
    rarer = jax.random.binomial(key, patients.astype(float), chance.astype(float)).astype(weights.dtype)
    first = jnp.where(weights[..., 0] < weights[..., 1], rarer, patients - rarer)
    return jnp.stack([first, patients - first], axis=-1)


def leaving_out(
    counts: Float[np.ndarray, "trial z s y"], fold: Int[np.ndarray, " trial"]
) -> Float[np.ndarray, "fold trial z s y"]:
    """The table without each fold in turn. Emptying a trial keeps the shape, and so the compiled program."""
    return counts * (np.arange(fold.max() + 1)[:, None] != fold)[..., None, None, None]
