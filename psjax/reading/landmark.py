"""`Landmark` and `Threshold`: how a survival time or a measurement becomes a binary variable."""

import dataclasses
import math
import numbers
import re

from psjax.data.quoting import quoted
from psjax.errors import DataError
from psjax.reading.cells.values import name_key
from psjax.reading.wording import check_option, option

_NAMES_CENSORING = re.compile("cnsr|censor")
_NAMES_EVENT = re.compile("event|death|dead|died")
COMPARISONS = ("above", "at_least", "below", "at_most")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Landmark:
    """Being event-free beyond a fixed time, as the `surrogate=` or `outcome=` of a reader.

    The value is 1 for a patient whose time exceeds `at`, and 0 after an event at or before it. A patient
    censored at exactly `at` has the value 1.

    Args:
        time: The column of times to the event or to censoring.
        at: The landmark, in the units of that column.
        event: The column that is 1, true or yes for an event.
        censor: Instead, a column that is 0 for an event and above 0 for censoring, as CDISC's CNSR is.
        event_value: The value or values that mark an event, when that column is coded in another way.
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
    at: float
    event: str | None = None
    censor: str | None = None
    event_value: object = None
    censored: str = "weight"

    def __post_init__(self) -> None:
        check_option("censored", self.censored, "weight", "drop")
        if not _is_finite(self.at) or self.at <= 0:
            raise DataError(f"{option('at', self.at)} is not a time. Pass a number above 0, in the column's units.")
        if (self.event is None) == (self.censor is None):
            raise DataError(
                f"A landmark needs exactly one of {option('event')} (a column that is 1 for an event) and "
                f"{option('censor')} (a column that is 0 for an event, as CDISC's CNSR is)."
            )
        wrong, right, usual = ("event", "censor", 1) if self.censor is None else ("censor", "event", 0)
        suggests_other = _NAMES_CENSORING.search if self.censor is None else _NAMES_EVENT.fullmatch
        if self.event_value is None and suggests_other(name_key(self.flag)):
            raise DataError(
                f"{option(wrong, self.flag)} would take {usual} for an event, but a column named {quoted(self.flag)} "
                f"runs the other way. Pass {option(right, self.flag)}, or add {option('event_value', usual)} if "
                f"{usual} does mark an event."
            )

    @property
    def flag(self) -> str:
        """The column that tells events from censoring."""
        return str(self.event if self.censor is None else self.censor)


@dataclasses.dataclass(frozen=True)
class Threshold:
    """A measurement cut in two, as the `surrogate=` or `outcome=` of a reader.

    Give exactly one of `above`, `at_least`, `below` and `at_most`. The value is 1 where that holds.

    >>> patients = {"trial": 1, "z": [0, 0, 1, 1], "s": [0, 1, 0, 1], "hba1c": [8.1, 7.0, 6.4, 6.9]}
    >>> controlled = ps.Threshold("hba1c", below=7)
    >>> ps.Trials.from_frame(patients, outcome=controlled).counts.sum(axis=(0, 2)).tolist()
    [[2.0, 0.0], [0.0, 2.0]]
    """

    column: str
    _: dataclasses.KW_ONLY
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, name) is not None for name in COMPARISONS) != 1:
            raise DataError(f"A threshold needs exactly one of {', '.join(map(option, COMPARISONS))}.")
        if not _is_finite(self.rule[1]):
            raise DataError(f"{option(*self.rule)} is not a threshold. Pass a finite number.")

    @property
    def rule(self) -> tuple[str, float]:
        """The comparison that was given, and its number."""
        return next((name, getattr(self, name)) for name in COMPARISONS if getattr(self, name) is not None)


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
