"""`Table`: rows and named columns from any source, and `Layout`: which of them are in use. Neither parses."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from psjax.reading.cells.blocks import look_up, occurring
from psjax.reading.notes import Note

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
        notes: What has been assumed, skipped or left out so far.
        columns: The columns of labels and codes that a stage has read for those after it, by position.
    """

    frame: pd.DataFrame
    names: Sequence[str]
    decimal: str | None = None
    point_may_group: bool = False
    value_labels: Mapping[int, Mapping[Any, str]] = dataclasses.field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    columns: Mapping[int, Column] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    def without(self, rows: Rows) -> "Table":
        """The table less some rows. Its `columns` go with them, since they describe the rows as they were."""
        return dataclasses.replace(self, frame=self.frame[~rows], columns={}) if rows.any() else self

    def noting(self, *notes: Note) -> "Table":
        """The table with further notes."""
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def row_name(self, rows: Rows) -> str:
        """The first of some rows, as a message names it."""
        return f"row {self.frame.index[int(rows.argmax())]}"


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the columns in use are.

    Attributes:
        roles: The position for each role of `Options.wanted`. Empty with one row a trial.
        cells: With one row a trial, the positions of n000 to n111.
        labels: The columns that could name the trials, best first.
        counts: The columns that could hold a count.
        numeric: The columns that are read as numbers.
    """

    roles: Mapping[str, int]
    cells: Sequence[int]
    labels: Sequence[int]
    counts: Sequence[int]
    numeric: Sequence[int]

    @property
    def used(self) -> list[int]:
        """Every column that may be read."""
        return sorted({*self.roles.values(), *self.cells, *self.labels, *self.counts})

    def coded(self, *roles: str) -> list[int]:
        """The columns of some roles, less those that are read as numbers."""
        return [self.roles[role] for role in roles if self.roles[role] not in self.numeric]
