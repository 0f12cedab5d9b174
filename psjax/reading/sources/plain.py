"""A fast parser for large delimited files with one whole row a line and few distinct values in a column.

It only finds which cells are spelled alike, by reading their bytes eight at a time as whole numbers. pandas then
parses each spelling once, so the reading is the same as its own.
"""

import re
import threading

import numpy as np
import pandas as pd
from jaxtyping import Int, UInt64

from psjax.reading.cells.stretches import LONGEST, WORD, Padded, as_words, hashed, padded

_SAMPLE_BYTES = 2**15
_MOST_SPELLINGS = 2**15 - 2
_LINE_BREAK = ord("\n")
# Any other quote may hide a delimiter or a line break.
_WHOLE_CELL = re.compile(rb'[^"]*|"[^"]*"\r?')


class NotPlain(ValueError):
    """Raised when a file does not suit the fast parser, so that pandas reads it instead. The file may be sound."""


class Spellings:
    """The distinct spellings in one column, in the order of their codes. Threads may add to them at once."""

    def __init__(self) -> None:
        self.texts: list[bytes] = []
        self._codes: dict[bytes, int] = {}
        self._of_words = (pd.Index([], np.uint64), np.empty(0, np.int16))
        self._lock = threading.Lock()

    def codes_of(self, texts: list[bytes]) -> Int[np.ndarray, " text"]:
        """The integer code of each spelling of a column's cells, with new spellings given the next codes."""
        with self._lock:
            for text in texts:
                if text not in self._codes:
                    if len(self.texts) == _MOST_SPELLINGS or not _WHOLE_CELL.fullmatch(text):
                        raise NotPlain
                    self._codes[text] = len(self.texts)
                    self.texts.append(text)
            return np.array([self._codes[text] for text in texts], np.int16)

    def codes_of_words(self, words: UInt64[np.ndarray, " word"]) -> Int[np.ndarray, " word"]:
        """The codes of distinct spellings packed in 8 bytes; vectorised, as days of follow-up have thousands."""
        with self._lock:
            known, codes = self._of_words
            places = known.get_indexer(words)
        word_codes = np.append(codes, np.int16(-1))[places]
        if (new := places < 0).any():
            word_codes[new] = self.codes_of(words[new].view("S8").tolist())
            with self._lock:
                self._of_words = (known.append(pd.Index(words[new])), np.append(codes, word_codes[new]))
        return word_codes


def code_block(data: bytes, span: range, delimiter: str, columns: list[Spellings]) -> list[Int[np.ndarray, " row"]]:
    """Split a span of whole lines into cells, and return for each column the code of each cell's spelling."""
    if span.stop + LONGEST > len(data):
        block = data[span.start : span.stop]
        text = padded(block.rstrip(b"\n") + b"\n" if span.stop == len(data) else block)
    else:
        text = np.frombuffer(data, np.uint8, len(span) + LONGEST, span.start)
    lines = text[:_SAMPLE_BYTES].tobytes().split(b"\n")
    if 2 * len(set(lines)) < len(lines):  # whole lines repeat, and each need be split only once
        ends = np.flatnonzero(text[:-LONGEST] == _LINE_BREAK) + 1
        starts = np.append(0, ends[:-1])
        if (sizes := ends - starts).max() <= LONGEST:
            places, distinct = _distinct(text, starts, sizes)
            return [codes.take(places) for codes in _code_lines(padded(b"".join(distinct)), delimiter, columns)]
    return _code_lines(text, delimiter, columns)


def _code_lines(text: Padded, delimiter: str, columns: list[Spellings]) -> list[Int[np.ndarray, " row"]]:
    breaks = text[:-LONGEST] == _LINE_BREAK
    rows = int(np.count_nonzero(breaks))
    breaks |= text[:-LONGEST] == ord(delimiter)
    if np.count_nonzero(breaks) != rows * len(columns):
        raise NotPlain
    ends = np.flatnonzero(breaks).reshape(rows, len(columns))
    if (text.take(ends[:, -1]) != _LINE_BREAK).any():
        raise NotPlain
    starts, coded = np.append(0, ends[:-1, -1] + 1), []
    for place, column in enumerate(columns):
        coded.append(_code_cells(text, starts, ends[:, place] - starts, column))
        starts = ends[:, place] + 1
    return coded


def _code_cells(
    text: Padded, starts: Int[np.ndarray, " row"], sizes: Int[np.ndarray, " row"], column: Spellings
) -> Int[np.ndarray, " row"]:
    longest = int(sizes.max())
    if longest > LONGEST:
        raise NotPlain
    if longest == sizes.min() == 1:
        cells, codes = text.take(starts), np.zeros(256, np.int16)
        present = [byte for byte in range(cells.min(), int(cells.max()) + 1) if byte in cells]
        codes[present] = column.codes_of([bytes([byte]) for byte in present])
        return _spread(codes, cells)
    if longest <= WORD:
        places, words = pd.factorize(as_words(text, starts, sizes)[:, 0], size_hint=256)
        return _spread(column.codes_of_words(words), places)
    places, distinct = _distinct(text, starts, sizes)
    return _spread(column.codes_of(distinct), places)


def _spread(codes: Int[np.ndarray, " value"], places: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
    return codes.astype(np.min_scalar_type(-1 - int(codes.max()))).take(places)


def _distinct(
    text: Padded, starts: Int[np.ndarray, " row"], sizes: Int[np.ndarray, " row"]
) -> tuple[Int[np.ndarray, " row"], list[bytes]]:
    """Factorise substrings of a text: each one's index among the distinct substrings, and those as bytes."""
    words = as_words(text, starts, sizes)
    places, hashes = pd.factorize(hashed(words), size_hint=256)
    rows = np.empty(len(hashes), np.intp)
    rows[places] = np.arange(len(places))
    distinct = words[rows]
    if not np.array_equal(distinct.take(places, axis=0), words):  # two stretches have one hash
        raise NotPlain
    return places, distinct.view(f"S{distinct[0].nbytes}")[:, 0].tolist()


def each_spelling(columns: list[Spellings], delimiter: str) -> bytes:
    """Delimited text whose row i has each column's i-th distinct spelling, cycling those of shorter columns."""
    rows = max(len(column.texts) for column in columns)
    cycles = [(column.texts * (1 + rows // len(column.texts)))[:rows] for column in columns]
    return b"".join(delimiter.encode().join(row) + b"\n" for row in zip(*cycles, strict=True))
