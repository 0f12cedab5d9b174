"""`Landmark` and `Threshold`: how a survival time or a measurement becomes a binary variable."""

import dataclasses
import datetime
import math
import numbers
import re

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.values import name_key
from psjax.reading.wording import check_option, option

_NAMES_CENSORING = re.compile("cnsr|censor")
_NAMES_EVENT = re.compile("event|death|dead|died")
COMPARISONS = ("above", "at_least", "below", "at_most")
Cut = float | datetime.timedelta


class Followed:
    """Base of landmarks and survival times: their columns of times, the one that marks events, and its coding."""

    time: str
    censor_time: str | None
    start: str | None
    event: str | None
    censor: str | None
    event_value: object
    censor_value: object

    @property
    def flag(self) -> str:
        """The name of the event or censoring indicator column; empty if the times hold their own events."""
        return next((str(name) for name in (self.event, self.censor) if name is not None), "")

    def columns(self, role: str = "outcome") -> dict[str, object]:
        """The name of the times' column for a role such as "outcome", and of each other, as for "outcome_event"."""
        others = ("event", "censor", "censor_time", "start")
        return {role: self.time} | {f"{role}_{keyword}": getattr(self, keyword) for keyword in others}

    def check_flag(self, user: str) -> None:
        """Refuse both an event and a censoring column at once, or one whose name suggests the opposite coding."""
        if self.event is not None and self.censor is not None:
            raise DataError(
                f"{user} needs exactly one of {option('event')} (a column that is 1 for an event) and "
                f"{option('censor')} (a column that is 0 for an event, as CDISC's CNSR is)."
            )
        wrong, right, usual = ("event", "censor", 1) if self.censor is None else ("censor", "event", 0)
        suggests_other = _NAMES_CENSORING.search if self.censor is None else _NAMES_EVENT.fullmatch
        coded = self.event_value is not None or self.censor_value is not None
        if not coded and suggests_other(name_key(self.flag)):
            raise DataError(
                f"{option(wrong, self.flag)} would take {usual} for an event, but a column named {quoted(self.flag)} "
                f"runs the other way. Pass {option(right, self.flag)}, or add {option('event_value', usual)} if "
                f"{usual} does mark an event."
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Landmark(Followed):
    """Being event-free beyond a fixed time, as the `surrogate=` or `outcome=` of a reader.

    The value is 1 for a patient whose time exceeds `at`, and 0 after an event at or before it. A patient
    censored at exactly `at` has the value 1.

    Args:
        time: The column of times to the event or to censoring. R's `Surv` holds its own events, and needs neither
            `event` nor `censor`.
        at: The landmark, in the units of that column; a `timedelta` if the column holds durations.
        event: The column that is 1, true or yes for an event.
        censor: Instead, a column that is 0 for an event and above 0 for censoring, as CDISC's CNSR is.
        event_value: The value or values that mark an event, when that column is coded in another way.
        censor_value: The values that mark censoring, which may be a blank. By default every other does, with a
            warning of any that could be a competing event.
        censor_time: The column of times of last contact, if `time` has only those of the events. Without `event` or
            `censor`, a patient has an event exactly if `time` is filled in.
        start: The column with the date of randomisation, if the times are dates. They become days from then.
        censored: What becomes of patients censored before `at`. "weight" passes their share to those
            of the same trial and arm who were followed for longer (the Kaplan-Meier estimate), then
            scales the arm to its effective size. It assumes that, among patients alike in the values and
            events seen so far, censoring is unrelated to prognosis. "drop" leaves
            them out, which overstates the rate of events.

    >>> patients = {"trial": 1, "z": [0, 0, 1, 1], "s": [0, 1, 0, 1], "years": [2, 6, 5, 5], "died": [1, 1, 1, 0]}
    >>> alive = ps.Landmark(time="years", event="died", at=5)
    >>> ps.Trials.from_frame(patients, outcome=alive, count=False).counts.sum(axis=(0, 2)).tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """

    time: str
    at: Cut
    event: str | None = None
    censor: str | None = None
    event_value: object = None
    censor_value: object = None
    censor_time: str | None = None
    start: str | None = None
    censored: str = "weight"

    def __post_init__(self) -> None:
        check_option("censored", self.censored, "weight", "drop")
        cut = as_cut(self.at)
        if cut is None or (cut.total_seconds() if isinstance(cut, datetime.timedelta) else cut) <= 0:
            raise DataError(f"{option('at', self.at)} is not a time. Pass a number above 0, in the column's units.")
        self.check_flag("A landmark")

    @property
    def cut(self) -> Cut:
        """The landmark time as a float or a `timedelta`."""
        return as_cut(self.at) or math.nan


@dataclasses.dataclass(frozen=True)
class Threshold:
    """A measurement dichotomised at a threshold, as the `surrogate=` or `outcome=` of a reader.

    Give exactly one of `above`, `at_least`, `below` and `at_most`. The value is 1 where that holds. A
    measurement within rounding error of the threshold is taken as on it. Durations take a `timedelta`.
    A blank is missing, unless the reader is told what it stands for, as with `surrogate_negative=""`.

    >>> patients = {"trial": 1, "z": [0, 0, 1, 1], "s": [0, 1, 0, 1], "hba1c": [8.1, 7.0, 6.4, 6.9]}
    >>> controlled = ps.Threshold("hba1c", below=7)
    >>> ps.Trials.from_frame(patients, outcome=controlled).counts.sum(axis=(0, 2)).tolist()
    [[2.0, 0.0], [0.0, 2.0]]
    """

    column: str
    _: dataclasses.KW_ONLY
    above: Cut | None = None
    at_least: Cut | None = None
    below: Cut | None = None
    at_most: Cut | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, name) is not None for name in COMPARISONS) != 1:
            raise DataError(f"A threshold needs exactly one of {', '.join(map(option, COMPARISONS))}.")
        if as_cut(self.rule[1]) is None:
            raise DataError(f"{option(*self.rule)} is not a threshold. Pass a finite number.")

    @property
    def rule(self) -> tuple[str, Cut]:
        """The threshold's comparison ("above", "at_least", "below" or "at_most") and its value as given."""
        return next((name, getattr(self, name)) for name in COMPARISONS if getattr(self, name) is not None)

    @property
    def cut(self) -> Cut:
        """The threshold as a float or a `timedelta`."""
        cut = as_cut(self.rule[1])
        return math.nan if cut is None else cut


def as_cut(value: object) -> Cut | None:
    """A landmark or threshold as a finite float or a duration of fixed length; None if it is neither."""
    if isinstance(value, np.timedelta64):
        fixed = np.datetime_data(value.dtype)[0] not in ("Y", "M", "generic") and not np.isnat(value)
        return pd.Timedelta(value) if fixed else None
    if isinstance(value, datetime.timedelta):
        return value
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        return None
    # A 4-byte 6.9 is 6.9 here too.
    return float(str(value)) if isinstance(value, np.floating) else float(value)
