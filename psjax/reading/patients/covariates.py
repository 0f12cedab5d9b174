"""The columns that a formula names, as numbers or as levels."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.core.errors import DataError, DataWarning, warn
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import distinct_values
from psjax.reading.cells.numbers import as_numbers, stored_as
from psjax.reading.cells.table import Column, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.cells.values import is_missing, meaning, natural_order, parse_number
from psjax.reading.formulas import MAX_COLUMNS

_TRUTH = {"false": 0.0, "true": 1.0}


class Covariate(NamedTuple):
    """Each row's number, or its place among `levels`; NaN where it is missing."""

    values: Float[np.ndarray, " row"]
    levels: tuple[str, ...] | None

    def among(self, rows: np.ndarray) -> "Covariate":
        """The same for some complete rows, with only the levels that they have."""
        if self.levels is None:
            return Covariate(self.values[rows], None)
        present, places = np.unique(self.values[rows].astype(int), return_inverse=True)
        return Covariate(places + 0.0, tuple(self.levels[place] for place in present))


def read_covariates(table: Table, positions: Mapping[str, int], factors: Collection[str]) -> dict[str, Covariate]:
    """A column has levels if it holds words or value labels, is declared as a factor, or is among the `factors`."""
    covariates = {}
    for name, position in positions.items():
        if name not in factors and _holds_numbers(table, position):
            try:
                covariates[name] = Covariate(numbers_in(table, position), None)
            except DataError as error:
                raise DataError(f"{error} To take its values as levels, write C({name}).") from None
            continue
        column = as_column(table, position, few=False)
        levels = _in_order(table, position, column)
        if len(levels) > MAX_COLUMNS:
            raise DataError(
                f"Column {quoted(column.name)} has {len(levels):,} different values, such as "
                f"{quoted_list(levels[:3])}, and a covariate may have {MAX_COLUMNS} levels. Group them, or make it a "
                "column of numbers."
            )
        covariates[name] = Covariate(places_among(column, levels), levels)
    return covariates


def numbers_in(table: Table, position: int) -> Float[np.ndarray, " row"]:
    """A covariate's numbers. True and false are 1 and 0."""
    if stored_as(table, position).kind not in "iuf":
        column = as_column(table, position, few=False)
        if (values := set(distinct_values(column))) and values <= set(_TRUTH):
            return np.array([_TRUTH.get(str(meaning(text)), np.nan) for text in column.values])[column.codes]
    return as_numbers(table, position, signed=True)


def places_among(column: Column, levels: Sequence[str]) -> Float[np.ndarray, " row"]:
    """Each row's level: NaN if it is missing, and -1 if it is none of these."""
    place = {_level_key(level): index for index, level in enumerate(levels)}
    return np.array([np.nan if is_missing(text) else place.get(_level_key(text), -1) for text in column.values])[
        column.codes
    ]


def _level_key(text: str) -> float | str:
    """1 and 1.0 are one level. Aa and AA are two, as genotypes are."""
    return key if isinstance(key := meaning(text), float) else text


def _holds_numbers(table: Table, position: int) -> bool:
    """A column that is mostly numbers is one of numbers, so that a slip in it is refused and not made a level."""
    kind = stored_as(table, position).kind
    if kind in "mM":
        raise DataError(
            f"Column {quoted(table.names[position])} holds dates or durations. Make it a column of numbers, such as "
            "years, to use it as a covariate."
        )
    if table.traits_of(position).factor:
        return False
    if kind in "iufb" and not table.traits_of(position).labels:
        return True
    values = distinct_values(as_column(table, position, few=False))
    numbers = sum(any(parse_number(text, mark) is not None for mark in ".,") for text in values.values())
    return 2 * numbers > len(values) or set(values) <= set(_TRUTH)


def _in_order(table: Table, position: int, column: Column) -> tuple[str, ...]:
    """A factor keeps its order, and labels that of their codes. The first level is the reference."""
    traits, places = table.traits_of(position), [at for at in column.present if not is_missing(column.values[at])]
    if not (traits.factor and isinstance(table.cells(position).dtype, pd.CategoricalDtype)):
        numbers = [meaning(column.stored[at]) for at in places]
        by_number = all(isinstance(number, float) for number in numbers)
        places.sort(key=lambda at: (meaning(column.stored[at]),) if by_number else natural_order(column.values[at]))
    levels: dict[float | str, str] = {}
    for at in places:
        levels.setdefault(_level_key(column.values[at]), column.values[at])
    spellings = Counter(map(meaning, levels.values()))
    if alike := [level for level in levels.values() if spellings[meaning(level)] > 1]:
        warn(
            f"{quoted_list(alike)} in column {quoted(column.name)} are read as different levels. If any are one, spell "
            "them alike.",
            DataWarning,
        )
    return tuple(levels.values())
