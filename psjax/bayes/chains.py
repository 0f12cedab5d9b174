"""What every sampling engine is given, and what it returns."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Shaped

from psjax.batching import take_lanes
from psjax.bayes.target import Draws, Problem
from psjax.model.spec import Model, Structure


def _ignore(fraction: float) -> None:
    pass


@dataclasses.dataclass(frozen=True)
class Job:
    """Chains to run on each of some tables. A lane is a chain; a table's chains are adjacent.

    `models` has one model for all tables or one for each, all of this `structure`. `report` is
    called with each fraction of the job as it is finished. Unless `everything` is set, only the
    draws that the effects need are kept. Each level of `care` gives the HMC shorter steps.
    """

    structure: Structure
    models: Sequence[Model]
    counts: Float[np.ndarray, "table trial z s y"]
    method: str
    chains: int
    draws: int
    warmup: int
    thin: int
    rng: np.random.Generator
    report: Callable[[float], object] = _ignore
    everything: bool = True
    dtype: type[np.floating] = np.float64
    care: int = 0

    def only(self, tables: np.ndarray) -> "Job":
        """The job for some of the tables, reporting nothing."""
        models = [self.models[table] for table in tables] if len(self.models) > 1 else self.models
        return dataclasses.replace(self, models=models, counts=self.counts[tables], report=_ignore)

    def split(self, width: int) -> list["Job"]:
        """Jobs of at most `width` lanes, each with its own random stream, in the order of the lanes."""
        tables = max(width // self.chains, 1)
        parts = [
            (np.arange(table, min(table + tables, len(self.counts))), min(width, self.chains - chain))
            for table in range(0, len(self.counts), tables)
            for chain in range(0, self.chains, width)
        ]
        return [
            dataclasses.replace(
                self.only(part), chains=chains, rng=rng, report=lambda done: self.report(done / len(parts))
            )
            for (part, chains), rng in zip(parts, self.rng.spawn(len(parts)), strict=True)
        ]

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

    def thinned(self, job: Job) -> "Chains":
        """The job's draws out of all iterations after warm-up. A divergence counts for the next draw kept."""
        total = job.draws * job.thin
        kept = jax.tree.map(lambda values: values[job.thin - 1 : total : job.thin], self)
        diverging = self.statistics["diverging"][:total].reshape(job.draws, job.thin, -1).any(axis=1)
        return Chains(kept.draws, kept.statistics | {"diverging": diverging})
