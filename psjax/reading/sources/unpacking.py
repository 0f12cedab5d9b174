"""Open a local file, and unpack it if it is compressed."""

import bz2
import gzip
import io
import lzma
import os
import pathlib
import re
import zlib
from collections.abc import Callable
from typing import IO, Any, NamedTuple

from psjax.core.atomic import expanded
from psjax.core.errors import DataError
from psjax.data.origin import note_file
from psjax.reading import limits
from psjax.reading.sources.damage import reading_as

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# Compressed Dataset-JSON is a zlib stream, which one text of the standard puts after eight bytes of a gzip header.
_ZLIB = re.compile(rb"(?:\x1f\x8b\x08\x00{5})?(?=x[\x01\x5e\x9c\xda])")
_BLOCK = 2**22


class Contents(NamedTuple):
    """A file's bytes, and the ending of its name in lower case, both once unpacked; and its size on disk."""

    data: bytes
    ending: str
    file_size: int


def open_file(path: str | os.PathLike[str]) -> Contents:
    """Read a local file's bytes, decompressed. Libraries get bytes, so that none can take a path for a URL."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path is a {type(path).__name__}. Pass a file's path; for a frame use Trials.from_frame.")
    name = os.fsdecode(path)
    if re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", name):
        raise DataError(f"{name} is an address, and only local files are read. Download it and pass its path.")
    try:
        with open(expanded(name), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check_byte_count(size)
            data = file.read() if size else _read_stream(file, limits.MAX_BYTES)
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot open {name}: {reason}. Pass the path of a file that you can read.") from None
    size = len(data)
    note_file(name, data)
    if name.lower().endswith(".dsjc") and (header := _ZLIB.match(data)):  # text, too, can begin as zlib does
        with reading_as("a compressed file"):
            data = _inflate(data[header.end() :], size)
    for signature, unpack in _COMPRESSIONS.items():
        if re.match(signature, data):
            with reading_as("a compressed file"), unpack(io.BytesIO(data)) as stream:
                data = _read_stream(stream, size)
            name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
            break
    if not data:
        raise DataError(f"{name} is empty. It should have a header row and then the data.")
    return Contents(data, pathlib.PurePath(name).suffix.lower(), size)


def _inflate(data: bytes, file_size: int) -> bytes:
    """Unpack a zlib stream, stopping once it has outgrown the limit for a file of its size."""
    inflater = zlib.decompressobj()
    whole = inflater.decompress(data, min(limits.max_unpacked_bytes(file_size), limits.MAX_BYTES) + 1)
    limits.check_growth(len(whole), file_size)
    if not inflater.eof:
        raise EOFError("the file ends too soon")
    return whole


def _read_stream(stream: IO[bytes], file_size: int) -> bytes:
    """Read a pipe or a compressed file to its end, checking its size, which is not known beforehand, as it grows."""
    whole = io.BytesIO()
    while block := stream.read(_BLOCK):
        limits.check_growth(whole.tell() + len(block), file_size)
        whole.write(block)
    return whole.getvalue()
