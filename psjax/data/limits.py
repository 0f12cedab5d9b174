"""The largest inputs that are read. Each is far above real use, and is checked before the costly step."""

from psjax.errors import DataError

# Arms are numbered in 16 bits, which allows for 16,383 trials.
MAX_TRIALS = 10_000
MAX_ROWS = 50_000_000
MAX_BYTES = 4 * 2**30
# Beyond this, float64 no longer holds every whole number of patients in a sum of cells.
MAX_COUNT = 1e15


def check_trial_count(trials: int) -> None:
    """Refuse more trials than the limit."""
    if trials > MAX_TRIALS:
        raise DataError(
            f"There are {trials:,} trials, and the limit is {MAX_TRIALS:,}. Check that the labels name trials "
            "and not patients, or merge small centres."
        )


def check_row_count(rows: int) -> None:
    """Refuse more rows than the limit."""
    if rows > MAX_ROWS:
        raise DataError(f"The table has more than {MAX_ROWS:,} rows, the limit. Pass one row a cell, with a count.")


def check_byte_count(size: int) -> None:
    """Refuse a file that is, or unpacks to, more bytes than the limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"The file holds more than {MAX_BYTES / 2**30:g} GiB, the limit. Keep only the columns in use, or pass "
            "one row a cell, with a count."
        )
