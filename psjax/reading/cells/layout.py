"""`Layout`: which columns are in use. `Source`: a table whose header is known, and whose rows are read given that."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence

from psjax.reading.cells.table import Table


@dataclasses.dataclass(frozen=True)
class Layout:
    """The positions of a table's columns in use, by purpose. With joins, positions run on from table to table.

    Attributes:
        roles: The position for each role of `Options.wanted`. Empty with one row a trial.
        cells: With one row a trial, the positions of n000 to n111, and then any of n0s0 to n1s1.
        labels: The columns that could name the trials, best first.
        counts: The columns that could hold a count.
        numeric: The columns that are read as numbers.
        patient: The column that must not repeat within a trial.
        conditions: The value or values to keep, by column.
        twins: Pairs of a column in use and its namesake in another table, which must agree.
        identifiers: The columns that are named like a patient's id.
        watched: Others whose names say that they bear on what a row is, such as PARAMCD and ITTFL.
        covariates: The position of each, by its name in the formulas.
    """

    roles: Mapping[str, int] = dataclasses.field(default_factory=dict)
    cells: Sequence[int] = ()
    labels: Sequence[int] = ()
    counts: Sequence[int] = ()
    numeric: Sequence[int] = ()
    patient: int | None = None
    conditions: Mapping[int, object] = dataclasses.field(default_factory=dict)
    twins: Sequence[tuple[int, int]] = ()
    identifiers: Sequence[int] = ()
    watched: Sequence[int] = ()
    covariates: Mapping[str, int] = dataclasses.field(default_factory=dict)

    @property
    def used(self) -> list[int]:
        """The positions of all columns that may give a trial, an arm, a value, a count or a covariate."""
        return sorted({*self.roles.values(), *self.cells, *self.labels, *self.counts, *self.covariates.values()})

    @property
    def needed(self) -> list[int]:
        """The positions of the columns that must be loaded, however large the table."""
        return sorted({*self.used, *self.conditions, *self.identifiers, *self.watched})

    def coded(self, *roles: str) -> list[int]:
        """The positions of the columns with the given roles, except those that are read as numbers."""
        return [self.roles[role] for role in roles if role in self.roles and self.roles[role] not in self.numeric]

    def within(self, span: range) -> "Layout":
        """The part of a layout that lies in one of the joined tables, with positions counted in that table."""

        def shifted(positions: Iterable[int]) -> list[int]:
            return [position - span.start for position in positions if position in span]

        return Layout(
            roles={role: position - span.start for role, position in self.roles.items() if position in span},
            cells=shifted(self.cells),
            labels=shifted(self.labels),
            counts=shifted(self.counts),
            numeric=shifted(self.numeric),
            patient=next(iter(shifted([] if self.patient is None else [self.patient])), None),
            conditions={at - span.start: wanted for at, wanted in self.conditions.items() if at in span},
            identifiers=shifted(self.identifiers),
            watched=shifted([*self.watched, *(twin for _, twin in self.twins)]),
            covariates={name: at - span.start for name, at in self.covariates.items() if at in span},
        )


@dataclasses.dataclass(frozen=True)
class Source:
    """A table whose header is known. `read` loads its rows, given which columns to skip or to keep as typed.

    Attributes:
        events: For each column of survival times that holds its own events, the position given to those.
        remark: What to add about the header when a column is not found in it.
    """

    names: Sequence[str]
    read: Callable[[Layout], Table]
    has_rows: bool = True
    events: Mapping[int, int] = dataclasses.field(default_factory=dict)
    remark: str = ""
