"""Tell a file's format from its first bytes or its ending."""

import re
from typing import NamedTuple

from psjax.errors import DataError
from psjax.reading.sources.unpacking import Contents
from psjax.reading.wording import option


class Format(NamedTuple):
    """A binary format: what it is called, how its files begin and end, and the name of its reader in `libraries`."""

    name: str
    signature: bytes | None
    endings: tuple[str, ...]
    reader: str


FORMATS = (
    Format("an Excel workbook", rb"PK\x03\x04", (), "read_xlsx"),
    Format("an Excel 97 workbook without a password", rb"\xd0\xcf\x11\xe0", (), "read_xls"),
    Format("a SAS transport file", rb"HEADER RECORD\*{7}LIB", (".xpt", ".xport"), "read_xport"),
    Format("a SAS data set", rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",), "read_sas7bdat"),
    Format("a Stata file", rb"<stata_dta>", (".dta",), "read_dta"),
    Format("an SPSS file", rb"\$FL[23]", (".sav", ".zsav"), "read_sav"),
    Format("an SPSS portable file", None, (".por",), "read_por"),
    Format("an R file", rb"RD[XAB][23]\r?\n|[XB]\n\x00\x00\x00[\x02\x03]", (".rds", ".rda", ".rdata"), "read_r"),
    Format("a Parquet file", rb"PAR1[\x00-\x1f]", (".parquet", ".pq"), "read_parquet"),
)


def find_format(contents: Contents, sheet: str | None) -> Format | None:
    """The format by the file's first bytes, or else its ending; None for text, which is often named .xls."""
    by_signature = [form for form in FORMATS if form.signature and re.match(form.signature, contents.data)]
    by_ending = [form for form in FORMATS if contents.ending in form.endings]
    if found := by_signature or by_ending:
        return found[0]
    if sheet is not None:
        raise DataError(f"The file is text, which has no sheets. Leave out {option('sheet')}.")
    return None
