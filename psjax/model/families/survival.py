"""A right-censored time to an event.

Time is measured on a clock, the cumulative hazard of all patients together, so that its unit cannot matter. A grid cuts
that clock into intervals with equal numbers of events. Within one, each hazard is a constant multiple of the pooled
hazard, and the strata's curves are mixed at its ends. Events and time at risk by interval are then all that is needed.
"""

import dataclasses
import datetime
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from psjax.core.errors import check_choice, check_number
from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.arrays import Array, namespace, premultiplied
from psjax.model.families.family import ByRow, TalliedFamily, Tallies, World, check_quantity
from psjax.model.families.kaplan_meier import censoring_times, kaplan_meier, residuals, risk_sets
from psjax.model.families.outcome import Measure, Points, Tallied, Values

JUST = 1 + 1e-9  # so that a change of unit cannot move an event across a time that is named
INTERVALS = 6
_LAST = 0.97  # the part of the events before the grid's last point, beyond which the last multiple goes on
_KNOTS, _NODES = 100, 24  # of the clock, and of the integral for a restricted mean


def cosines(n_points: int) -> Float[np.ndarray, "point cosine"]:
    """The cosine basis, with the j-th function divided by j so that rough shapes are shrunk most."""
    order = np.arange(1, n_points)
    return np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(n_points) + 0.5, order) / n_points) / order


class Hazards(Tallied):
    """A stratum's mean is its hazard over the pooled one, and its points are its curve at the ends of the intervals.

    Its shape is each interval's hazard if that mean is 1. An exposure is the parts of an interval spent at risk.
    """

    has_shape = True

    def points(self, mean: Values, shape: Points | None = None, tilt: Values | None = None) -> Points:
        xp = namespace(mean, shape)
        if shape is None:
            return xp.exp(-mean[None])
        if tilt is not None:
            shape = shape * xp.exp(premultiplied(cosines(INTERVALS)[:, :1], tilt[None]))
        return xp.exp(-mean * premultiplied(np.tri(INTERVALS), shape))

    def rates(self, points: Points) -> Points:
        xp = namespace(points)
        logs = xp.log(points + 1e-30)
        return xp.maximum(xp.concatenate([xp.zeros_like(logs[:1]), logs[:-1]]) - logs, 0) + 1e-9

    def shifted(self, points: Values, shift: Values, tilt: Values | None = None) -> Values:
        hazards = np.moveaxis(np.diff(-np.log(points + 1e-300), prepend=0), -1, 0)
        return np.moveaxis(np.asarray(self.points(np.exp(shift[..., 0]), hazards, tilt)), 0, -1)

    def value(self, points: Float[Array, "... point"], measure: Measure) -> Values:
        assert measure.nodes is not None
        xp = namespace(points, measure)
        return xp.exp(xp.log(points + 1e-300) @ measure.nodes.T) @ measure.weights


