"""Profile-likelihood confidence intervals for the principal effects, from a table of counts.

An interval runs from the lowest to the highest effect whose best log-likelihood is within half a
chi-square quantile of the maximum. The profile can have several peaks, so the whole range is
scanned, from several starts at each value, before the outermost crossings are refined.
"""

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.core.batching import best_of_groups, join_lanes, take_lanes
from psjax.mle.table.optimality import pulled_inside
from psjax.mle.table.score import Point, lane_log_likelihood, to_lanes
from psjax.mle.table.search import climb, newton_maxima
from psjax.mle.table.starts import random_starts
from psjax.mle.table.ties import Ties, effect_at, position_of
from psjax.model.params import effect
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, UNMOVED

_END = 1 - 1e-5  # the ends themselves can make an observed cell impossible
_GRID = np.linspace(-_END, _END, 17)
_STARTS = 8
_STEPS = 80
_ROUNDS = 16


class _Profile:
    """The square root of a table's profile likelihood-ratio statistic, as a function of one principal effect."""

    def __init__(self, counts: Float[np.ndarray, "trial z s y"], model: Model, scale: str, seed: int) -> None:
        self.lanes, self.model, self.scale = to_lanes(counts[None]), model, scale
        maxima = newton_maxima(counts, model, 64, seed)
        values = np.asarray(lane_log_likelihood(maxima, self.lanes))
        distinct = np.unique(-values.round(3), return_index=True)[1][: _STARTS // 2]
        self.peaks, self.top = take_lanes(maxima, distinct), values.max()
        self.fresh = random_starts(counts[None], model, _STARTS, seed)

    def at(self, strata: np.ndarray, positions: np.ndarray, near: Point) -> tuple[Point, np.ndarray]:
        """Maximises the likelihood, starting from `near`, with the effect in each of `strata` held at a given value.

        `positions` codes those values, as for `effect_at`. The result is each maximum, and the square root of its
        likelihood-ratio statistic.
        """
        size, hints = len(strata), near.pi.shape[-1] // len(strata)  # `near` has equally many points for each effect
        pool = join_lanes([pulled_inside(near, self.model, 0.005), self.fresh])
        fresh = np.tile(size * hints + np.arange(_STARTS - hints - 2), (size, 1))
        hinted = np.arange(size * hints).reshape(size, hints)
        starts = take_lanes(pool, np.hstack([hinted[:, [0, 0]], hinted, fresh]).ravel())
        # Two starts are the ends of the tie. Both probabilities near 0 satisfy any ratio, far from any hint.
        for lane, end in enumerate((1e-9, 1 - 1e-9)):
            starts.delta[CONTROL, strata, lane + _STARTS * np.arange(size)] = end
        ties = Ties.of(self.model, size * _STARTS)
        ties = ties.fixing(strata.repeat(_STARTS), positions.repeat(_STARTS), self.scale)
        ends, values = climb(starts, self.lanes, ties, _STEPS)
        best = best_of_groups(values, _STARTS)
        return take_lanes(ends, best), np.sqrt(2 * np.clip(self.top - values[best], 0, 1e12))


def profile_intervals(
    counts: Float[np.ndarray, "trial z s y"], model: Model, level: float, scale: str, seed: int
) -> Float[np.ndarray, "stratum end"]:
    """The lower and upper profile-likelihood confidence limits for each stratum's principal effect."""
    profile = _Profile(counts, model, scale, seed)
    cutoff = scipy.special.ndtri((1 + level) / 2)
    free = np.array([u for u in range(len(model.strata)) if not (model.exclusion and u in UNMOVED)])
    n_peaks = profile.peaks.pi.shape[-1]
    peaks = np.nan_to_num(position_of(effect(profile.peaks.to_params().delta, scale), scale)).T[free]
    grid = np.sort(np.hstack([np.tile(_GRID, (len(free), 1)), peaks.clip(-_END, _END)]), axis=1)
    hints = take_lanes(profile.peaks, np.tile(np.arange(n_peaks), grid.size))
    points, roots = profile.at(free.repeat(grid.shape[1]), grid.ravel(), hints)

    # One bracket for each end: `inner` is the outermost position inside, `outer` the next one out.
    by_stratum = roots.reshape(grid.shape)
    inside = by_stratum <= np.maximum(cutoff, by_stratum.min(axis=1, keepdims=True))
    last = grid.shape[1] - 1
    inner = np.stack([inside.argmax(axis=1), last - inside[:, ::-1].argmax(axis=1)], axis=1)
    outer = (inner + np.array([-1, 1])).clip(0, last)
    pairs = (np.stack([inner, outer], axis=-1) + grid.shape[1] * np.arange(len(free))[:, None, None]).reshape(-1, 2)
    bracket_points = take_lanes(points, pairs.ravel())
    crossings = _refine(profile, free.repeat(2), grid.ravel()[pairs], roots[pairs], bracket_points, cutoff)
    ends = np.zeros((len(model.strata), 2))
    ends[free] = np.where(inner == outer, [-1, 1], crossings.reshape(-1, 2))
    return effect_at(ends, scale)


def _refine(
    profile: _Profile,
    strata: np.ndarray,
    brackets: Float[np.ndarray, "end side"],
    roots: Float[np.ndarray, "end side"],
    points: Point,
    cutoff: float,
) -> Float[np.ndarray, " end"]:
    """Find where the profile likelihood crosses the cutoff in each bracket, by secant and bisection steps together."""
    rows = np.arange(len(strata))[:, None]
    for _ in range(_ROUNDS):
        share = ((cutoff - roots[:, 0]) / np.maximum(roots[:, 1] - roots[:, 0], 1e-12)).clip(0, 1)
        width = brackets[:, 1] - brackets[:, 0]
        crossing = brackets[:, 0] + share * width
        if ((abs(roots - cutoff).min(axis=1) < 1e-4) | (abs(width) < 1e-6)).all():
            break
        tried = brackets[:, :1] + np.sort([share, np.full_like(share, 0.5)], axis=0).T * width[:, None]
        hints = take_lanes(points, np.tile(2 * rows + np.arange(2), 2).ravel())
        new_points, new_roots = profile.at(strata.repeat(2), tried.ravel(), hints)
        # Columns run outward: the inner end, the two new points, the outer end.
        order = np.hstack([2 * rows, brackets.size + 2 * rows + np.arange(2), 2 * rows + 1])
        all_roots = np.concatenate([roots.ravel(), new_roots])
        inner = ((all_roots[order[:, :3]] <= cutoff) * np.arange(3)).max(axis=1, keepdims=True)
        kept = order[rows, inner + np.arange(2)]
        brackets, roots = np.concatenate([brackets.ravel(), tried.ravel()])[kept], all_roots[kept]
        points = take_lanes(join_lanes([points, new_points]), kept.ravel())
    return crossing
