"""Opening a pandas or Polars data frame, or a dict of columns, as a table to be read."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from psjax.core.errors import DataError
from psjax.reading import limits
from psjax.reading.cells.layout import Source
from psjax.reading.cells.table import Table, Traits
from psjax.reading.cells.values import as_text
from psjax.reading.options import Hints

_R_MISSING = -(2**31)  # an integer NA, as reticulate passes it on from R


def frame_source(frame: Any, options: Hints | None) -> Source:
    """Wrap a pandas or Polars frame, or a dict of columns, as a `Source` to be read. The frame is not changed."""
    if type(frame).__module__.partition(".")[0] == "polars" and hasattr(frame, "lazy"):
        frame = frame.lazy().collect()
        limits.check_row_count(frame.height)
        # Polars's own conversion needs pyarrow, which is optional here.
        frame = {column.name: _from_polars(column) for column in frame}
    if isinstance(frame, Mapping):
        try:
            frame = pd.DataFrame(dict(frame))
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns do not make a table ({error}). Pass lists of one length.") from None
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"frame is a {type(frame).__name__}. Pass a pandas or Polars data frame; for a file use read_trials, "
            "and for an array of counts use Trials(counts)."
        )
    limits.check_row_count(len(frame))
    # groupby and value_counts leave their keys in the index.
    keys = [i for i, name in enumerate(frame.index.names) if name is not None and name not in list(frame.columns)]
    frame = frame.reset_index(level=keys, allow_duplicates=True) if keys else frame.copy(deep=False)
    names = [_name(label) for label in frame.columns]
    frame.columns = pd.RangeIndex(len(names))
    for position in (position for position, dtype in enumerate(frame.dtypes) if dtype == "int32"):
        if (missing := frame[position] == _R_MISSING).any():
            frame[position] = frame[position].astype("Int64").mask(missing)
    factors = (position for position, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.CategoricalDtype))
    traits = dict.fromkeys(factors, Traits(factor=True))
    return Source(names, lambda _: Table(frame, names, options.decimal if options else None, traits))


def _name(label: object) -> str:
    """A column's name, with the levels of a header of several rows joined, less those that pandas gave to blanks."""
    if not isinstance(label, tuple):
        return as_text(label)
    return " ".join(text for text in map(as_text, label) if text and not text.startswith("Unnamed: "))


def _from_polars(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list() if kind == "Enum" else None)
    return column.to_numpy() if column.dtype.is_numeric() else pd.Series(column.to_list(), dtype=object)
