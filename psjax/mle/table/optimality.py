"""Convergence and boundary checks for a maximum-likelihood estimate, on the probability scale.

A saturated logit has no gradient whether or not the point is a maximum, and EM can take tiny steps
far from one, so no engine is trusted to say that it has converged.
"""

import numpy as np
from jaxtyping import Bool, Float

from psjax.mle.table.score import Counts, Point, by_stratum, lane_cells, lane_log_likelihood, per_probability, score
from psjax.mle.table.ties import Ties
from psjax.model.arrays import Array, namespace
from psjax.model.spec import Model
from psjax.model.strata import STRATA

EDGE = 1e-6
"""A probability this near to 0 or 1 is on the boundary."""


def rounding_error(counts: Counts) -> Float[Array, " lane"]:
    """The approximate rounding error of a sum over patients in the counts' precision; taken as 0 in float64."""
    return counts.sum(axis=(0, 1)) * (0.0 if counts.dtype == np.float64 else float(np.finfo(counts.dtype).eps))


def optimality_gap(point: Point, counts: Counts, model: Model) -> Float[Array, " lane"]:
    """The largest gain that the log-likelihood's linear approximation at a point offers over the parameter space.

    This gap is 0 exactly where the Karush-Kuhn-Tucker conditions hold, on the boundary or inside.
    """
    xp = namespace(point, counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        gradient = score(point, by_stratum(per_probability(counts, lane_cells(point))))
        shares = gradient.pi[: len(model.strata)].max(axis=0) - (gradient.pi * point.pi).sum(axis=0)
        slope = Ties.of(model, counts.shape[-1], counts.dtype).pull_back(point.delta, gradient.delta)
        outcomes = xp.maximum(slope * (1 - point.delta), -slope * point.delta)
    return xp.nan_to_num(shares.sum(axis=0) + outcomes.sum(axis=(0, 1)), nan=np.inf)


def is_converged(point: Point, counts: Counts, model: Model) -> Bool[Array, " lane"]:
    """Whether an estimate's optimality gap is under 1e-4 of the score's sampling noise, which grows as sqrt(n).

    In float32 the gap's own rounding error can be the larger.
    """
    tolerance = namespace(counts).maximum(1e-4 * counts.sum(axis=(0, 1)) ** 0.5, 20 * rounding_error(counts))
    return optimality_gap(point, counts, model) <= tolerance


def snap(point: Point, counts: Counts, model: Model) -> Point:
    """Round estimated probabilities near 0 or 1 to the boundary, wherever that does not lower the log-likelihood."""
    xp, slack = namespace(point, counts), 1e-9 + 4 * rounding_error(counts)
    value, converged = lane_log_likelihood(point, counts), is_converged(point, counts, model)
    for reach in (1e-8, 1e-5, 1e-3):
        pi = xp.where(point.pi < reach, 0, point.pi)
        delta = xp.where(point.delta < reach, 0, xp.where(point.delta > 1 - reach, 1, point.delta))
        moved = Point(pi / pi.sum(axis=0), delta)
        new_value, new_converged = lane_log_likelihood(moved, counts), is_converged(moved, counts, model)
        keep = (new_value >= value - slack) & (new_converged | ~converged)
        point = Point(xp.where(keep, moved.pi, point.pi), xp.where(keep, moved.delta, point.delta))
        value, converged = xp.where(keep, new_value, value), xp.where(keep, new_converged, converged)
    return point


def at_edge(point: Point, model: Model) -> Point:
    """Boolean masks of the model's stratum shares and outcome probabilities that are estimated on the boundary."""
    present = np.isin(STRATA, model.strata)
    outcomes = np.minimum(point.delta, 1 - point.delta) < EDGE
    return Point((point.pi < EDGE) & present[:, None, None], outcomes & present[:, None])


def pulled_inside(point: Point, model: Model, by: float = 0.02) -> Point:
    """Shrink the parameters slightly toward uniform probabilities, so that an optimiser starts off the boundary."""
    centre = (np.arange(4) < len(model.strata))[:, None, None] / len(model.strata)
    return Point((1 - by) * point.pi + by * centre, (1 - by) * point.delta + by / 2)
