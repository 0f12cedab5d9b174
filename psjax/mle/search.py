"""The global maximum of each of many tables: Newton's method from many starts."""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from psjax.batching import best_of_groups, join_lanes, lane_width, map_lanes, parallel_map, take_lanes
from psjax.mle.newton import ascend
from psjax.mle.optimality import snap
from psjax.mle.starts import random_starts
from psjax.mle.ties import Ties
from psjax.model.score import Counts, Point, to_lanes
from psjax.model.spec import Model

FULL_STEPS = 300
_SCREENING_STEPS = 14
_FINALISTS = 3


def climb(start: Point, counts: Counts, ties: Ties, steps: int) -> tuple[Point, Float[np.ndarray, "lane"]]:
    """`ascend` for any number of lanes; `counts` may hold one table for all of them."""
    counts = np.broadcast_to(counts, (*counts.shape[:-1], start.pi.shape[-1]))
    return map_lanes(functools.partial(ascend, steps=steps), lane_width(counts.shape[1]), start, counts, ties)


def newton_maxima(counts: Float[np.ndarray, "trial z s y"], model: Model, starts: int, seed: int) -> Point:
    """Where Newton's method ends from each of `starts` starts."""
    ties = Ties.of(model, starts)
    ends, _ = climb(random_starts(counts[None], model, starts, seed), to_lanes(counts[None]), ties, FULL_STEPS)
    return ties.apply(ends)


def maximise_tables(
    counts: Float[np.ndarray, "table trial z s y"],
    model: Model,
    seed: int,
    starts: int | None = None,
    report: Callable[[float], object] = lambda fraction: None,
) -> Point:
    """One lane for each table, at its maximum. Every start gets a few steps, and the best go on."""
    starts = starts or (8 if model.monotone else 24)
    finalists = min(_FINALISTS, starts)

    def chunk(tables: Float[np.ndarray, "table trial z s y"]) -> Point:
        point = random_starts(tables, model, starts, seed)
        for each, steps, keep in ((starts, _SCREENING_STEPS, finalists), (finalists, FULL_STEPS, 1)):
            lanes = np.repeat(to_lanes(tables), each, axis=-1)
            point, values = climb(point, lanes, Ties.of(model, lanes.shape[-1]), steps)
            point = take_lanes(point, best_of_groups(values, each, keep))
        report(len(tables) / len(counts))
        return snap(Ties.of(model, len(tables)).apply(point), to_lanes(tables), model)

    size = lane_width(counts.shape[1])
    return join_lanes(parallel_map(chunk, (counts[i : i + size] for i in range(0, len(counts), size))))
