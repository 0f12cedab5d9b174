"""Make tables of data frames and worksheets."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from psjax.errors import DataError
from psjax.reading import limits
from psjax.reading.cells.table import Table
from psjax.reading.cells.values import as_text
from psjax.reading.notes import assumed_encoding
from psjax.reading.options import Options
from psjax.reading.sources.damage import reading_as
from psjax.reading.sources.formats import Format
from psjax.reading.sources.headers import FIRST_ROWS, find_header, title_notes
from psjax.reading.sources.libraries import Stored


def frame_as_table(frame: Any, options: Options) -> Table:
    """A pandas or Polars frame, or a dict of columns, as a table. The frame is not changed."""
    if type(frame).__module__.partition(".")[0] == "polars" and hasattr(frame, "lazy"):
        frame = frame.lazy().collect()
        limits.check_row_count(frame.height)
        # Polars's own conversion needs pyarrow, which is optional here.
        frame = {
            column.name: column.to_numpy() if column.dtype.is_numeric() else pd.Series(column.to_list(), dtype=object)
            for column in frame
        }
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
    if keys:
        frame = frame.reset_index(level=keys, allow_duplicates=True)
    return Table(frame, [as_text(name) for name in frame.columns], options.decimal)


def stored_as_tables(stored: Mapping[str, Stored], form: Format, options: Options) -> dict[str, Table]:
    """A file's tables by name, with their rows numbered as the file's own program would show them."""
    with reading_as(form.name):
        tables = {name: _as_table(source, options) for name, source in stored.items()}
    for name, source in stored.items():
        if source.encoding_assumed:
            tables[name] = tables[name].noting(assumed_encoding())
    return tables


def _as_table(source: Stored, options: Options) -> Table:
    if isinstance(source.cells, list):
        return _sheet(source.cells, options)
    table = frame_as_table(source.cells, options)
    numbered = table.frame.set_axis(pd.RangeIndex(1, len(table) + 1))
    return dataclasses.replace(table, frame=numbered, value_labels=source.value_labels)


def _sheet(rows: list[list[Any]], options: Options) -> Table:
    first = [[as_text(cell) for cell in row] for row in rows[:FIRST_ROWS]]
    header = find_header(first, options.header_keys()).row
    width = max(map(len, rows), default=0)
    body = [[*row, *[None] * (width - len(row))] for row in rows[header + 1 :]]
    frame = pd.DataFrame(body, index=range(header + 2, header + 2 + len(body)), columns=range(width), dtype=object)
    names = [*first[header], *[""] * (width - len(first[header]))] if rows else []
    return Table(frame, names, options.decimal, point_may_group=True, notes=title_notes(first[:header]))
