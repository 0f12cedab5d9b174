"""The table likelihood, its score and the E-step in closed form, for many tables at once.

A lane is one table with one set of parameters. Lanes are the last axis, so that every operation is
a vector operation over contiguous memory.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.core.layout import total
from psjax.model.arrays import Array, Same, added, namespace
from psjax.model.params import Params
from psjax.model.strata import SURROGATE
from psjax.model.table.likelihood import mixture, weighted_log
from psjax.model.table.rows import CELLS

Counts = Float[Array, "cell trial lane"]


class Point(NamedTuple):
    """Stratum shares `pi` and outcome probabilities `delta` for a batch, with the batch axis (the lanes) last."""

    pi: Float[Array, "stratum trial lane"]
    delta: Float[Array, "z stratum lane"]

    @classmethod
    def from_params(cls, params: Params) -> "Point":
        """Transpose `Params` with one leading batch axis into a `Point`, whose batch axis is last."""
        return cls(params.pi.transpose(2, 1, 0), params.delta.transpose(1, 2, 0))

    def to_params(self) -> Params:
        """Transpose this `Point` into `Params`, with the lanes as the leading batch axis."""
        return Params(self.pi.transpose(2, 1, 0), self.delta.transpose(2, 0, 1))


def to_lanes(counts: Float[Same, "lane trial z s y"]) -> Float[Same, "cell trial lane"]:
    """Rearrange a batch of count tables to axes (cell, trial, lane), with the cells in the order of `CELLS`."""
    return namespace(counts).reshape(counts, (*counts.shape[:2], len(CELLS))).T.copy()


def lane_cells(point: Point) -> Float[Array, "cell trial lane"]:
    """The cell probabilities P(S = s, Y = y | Z = z) in each trial, for each set of parameters in a batch."""
    return namespace(point).stack(mixture(point.pi, point.delta))


def lane_log_likelihood(point: Point, counts: Counts) -> Float[Array, " lane"]:
    """The multinomial log-likelihood of each table in a batch, at that table's parameters."""
    by_trial = added(map(weighted_log, counts, mixture(point.pi, point.delta)))
    return by_trial.sum(axis=0) if namespace(by_trial) is np else total(by_trial)


def per_probability(values: Counts, cells: Counts) -> Counts:
    """Divide values by their cell probabilities, giving 0 for a value of 0 even if its cell is impossible."""
    return values / namespace(values, cells).where(values > 0, cells, 1)


def by_stratum(values: Counts) -> Float[Array, "y z stratum trial lane"]:
    """Re-index values by outcome, arm and stratum: each takes that of the (z, s, y) cell where it is observed."""
    seen = [CELLS.index((z, s, y)) for y in (0, 1) for z in (0, 1) for s in SURROGATE[z]]
    return namespace(values).stack([values[cell] for cell in seen]).reshape(2, 2, 4, *values.shape[1:])


def score(point: Point, ratios: Float[Array, "y z stratum trial lane"]) -> Point:
    """The score (gradient of the log-likelihood), from the ratios of counts to cell probabilities by stratum."""
    delta = point.delta[:, :, None]
    by_arm = ratios[1] * delta + ratios[0] * (1 - delta)
    return Point(by_arm[0] + by_arm[1], (point.pi * (ratios[1] - ratios[0])).sum(axis=2))


def expected_counts(point: Point, counts: Counts) -> Float[Array, "y z stratum trial lane"]:
    """The E-step of Appendix C.1 and C.2: the expected number of each cell's patients in each principal stratum.

    The printed step for z = 0 uses the treated arm's `delta` and names `harmed` for `helped`.
    """
    outcome = namespace(point).stack([1 - point.delta, point.delta])[:, :, :, None]
    return by_stratum(per_probability(counts, lane_cells(point))) * point.pi * outcome
