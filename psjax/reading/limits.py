"""The largest inputs that are read. Each is far above real use, and is checked before the costly step."""

from psjax.errors import DataError

MAX_ROWS = 50_000_000
MAX_BYTES = 4 * 2**30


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
