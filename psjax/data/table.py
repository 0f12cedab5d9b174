"""`Table`: rows and named columns from any source, read as coded values or as numbers."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from psjax.data import limits
from psjax.data.blocks import look_up, occurring
from psjax.data.keywords import option, quoted, quoted_list
from psjax.data.values import as_text, decimal_mark, is_missing, name_key, parse_number
from psjax.errors import DataError

Rows = Bool[np.ndarray, " row"]


@dataclasses.dataclass(frozen=True)
class Column:
    """A column of few distinct values, so that text is examined once a value and never once a row.

    Attributes:
        values: Each distinct value as text, by its value label if it has one. The last is "", for code -1.
        stored: The same values as the file stores them, without value labels.
    """

    name: str
    codes: Int[np.ndarray, " row"]
    values: list[str]
    stored: list[str]

    @functools.cached_property
    def present(self) -> list[int]:
        """The positions in `values` that some row has."""
        return occurring(self.codes, len(self.values))

    def where(self, test: Callable[[str], object]) -> Rows:
        """The rows whose value passes a test."""
        passes = np.array([bool(test(value)) for value in self.values])
        return look_up(passes, self.codes) if passes[self.present].any() else np.zeros(len(self.codes), bool)


@dataclasses.dataclass(frozen=True)
class Table:
    """A source's cells. Columns go by position, because names may be blank or repeated.

    Attributes:
        frame: The cells, indexed by the row numbers or labels that the user would recognise.
        decimal: The decimal mark, if the user named it.
        point_may_group: Whether 1.500 could mean 1500, as in a file with semicolons.
        value_labels: For SPSS and Stata files, the label of each stored value, by column.
        notes: What was assumed or skipped in reading.
    """

    frame: pd.DataFrame
    names: Sequence[str]
    decimal: str | None = None
    point_may_group: bool = False
    value_labels: Mapping[int, Mapping[Any, str]] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _columns: dict[int, Column] = dataclasses.field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.frame)

    def without(self, rows: Rows) -> "Table":
        """The table less some rows."""
        return dataclasses.replace(self, frame=self.frame[~rows]) if rows.any() else self

    def row_name(self, rows: Rows) -> str:
        """The first of some rows, as a message names it."""
        return f"row {self.frame.index[int(rows.argmax())]}"

    def texts(self, position: int, rows: Rows | slice) -> list[str]:
        """A few cells of a column as text."""
        cells = self.frame.iloc[:, position].iloc[rows]
        return ["" if absent else as_text(cell) for cell, absent in zip(cells, cells.isna(), strict=True)]

    def column(self, position: int) -> Column:
        """A column of labels or codes."""
        if position not in self._columns:
            codes, distinct = self._factorize(position)
            if len(distinct) > 2 * limits.MAX_TRIALS:
                raise DataError(
                    f"Column {quoted(self.names[position])} has {len(distinct):,} different values, too many for "
                    f"trial labels (the limit is {limits.MAX_TRIALS:,}) or a binary variable. Check that it is the "
                    "column you mean."
                )
            stored = [*map(as_text, distinct), ""]
            labels = {as_text(code): as_text(text) for code, text in self.value_labels.get(position, {}).items()}
            values = [labels.get(code) or code for code in stored]
            merges = len(set(values)) < len(set(stored))
            self._columns[position] = Column(self.names[position], codes, stored if merges else values, stored)
        return self._columns[position]

    def numbers(self, position: int, *, signed: bool = False) -> Float[np.ndarray, " row"]:
        """A column of finite numbers, with NaN where one is missing."""
        cells, name = self.frame.iloc[:, position], quoted(self.names[position])
        if cells.dtype.kind in "iuf":
            numbers = cells.to_numpy(np.float64, na_value=np.nan)
            if cells.dtype.kind == "f" and getattr(cells.dtype, "itemsize", 8) < 8:
                # Widened as it is, Stata's float 0.1 would lie above a threshold of 0.1.
                distinct, codes = np.unique(numbers.astype(np.float32), return_inverse=True)
                numbers = distinct.astype(str).astype(np.float64)[codes]
        else:
            numbers = self._parse(position)
        bad = np.isinf(numbers) if signed else np.isinf(numbers) | (numbers < 0)
        if bad.any():
            raise DataError(
                f"Column {name} has {numbers[bad][0]:g} in {self.row_name(bad)}. Its numbers must be finite"
                f"{'' if signed else ' and not negative'}; leave a missing one blank."
            )
        return numbers

    def _factorize(self, position: int) -> tuple[Int[np.ndarray, " row"], Any]:
        cells = self.frame.iloc[:, position]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            return cells.array.codes, cells.dtype.categories
        try:
            return pd.factorize(cells.array)
        except (TypeError, ValueError, NotImplementedError):
            raise DataError(
                f"Column {quoted(self.names[position])} holds lists or other objects. Put one value in each cell."
            ) from None

    def _parse(self, position: int) -> Float[np.ndarray, " row"]:
        codes, distinct = self._factorize(position)
        used = np.unique(codes[codes >= 0]).tolist()
        cells = dict(zip(used, distinct.take(used), strict=True))
        typed = {code: as_text(cell) for code, cell in cells.items() if not isinstance(cell, float | np.floating)}
        mark = self.decimal or decimal_mark(typed.values())
        numbers = np.full(len(distinct) + 1, np.nan)
        for code, cell in cells.items():
            if code not in typed:
                numbers[code] = cell
            elif not is_missing(text := typed[code]):
                number = parse_number(text, mark or ".")
                doubtful = mark is None and ("," in text or ("." in text and self.point_may_group))
                if number is None or doubtful:
                    found = (
                        f"Column {quoted(self.names[position])} has {quoted(text)} in {self.row_name(codes == code)}"
                    )
                    raise DataError(found + _why_not_a_number(text, mark))
                numbers[code] = number
        return numbers[codes]


def _why_not_a_number(text: str, mark: str | None) -> str:
    if all(parse_number(text, either) is None for either in ".,"):
        return ", which is not a number. Correct it, or leave it blank if it is missing."
    if mark is not None:
        return f", but its decimal mark is {quoted(mark)}. Write every number in the same way."
    return (
        f", which is {parse_number(text, '.'):g} with {option('decimal', '.')} and {parse_number(text, ','):g} "
        f"with {option('decimal', ',')} (pass the one that is meant)."
    )


def find_column(names: Sequence[str], wanted: object) -> int | None:
    """The position of a column: by its exact name, or failing that whatever its case and punctuation."""
    for key in (as_text, name_key):
        target = key(wanted)
        found = [position for position, name in enumerate(names) if key(name) == target]
        if len(found) > 1:
            raise DataError(
                f"{quoted(wanted)} could be any of the columns {quoted_list(names[i] for i in found)}. "
                "Give each column its own name."
            )
        if found:
            return found[0]
    return None


def from_frame(frame: Any, decimal: str | None = None) -> Table:
    """A pandas or Polars frame, or a dict of columns, as a table. The frame is not changed."""
    if type(frame).__module__.partition(".")[0] == "polars" and hasattr(frame, "lazy"):
        frame = frame.lazy().collect()
        limits.check_row_count(frame.height)
        # Polars's own conversion needs pyarrow, which is optional here.
        frame = {
            column.name: column.to_numpy() if column.dtype.is_numeric() else pd.Series(column.to_list(), dtype=object)
            for column in frame
        }
    if isinstance(frame, Mapping):
        try:
            frame = pd.DataFrame(dict(frame))
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns do not make a table ({error}). Pass lists of one length.") from None
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"frame is a {type(frame).__name__}. Pass a pandas or Polars data frame; for a file use read_trials, "
            "and for an array of counts use Trials(counts)."
        )
    limits.check_row_count(len(frame))
    # groupby and value_counts leave their keys in the index.
    keys = [i for i, name in enumerate(frame.index.names) if name is not None and name not in list(frame.columns)]
    if keys:
        frame = frame.reset_index(level=keys, allow_duplicates=True)
    return Table(frame, [as_text(name) for name in frame.columns], decimal)
