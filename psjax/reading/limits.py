"""Limits on the size of input files. Each is far above real use, and is checked before the costly step."""

from psjax.core.errors import DataError

MAX_ROWS = 50_000_000
MAX_COLUMNS = 20_000
MAX_BYTES = 4 * 2**30
MAX_LINE_BYTES = 2**20

# What a file holds once unpacked may be this many times its size. Real ones reach about 20.
GROWTH = 100
# However small a file is, it may hold this much. Workbooks and R's objects are parsed in Python, and get less.
ALLOWED_BYTES = 2**28
ALLOWED_WORKBOOK_BYTES = 2**22
ALLOWED_CELLS = 60_000_000
ALLOWED_BLANK_CELLS = 10_000_000
ALLOWED_R_OBJECTS = 3_000_000
# In a larger Parquet, SAS, SPSS or Stata file, only the columns that the reader has a use for are loaded.
WHOLE_TABLE_CELLS = 10_000_000

_SMALLER = "Pass one row a cell, with a count; or load the file yourself and pass the frame to Trials.from_frame."


def check_row_count(rows: int) -> None:
    """Raise a `DataError` if a table has more than `MAX_ROWS` rows."""
    if rows > MAX_ROWS:
        raise DataError(
            f"The table has more than {MAX_ROWS:,} rows, the limit. Remove blank rows, or pass one row a cell, with "
            "a count."
        )


def check_column_count(columns: int) -> None:
    """Raise a `DataError` if a table has more than `MAX_COLUMNS` columns."""
    if columns > MAX_COLUMNS:
        raise DataError(f"The table has more than {MAX_COLUMNS:,} columns, the limit. Keep only the columns in use.")


def check_byte_count(size: int) -> None:
    """Refuse a file that is, or unpacks to, more bytes than the limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"The file holds more than {MAX_BYTES / 2**30:g} GiB, the limit. Keep only the columns in use, or pass "
            "one row a cell, with a count."
        )


def check_line_lengths(text: bytes) -> None:
    """Raise a `DataError` if a text file has a line longer than `MAX_LINE_BYTES`."""
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = text.count(b"\n", 0, start) + 1
            raise DataError(
                f"Line {line:,} is longer than {MAX_LINE_BYTES:,} bytes, the limit. Check that the file is a table "
                "with one row a line, and keep only the columns in use."
            )
        start = end + 1


def max_unpacked_bytes(file_size: int, least: int | None = None) -> int:
    """The most bytes that a file may unpack to: `GROWTH` times its size, or a fixed allowance if that is more."""
    return max(ALLOWED_BYTES if least is None else least, GROWTH * file_size)


def check_growth(unpacked: int, file_size: int, least: int | None = None) -> None:
    """Refuse a file that unpacks to far more bytes than its size on disk, as a decompression bomb does."""
    check_byte_count(unpacked)
    if unpacked > (most := max_unpacked_bytes(file_size, least)):
        raise _too_dense(file_size, f"{most / 2**20:,.0f} MiB")


def check_cell_count(cells: int, file_size: int) -> None:
    """Refuse a small file that would have to be parsed to very many cells, at four bytes or more each."""
    if cells > (most := max(ALLOWED_CELLS, GROWTH * file_size // 4)):
        raise _too_dense(file_size, f"{most:,} cells")


def check_r_objects(objects: int, file_size: int) -> None:
    """Refuse a small R file with very many strings, of eight bytes or more each. Another object counts as ten."""
    if objects > (most := max(ALLOWED_R_OBJECTS, GROWTH * file_size // 8)):
        raise _too_dense(file_size, f"{most:,} strings, or a tenth as many other objects")


def check_blank_cells(cells: int, written: int) -> None:
    """Refuse a table whose rectangle has very many `cells` beyond the `written` ones that the file spells out."""
    if cells - written > (most := max(ALLOWED_BLANK_CELLS, 4 * written)):
        raise DataError(
            f"The table's blank lines and short rows leave more than {most:,} cells empty, the limit. Remove them, "
            "and anything that lies far outside the table."
        )


def _too_dense(file_size: int, most: str) -> DataError:
    return DataError(f"The file unpacks to more than {most}, the limit for one of {file_size:,} bytes. {_SMALLER}")
