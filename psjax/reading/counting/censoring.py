"""The 2 x 2 table of one trial arm when some patients are censored before a landmark.

A patient passes through up to three states: neither variable known, one known, both known. A variable
that is not a landmark is known from the start. Each patient with both known is weighted by the inverse
chance of having stayed uncensored, where the hazard of censoring is estimated apart in each state
(Robins and Rotnitzky, 1992). Censoring may therefore depend on the surrogate once that is known, and the
two variables may have their own censoring times. With one landmark this is exactly the Kaplan-Meier
estimate within each value of the other variable.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int8

from psjax.reading.cells.table import ByRow, Rows
from psjax.reading.coding.variables import CENSORED

FROM_THE_START = -1.0


class FollowUp(NamedTuple):
    """For each row, a variable's value (0, 1 or CENSORED), when it was known, and any later event's time (or inf)."""

    value: Int8[np.ndarray, " row"]
    time: ByRow
    late_event: ByRow

    def of(self, rows: np.ndarray | slice) -> "FollowUp":
        """A variable's follow-up, restricted to the given rows."""
        return FollowUp(self.value[rows], self.time[rows], self.late_event[rows])


class Arm(NamedTuple):
    """One trial arm's 2 x 2 table of counts, weighted for censoring; all NaN if nobody reached the landmark.

    `borrowed` is the number of censored patients who had nobody like them left under observation.
    """

    counts: Float[np.ndarray, "s y"]
    borrowed: float


class _ProductLimit:
    """The Kaplan-Meier curve of one variable in a whole arm."""

    def __init__(self, variable: FollowUp, patients: ByRow) -> None:
        self.times, which = np.unique(variable.time, return_inverse=True)
        self.at_risk = np.bincount(which, patients)[::-1].cumsum()[::-1]
        self.events = np.bincount(which, patients * (variable.value == 0))
        self.reaches_landmark = (variable.value == 1).any() or (variable.value[which == which.max()] == 0).all()

    def beyond(self, time: float) -> Float[np.ndarray, " value"]:
        """The probabilities of an event by the landmark (0) and of none (1), given no event up to `time`."""
        later = self.times > time
        free = np.prod(1 - self.events[later] / self.at_risk[later]) if self.reaches_landmark else np.nan
        return np.array([1 - free, free])

    def effective_size(self) -> float:
        """The size of a binomial sample whose variance equals Greenwood's for survival at the landmark."""
        free, left = self.beyond(-np.inf)[1], self.at_risk - self.events
        if not 0 < free < 1:
            return np.inf
        return (1 - free) / (free * np.sum(self.events / (self.at_risk * left)))


def weigh_arm(pair: Sequence[FollowUp], patients: ByRow) -> Arm:
    """One arm's surrogate-by-endpoint table, by inverse probability of censoring weights. Rows count `patients` > 0."""
    surrogate, outcome = pair
    curves = [_ProductLimit(variable, patients) for variable in pair]
    if not all(curve.reaches_landmark for curve in curves):
        return Arm(np.full((2, 2), np.nan), 0.0)
    known = [variable.value != CENSORED for variable in pair]
    first = np.minimum(surrogate.time, outcome.time)
    known_first = [is_known & (variable.time == first) for is_known, variable in zip(known, pair, strict=True)]

    counts = np.zeros((2, 2))
    moved_on = known_first[0] | known_first[1]
    weight, stranded = _inverse_weights(np.full(len(first), -np.inf), first, ~moved_on, patients)
    borrowed = patients[stranded].sum()
    if stranded.any():
        last = first[stranded].max()
        counts += (patients * weight)[stranded].sum() * np.outer(*(curve.beyond(last) for curve in curves))

    for leader, follower in ((0, 1), (1, 0)):
        for value in (0, 1):
            state = known_first[leader] & ~known_first[follower] & (pair[leader].value == value)
            if not state.any():
                continue
            pending = pair[follower].of(state)
            entering = patients[state] @ weight[state]
            factor, stranded = _second_stage(pair[leader].of(state), pending, patients[state])
            mass = patients[state] * weight[state] * factor
            split = _split(pending, mass, stranded, curves[follower])
            # With staggered entry the weights add up only on average; this keeps the leader's own rate exact.
            scale = entering / split.sum()
            (counts if leader == 0 else counts.T)[value] += scale * split
            weight[state] *= scale * factor
            borrowed += patients[state][stranded].sum()

    together = known_first[0] & known_first[1]
    np.add.at(counts, (surrogate.value[together], outcome.value[together]), (patients * weight)[together])

    complete = known[0] & known[1]
    if not complete.any():
        return Arm(np.full((2, 2), np.nan), 0.0)
    cell = 2 * surrogate.value[complete] + outcome.value[complete]
    # Sizes from the weights alone can overstate what is known of late survival, so Greenwood's bounds them.
    size = min(_weighted_size(cell, weight[complete], patients[complete]), *(c.effective_size() for c in curves))
    return Arm(counts * (size / counts.sum()), float(borrowed))


