"""Whether a point is a maximum, judged on the probability scale.

A saturated logit has no gradient whether or not the point is a maximum, and EM can take tiny steps
far from one, so no engine is trusted to say that it has converged.
"""

import numpy as np
from jaxtyping import Bool, Float

from psjax.mle.ties import Ties
from psjax.model.score import Counts, Point, by_stratum, lane_cells, lane_log_likelihood, per_probability, score
from psjax.model.spec import Model

EDGE = 1e-6
"""A probability this near to 0 or 1 is on the boundary."""


def optimality_gap(point: Point, counts: Counts, model: Model) -> Float[np.ndarray, "lane"]:
    """The most that the log-likelihood's tangent plane rises anywhere in the parameter space.

    It is 0 exactly where the Karush-Kuhn-Tucker conditions hold, on the boundary or inside.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        gradient = score(point, by_stratum(per_probability(counts, lane_cells(point))))
        shares = gradient.pi[: len(model.strata)].max(axis=0) - (gradient.pi * point.pi).sum(axis=0)
        slope = Ties.of(model, counts.shape[-1]).pull_back(point.delta, gradient.delta)
        outcomes = np.maximum(slope * (1 - point.delta), -slope * point.delta)
    return np.nan_to_num(shares.sum(axis=0) + outcomes.sum(axis=(0, 1)), nan=np.inf)


def is_converged(point: Point, counts: Counts, model: Model) -> Bool[np.ndarray, "lane"]:
    """Whether the gap is under a ten-thousandth of the score's sampling noise, which grows as sqrt(n)."""
    return optimality_gap(point, counts, model) <= 1e-4 * np.sqrt(counts.sum(axis=(0, 1)))


def snap(point: Point, counts: Counts, model: Model) -> Point:
    """Moves probabilities that are nearly 0 or 1 onto the boundary, wherever that loses nothing."""
    value, converged = lane_log_likelihood(point, counts), is_converged(point, counts, model)
    for reach in (1e-8, 1e-5, 1e-3):
        pi = np.where(point.pi < reach, 0, point.pi)
        delta = np.where(point.delta < reach, 0, np.where(point.delta > 1 - reach, 1, point.delta))
        moved = Point(pi / pi.sum(axis=0), delta)
        new_value, still = lane_log_likelihood(moved, counts), is_converged(moved, counts, model)
        keep = (new_value >= value - 1e-9) & (still | ~converged)
        point = Point(np.where(keep, moved.pi, point.pi), np.where(keep, moved.delta, point.delta))
        value, converged = np.where(keep, new_value, value), np.where(keep, still, converged)
    return point


def at_edge(point: Point, model: Model) -> Point:
    """Which of the model's probabilities are on the boundary."""
    present = np.arange(4) < len(model.strata)
    outcomes = np.minimum(point.delta, 1 - point.delta) < EDGE
    return Point((point.pi < EDGE) & present[:, None, None], outcomes & present[:, None])


def pulled_inside(point: Point, model: Model, by: float = 0.02) -> Point:
    """A point moved a little toward the centre, from where every engine can move freely."""
    centre = (np.arange(4) < len(model.strata))[:, None, None] / len(model.strata)
    return Point((1 - by) * point.pi + by * centre, (1 - by) * point.delta + by / 2)
