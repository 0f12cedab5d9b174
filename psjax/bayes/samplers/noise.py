"""Cheap random numbers for the lockstep sampler.

JAX's own generator costs as much as several gradients for each transition. Here every number of a
transition has its own xoshiro128++ stream (Blackman and Vigna, 2021, ACM TOMS 47, 36), which takes a
few vector instructions a step. Streams start at independent points of a period of 2^128 - 1.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, UInt32

Words = UInt32[Array, "..."]
Streams = tuple[Words, ...]


def streams(rng: np.random.Generator, shape: tuple[int, ...]) -> Streams:
    """Seeds an array of independent random streams."""
    return tuple(rng.integers(2**32, size=(4, *shape), dtype=np.uint32))


def _rotate(words: Words, by: int) -> Words:
    return (words << by) | (words >> (32 - by))


def next_bits(state: Streams) -> tuple[Streams, Words]:
    """The streams one step on, and 32 random bits from each."""
    a, b, c, d = state
    mixed_c = c ^ a
    mixed_d = d ^ b
    return (a ^ mixed_d, b ^ mixed_c, mixed_c ^ (b << 9), _rotate(mixed_d, 11)), _rotate(a + d, 7) + a


def as_uniform(bits: Words, dtype: DTypeLike) -> Float[Array, "..."]:
    """Random bits as uniform variates on (-1, 1): exactly symmetric, and never at an end."""
    odd = (jax.lax.bitcast_convert_type(bits, jnp.int32) >> 7) | 1
    return odd.astype(dtype) * 2.0**-24


def as_normal(bits: Words, dtype: DTypeLike) -> Float[Array, "..."]:
    """Random bits as standard normal variates."""
    return (math.sqrt(2) * jax.lax.erf_inv(as_uniform(bits, jnp.float32))).astype(dtype)
