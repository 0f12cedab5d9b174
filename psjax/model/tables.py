"""Making tables of counts: draws from the model, subsets of trials, and the simulated example."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from psjax.data.trials import Trials
from psjax.model.likelihood import cell_probabilities
from psjax.model.params import Params

EXAMPLE_PARAMS = Params(
    pi=[
        [0.52, 0.16, 0.26, 0.06],
        [0.38, 0.30, 0.24, 0.08],
        [0.66, 0.10, 0.18, 0.06],
        [0.45, 0.12, 0.33, 0.10],
        [0.58, 0.24, 0.14, 0.04],
        [0.34, 0.22, 0.26, 0.18],
        [0.70, 0.14, 0.08, 0.08],
        [0.30, 0.20, 0.46, 0.04],
        [0.50, 0.18, 0.12, 0.20],
        [0.42, 0.34, 0.12, 0.12],
    ],
    delta=[[0.93, 0.06, 0.18, 0.65], [0.93, 0.80, 0.18, 0.05]],
)
EXAMPLE_ARM_SIZES = (450, 300, 700, 400, 550, 350, 800, 500, 600, 350)


def draw_tables(
    rng: np.random.Generator, params: Params, arms: Float[np.ndarray, "*batch trial z"]
) -> Float[np.ndarray, "*batch trial z s y"]:
    """Tables from the model, with the given patients in each arm."""
    return draw_from_cells(rng, np.asarray(cell_probabilities(params), np.float64), arms)


def draw_from_cells(
    rng: np.random.Generator, cells: Float[np.ndarray, "*#batch trial z s y"], arms: Float[np.ndarray, "*batch trial z"]
) -> Float[np.ndarray, "*batch trial z s y"]:
    """Tables with these probabilities. Arm sizes are rounded to whole numbers, and to at least one."""
    cells = cells.reshape(*cells.shape[:-2], 4).clip(0)
    sizes = np.where(arms > 0, np.maximum(np.rint(arms), 1), 0).astype(np.int64)
    counts = rng.multinomial(sizes, cells / cells.sum(axis=-1, keepdims=True))
    return counts.reshape(*counts.shape[:-1], 2, 2).astype(np.float64)


@jax.jit
def draw_table(
    key: PRNGKeyArray, cells: Float[Array, "*#batch trial z s y"], arms: Float[Array, "*batch trial z"]
) -> Float[Array, "*batch trial z s y"]:
    """The same from a JAX key, and traceable. Arm sizes are rounded to whole numbers."""
    key_surrogate, key_outcome = jax.random.split(key)
    by_surrogate = _divided(key_surrogate, jnp.rint(arms).astype(cells.dtype), cells.sum(axis=-1))
    return _divided(key_outcome, by_surrogate, cells)


def _divided(key: PRNGKeyArray, patients: Float[Array, "..."], weights: Float[Array, "... 2"]) -> Float[Array, "... 2"]:
    """Patients shared at random between two values, in proportion to their weights."""
    # The rarer value is drawn, whose chance keeps its digits. jax.random.binomial never returns for -0.0.
    tiny = jnp.finfo(weights.dtype).tiny
    chance = jnp.maximum(weights.min(axis=-1) / jnp.maximum(weights.sum(axis=-1), tiny), tiny)
    # Some releases of JAX draw only in their default precision.
    rarer = jax.random.binomial(key, patients.astype(float), chance.astype(float)).astype(weights.dtype)
    first = jnp.where(weights[..., 0] < weights[..., 1], rarer, patients - rarer)
    return jnp.stack([first, patients - first], axis=-1)


def leaving_out(
    counts: Float[np.ndarray, "trial z s y"], fold: Int[np.ndarray, "trial"]
) -> Float[np.ndarray, "fold trial z s y"]:
    """The table without each fold in turn. Emptying a trial keeps the shape, and so the compiled program."""
    return counts * (np.arange(fold.max() + 1)[:, None] != fold)[..., None, None, None]


def example_trials() -> Trials:
    """Ten simulated trials that resemble an adjuvant cancer meta-analysis.

    Read s as disease-free at three years and y as alive at five. The 10,000 patients are drawn from
    the non-monotone model. P(Y = 1) under control and treatment is 0.93 and 0.93 in `always`, 0.06
    and 0.80 in `helped`, 0.18 and 0.18 in `never`, and 0.65 and 0.05 in `harmed`: the true effects are
    0, 0.74, 0 and -0.60. Between trials, `helped` is 10-34% of patients and `harmed` 4-20%.

    >>> example_trials().counts.shape
    (10, 2, 2, 2)
    """
    # The legacy generator's stream is frozen, so the example is the same under every NumPy.
    rng = np.random.RandomState(2016)
    cells = np.asarray(cell_probabilities(EXAMPLE_PARAMS)).reshape(-1, 2, 4)
    counts = [[rng.multinomial(n, arm) for arm in trial] for n, trial in zip(EXAMPLE_ARM_SIZES, cells, strict=True)]
    note = "Simulated data, not real patients. True effects: always 0, helped 0.74, never 0, harmed -0.60."
    labels = [f"sim-{number:02}" for number in range(1, len(counts) + 1)]
    return Trials(np.reshape(counts, (-1, 2, 2, 2)), labels, notes=[note])
