"""Profile-likelihood intervals for effects that are standardised to some patients.

A maximum of the log-likelihood less a multiple of (effect - target)^2 is the best point for the effect that it has,
and so lies exactly on the profile. From each peak, such points are followed outward until they cross the cut-off.
Every scale is mapped to a position from -1 to 1, so that a ratio or a score can reach 0 and infinity.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.core.batching import parallel_map
from psjax.mle.barrier import fading_ascent
from psjax.mle.patients.search import Maxima, height, point_at, wall
from psjax.model.arrays import Array
from psjax.model.density import Density, Position
from psjax.model.estimands import Population, averages
from psjax.model.params import SCALES

_END = 1 - 1e-4
_STIFFNESS = 200.0  # the penalty at the peak, in units of log-likelihood
_PRIOR_WEIGHTS, _LEAST_SLOPE = (1e-2, 1e-5), 3e-4  # a limit needs the log-likelihood to about 0.001
_PEAKS, _ROUNDS = 3, 30


@jax.jit
def _position(density: Density, people: Population, x: Position, scale: int, stratum: int) -> Float[Array, ""]:
    points = averages(point_at(density, x), people, density.structure.strata).pooled
    control, treated = people.outcome.value(points, people.measure)[:, stratum]
    reach = jnp.sqrt(people.measure.span**2 + people.measure.unbounded * (treated - control) ** 2)
    wholes = jnp.array([reach, treated + control, treated + control - 2 * treated * control])  # by SCALES
    return (treated - control) / (wholes[scale] + 1e-300)


@jax.jit
def _drawn_to(
    density: Density, people: Population, x: Position, scale: int, stratum: int, target: float, stiffness: float
) -> Position:
    def penalty(at: Position) -> Float[Array, ""]:
        return stiffness * (_position(density, people, at, scale, stratum) - target) ** 2 + wall(density, at)

    return fading_ascent(density, x, penalty, _PRIOR_WEIGHTS, _LEAST_SLOPE)


def _limit(maxima: Maxima, people: Population, x: Position, effect: tuple[int, int], side: int, cut: float) -> float:
    """One limit of an effect's profile-likelihood interval: where, going out from `x`, the profile crosses `cut`."""
    density, origin = maxima.density, float(_position(maxima.density, people, x, *effect))
    to_edge = 1 - side * origin

    def root(at: Position) -> float:
        return float(np.sqrt(2 * max(maxima.values[0] - float(height(density, at)), 0)))

    inside, outside, distance, lead = (0.0, root(x)), None, min(0.05, to_edge), 1.0
    for _ in range(_ROUNDS if to_edge > 1 - _END else 0):
        aim = lead * distance
        there = _drawn_to(density, people, x, *effect, origin + side * aim, _STIFFNESS / aim**2)
        found = (side * (float(_position(density, people, there, *effect)) - origin), root(there))
        lead = float(np.clip(aim / max(found[0], aim / 2), 1, 1.2))  # the likelihood holds a point back a little
        if found[1] <= cut:
            inside, x = max(inside, found), there
        else:
            outside = min(outside or found, found)
        if outside is None and inside[0] >= to_edge - (1 - _END):
            break
        if outside is None:
            distance = min(distance * np.clip(1.05 * cut / max(found[1], 1e-9), 1.1, 4), 1.05 * to_edge)
            continue
        part = (cut - inside[1]) / (outside[1] - inside[1])
        if abs(found[1] - cut) < 0.01 or outside[0] - inside[0] < 0.002 * outside[0]:
            return origin + side * (inside[0] + part * (outside[0] - inside[0]))
        distance = inside[0] + np.clip(part, 0.03, 0.97) * (outside[0] - inside[0])
    return float(side) if outside is None else origin + side * outside[0]


def standardised_intervals(
    maxima: Maxima, people: Population, level: float, scale: str, n_effects: int
) -> Float[np.ndarray, "stratum end"]:
    """The profile-likelihood intervals of the first `n_effects` effects, standardised to a population of patients."""
    cut, structure = scipy.special.ndtri((1 + level) / 2), maxima.density.structure
    distinct = np.unique(-maxima.values.round(2), return_index=True)[1][:_PEAKS]
    peaks = [maxima.ends[place] for place in distinct if maxima.values[0] - maxima.values[place] < cut**2 / 2]
    estimated = np.flatnonzero(structure.estimated[:n_effects]).tolist()

    def limit(task: tuple[int, int, Position]) -> float:
        stratum, side, peak = task
        return _limit(
            maxima, people, peak, (SCALES.index("risk_ratio" if scale == "ratio" else scale), stratum), side, cut
        )

    found = np.reshape(parallel_map(limit, itertools.product(estimated, (-1, 1), peaks)), (len(estimated), 2, -1))
    positions = np.zeros((len(structure.strata), 2))
    positions[estimated] = np.transpose([found[:, 0].min(axis=1), found[:, 1].max(axis=1)])
    with np.errstate(divide="ignore"):
        if scale == "difference":
            return people.measure.span * positions / np.sqrt(1 - people.measure.unbounded * positions**2)
        return (1 + positions) / (1 - positions)
