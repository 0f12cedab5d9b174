"""Load Excel, SAS, Stata, SPSS, R and Parquet files, through the libraries made for them."""

import contextlib
import dataclasses
import functools
import importlib
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from psjax.errors import DataError
from psjax.reading import limits
from psjax.reading.sources.damage import reading_as
from psjax.reading.sources.formats import Format
from psjax.reading.sources.unpacking import Contents
from psjax.reading.wording import option

_ZERO_PADDED = re.compile("00+")
_XPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) ")


@dataclasses.dataclass(frozen=True)
class Stored:
    """A table as its library gives it.

    Attributes:
        cells: A data frame, or a worksheet's rows, among which the header is still to be found.
        value_labels: The label of each stored value, by column.
        encoding_assumed: Whether the text was not UTF-8, and was taken for Windows-1252.
    """

    cells: pd.DataFrame | list[list[Any]]
    value_labels: Mapping[int, Mapping[Any, str]] = dataclasses.field(default_factory=dict)
    encoding_assumed: bool = False


def load(contents: Contents, form: Format, encoding: str | None, sheet: str | None) -> dict[str, Stored]:
    """Every table in a file, by name. In a format that holds only one, its name is empty."""
    with reading_as(form.name):
        stored = _READERS[form.reader](contents.data, encoding)
    if sheet is not None and "" in stored:
        raise DataError(f"The file is {form.name} with one table. Leave out {option('sheet')}.")
    return stored


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f"This kind of file needs the library {name.partition('.')[0]}. Install it with pip, or run "
            '`pip install ".[formats]"` in the psjax folder; or save the table as CSV.'
        ) from None


def _as_shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that its format shows: trial 01 is not trial 1."""
    if type(cell.value) is int and cell.value >= 0 and _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _xlsx(data: bytes, encoding: str | None) -> dict[str, Stored]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_byte_count(sum(member.file_size for member in archive.infolist()))
    tables = {}
    with contextlib.closing(
        _library("openpyxl").load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    ) as book:
        for sheet in book.worksheets:
            # Some programs record a wrong extent, and openpyxl would stop there.
            sheet.reset_dimensions()
            tables[sheet.title] = Stored([[_as_shown(cell) for cell in row] for row in sheet.iter_rows()])
    return tables


def _xls(data: bytes, encoding: str | None) -> dict[str, Stored]:
    xlrd = _library("xlrd")

    def value(cell: Any) -> Any:
        # An error such as #DIV/0! is stored as a small number, which would pass for data.
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=data, encoding_override=encoding, logfile=io.StringIO())
    return {sheet.name: Stored([[*map(value, row)] for row in sheet.get_rows()]) for sheet in book.sheets()}


def _r(data: bytes, encoding: str | None) -> dict[str, Stored]:
    rdata = _library("rdata")
    parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
    contents = rdata.conversion.convert(parsed, default_encoding=encoding or "utf-8")
    objects = contents if isinstance(contents, Mapping) else {"": contents}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError("The R file holds no data frame. Save one, with as.data.frame() if it is a table or matrix.")
    return {name: Stored(frame) for name, frame in frames.items()}


def _parquet(data: bytes, encoding: str | None) -> dict[str, Stored]:
    file = _library("pyarrow.parquet").ParquetFile(_library("pyarrow").BufferReader(data))
    limits.check_row_count(file.metadata.num_rows)
    return {"": Stored(file.read().to_pandas())}


def _readstat(function: str, data: bytes, encoding: str | None) -> dict[str, Stored]:
    library = _library("pyreadstat")
    if function == "read_xport" and len(list(itertools.islice(_XPORT_MEMBER.finditer(data), 2))) > 1:
        raise DataError("The transport file holds several data sets. Export the one to analyse by itself.")
    reader, assumed = getattr(library, function), False
    settings = {"encoding": encoding} if encoding and function != "read_por" else {}
    try:
        frame, about = reader(io.BytesIO(data), row_limit=limits.MAX_ROWS + 1, **settings)
    except UnicodeDecodeError:
        if encoding:
            raise
        frame, about = reader(io.BytesIO(data), row_limit=limits.MAX_ROWS + 1, encoding="windows-1252")
        assumed = True
    labels = {i: about.variable_value_labels.get(name, {}) for i, name in enumerate(frame.columns)}
    return {"": Stored(frame, labels, assumed)}


_IN_PYREADSTAT = ("read_xport", "read_sas7bdat", "read_dta", "read_sav", "read_por")
_READERS: dict[str, Callable[[bytes, str | None], dict[str, Stored]]] = {
    "read_xlsx": _xlsx,
    "read_xls": _xls,
    "read_r": _r,
    "read_parquet": _parquet,
    **{function: functools.partial(_readstat, function) for function in _IN_PYREADSTAT},
}
