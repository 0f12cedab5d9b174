"""Lets one formula run on NumPy arrays (on the host, in float64) and on JAX arrays."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

Array = jax.Array | np.ndarray


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any input is a JAX array or tracer, else NumPy, which never drops to float32."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arrays)) else np


def as_float(values: object) -> Array:
    """Values as a floating array, keeping their library and any floating dtype they have."""
    array = namespace(values).asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
