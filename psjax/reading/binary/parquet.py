"""Parquet files, read a column and a batch at a time: a few bytes of one can stand for millions of rows."""

import functools
import json
from typing import Any

import numpy as np

from psjax.core.errors import DataError
from psjax.reading import limits
from psjax.reading.binary.arrow import as_categorical, as_piece
from psjax.reading.binary.request import Request, library, numbered, worth_loading
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import ONE_VALUE_EACH, Table, Traits
from psjax.reading.cells.values import as_text

_BATCH_ROWS = 2**18
_NUMBER_BYTES, _ID_BYTES = 8, 32  # for each row, once the later stages have widened them


def open_parquet(request: Request) -> dict[str, Source]:
    """Open a Parquet file as one table, reading its column names and leaving its rows for later."""
    file = _open(request)
    limits.check_row_count(_rows(file))
    limits.check_column_count(file.metadata.num_columns)
    schema = file.schema_arrow
    # pandas keeps an index of evenly spaced numbers in the file's description, and not as a column.
    indexes = json.loads((schema.metadata or {}).get(b"pandas", b"{}")).get("index_columns", [])
    ranges = [index for index in indexes if isinstance(index, dict) and index.get("name") not in (None, *schema.names)]
    names = [as_text(name) for name in (*schema.names, *(index["name"] for index in ranges))]
    names = ["" if name.startswith("__index_level_") else name for name in names]
    return {"": Source(names, functools.partial(_read, request, names, ranges))}


def _open(request: Request, **settings: Any) -> Any:
    return library("pyarrow.parquet").ParquetFile(library("pyarrow").BufferReader(request.data), **settings)


def _rows(file: Any) -> int:
    return sum(file.metadata.row_group(group).num_rows for group in range(file.metadata.num_row_groups))


def _read(request: Request, names: list[str], ranges: list[dict[str, Any]], layout: Layout) -> Table:
    types, file = library("pyarrow").types, _open(request)
    schema, rows = file.schema_arrow, _rows(file)
    flat = [field.name for field in schema if not types.is_nested(field.type)]
    # Text is left as the file has it, each distinct value once.
    file, pages = _open(request, read_dictionary=flat), _page_bytes(file)
    columns: dict[int, Any] = {}
    traits: dict[int, Traits] = {}
    held = rows * (_NUMBER_BYTES * len(layout.numeric) + _ID_BYTES * len(layout.identifiers))
    needed = set(layout.needed)
    for position in sorted(worth_loading(layout, rows, len(names)), key=lambda position: position not in needed):
        if position >= len(schema):
            index = ranges[position - len(schema)]
            limits.check_growth(held := held + _NUMBER_BYTES * rows, request.file_size)
            columns[position] = index["start"] + index["step"] * np.arange(rows)
        elif types.is_nested(schema.field(position).type):
            traits[position] = Traits(unreadable=f"holds lists or records. {ONE_VALUE_EACH}")
        else:
            try:
                limits.check_growth(held + pages.get(schema.names[position], 0), request.file_size)
                columns[position], held = _column(file, position, position in layout.numeric, held, request.file_size)
            except (DataError, NotImplementedError, OverflowError, TypeError, ValueError) as error:
                if position in needed:
                    raise
                reason = f"cannot be read ({type(error).__name__}). Save it again as plain numbers or text."
                traits[position] = Traits(unreadable=reason)
    return Table(numbered(dict(sorted(columns.items())), rows), names, traits=traits)


def _page_bytes(file: Any) -> dict[str, int]:
    """For each column of a Parquet file, the decompressed bytes of its largest row group."""
    sizes: dict[str, int] = {}
    for group in map(file.metadata.row_group, range(file.metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            sizes[chunk.path_in_schema] = max(sizes.get(chunk.path_in_schema, 0), chunk.total_uncompressed_size)
    return sizes


def _column(file: Any, position: int, numeric: bool, held: int, file_size: int) -> tuple[Any, int]:
    """Read one Parquet column in batches. Returns its cells, and the bytes that the table holds with them."""
    arrow, schema = library("pyarrow"), file.schema_arrow
    name, kind = schema.names[position], schema.field(position).type
    namesakes = schema.names[:position].count(name)
    batches = file.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False)
    arrays = (batch.column(namesakes) for batch in batches)
    if numeric and (arrow.types.is_primitive(kind) and not arrow.types.is_boolean(kind)):
        return arrow.chunked_array(list(arrays), kind).to_pandas().array, held
    pieces = []
    for array in arrays:
        pieces.append(as_piece(array.storage if isinstance(array, arrow.ExtensionArray) else array))
        limits.check_growth(held := held + pieces[-1].nbytes, file_size)
    return as_categorical(pieces), held
