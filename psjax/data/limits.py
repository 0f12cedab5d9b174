"""Limits on the number of trials and on a cell's count. Each is far above real use."""

from psjax.core.errors import DataError

# Arms are numbered in 16 bits, which allows for 16,383 trials.
MAX_TRIALS = 10_000
# Beyond this, float64 no longer holds every whole number of patients in a sum of cells.
MAX_COUNT = 1e15


def check_trial_count(trials: int) -> None:
    """Raise a `DataError` if there are more than `MAX_TRIALS` trials."""
    if trials > MAX_TRIALS:
        raise DataError(
            f"There are {trials:,} trials, and the limit is {MAX_TRIALS:,}. Check that the labels name trials "
            "and not patients, or merge small centres."
        )
