"""L-BFGS maximisation, by optax, of any objective in unconstrained coordinates."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PyTree

_MAX_STEPS = 2000


def ascend(objective: Callable[[PyTree], Any], start: PyTree, tolerance: ArrayLike) -> PyTree:
    """Maximise an objective by L-BFGS until its gradient is within `tolerance` or no step gains. It can be traced."""
    import optax  # slow to import, and the other engines do without it

    first, unravel = ravel_pytree(start)

    def loss(free: Float[Array, " free"]) -> Float[Array, ""]:
        value = -objective(unravel(free))
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    solver = optax.lbfgs(memory_size=30)
    read = optax.tree_utils.tree_get

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        free, state, value, gradient, _ = carry
        update, state = solver.update(gradient, state, free, value=value, grad=gradient, value_fn=loss)
        new_value, new_gradient = read(state, "value"), read(state, "grad")
        lower = new_value < value
        return jnp.where(lower, free + update, free), state, new_value, new_gradient, lower

    def unfinished(carry: tuple[Any, ...]) -> Array:
        _, state, _, gradient, lower = carry
        return lower & (jnp.abs(gradient).max() > tolerance) & (read(state, "count") < _MAX_STEPS)

    carry = (first, solver.init(first), *jax.value_and_grad(loss)(first), jnp.array(True))
    return unravel(jax.lax.while_loop(unfinished, step, carry)[0])