@dataclasses.dataclass(frozen=True, eq=False)
class Curves(TalliedFamily):
    """The family of a survival time: the clock, its grid, and the time that effects are about.

    Attributes:
        end: The last time at which both arms have a patient at risk.
        scale: "survival" for the chance of being event-free `at` that time, or "rmst" for the mean time up to it.
        chosen: Whether the user chose `at`. By default it is when half of the events had happened, or half of those
            after time 0 and `assessed` if that is later than those; and at most `end`.
        times, clock: Knots. Each time comes twice: before its events and after them.
        grid: The ends of the intervals, on the clock.
        observed: The Kaplan-Meier curves at the knots, NaN beyond a group's follow-up.
    """

    outcome = Hazards()
    timed = True
    usual_scale = "hazard_ratio"
    amount = "time"
    link = "the log hazard"
    scales = ("survival", "rmst")

    assessed: float | None
    end: float
    at: float
    scale: str
    chosen: bool
    times: Float[np.ndarray, " knot"]
    clock: Float[np.ndarray, " knot"]
    grid: Float[np.ndarray, " point+1"]
    observed: Float[np.ndarray, "z s knot"]

    @property
    def quantity(self) -> str:
        return self.in_words if self.scale == "rmst" else f"P(event-free at {self._when})"

    @property
    def in_words(self) -> str:
        """The name of the quantity that effects compare, without symbols."""
        if self.scale == "rmst":
            return f"the mean event-free time up to {self._when}"
        return f"the chance of being event-free at time {self._when}"

    @property
    def _when(self) -> str:
        return f"{self.at:.{6 if self.chosen else 4}g}"

    @property
    def margin(self) -> float:
        return self.max_effect / 10 if self.scale == "rmst" else super().margin

    @property
    def margin_rule(self) -> str:
        return (
            "a tenth of the mean time lost by then, or of that kept if it is less"
            if self.scale == "rmst"
            else "that for any probability"
        )

    @property
    def max_effect(self) -> float:
        measure = self.measure()
        pooled = float(self.outcome.value(np.exp(-self.grid[1:]), measure))
        return min(pooled, measure.span - pooled)

    def measured(self, at: float | None, scale: str | None) -> "Curves":
        check_quantity(scale)
        check_choice("scale", scale or self.scale, self.scales)
        time = self.at if at is None else as_time("at", at)
        if time > self.end * JUST:
            raise ValueError(
                f"at is {time:g}, which is beyond follow-up: the last time at which both arms have a patient at risk "
                f"is {self.end:.6g}. Pass an earlier one, in the unit of {quoted(self.name)}."
            )
        return dataclasses.replace(self, at=time, scale=scale or self.scale, chosen=self.chosen or at is not None)

    def measure(self) -> Measure:
        if self.scale == "survival":
            return Measure(nodes=self.nodes(np.array([self.at])), weights=np.ones(1))
        edges = np.union1d(self.times[self.times < self.at], np.linspace(0, self.at, 4 * _NODES))
        clock, width = np.interp((edges[1:] + edges[:-1]) / 2, self.times, self.clock), np.diff(edges)
        node = ((_NODES - 0.5) * np.expm1(-clock) / min(np.expm1(-clock[-1]), -1e-300)).astype(int)
        weights = np.bincount(node, width, _NODES)
        places = np.bincount(node, width * clock, _NODES) / np.maximum(weights, 1e-300)
        return Measure(span=self.at, nodes=self._nodes(places), weights=weights)

    def curves(self, points: Float[np.ndarray, "... point"], when: ByRow) -> Float[np.ndarray, "... row"]:
        """The survival curves that these points stand for, evaluated at the times `when`."""
        return np.exp(np.log(points + 1e-300) @ self.nodes(when).T)

    def nodes(self, times: Float[np.ndarray, " node"]) -> Float[np.ndarray, "node point"]:
        """The weights that give the log of a curve at these times from the logs of its points."""
        return self._nodes(np.interp(times * JUST, self.times, self.clock))

    def _nodes(self, clock: Float[np.ndarray, " node"]) -> Float[np.ndarray, "node point"]:
        return -np.diff(self._spent(clock), append=0)

    def _spent(self, clock: ByRow) -> Float[np.ndarray, "row point"]:
        """The fraction of each hazard interval that has passed by these times, given on the model's own time scale."""
        width = np.diff(self.grid)
        return ((clock[:, None] - self.grid[:-1]) / np.where(width > 0, width, np.inf)).clip(
            0, np.array([*[1] * (INTERVALS - 1), np.inf])
        )

    def _place(self, assessed: float) -> float:
        """The place on the clock of the end of the interval in which S is assessed."""
        return float(self.grid[abs(self.grid - np.interp(assessed * JUST, self.times, self.clock)).argmin()])

    def base(self) -> Float[np.ndarray, "s point"]:
        """The pooled hazard of each interval by the value of S. It is 0 for S = 1 until the surrogate is assessed."""
        before = -1 if self.assessed is None else self._place(self.assessed)
        return np.diff(self.grid) * np.stack([np.ones(INTERVALS), self.grid[1:] > before])

    def standard(self, values: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return -namespace(values).log((values / self.measure().span).clip(1e-300, 1))

    def tallies(self, rows: Records) -> Tallies:
        xp, time, (times, clocks, grid) = namespace(rows.y), rows.amounts[:, 0], self._copies()
        after, before = xp.interp(time, times, clocks), xp.interp(-time, -times[::-1], clocks[::-1])
        if self.assessed is not None:  # S = 0 is partly defined by an event before then, so when it came says nothing
            early = (rows.y > 0) & (time <= self.assessed * JUST)
            before, after = xp.where(early, 0, before), xp.where(early, self._place(self.assessed), after)
        # Tied events are taken to be spread over their jump as a constant hazard of their group would spread them.
        (fallen, at_risk), jump = risk_sets(rows, after), after - before
        hazard = -xp.log1p(-(fallen - xp.expm1(-jump)) / (at_risk + 1)) + 1e-6
        clock = xp.where(rows.y > 0, before + jump * (1 / hazard - 1 / xp.expm1(hazard)), after)
        interval = (xp.searchsorted(grid, after) - 1).clip(0, INTERVALS - 1)
        events = rows.y[:, None] * (interval[:, None] == np.arange(INTERVALS))
        return events * rows.weight[:, None], self._spent(clock) * rows.weight[:, None]

    def redraw(self, key: PRNGKeyArray, rows: Records, s: ByRow, means: ByRow) -> tuple[Any, Any]:
        """Times whose hazards are proportional to the pooled one. Each mean is a cumulative hazard by the time `at`."""
        if self.assessed is not None and self.at <= self.assessed:
            raise ValueError(
                f"Nobody with S = 1 has an event by {self.assessed:g}, when S is assessed, so survival at {self.at:g} "
                "says nothing of their hazard. Pass a later time as at=."
            )
        key_event, key_end = jax.random.split(key)
        start = 0.0 if self.assessed is None else self._place(self.assessed) * s
        by_then = np.interp(self.at * JUST, self.times, self.clock) - start
        clock = start + by_then * jax.random.exponential(key_event, means.shape) / means
        times, clocks, _ = self._copies()
        time, end = jnp.interp(clock, clocks, times, right=jnp.inf), censoring_times(key_end, rows)
        return (time <= end).astype(float), jnp.minimum(time, end)[:, None]

    def _copies(self) -> tuple[np.ndarray, ...]:
        """Fresh copies of the knots and the grid. JAX remembers the precision in which it first traced an array."""
        return self.times.copy(), self.clock.copy(), self.grid.copy()

    def relearned(self, rows: Records) -> "Curves":
        known = rows.known()
        end = float(min(known.amounts[known.z == z].max(initial=0) for z in (0, 1)))
        fresh = curves_of(self.name, self.better, self.assessed, end, known)
        return dataclasses.replace(fresh, at=self.at, scale=self.scale, chosen=True)

    def ordering(self, rows: Records) -> ByRow:
        return rows.amounts[:, 0] + 0 * rows.y

    def followed(self, rows: Records) -> bool:
        time = rows.amounts[:, 0]
        return bool(len(time) and (time.max() * JUST >= self.at or rows.y[time == time.max()].all()))

    def influences(self, rows: Records) -> tuple[float, ByRow]:
        curve = kaplan_meier(rows.amounts[:, 0], rows.y, rows.weight)
        seen = curve.times <= self.at * JUST
        heights = np.append(1, curve.survival[seen])
        areas = heights * np.diff([0, *curve.times[seen], self.at])
        # What follows each event time, by Greenwood's formula: the curve's last height, or the area under it.
        after = areas[::-1].cumsum()[::-1] if self.scale == "rmst" else np.full(len(heights), heights[-1])
        events = curve.events[seen]
        effect = -after[1:] * curve.variance[seen] * curve.at_risk[seen] / events
        influence = residuals(rows.amounts[:, 0], rows.y, curve.times[seen], effect, events / curve.at_risk[seen])
        return float(after[0]), influence * rows.weight.sum()

    @staticmethod
    def draw(rng: np.random.Generator, means: ByRow, world: World) -> tuple[ByRow, ByRow]:
        assert world.follow_up is not None and world.at is not None
        time, end = rng.exponential(-world.at / np.log(means)), rng.uniform(*world.follow_up, len(means))
        return 1.0 * (time <= end), np.minimum(time, end)


def as_time(name: str, given: object) -> float:
    """An argument that names a time, refused unless it is a number in the unit of the survival times."""
    if isinstance(given, datetime.timedelta | np.timedelta64):
        raise ValueError(f"{name} is a duration. Pass a number in the unit of the times; durations are read as days.")
    return check_number(name, given, 0, math.inf, closed=name == "assessed")


def curves_of(name: str, better: str, assessed: float | None, end: float, rows: Records) -> Curves:
    """The survival family of some rows: the pooled cumulative hazard, its intervals, and the default time."""
    time = rows.amounts[:, 0]
    pooled = kaplan_meier(time, rows.y, rows.weight)
    happened = pooled.events.cumsum() / pooled.events.sum()

    def when(parts: np.ndarray) -> np.ndarray:
        return pooled.times[np.searchsorted(happened * JUST, parts).clip(max=len(happened) - 1)]

    early = pooled.times <= (-1 if assessed is None else assessed * JUST)
    first, number = happened[early].max(initial=0), INTERVALS - early.any()
    ends = np.union1d(
        pooled.times[early][-1:], when(first + (1 - first) * np.minimum(np.arange(1, number + 1) / number, _LAST))
    )
    # Knots are even in events, and also in time, so that a long thin tail keeps its steps.
    spaced = pooled.times[np.searchsorted(pooled.times * JUST, np.linspace(0, pooled.times[-1], _KNOTS // 2))]
    knots = pooled.times if len(happened) <= _KNOTS else np.unique([*when(np.linspace(0, 1, _KNOTS)), *spaced, *ends])
    knots = np.union1d(knots, pooled.times[~early][:1])  # so that the clock stands still up to the first later event
    times = np.concatenate([[0], knots.repeat(2), [time.max()]])
    clock, observed = pooled.at_knots(knots, pooled.cumulative, 0), np.full((2, 2, len(times)), np.nan)
    for z, s in np.ndindex(2, 2):
        if (group := (rows.z == z) & (rows.s == s)).any():
            curve = kaplan_meier(time[group], rows.y[group], rows.weight[group])
            observed[z, s] = np.where(times <= time[group].max(), curve.at_knots(knots, curve.survival, 1), np.nan)
    grid = np.pad(np.interp(ends, times, clock), (INTERVALS + 1 - len(ends), 0))
    start = (assessed or 0) * JUST
    halves = when(np.array([0.5, (1 + happened[pooled.times <= start].max(initial=0)) / 2]))
    at = float(min([*halves[halves > start], end][0], end))
    return Curves(name, better, assessed, end, at, "survival", False, times, clock, grid, observed)
