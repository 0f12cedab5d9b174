"""Dates and durations from the numbers that files keep them as."""

import numpy as np
from jaxtyping import Float, Shaped

_LONGEST = 1e12  # seconds, or 30,000 years; beyond it a number is a code, and would overflow


def as_durations(seconds: Float[np.ndarray, " row"]) -> Shaped[np.ndarray, " row"]:
    """Convert seconds to `timedelta64`, to the millisecond. NaN and absurdly large numbers become NaT."""
    known = np.abs(seconds) < _LONGEST
    durations = np.round(1000.0 * np.where(known, seconds, 0)).astype(np.int64).astype("m8[ms]")
    durations[~known] = np.timedelta64("NaT", "ms")
    return durations


def as_dates(seconds: Float[np.ndarray, " row"], origin: str) -> Shaped[np.ndarray, " row"]:
    """Convert seconds since the date `origin` to `datetime64`."""
    return np.datetime64(origin, "ms") + as_durations(seconds)
