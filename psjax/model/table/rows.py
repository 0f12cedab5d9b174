"""The paper's table as the density reads it: a row for each cell, with the trial as its last axis.

A trial's parameters then reach its rows by broadcasting: the gradient of an index would stop XLA from fusing a
sampler's loop.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from psjax.model.arrays import Array, Same, namespace
from psjax.model.families.outcome import Statistics
from psjax.model.shares.free import Patients


class Cell(NamedTuple):
    """A cell of the paper's table: an arm, a value of the surrogate and a value of the endpoint."""

    z: int
    s: int
    y: int


CELLS = tuple(Cell(z, s, y) for z in (0, 1) for s in (0, 1) for y in (0, 1))


class TableRows(NamedTuple):
    """The density's rows for a table of counts. They stay stacked, as each array adds to the cost of a sampler's call.

    Each row's probability is multiplied by `scale`, which only adds a constant to the log density. Starting points
    are made from `patients`.
    """

    weight: Float[Array, "*batch cell trial"]
    scale: Float[Array, "*batch cell trial"]
    patients: Patients

    @property
    def sizes(self) -> Float[Array, "*batch trial"]:
        """The number of patients in each trial."""
        return self.patients.sum(axis=(-2, -1))

    @property
    def information(self) -> Float[Array, "*batch trial"]:
        """Roughly, the Fisher information of each trial about a shift in all its outcomes' log-odds."""
        without, events = self.weight[..., ::2, :], self.weight[..., 1::2, :]
        return (without * events / (without + events + 1)).sum(axis=-2)

    def groups(self) -> Iterator[tuple[int, int, Statistics]]:
        """The arm, the value of S and the sufficient statistics of each cell."""
        for (z, s, y), weight, scale in zip(CELLS, jnp.unstack(self.weight), jnp.unstack(self.scale), strict=True):
            yield z, s, Statistics(weight, scale, y)


def proportions(counts: Float[Same, "... z s y"]) -> Float[Same, "... z s y"]:
    """The observed P(s, y | z) of each arm; 0 in an empty arm."""
    arms = counts.sum(axis=(-2, -1), keepdims=True)
    return counts / namespace(counts).where(arms > 0, arms, 1)


def table_rows(counts: Float[Array, "*batch trial z s y"]) -> TableRows:
    """The density's rows for a table of counts, one for each cell.

    Each is taken relative to its observed proportion, which keeps the sum near 0 and so keeps its digits in float32.
    """
    scale = 1 / namespace(counts).maximum(proportions(counts), 1e-6)
    weight, scale = (values.reshape(*counts.shape[:-3], len(CELLS)).swapaxes(-2, -1) for values in (counts, scale))
    return TableRows(weight, scale, counts.sum(axis=-1))
