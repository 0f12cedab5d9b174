"""Excel workbooks, read by their non-empty cells alone: one formatted cell can make a sheet of 17 billion."""

import contextlib
import io
import re
import zipfile
from typing import Any

from psjax.core.errors import DataError
from psjax.data.quoting import quoted_list
from psjax.reading import limits
from psjax.reading.binary.request import Request, library
from psjax.reading.binary.worksheets import Cells, worksheet_source
from psjax.reading.cells.layout import Source
from psjax.reading.sources.headers import Merge

_ZERO_PADDED = re.compile("00+")
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def open_xlsx(request: Request) -> dict[str, Source]:
    """Open each worksheet of an .xlsx workbook as a table, by name."""
    with zipfile.ZipFile(io.BytesIO(request.data)) as archive:
        _check_is_workbook(archive.namelist())
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_growth(unpacked, request.file_size, limits.ALLOWED_WORKBOOK_BYTES)
    book = library("openpyxl").load_workbook(io.BytesIO(request.data), read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        return {sheet.title: worksheet_source(*_xlsx_cells(sheet), request.header_keys) for sheet in book.worksheets}


def _check_is_workbook(members: list[str]) -> None:
    if "xl/workbook.bin" in members or "content.xml" in members:
        kind = "an OpenDocument file" if "content.xml" in members else "a binary workbook (.xlsb)"
        raise DataError(f"The file is {kind}, which is not read here. Save it as .xlsx or as CSV.")
    if not any(re.search(r"workbook\d*\.xml$", name) for name in members):
        raise DataError(
            f"The file is a ZIP archive of {quoted_list(members, 4)}, and no workbook. Unpack it, and pass the file "
            "that holds the table."
        )


def _xlsx_cells(sheet: Any) -> tuple[Cells, list[Merge]]:
    # The parser under openpyxl's public rows. Those are padded to their last formatted cell, and hide merged cells.
    parser_type, book = library("openpyxl.worksheet._reader").WorkSheetParser, sheet.parent
    as_cell, cells = library("openpyxl.cell.read_only").ReadOnlyCell, {}
    with sheet._get_source() as xml:
        formats: Any = (book._date_formats, getattr(book, "_timedelta_formats", set()))
        parser = parser_type(xml, sheet._shared_strings, True, book.epoch, *formats)
        for number, row in parser.parse():
            values = {
                cell["column"] - 1: _as_shown(cell["value"], as_cell(sheet, **cell).number_format)
                if cell["style_id"] and type(cell["value"]) is int
                else cell["value"]
                for cell in row
                if cell["value"] not in (None, "")
            }
            if values:
                cells[number - 1] = values
    areas = parser.merged_cells.mergeCell if parser.merged_cells else ()
    return cells, [Merge(range(a.min_row - 1, a.max_row), range(a.min_col - 1, a.max_col)) for a in areas]


def _as_shown(value: Any, number_format: str | None) -> Any:
    """An Excel number with the leading zeros that its format shows, since trial 01 is not trial 1."""
    if value >= 0 and value == int(value) and number_format and _ZERO_PADDED.fullmatch(number_format):
        return str(int(value)).zfill(len(number_format))
    return value


def open_xls(request: Request) -> dict[str, Source]:
    """Open each worksheet of an Excel 97 (.xls) workbook as a table, by name."""
    if _ENCRYPTED in request.data:
        raise DataError("The workbook has a password. Save a copy without one.")
    xlrd = library("xlrd")
    settings = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "logfile": io.StringIO()}
    sources, cells_met = {}, 0
    with xlrd.open_workbook(file_contents=request.data, encoding_override=request.encoding, **settings) as book:
        for name in book.sheet_names():
            sheet, cells = book.sheet_by_name(name), {}
            cells_met += sum(1 + sheet.row_len(row) for row in range(sheet.nrows))
            limits.check_blank_cells(cells_met, len(request.data))
            for row in range(sheet.nrows):
                filled = [column for column, value in enumerate(sheet.row_values(row)) if value != ""]
                if filled:
                    cells[row] = {column: _xls_value(xlrd, book, sheet.cell(row, column)) for column in filled}
            merges = [Merge(range(top, bottom), range(left, right)) for top, bottom, left, right in sheet.merged_cells]
            sources[name] = worksheet_source(cells, merges, request.header_keys)
            book.unload_sheet(name)
    return sources


def _xls_value(xlrd: Any, book: Any, cell: Any) -> Any:
    # An error such as #DIV/0! is stored as a small number, and a date as a large one. Either would pass for data.
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return cell.value
    shown = getattr(book.format_map.get(book.xf_list[cell.xf_index].format_key), "format_str", None)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return _as_shown(cell.value, shown)
    epochs, elapsed = library("openpyxl.utils.datetime"), library("openpyxl.styles.numbers").is_timedelta_format(shown)
    try:
        return epochs.from_excel(cell.value, epochs.MAC_EPOCH if book.datemode else epochs.WINDOWS_EPOCH, elapsed)
    except (OverflowError, ValueError):
        return "#VALUE!"
