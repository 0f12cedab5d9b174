"""The header of a table of effects: a second row of it, and the variable that a column's name is about."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import cell_texts
from psjax.reading.notes import Note
from psjax.reading.selection.catalogue import find_column

O_MINUS_E = r"\bO(?:bs(?:erved)?)? ?(?:[-\u2212\u2013.]|minus) ?E(?:xp(?:ected)?)?\b"
"""A pattern for the log-rank statistic, observed less expected events, in a header."""
_MEASURE = re.compile(
    r"\(?\b(?:OR|(?i:(?:log|ln) ?or|(?:log|ln)? ?(?:hr|rr|(?:hazard|odds|risk) ratio)|log|ln"
    rf"|(?:(?:one|two)[- ]sided )?\d\d[.\d]* ?% ?cr?i|cr?i|{O_MINUS_E}))\b\)?"
)
_NAMES_A_MEASURE = re.compile(rf"\b(?:HR|OR|RR|CI|SE)\b|(?i:ratio|difference|estimate|effect|events|{O_MINUS_E})")
_NAMES_AN_ESTIMATE = re.compile(
    r"(?i)(?<![a-z])(?:log|ln)? ?(?:hr|(?-i:OR)|rr|s?md|(?:hazard|odds)?ratio|difference|estimate|effect|yi)\b"
)


class Headed(NamedTuple):
    """A table with its whole header, and the rows of names that were read together to make that."""

    table: Table
    rows: Sequence[Sequence[str]] = ()

    def find(self, name: object) -> int | None:
        """The position of a column by its name in the upper row of the header, in both together, or in the lower."""
        places = (find_column(names, name) for names in (*self.rows[:1], self.table.names, *self.rows[1:]))
        return next((place for place in places if place is not None), None)


def with_whole_header(table: Table) -> Headed:
    """Merge a table's first row into its header if it has no numbers and names measures, as "HR (95% CI)" does."""
    if not len(table):
        return Headed(table)
    below = {position: cell_texts(table, position, slice(1))[0] for position in table.held}
    lower = [below.get(position, "") for position in range(len(table.names))]
    has_data = any(re.match(r"\D{0,4}\d", re.sub(r"[\d.,]+ ?%", "", text)) for text in lower)
    if has_data or sum(_NAMES_A_MEASURE.search(text) is not None for text in lower) < 2:
        return Headed(table)
    upper = [re.sub(r"^Unnamed: \d+$", "", name) for name in table.names]  # as pandas names a blank
    names, group = [], ""
    for above, name in zip(upper, lower, strict=True):
        group = above or group * bool(name)  # a group's name stands over its first column alone
        names.append(f"{group} {name}".strip())
    table = dataclasses.replace(table.without(np.arange(len(table)) == 0), names=names)
    return Headed(table.noting(Note("The header takes two rows, which are read together.")), (upper, lower))


def variable_in(header: str) -> str:
    """The variable that a column's header names, without the effect measure: "PFS" in "PFS HR (95% CI)"."""
    return " ".join(_MEASURE.sub(" ", header.replace("_", " ")).split()).strip(" ,:;-*").removeprefix("for ")


def names_an_estimate(header: str) -> bool:
    """Whether a column's header names an effect measure, as "HR" and "Mean difference" do."""
    return _NAMES_AN_ESTIMATE.search(header.replace("_", " ")) is not None


def names_o_minus_e(header: str) -> bool:
    """Whether a column's header names the log-rank statistic O-E, and not its variance."""
    words = header.replace("_", " ")
    return bool(re.search(rf"(?i){O_MINUS_E}|\boe\b", words)) and not re.search(r"(?i)\bv(ar|ariance)?\b", words)
