"""The Kaplan-Meier estimate, for rows with weights."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from psjax.data.cohort import Records
from psjax.model.arrays import namespace, sums_by

ByRow = Float[np.ndarray, " row"]
ByTime = Float[np.ndarray, " time"]


class Curve(NamedTuple):
    """A Kaplan-Meier curve, at each time that has an event.

    Attributes:
        cumulative: Minus the log of `survival`, but finite where the last patients all have an event.
        variance: That time's term in Greenwood's formula.
    """

    times: ByTime
    events: ByTime
    at_risk: ByTime
    survival: ByTime
    cumulative: ByTime
    variance: ByTime

    def at_knots(self, knots: Float[np.ndarray, " knot"], values: ByTime, first: float) -> Float[np.ndarray, " side"]:
        """Evaluates a step function of time at the start, just before and at each knot, and at the end."""
        steps = np.append(first, values)
        sides = [steps[np.searchsorted(self.times, knots, side)] for side in ("left", "right")]
        return np.concatenate([steps[:1], np.transpose(sides).ravel(), steps[-1:]])


def kaplan_meier(time: ByRow, event: ByRow, weight: ByRow) -> Curve:
    """The Kaplan-Meier curve of weighted rows. A patient who is censored at the time of an event was at risk of it."""
    times, place = np.unique(time, return_inverse=True)
    events, at_risk = np.bincount(place, weight * event), np.bincount(place, weight)[::-1].cumsum()[::-1]
    times, events, at_risk = (values[events > 0] for values in (times, events, at_risk))
    left = np.maximum(at_risk - events, 0)
    some = left > 1e-9 * at_risk
    cumulative = np.log1p(events / np.where(some, left, 0.5)).cumsum()
    variance = events / (at_risk * np.where(some, left, np.inf))
    return Curve(times, events, at_risk, (left / at_risk).cumprod(), cumulative, variance)


def residuals(time: ByRow, event: ByRow, times: ByTime, effect: ByTime, hazard: ByTime) -> ByRow:
    """Each row's martingale residual, with its increment at each of `times` weighted by an `effect`."""
    passed = np.searchsorted(times, time, "right")
    observed = event * (np.append(-np.inf, times)[passed] == time) * np.append(0, effect)[passed]
    return observed - np.append(0, (effect * hazard).cumsum())[passed]


def risk_sets(rows: Records, time: ByRow) -> tuple[Any, Any]:
    """For each row, the events in its group at its own time, and those of the group who were at risk then."""
    xp, group = namespace(time, rows.y), rows.group()
    order = xp.lexsort((time, group))
    differs = (xp.diff(group[order]) != 0) | (xp.diff(time[order]) != 0)
    place = xp.append(0, differs.cumsum())[xp.argsort(order)]  # among the distinct pairs of group and time
    events, tied = (sums_by(place, values, len(time)) for values in (rows.weight * rows.y, rows.weight))
    through_group = sums_by(group, rows.weight, rows.n_groups).cumsum()[group]
    return events[place], xp.maximum(through_group - (tied.cumsum() - tied)[place], events[place])


def censoring_times(key: PRNGKeyArray, rows: Records) -> Float[jax.Array, " row"]:
    """When each patient's follow-up ended, or for one who had an event, a draw of when it would have.

    That draw is from the Nelson-Aalen estimate of the censoring in all the rows, given follow-up until the event. It is
    the longest time that was seen if it falls beyond the last censoring.
    """
    time, weight = jnp.asarray(rows.amounts[:, 0]), jnp.asarray(rows.weight)
    order = jnp.lexsort((rows.y == 0, time))  # a patient who is censored at the time of an event was at risk of it
    at_risk = weight[order][::-1].cumsum()[::-1]
    hazard = (jnp.where(rows.y == 0, weight, 0)[order] / jnp.maximum(at_risk, 1e-30)).cumsum()
    reached = hazard[jnp.argsort(order)] + jax.random.exponential(key, time.shape, time.dtype)
    censored = (rows.y == 0) & (weight > 0)
    return jnp.where(censored, time, time[order][jnp.searchsorted(hazard, reached).clip(max=len(time) - 1)])
