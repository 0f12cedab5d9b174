"""Turning a library's failure to read a file into a `DataError` that blames the file only if it is at fault."""

import contextlib
import re
import warnings
from collections.abc import Iterator

from psjax.core.cores import address_space
from psjax.core.errors import DataError
from psjax.reading.wording import option


@contextlib.contextmanager
def reading_as(description: str) -> Iterator[None]:
    """Silences a file-reading library's warnings, and turns its errors into a `DataError` that names the format."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        cause = f"The file cannot be read as {description} ({type(error).__name__}: {str(error)[:200]})."
        words = str(error).lower()
        if "allocate memory" in words or "malloc" in words:
            raise MemoryError from None
        if is_about_encoding(error):
            remedy = f"Pass the encoding that its text was saved in, such as {option('encoding', 'cp1250')}."
        elif isinstance(error, NotImplementedError | RecursionError) or re.search("support|encrypt|robjecttype", words):
            remedy = "It uses a feature that is not read here. Save the table alone and without a password, or as CSV."
        else:
            remedy = "It seems to be damaged or cut short. Copy or save it again, or save it as CSV."
        raise DataError(f"{cause} {remedy}") from None


def is_about_encoding(error: Exception) -> bool:
    """Whether an exception from a file-reading library is about the encoding of text."""
    return isinstance(error, UnicodeError) or any(word in str(error) for word in ("encoding", "character set"))


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    """A context that turns a `MemoryError` in reading into a `DataError` that advises on a smaller table."""
    try:
        yield
    except MemoryError:
        cap = "" if (size := address_space()) is None else f", {size / 2**30:.3g} GiB of address space"
        raise DataError(
            f"Reading the table reached the limit of this process's memory{cap}. Keep only the rows and columns in "
            "use, or pass one row a cell, with a count."
        ) from None
