"""Tables from Excel, SAS, Stata, SPSS, R and Parquet files, through the libraries made for them."""

import contextlib
import dataclasses
import importlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from psjax.data import limits
from psjax.data.decoding import ASSUMED_ENCODING
from psjax.data.headers import FIRST_ROWS, find_header, title_notes
from psjax.data.keywords import option, quoted, quoted_list
from psjax.data.options import Options, find_layout
from psjax.data.table import Table, from_frame
from psjax.data.values import as_text
from psjax.errors import DataError

Tables = Mapping[str, Table]
_ZERO_PADDED = re.compile("00+")
_XPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) ")


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            f"This kind of file needs the library {name.partition('.')[0]}. Install it with pip, or run "
            '`pip install ".[formats]"` in the psjax folder; or save the table as CSV.'
        ) from None


def _sheet(rows: list[list[Any]], options: Options) -> Table:
    first = [[as_text(cell) for cell in row] for row in rows[:FIRST_ROWS]]
    header = find_header(first, options.header_keys()).row
    width = max(map(len, rows), default=0)
    body = [[*row, *[None] * (width - len(row))] for row in rows[header + 1 :]]
    frame = pd.DataFrame(body, index=range(header + 2, header + 2 + len(body)), columns=range(width), dtype=object)
    names = [*first[header], *[""] * (width - len(first[header]))] if rows else []
    return Table(frame, names, options.decimal, point_may_group=True, notes=title_notes(first[:header]))


def _as_shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that its format shows: trial 01 is not trial 1."""
    if type(cell.value) is int and cell.value >= 0 and _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _xlsx(data: bytes, options: Options, encoding: str | None) -> Tables:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_byte_count(sum(member.file_size for member in archive.infolist()))
    tables = {}
    with contextlib.closing(
        _library("openpyxl").load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    ) as book:
        for sheet in book.worksheets:
            # Some programs record a wrong extent, and openpyxl would stop there.
            sheet.reset_dimensions()
            tables[sheet.title] = _sheet([[_as_shown(cell) for cell in row] for row in sheet.iter_rows()], options)
    return tables


def _xls(data: bytes, options: Options, encoding: str | None) -> Tables:
    xlrd = _library("xlrd")

    def value(cell: Any) -> Any:
        # An error such as #DIV/0! is stored as a small number, which would pass for data.
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=data, encoding_override=encoding, logfile=io.StringIO())
    return {sheet.name: _sheet([[*map(value, row)] for row in sheet.get_rows()], options) for sheet in book.sheets()}


def _numbered(frame: pd.DataFrame, options: Options) -> Table:
    table = from_frame(frame, options.decimal)
    return dataclasses.replace(table, frame=table.frame.set_axis(pd.RangeIndex(1, len(frame) + 1)))


def _readstat(function: str) -> Callable[[bytes, Options, str | None], Tables]:
    def read(data: bytes, options: Options, encoding: str | None) -> Tables:
        library = _library("pyreadstat")
        if function == "read_xport" and len(list(itertools.islice(_XPORT_MEMBER.finditer(data), 2))) > 1:
            raise DataError("The transport file holds several data sets. Export the one to analyse by itself.")
        reader, notes = getattr(library, function), []
        settings = {"encoding": encoding} if encoding and function != "read_por" else {}
        try:
            frame, about = reader(io.BytesIO(data), row_limit=limits.MAX_ROWS + 1, **settings)
        except UnicodeDecodeError:
            if encoding:
                raise
            frame, about = reader(io.BytesIO(data), row_limit=limits.MAX_ROWS + 1, encoding="windows-1252")
            notes = [ASSUMED_ENCODING]
        labels = {i: about.variable_value_labels.get(name, {}) for i, name in enumerate(frame.columns)}
        return {"": dataclasses.replace(_numbered(frame, options), value_labels=labels, notes=tuple(notes))}

    return read


def _r(data: bytes, options: Options, encoding: str | None) -> Tables:
    rdata = _library("rdata")
    parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
    contents = rdata.conversion.convert(parsed, default_encoding=encoding or "utf-8")
    objects = contents if isinstance(contents, Mapping) else {"": contents}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError("The R file holds no data frame. Save one, with as.data.frame() if it is a table or matrix.")
    return {name: _numbered(frame, options) for name, frame in frames.items()}


def _parquet(data: bytes, options: Options, encoding: str | None) -> Tables:
    file = _library("pyarrow.parquet").ParquetFile(_library("pyarrow").BufferReader(data))
    limits.check_row_count(file.metadata.num_rows)
    return {"": _numbered(file.read().to_pandas(), options)}


@dataclasses.dataclass(frozen=True)
class Format:
    """A binary format: what it is called, how its files begin and end, and its reader."""

    name: str
    signature: bytes | None
    endings: tuple[str, ...]
    read: Callable[[bytes, Options, str | None], Tables]


FORMATS = (
    Format("an Excel workbook", rb"PK\x03\x04", (), _xlsx),
    Format("an Excel 97 workbook without a password", rb"\xd0\xcf\x11\xe0", (), _xls),
    Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", (".xpt", ".xport"), _readstat("read_xport")),
    Format("a SAS data set", rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",), _readstat("read_sas7bdat")),
    Format("a Stata file", rb"<stata_dta>", (".dta",), _readstat("read_dta")),
    Format("an SPSS file", rb"\$FL[23]", (".sav", ".zsav"), _readstat("read_sav")),
    Format("an SPSS portable file", None, (".por",), _readstat("read_por")),
    Format("an R file", rb"RD[XAB][23]\r?\n|[XB]\n\x00\x00\x00[\x02\x03]", (".rds", ".rda", ".rdata"), _r),
    Format("a Parquet file", rb"PAR1[\x00-\x1f]", (".parquet", ".pq"), _parquet),
)


def find_format(data: bytes, ending: str) -> Format | None:
    """The format by the file's first bytes, or else its ending; None for text, which is often named .xls."""
    signed = (form for form in FORMATS if form.signature and re.match(form.signature, data))
    return next(signed, None) or next((form for form in FORMATS if ending in form.endings), None)


@contextlib.contextmanager
def reading(description: str) -> Iterator[None]:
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


def read_format(form: Format, data: bytes, options: Options, encoding: str | None, sheet: str | None) -> Table:
    """The one table in a file, or the one that `sheet` names, or the only one with the columns asked for."""
    with reading(form.name):
        tables = form.read(data, options, encoding)
    if sheet is not None:
        if "" in tables:
            raise DataError(f"The file is {form.name} with one table. Leave out {option('sheet')}.")
        names = [name for name in tables if name == sheet] or [
            name for name in tables if name.strip().casefold() == sheet.strip().casefold()
        ]
        if not names:
            raise DataError(f"There is no sheet {quoted(sheet)}. Pass one of {quoted_list(tables, 30)}.")
    else:
        filled = [name for name, table in tables.items() if len(table)] or list(tables)[:1]
        names = [name for name in filled if _has_columns(tables[name], options)] or filled
    if len(names) != 1:
        raise DataError(
            f"The data could be in any of {quoted_list(names, 30)}. Name the columns to use, and the table, as in "
            f"{option('sheet', names[0] if names else 'Sheet1')}."
        )
    table = tables[names[0]]
    return dataclasses.replace(table, notes=(f"Read from {quoted(names[0])}.",) * (len(tables) > 1) + table.notes)


def _has_columns(table: Table, options: Options) -> bool:
    try:
        find_layout(table.names, options)
    except DataError:
        return False
    return True
