"""What a library raises for a file that it cannot read, as a `DataError`."""

import contextlib
import warnings
from collections.abc import Iterator

from psjax.errors import DataError


@contextlib.contextmanager
def reading_as(description: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into a DataError, and keep its warnings quiet."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"The file cannot be read as {description} ({type(error).__name__}: {str(error)[:200]}). It may be "
            "damaged or of another kind. Save it again, or as CSV."
        ) from None