def _weighted_size(cell: Int8[np.ndarray, " row"], weight: ByRow, patients: ByRow) -> float:
    """The smaller of two effective sizes of a weighted sample, and so at most its number of patients.

    Kish's measures how uneven the weights are. Rao and Scott's averages the design effects of the cells,
    and is the smaller when censoring falls mostly on one small cell.
    """
    mass, squares = (np.bincount(cell, patients * weight**power) for power in (1, 2))
    share, squares = mass[mass > 0] / mass.sum(), squares[mass > 0] / mass.sum() ** 2
    kish = 1 / squares.sum()
    if len(share) == 1:
        return kish
    variance = squares * (1 - share) ** 2 + (squares.sum() - squares) * share**2
    return min(kish, (len(share) - 1) / np.sum(variance / share))


def _second_stage(known: FollowUp, pending: FollowUp, patients: ByRow) -> tuple[ByRow, Rows]:
    """Inverse censoring weights while one variable is pending, fitted before and after a late event of the other.

    A relapse between the two landmarks changes neither value, but can change both survival and censoring.
    """
    censored, late = pending.value == CENSORED, known.late_event <= pending.time
    switch = np.minimum(known.late_event, pending.time)
    factor, stranded = _inverse_weights(known.time, switch, censored & ~late, patients)
    if late.any():
        after, stranded[late] = _inverse_weights(switch[late], pending.time[late], censored[late], patients[late])
        factor[late] *= after
    return factor, stranded


def _inverse_weights(entry: ByRow, end: ByRow, censored: Rows, patients: ByRow) -> tuple[ByRow, Rows]:
    """Each row's inverse probability of staying uncensored from `entry` until just before `end`.

    Also returns the rows that were censored with nobody left to take their share. At a tie, an event
    comes before censoring, as in the Kaplan-Meier estimate.
    """
    times, which = np.unique(end[censored], return_inverse=True)
    entered, ended = np.searchsorted(times, entry), np.searchsorted(times, end)

    def staying(amount: ByRow | None) -> Float[np.ndarray, " time"]:
        change = np.bincount(entered, amount, len(times) + 1) - np.bincount(ended, amount, len(times) + 1)
        return change.cumsum()[:-1]

    # Rows are counted, since a running sum of fractional patients does not return to exactly 0.
    nobody = staying(None) == 0
    leaving = np.bincount(which, patients[censored], len(times))
    steps = np.log1p(leaving / np.where(nobody, np.inf, np.maximum(staying(patients), patients.min())))
    total = np.concatenate([[0], steps.cumsum()])
    stranded = np.zeros(len(end), bool)
    stranded[censored] = nobody[which]
    return np.exp(total[ended] - total[entered]), stranded


def _split(pending: FollowUp, mass: ByRow, stranded: Rows, curve: _ProductLimit) -> Float[np.ndarray, " value"]:
    """Divide the weight of patients who have one variable known between the two values of the pending one."""
    seen = pending.value != CENSORED
    split = np.bincount(pending.value[seen], mass[seen], 2).astype(float)
    for time in np.unique(pending.time[stranded]):
        # Those who enter the state later are the nearest match, and failing them the whole arm.
        later = seen & (pending.time > time)
        share = np.bincount(pending.value[later], mass[later], 2) if later.any() else curve.beyond(time)
        split += mass[stranded & (pending.time == time)].sum() * share / share.sum()
    return split
