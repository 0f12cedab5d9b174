"""Conversion of Arrow columns to compact pandas categoricals. pyarrow is optional, and is not imported here."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from psjax.reading.cells.blocks import look_up


class Piece(NamedTuple):
    """A batch of a column, dictionary-encoded: each row's index into the distinct values (-1 if null), and those."""

    codes: Int[np.ndarray, " row"]
    values: Any

    @property
    def nbytes(self) -> int:
        """The bytes of memory that a batch's codes and distinct values take."""
        return self.codes.nbytes + self.values.nbytes


def as_piece(array: Any) -> Piece:
    """Dictionary-encode an Arrow array, with codes of the narrowest integer type that tells its values apart."""
    encoded = array if hasattr(array, "dictionary") else array.dictionary_encode()
    places = encoded.indices.cast("int32").fill_null(-1) if encoded.null_count else encoded.indices
    return Piece(places.to_numpy().astype(_narrowest(len(encoded.dictionary))), encoded.dictionary)


def as_categorical(pieces: Sequence[Piece]) -> pd.Categorical:
    """Concatenate the dictionary-encoded batches of a column into one pandas categorical."""
    if not pieces:
        return pd.Categorical([])
    places, categories = pd.concat([_in_pandas(piece.values) for piece in pieces]).factorize()
    codes = np.empty(sum(len(piece.codes) for piece in pieces), _narrowest(len(categories)))
    row = first = 0
    for piece in pieces:
        recoding = np.append(places[first : first + len(piece.values)], -1).astype(codes.dtype)
        codes[row : row + len(piece.codes)] = look_up(recoding, piece.codes)
        row, first = row + len(piece.codes), first + len(piece.values)
    return pd.Categorical.from_codes(codes, categories, validate=False)


def _in_pandas(values: Any) -> pd.Series:
    try:
        values.validate(full=True)
    except ValueError:  # text that is not UTF-8 stays bytes
        values = values.cast("large_binary")
    return values.to_pandas(use_threads=False)


def _narrowest(values: int) -> np.dtype:
    return np.min_scalar_type(-2 - values)
