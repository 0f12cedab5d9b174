"""What a reader asks of an endpoint that is not binary. Each kind is a file of `model/outcomes`."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.data.cohort import Records
from psjax.reading.cells.table import Rows, Table
from psjax.reading.notes import Note


class Values(NamedTuple):
    """Every row's endpoint, with its follow-up or exposure as `amount`. The rest are as for `Measured`.

    `ruled_out` marks the rows whose endpoint shows that S is 0, so that a blank there is no missing value.
    """

    y: Float[np.ndarray, " row"]
    amount: Float[np.ndarray, " row"]
    missing: Mapping[str, Rows]
    coding: str
    notes: Sequence[Note]
    for_blanks: str = ""
    ruled_out: Rows | None = None


class Measurement(abc.ABC):
    """The `outcome=` of a reader of patients."""

    def beside(self, surrogate: object) -> "Measurement":
        """The same, with anything that the reader's `surrogate=` implies."""
        return self

    @abc.abstractmethod
    def columns(self) -> dict[str, object]:
        """The name of its column for the role "outcome", and for any such as "outcome_event"."""

    @abc.abstractmethod
    def read(self, table: Table, roles: Mapping[str, int]) -> Values:
        """Its values, given the position of each role. It refuses any that cannot be."""

    @abc.abstractmethod
    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Any, list[Note]]:
        """The rows to analyse, the `Endpoint` that describes them, and what the user should know."""
