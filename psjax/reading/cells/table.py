"""`Table`: rows and named columns from any source. Nothing here parses."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.blocks import look_up, occurring
from psjax.reading.cells.values import as_text
from psjax.reading.notes import Note

Rows = Bool[np.ndarray, " row"]
ByRow = Float[np.ndarray, " row"]
Codes = Int[np.ndarray, " row"]  # each row's index into a list of distinct values, or -1 for none
ONE_VALUE_EACH = "Use a column with one number or word in each cell."


@dataclasses.dataclass(frozen=True)
class Column:
    """A column of few distinct values, so that text is examined once a value and never once a row.

    Attributes:
        values: Each distinct value as text, by its value label if it has one. The last is "", for code -1.
        stored: The same values as the file stores them, without value labels.
        codes_suffice: As in `Traits`.
    """

    name: str
    codes: Codes
    values: list[str]
    stored: list[str]
    codes_suffice: bool = False

    @functools.cached_property
    def present(self) -> list[int]:
        """The indices of a column's distinct `values` that occur in at least one row."""
        return occurring(self.codes, len(self.values))

    def where(self, test: Callable[[str], object]) -> Rows:
        """A mask of the rows whose text passes a test, which is run once for each distinct value."""
        passes = np.array([bool(test(value)) for value in self.values])
        return look_up(passes, self.codes) if passes[self.present].any() else np.zeros(len(self.codes), bool)


@dataclasses.dataclass(frozen=True)
class Traits:
    """A column's metadata in its file, such as value labels, missing-value codes and units.

    Attributes:
        labels: The label of each stored value.
        codes_suffice: Whether stored codes of 0 and 1 say which is which, where the labels do not. They do in R,
            so that a call which names neither value goes on reading such a file.
        missing: The ranges of stored values that are declared missing, each from its lowest to its highest.
        unit: The unit of the numbers, if they are durations that R's difftime keeps as numbers.
        point_may_group: Whether 1.500 could mean 1500, as in a file with semicolons.
        joined_by: For a column of a joined table, the position of that table's ids: blank where it had no row.
        factor: Whether its values are declared as levels, in the order of its categories.
        unreadable: Why the column has no cells in the table, in words that can follow its name, and then a remedy
            that is safe for that cause.
    """

    labels: Mapping[Any, str] = dataclasses.field(default_factory=dict)
    codes_suffice: bool = False
    missing: Sequence[tuple[Any, Any]] = ()
    unit: str | None = None
    point_may_group: bool = False
    joined_by: int | None = None
    factor: bool = False
    unreadable: str = "was not loaded. Keep only the columns in use, so that the whole table is."


@dataclasses.dataclass(frozen=True)
class Table:
    """The cells of a file or frame, with notes. Columns go by position, as names may be blank or repeated.

    Attributes:
        frame: The cells, indexed by the row numbers or labels that the user would recognise. Its columns are
            labelled by position; those that could not be read, or were not worth loading, are absent.
        decimal: The decimal mark, if the user named it.
        notes: What has been assumed, skipped or left out so far.
        columns: The columns of labels and codes that a stage has read for those after it, by position.
        named_by: The column that names a row in messages, once rows are made of several files.
    """

    frame: pd.DataFrame
    names: Sequence[str]
    decimal: str | None = None
    traits: Mapping[int, Traits] = dataclasses.field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    columns: Mapping[int, Column] = dataclasses.field(default_factory=dict)
    named_by: int | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def held(self) -> list[int]:
        """The positions of the table's columns that were loaded."""
        return self.frame.columns.tolist()

    def traits_of(self, position: int) -> Traits:
        """The metadata of the column at a position, or the defaults if the file gave none."""
        return self.traits.get(position) or Traits()

    def cells(self, position: int) -> pd.Series:
        """A column's cells as they are stored, or a `DataError` if the column could not be read."""
        if position not in self.frame.columns:
            raise DataError(f"Column {quoted(self.names[position])} {self.traits_of(position).unreadable}")
        return self.frame[position]

    def unmatched(self, position: int) -> Rows:
        """A mask of the rows that are blank in a joined column only because the join found no match for them."""
        key = self.traits_of(position).joined_by
        return np.zeros(len(self), bool) if key is None else self.cells(key).isna().to_numpy()

    def without(self, rows: Rows) -> "Table":
        """The table less the rows of a mask. The cached `columns` are dropped, as they describe the old rows."""
        return dataclasses.replace(self, frame=self.frame[~rows], columns={}) if rows.any() else self

    def noting(self, *notes: Note) -> "Table":
        """A copy of the table with notes appended."""
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def row_name(self, rows: Rows) -> str:
        """The first row of a mask as a message names it: by its number or, after a join, by its patient."""
        first = int(rows.argmax())
        if self.named_by is not None and not pd.isna(patient := self.cells(self.named_by).iloc[first]):
            return f"the row of patient {quoted(as_text(patient))}"
        return f"row {self.frame.index[first]}"
