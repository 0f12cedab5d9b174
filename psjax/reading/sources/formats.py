"""Tell a file's format from its first bytes or its ending."""

import re
from typing import NamedTuple

from psjax.core.errors import DataError
from psjax.reading.sources.unpacking import Contents
from psjax.reading.wording import option


class Format(NamedTuple):
    """A binary file format: its name, its first bytes, its file endings, and the key of its reader in `libraries`."""

    name: str
    signature: bytes | None
    endings: tuple[str, ...]
    reader: str
    faint: bytes | None = None  # how some of its files begin, which settles nothing without the ending


FORMATS = (
    Format("an Excel workbook", rb"PK\x03\x04", (), "xlsx"),
    Format("an Excel 97 workbook", rb"\xd0\xcf\x11\xe0", (), "xls"),
    Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", (".xpt", ".xport"), "xport"),
    Format("a SAS data set", rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",), "sas7bdat"),
    Format("a Stata file", rb"<stata_dta>", (".dta",), "dta", rb"[\x66-\x74][\x01\x02]"),
    Format("an SPSS file", rb"\$FL[23]", (".sav", ".zsav"), "sav"),
    Format("an SPSS portable file", None, (".por",), "por", rb"(?s).{0,400}0\s*1\s*2\s*3\s*4|.{0,200}SPSS"),
    Format(
        "an R file",
        rb"RD[XAB][23]\r?\n|[XB]\n\x00\x00\x00[\x02\x03]",
        (".rds", ".rda", ".rdata"),
        "r",
        rb"A\r?\n[23]\r?\n|B\n[\x02\x03]\x00",
    ),
    Format("a Parquet file", rb"PAR1[\x00-\x1f]", (".parquet", ".pq"), "parquet"),
    Format(
        "a JSON file",
        rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])',
        (".json", ".ndjson", ".jsonl", ".dsjc"),
        "json",
        rb"[\xef\xbb\xbf\xfe\xff\x00\s]*[\[{]",
    ),
)
_UNREAD = {
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS can open. Export it with the XPORT engine",
    rb"ARROW1\x00|FEA1\x00": "an Arrow or Feather file, which is not read here. Save it as Parquet",
    rb"PARE[\x00-\x1f]": "an encrypted Parquet file. Save it without encryption",
    rb"%PDF-": "a PDF document, which is not read here. Copy the table to a spreadsheet",
    rb"\x89HDF\r\n": "an HDF5 or netCDF file. Open a saved result with psjax.load; save a table as Parquet",
    rb"SQLite format 3\x00": "an SQLite database, which is not read here. Export the table as Parquet",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed in a way that is not read here. Save it with gzip",
}


def find_format(contents: Contents, sheet: str | None) -> Format | None:
    """A file's binary format by its first bytes, or else its ending; None for text, which is often named .xls."""
    for form in FORMATS:
        if form.signature and re.match(form.signature, contents.data):
            return form
    for signature, kind in _UNREAD.items():
        if re.match(signature, contents.data):
            raise DataError(f"The file is {kind}, or as CSV.")
    for form in FORMATS:
        if contents.ending in form.endings:
            if form.faint and re.match(form.faint, contents.data):
                return form
            raise DataError(
                f"The file's name ends in {contents.ending}, but it does not begin as {form.name} does. If it is "
                "text, rename it to end in .csv; otherwise save it again."
            )
    if sheet is not None:
        raise DataError(f"The file is text, which has no sheets. Leave out {option('sheet')}.")
    return None
