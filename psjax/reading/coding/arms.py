"""Code the arm of every row, and leave out the arms that are neither treatment nor control."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int8

from psjax.data.quoting import quoted
from psjax.reading.cells.blocks import uncoded
from psjax.reading.cells.codings import QUESTIONS, UNNAMED, code_binary, remedy_for_blanks
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Codes, Column, Rows, Table
from psjax.reading.cells.texts import with_columns
from psjax.reading.cells.values import meaning
from psjax.reading.coding.labels import Numbered
from psjax.reading.options import Options


class OtherArms(NamedTuple):
    """The arms that are neither treatment nor control: their names, and their rows in the original table."""

    names: list[str]
    rows: Rows
    table: Table


@dataclasses.dataclass(frozen=True)
class Assigned:
    """The rows of the treatment and control arms, with each row's trial and arm coded.

    Attributes:
        trial: Each row's place in `labels`, or -1.
        z: 0, 1 or MISSING.
        missing: The rows without a trial or an arm, by the column that lacks it.
        coding: How the arm was got, in words.
        treated: With `shared_control="model"` and several treated arms, their names and each row's place among them.
        for_blanks: How to make an arm of the blanks, if the column has only one other value.
    """

    table: Table
    labels: list[str]
    trial: Codes
    z: Int8[np.ndarray, " row"]
    missing: Mapping[str, Rows]
    coding: str
    other_arms: OtherArms | None
    for_blanks: str
    treated: tuple[list[str], Codes] | None = None


def code_arms(numbered: Numbered, layout: Layout, options: Options) -> Assigned:
    """Code each row as treated or control. Other arms are dropped now, so that their values raise no errors."""
    table, labels, trial = numbered
    column = table.columns[layout.roles["treatment"]]
    arms = code_binary(column, QUESTIONS["treatment"], options.treated, options.control)
    z, other_arms = arms.codes, None
    treated = _treated_arms(column, arms.texts[1]) if options.shared_control == "model" else None
    if arms.texts[UNNAMED]:
        other = z == UNNAMED
        other_arms = OtherArms(arms.texts[UNNAMED], other, table)
        table = with_columns(table.without(other), layout.coded("surrogate", "outcome"))
        trial, z = trial[~other], z[~other]
        treated = treated and (treated[0], treated[1][~other])
    missing = {table.names[position]: uncoded(trial) for position in layout.labels} | {column.name: uncoded(z)}
    coding = f"{quoted(column.name)} is {arms.describe()}"
    remedy = remedy_for_blanks(column, QUESTIONS["treatment"], arms)
    return Assigned(table, labels, trial, z, missing, coding, other_arms, remedy, treated)


def _treated_arms(column: Column, texts: list[str]) -> tuple[list[str], Codes] | None:
    """The treated arms' names and each row's place among them, which is -1 for a control; None if there is one arm."""
    names = {meaning(text): text for text in texts}
    place = {key: at for at, key in enumerate(names)}
    places = np.array([place.get(meaning(text), -1) for text in column.values])
    return (list(names.values()), places[column.codes]) if len(names) > 1 else None
