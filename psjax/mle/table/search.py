"""The global maximum-likelihood estimate for each of many tables, by Newton's method from many starts."""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from psjax.core.batching import best_of_groups, ignore, join_lanes, lane_width, map_lanes, parallel_map, take_lanes
from psjax.mle.table.newton import ascend
from psjax.mle.table.optimality import snap
from psjax.mle.table.score import Counts, Point, to_lanes
from psjax.mle.table.starts import random_starts
from psjax.mle.table.ties import Ties
from psjax.model.arrays import Array
from psjax.model.spec import Model

FULL_STEPS = 300
_SCREENING_STEPS = 14
_FINALISTS = 3


def climb(start: Point, counts: Counts, ties: Ties, steps: int) -> tuple[Point, Float[np.ndarray, " lane"]]:
    """Run Newton's method from any number of starts, in blocks. `counts` may hold one table for all of them."""
    counts = np.broadcast_to(counts, (*counts.shape[:-1], start.pi.shape[-1]))
    return map_lanes(functools.partial(ascend, steps=steps), lane_width(*counts.shape[1:]), start, counts, ties)


def newton_maxima(counts: Float[np.ndarray, "trial z s y"], model: Model, starts: int, seed: int) -> Point:
    """The local maxima of one table's likelihood that Newton's method reaches from `starts` random starts."""
    ties = Ties.of(model, starts)
    ends, _ = climb(random_starts(counts[None], model, starts, seed), to_lanes(counts[None]), ties, FULL_STEPS)
    return ties.apply(ends)


def default_starts(model: Model) -> int:
    """The default number of random starts for each table in a batch of fits: more without monotonicity."""
    return 8 if model.monotone else 24


def best_maximum(tables: Counts, model: Model, start: Point, climber: Callable[..., tuple[Point, Array]]) -> Point:
    """Each table's maximum-likelihood estimate: all starts take a few steps of `climber`, and the best continue."""
    point, n_tables = start, tables.shape[-1]
    starts = start.pi.shape[-1] // n_tables
    finalists = min(_FINALISTS, starts)
    for per_table, steps, keep in ((starts, _SCREENING_STEPS, finalists), (finalists, FULL_STEPS, 1)):
        ties = Ties.of(model, n_tables * per_table, tables.dtype)
        point, values = climber(point, tables.repeat(per_table, axis=-1), ties, steps)
        point = take_lanes(point, best_of_groups(values, per_table, keep))
    return snap(Ties.of(model, n_tables, tables.dtype).apply(point), tables, model)


def maximise_tables(
    counts: Float[np.ndarray, "table trial z s y"],
    model: Model,
    seed: int,
    starts: int | None = None,
    report: Callable[[float], object] = ignore,
) -> Point:
    """The multi-start maximum-likelihood estimates of any number of tables, in blocks on every core or device."""

    def chunk(tables: Float[np.ndarray, "table trial z s y"]) -> Point:
        start = random_starts(tables, model, starts or default_starts(model), seed)
        best = best_maximum(to_lanes(tables), model, start, climb)
        report(len(tables) / len(counts))
        return best

    size = lane_width(counts.shape[1], len(counts))
    return join_lanes(parallel_map(chunk, (counts[i : i + size] for i in range(0, len(counts), size))))
