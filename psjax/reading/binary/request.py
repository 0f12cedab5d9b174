"""`Request`, the input of every reader of a binary format, and the helpers that those readers share."""

import dataclasses
import importlib
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from psjax.core.errors import DataError
from psjax.reading import limits
from psjax.reading.cells.layout import Layout
from psjax.reading.notes import Note, assumed_encoding


@dataclasses.dataclass
class Request:
    """A binary file to read. Its reader leaves warnings here, since those issued around a library are silenced.

    Attributes:
        file_size: The bytes of the file as it is on disk, which set how much it may unpack to.
        header_keys: The names by which a worksheet's header can be told from a title.
    """

    data: bytes
    file_size: int
    encoding: str | None
    header_keys: set[str]
    encoding_assumed: bool = False

    def findings(self) -> list[Note]:
        """Issue the warnings that were collected while a file was read, and return their notes."""
        return [assumed_encoding()] if self.encoding_assumed else []


def library(name: str) -> Any:
    """Import an optional library, or raise an error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f"This kind of file needs the library {name.partition('.')[0]}. Install it with pip, or run "
            '`pip install ".[formats]"` in the psjax folder; or save the table as CSV.'
        ) from None


def worth_loading(layout: Layout, rows: int, columns: int) -> Sequence[int]:
    """The columns to load: all of an ordinary table, as any may explain a fault; of a large one, those needed."""
    return range(columns) if rows * columns <= limits.WHOLE_TABLE_CELLS else layout.needed


def numbered(columns: Mapping[int, Any], rows: int) -> pd.DataFrame:
    """A frame of some columns by position, with its rows numbered from 1 as statistical programs show them."""
    index = pd.RangeIndex(1, rows + 1)
    # A stated dtype keeps pandas from inferring one, and from failing on text that is not Unicode.
    series = {at: pd.Series(cells, index, cells.dtype, copy=False) for at, cells in columns.items()}
    return pd.DataFrame(series, index, copy=False)
