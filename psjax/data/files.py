"""Trials from a file."""

import bz2
import gzip
import io
import lzma
import os
import pathlib
import re
from collections.abc import Callable
from typing import IO, Any, Literal

from psjax.data import limits
from psjax.data.decoding import ASSUMED_ENCODING
from psjax.data.delimited import read_delimited
from psjax.data.formats import find_format, read_format, reading
from psjax.data.frames import tabulate
from psjax.data.keywords import option
from psjax.data.options import Options, Variable
from psjax.data.trials import Trials
from psjax.errors import DataError, DataWarning, warn

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BLOCK = 2**26


def read_trials(
    path: str | os.PathLike[str],
    *,
    trial: str = "trial",
    treatment: str = "z",
    surrogate: Variable = "s",
    outcome: Variable = "y",
    count: str | Literal[False] | None = None,
    treated: object = None,
    control: object = None,
    surrogate_positive: object = None,
    surrogate_negative: object = None,
    outcome_positive: object = None,
    outcome_negative: object = None,
    missing: str = "raise",
    incomplete_trials: str = "raise",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Trials:
    """Trials from a CSV, TSV, Excel, SAS, Stata, SPSS, R or Parquet file on this computer.

    The layouts and the other keywords are those of `Trials.from_frame`. The delimiter, the decimal mark and
    the header row are found from the file; where it could be read in two ways, a `DataError` says so.

    Args:
        encoding: The encoding of text. By default the one that the file marks, then UTF-8, then Windows-1252.
        sheet: The name of a worksheet, or of a data frame in an R file, when several have the columns.

    >>> ps.example_trials().to_frame().to_csv("trials.csv", sep=";")
    >>> bool((ps.read_trials("trials.csv").counts == ps.example_trials().counts).all())
    True
    """
    options = Options.among(locals())
    for keyword, value in (("encoding", encoding), ("sheet", sheet)):
        if not isinstance(value, str | None):
            raise DataError(f"{option(keyword, value)} is not a name. Pass the name of the {keyword} as text.")
    data, ending = _contents(path)
    if form := find_format(data, ending):
        table = read_format(form, data, options, encoding, sheet)
    elif sheet is not None:
        raise DataError(f"The file is text, which has no sheets. Leave out {option('sheet')}.")
    else:
        table = read_delimited(data, options, encoding)
    if ASSUMED_ENCODING in table.notes:
        warn(f"{ASSUMED_ENCODING} If names or labels look wrong, pass {option('encoding')}.", DataWarning)
    counts, labels, notes = tabulate(table, options)
    return Trials(counts, labels, notes=notes)


def _contents(path: str | os.PathLike[str]) -> tuple[bytes, str]:
    """A file's bytes, unpacked, and its ending. Libraries get bytes, so none can take a path for an address."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path is a {type(path).__name__}. Pass a file's path; for a frame use Trials.from_frame.")
    name = os.fsdecode(path)
    if re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", name):
        raise DataError(f"{name} is an address, and only local files are read. Download it and pass its path.")
    try:
        with open(os.path.expanduser(name), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check_byte_count(size)
            data = file.read() if size else _read_stream(file)
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot open {name}: {reason}. Pass the path of a file that you can read.") from None
    for signature, unpack in _COMPRESSIONS.items():
        if re.match(signature, data):
            with reading("a compressed file"), unpack(io.BytesIO(data)) as stream:
                data = _read_stream(stream)
            name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
            break
    if not data:
        raise DataError(f"{name} is empty. It should have a header row and then the data.")
    return data, pathlib.PurePath(name).suffix.lower()


def _read_stream(stream: IO[bytes]) -> bytes:
    """All of a pipe or a compressed file, whose size is not known beforehand."""
    blocks, size = [], 0
    while block := stream.read(_BLOCK):
        size += len(block)
        limits.check_byte_count(size)
        blocks.append(block)
    return b"".join(blocks)
