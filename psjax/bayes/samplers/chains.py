"""What a sampler is given, and what it returns. Nothing here knows what is being sampled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree, Shaped

from psjax.core.batching import ignore, map_batched

Position = Any
"""Unconstrained coordinates: an array, or any pytree of them."""

LogDensity = Callable[[Position], Any]
"""A log density must be a pytree, with its data as leaves. `jax.tree_util.Partial` makes one of any function.

Large data that all chains have alike can be marked as `Shared`.
"""

Record = Callable[[Any, Position], PyTree]
"""What to keep of a draw, given the log density and the position."""


def position(density: LogDensity, x: Position) -> Position:
    """Returns a chain's position unchanged, for a sampler that should record the position itself."""
    return x


def whole(records: PyTree) -> PyTree:
    """Returns a sampler's records unchanged, for a run that should keep them all."""
    return records


class Run(NamedTuple):
    """How long chains run. `warmup` counts iterations; `draws` counts those kept, `thin` apart.

    Each `chains` adjacent lanes have the same density. `report` is called with each fraction of the work as it is done.
    The HMC holds only what `keep` makes of its records, which takes no other program.
    """

    chains: int
    draws: int
    warmup: int
    thin: int
    rng: np.random.Generator
    report: Callable[[float], object] = ignore
    keep: Callable[[PyTree], PyTree] = whole


class Chains(NamedTuple):
    """Draws and the sampler's own statistics, each with the draw first and the lane last."""

    draws: PyTree
    statistics: dict[str, Shaped[np.ndarray, "draw lane"]]

    def thinned(self, run: Run) -> "Chains":
        """The draws to keep out of all iterations after warm-up. A divergence counts for the next draw kept."""
        total = run.draws * run.thin
        kept = jax.tree.map(lambda values: values[run.thin - 1 : total : run.thin], self)
        diverging = self.statistics["diverging"][:total].reshape(run.draws, run.thin, -1).any(axis=1)
        return Chains(kept.draws, kept.statistics | {"diverging": diverging})


def padded(tree: PyTree, width: int) -> PyTree:
    """A batch that is repeated until it has `width` elements, so that one compilation serves any size."""
    return map_batched(lambda leaf: np.asarray(leaf)[np.arange(width) % len(leaf)], tree)


def batch_last(tree: PyTree) -> PyTree:
    """Moves the batch axis of every array from first to last, where kernels have their lanes."""
    return map_batched(lambda leaf: np.ascontiguousarray(np.moveaxis(leaf, 0, -1)), tree)
