"""Open Excel, SAS, Stata, SPSS, R, Parquet and Dataset-JSON files, each through the reader of its format."""

import dataclasses
import functools
from collections.abc import Callable

from psjax.core.errors import DataError
from psjax.reading.binary import dataset_json, parquet, r_frames, readstat, workbooks
from psjax.reading.binary.request import Request
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import Table
from psjax.reading.options import Hints
from psjax.reading.sources.damage import reading_as
from psjax.reading.sources.formats import Format
from psjax.reading.sources.unpacking import Contents
from psjax.reading.wording import option

_READERS: dict[str, Callable[[Request], dict[str, Source]]] = {
    "xlsx": workbooks.open_xlsx,
    "xls": workbooks.open_xls,
    "r": r_frames.open_r,
    "parquet": parquet.open_parquet,
    "json": dataset_json.open_json,
    **{kind: functools.partial(readstat.open_file, kind) for kind in readstat.KINDS},
}


def load(
    contents: Contents, form: Format, encoding: str | None, sheet: str | None, options: Hints
) -> dict[str, Source]:
    """Open every table in a binary file, by name. In a format that holds only one table, its name is empty."""
    request = Request(contents.data, contents.file_size, encoding, options.header_keys())
    with reading_as(form.name):
        sources = _READERS[form.reader](request)
    if sheet is not None and "" in sources:
        raise DataError(f"The file is {form.name} with one table. Leave out {option('sheet')}.")

    def read(source: Source, layout: Layout) -> Table:
        with reading_as(form.name):
            table = dataclasses.replace(source.read(layout), decimal=options.decimal)
        return table.noting(*request.findings())

    return {name: dataclasses.replace(table, read=functools.partial(read, table)) for name, table in sources.items()}
