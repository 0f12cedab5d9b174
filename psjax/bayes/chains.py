"""What every sampling engine is given, and what it returns."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from psjax.batching import take_lanes
from psjax.bayes.target import Draws, Problem
from psjax.model.spec import Model, Structure


@dataclasses.dataclass(frozen=True)
class Job:
    """Chains to run on each of some tables. A lane is a chain; a table's chains are adjacent.

    `models` has one model for all tables or one for each, all of this `structure`. `report` is
    called with each fraction of the job as it is finished.
    """

    structure: Structure
    models: Sequence[Model]
    counts: Float[np.ndarray, "table trial z s y"]
    chains: int
    draws: int
    warmup: int
    thin: int
    rng: np.random.Generator
    report: Callable[[float], object] = lambda fraction: None

    @property
    def lanes(self) -> int:
        """The number of chains over all tables."""
        return len(self.counts) * self.chains

    @property
    def lane_counts(self) -> Float[np.ndarray, "lane trial z s y"]:
        """Each lane's table."""
        return self.counts.repeat(self.chains, axis=0)

    @functools.cached_property
    def problem(self) -> Problem:
        """Each lane's data and prior."""
        return take_lanes(Problem.of(self.counts, self.models), np.arange(self.lanes) // self.chains)


class Chains(NamedTuple):
    """Draws and the sampler's own statistics, each with the draw first and the lane last."""

    draws: Draws
    statistics: dict[str, Shaped[np.ndarray, "draw lane"]]
