"""Lets one formula run on NumPy arrays (on the host, in float64) and on JAX arrays."""

import abc
import dataclasses
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

Array = jax.Array | np.ndarray
Same = TypeVar("Same", bound=Array)
"""Marks a function that returns an array of the library that it was given."""

STATIC = {"static": True}
"""Marks a dataclass's field as no leaf. JAX flattens these far faster than Equinox modules, on every sampler call."""

Uniform = Callable[[tuple[int, ...]], Float[Array, "..."]]
"""Draws an array of a given shape from the uniform distribution on (0, 1), with either library."""


@dataclass_transform(frozen_default=True)
class Declaration(abc.ABC):  # noqa: B024
    """A part that holds no array, and so is compiled in. Subclasses become frozen dataclasses, equal by field."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any input is a JAX array or tracer, else NumPy, which never drops to float32."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arrays)) else np


def as_float(values: object) -> Array:
    """Values as a floating array, keeping their library and any floating dtype they have."""
    array = namespace(values).asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def added(terms: Iterable[Float[Array, "..."]]) -> Float[Array, "..."]:
    """The sum of some arrays, without the zero that Python's `sum` would add first."""
    first, *rest = terms
    return sum(rest, first)


def sums_by(place: Int[Array, " row"], values: Float[Array, " row"], n_places: int) -> Float[Array, " place"]:
    """The sum of the values at each place from 0 to `n_places` - 1."""
    if namespace(place, values) is np:
        return np.bincount(place, values, n_places)
    return jax.ops.segment_sum(jnp.asarray(values), place, n_places)


def premultiplied(
    matrix: Float[np.ndarray, "row column"], values: Float[Array, "column ..."]
) -> Float[Array, "row ..."]:
    """A constant matrix times the first axis of an array, in the array's precision."""
    if namespace(values) is np:
        return np.tensordot(matrix, values, 1)
    return jnp.tensordot(jnp.asarray(matrix, values.dtype), values, 1, precision="highest")


def logit(p: Float[Array, "..."]) -> Float[Array, "..."]:
    """The log-odds of a probability."""
    return namespace(p).log(p / (1 - p))


@jax.custom_jvp
def logistic(x: Float[Array, "..."]) -> tuple[Float[jax.Array, "..."], ...]:
    """p, 1 - p and their logarithms at the log-odds `x`, each to full relative precision."""
    odds_against = jnp.exp(-x)
    p = 1 / (1 + odds_against)
    log_p = jnp.log(p)
    return p, odds_against * p, log_p, log_p - x


@logistic.defjvp
def _logistic_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[jax.Array, ...], tuple[jax.Array, ...]]:
    (dx,), values = tangents, logistic(*primals)
    p, q = values[:2]
    slope = p * q * dx
    return values, (slope, -slope, q * dx, -p * dx)


def mid_ranks(
    values: Float[np.ndarray, " row"], weight: Float[np.ndarray, " row"], top: int = 1
) -> Float[np.ndarray, " row"]:
    """The share of patients below each value, counting half of its ties, on a scale from 0 to `top`."""
    place = np.unique(values, return_inverse=True)[1]
    patients = np.bincount(place, weight)
    return (top * (patients.cumsum() - patients / 2) / patients.sum())[place]
