"""Plain arithmetic, written so that XLA compiles it well on a CPU. No function here changes a result."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

_T = TypeVar("_T")


def total(values: Float[np.ndarray | jax.Array, "  row *lane"]) -> Float[jax.Array, "*lane"]:
    """The sum over rows, as a product with ones: XLA does not vectorise what it fuses into a reduction."""
    return jnp.matmul(jnp.ones(len(values), values.dtype), values, precision="highest")


def for_each_row(values: Float[np.ndarray | jax.Array, "*lane"], n_rows: int) -> Float[jax.Array, "  row *lane"]:
    """Repeats some values for each row. Unlike a plain broadcast, its derivative is a sum that XLA vectorises."""
    return jnp.tensordot(jnp.ones(n_rows, values.dtype), values, 0, precision="highest")


def computed_once(values: _T, data: Float[np.ndarray | jax.Array, "..."] | None = None) -> _T:
    """Returns the values unchanged, in a way that makes XLA store them and their gradient.

    XLA repeats cheap arithmetic for each use of a result, and so a long chain many times over, but never a division.
    `data` is any finite array of their whole shape. Without it they stand in for it, and must be finite themselves.
    """
    return jax.tree.map(lambda part: part / (1 + 0 * jax.lax.stop_gradient(part if data is None else data)), values)
