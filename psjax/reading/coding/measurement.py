"""What a reader asks of a surrogate or an endpoint that is not binary. Each kind is a file of `reading/endpoints`."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.data.cohort import Records
from psjax.reading.cells.table import Rows, Table
from psjax.reading.notes import Note


class Values(NamedTuple):
    """Every row's value, with its follow-up, exposure or category as `amount`. The rest are as for `Measured`.

    `ruled_out` marks the rows whose endpoint shows that S is 0, so that a blank there is no missing value.
    """

    y: Float[np.ndarray, " row"]
    amount: Float[np.ndarray, " row"]
    missing: Mapping[str, Rows]
    coding: str
    notes: Sequence[Note]
    for_blanks: str = ""
    ruled_out: Rows | None = None
    suspect_blanks: str = ""


class Measurement(abc.ABC):
    """A variable that is not binary, as the `surrogate=` or the `outcome=` of a reader of patients."""

    def beside(self, surrogate: object) -> "Measurement":
        """This endpoint, completed with anything that the reader's `surrogate=` implies."""
        return self

    @abc.abstractmethod
    def columns(self, role: str = "outcome") -> dict[str, object]:
        """The name of the variable's column for a role such as "outcome", and of each other, as for "outcome_event"."""

    @abc.abstractmethod
    def read(self, table: Table, roles: Mapping[str, int], role: str = "outcome") -> Values:
        """The variable's values in a table, given the position of each role's column. It refuses impossible ones."""

    @abc.abstractmethod
    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Any, list[Note]]:
        """The rows to analyse, the `Family` that describes them, and what the user should know.

        The variable is in the endpoint's place in `rows`, whichever it is.
        """
