"""Dates and durations from the numbers that files keep them as."""

import re

import numpy as np
from jaxtyping import Float, Shaped

_LONGEST = 1e12  # seconds, or 30,000 years; beyond it a number is a code, and would overflow
# For each program: a pattern of display formats, the seconds in one stored unit, and day 0 (None for a duration).
_TIMES = {
    "SAS": (
        (r"DATETIME|DATEAMPM|(E|B|IS)8601DT", 1, "1960-01-01"),
        (r"DATE|WEEKDAT[EX]|WORDDAT[EX]|(YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|(E|B|IS)8601DA", 86400, "1960-01-01"),
        (r"TIME|HHMM|TOD|(E|B|IS)8601TM", 1, None),
    ),
    "Stata": ((r"%-?t?d.*", 86400, "1960-01-01"), (r"%-?t[cC].*", 0.001, "1960-01-01")),
    "SPSS": ((r"[AEJS]?DATE|DATETIME|YMDHMS", 1, "1582-10-14"), (r"[DM]?TIME", 1, None)),
}


def as_durations(seconds: Float[np.ndarray, " row"]) -> Shaped[np.ndarray, " row"]:
    """Convert seconds to `timedelta64`, to the millisecond. NaN and absurdly large numbers become NaT."""
    known = np.abs(seconds) < _LONGEST
    durations = np.round(1000.0 * np.where(known, seconds, 0)).astype(np.int64).astype("m8[ms]")
    durations[~known] = np.timedelta64("NaT", "ms")
    return durations


def as_dates(seconds: Float[np.ndarray, " row"], origin: str) -> Shaped[np.ndarray, " row"]:
    """Convert seconds since the date `origin` to `datetime64`."""
    return np.datetime64(origin, "ms") + as_durations(seconds)


def as_displayed(
    numbers: Float[np.ndarray, " row"], program: str, display_format: str
) -> Shaped[np.ndarray, " row"] | None:
    """The dates or durations that "SAS", "Stata" or "SPSS" shows for numbers; None if the format is of neither."""
    for pattern, seconds, origin in _TIMES[program]:
        if re.fullmatch(rf"({pattern})[\d.]*", display_format):
            return as_durations(seconds * numbers) if origin is None else as_dates(seconds * numbers, origin)
    return None
