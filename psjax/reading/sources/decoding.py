"""Decode the bytes of a text file, however it was saved, to UTF-8."""

import codecs
from typing import NamedTuple

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.sources.unpacking import Contents
from psjax.reading.wording import option

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_END_OF_DOS_FILE = b"\x1a"


class Text(NamedTuple):
    """A text file as UTF-8 without a byte-order mark, whether its encoding was assumed, and its size on disk."""

    data: bytes
    encoding_assumed: bool
    file_size: int


def decode(contents: Contents, encoding: str | None) -> Text:
    """Recode a text file to UTF-8 from the encoding given, or else the one it marks, UTF-8 or Windows-1252."""
    data, assumed = contents.data, False
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        data = _recode(data, encoding)
    elif b"\0" not in data and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data, assumed = _recode(data, "windows-1252"), True
    if b"\0" in data:
        raise DataError(
            "The file is not text, since it holds zero bytes, nor is it in another format that is read here. Save "
            f"it as CSV, give it the ending of its own format (such as .dta or .por), or pass {option('encoding')}."
        )
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        # pandas and the csv module disagree about a carriage return that stands alone.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return Text(data.removesuffix(_END_OF_DOS_FILE), assumed, contents.file_size)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows itself: digits and separators have a zero in every other byte.
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise DataError(
            f"Line {line:,} of the file is not valid {encoding}. Pass the encoding it was saved in, such as "
            f"{option('encoding', 'cp1250')} or {option('encoding', 'shift_jis')}, or save it as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise DataError(
            f"{quoted(encoding)} is not an encoding of this text. Pass one such as {option('encoding', 'cp1250')}."
        ) from None
