"""The score and the E-step in closed form, for many tables at once.

A lane is one table with one set of parameters. Lanes are the last axis, so that every operation is
a vector operation over contiguous memory.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.core.batching import total
from psjax.model.arrays import Array, Same, added, namespace
from psjax.model.likelihood import mixture, weighted_log
from psjax.model.params import Params
from psjax.model.rows import CELLS
from psjax.model.strata import SURROGATE

Counts = Float[Array, "cell trial lane"]


class Point(NamedTuple):
    """`Params` for each lane."""

    pi: Float[Array, "stratum trial lane"]
    delta: Float[Array, "z stratum lane"]

    @classmethod
    def from_params(cls, params: Params) -> "Point":
        """From parameters with one batch axis."""
        return cls(params.pi.transpose(2, 1, 0), params.delta.transpose(1, 2, 0))

    def to_params(self) -> Params:
        """To parameters with the lanes as their batch axis."""
        return Params(self.pi.transpose(2, 1, 0), self.delta.transpose(2, 0, 1))


def to_lanes(counts: Float[Same, "lane trial z s y"]) -> Float[Same, "cell trial lane"]:
    """Tables with their cells first, in the order of `CELLS`."""
    return namespace(counts).reshape(counts, (*counts.shape[:2], len(CELLS))).T.copy()


def lane_cells(point: Point) -> Float[Array, "cell trial lane"]:
    """The probability of each cell."""
    return namespace(point).stack(mixture(point.pi, point.delta))


def lane_log_likelihood(point: Point, counts: Counts) -> Float[Array, "lane"]:
    """The log-likelihood of each lane."""
    by_trial = added(map(weighted_log, counts, mixture(point.pi, point.delta)))
    return by_trial.sum(axis=0) if namespace(by_trial) is np else total(by_trial)


def per_probability(values: Counts, cells: Counts) -> Counts:
    """`values / cells`, and 0 where a value is 0 even if its cell is impossible."""
    return values / namespace(values, cells).where(values > 0, cells, 1)


def by_stratum(values: Counts) -> Float[Array, "y z stratum trial lane"]:
    """For each outcome, arm and stratum, the value of the cell where those patients are seen."""
    seen = [CELLS.index((z, s, y)) for y in (0, 1) for z in (0, 1) for s in SURROGATE[z]]
    return namespace(values).stack([values[cell] for cell in seen]).reshape(2, 2, 4, *values.shape[1:])


def score(point: Point, ratios: Float[Array, "y z stratum trial lane"]) -> Point:
    """The gradient of the log-likelihood, given `by_stratum` of each count over its probability."""
    delta = point.delta[:, :, None]
    by_arm = ratios[1] * delta + ratios[0] * (1 - delta)
    return Point(by_arm[0] + by_arm[1], (point.pi * (ratios[1] - ratios[0])).sum(axis=2))


def expected_counts(point: Point, counts: Counts) -> Float[Array, "y z stratum trial lane"]:
    """The E-step of Appendix C.1 and C.2: each cell's patients shared among its strata.

    The printed step for z = 0 uses the treated arm's `delta` and names `harmed` for `helped`.
    """
    outcome = namespace(point).stack([1 - point.delta, point.delta])[:, :, :, None]
    return by_stratum(per_probability(counts, lane_cells(point))) * point.pi * outcome
