"""Reading the covariates that a formula names, as numbers or as factors."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import distinct_values
from psjax.reading.cells.numbers import as_numbers, stored_as
from psjax.reading.cells.table import ByRow, Column, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.cells.values import is_missing, meaning, natural_order, parse_number
from psjax.reading.formulas import MAX_COLUMNS
from psjax.reading.notes import caution

_TRUTH = {"false": 0.0, "true": 1.0}


class Covariate(NamedTuple):
    """One covariate in every row: a number, or for a factor an index into `levels`; NaN where it is missing."""

    values: ByRow
    levels: tuple[str, ...] | None

    def among(self, rows: np.ndarray) -> "Covariate":
        """The covariate in the given rows, none of them missing, with any unused levels dropped."""
        if self.levels is None:
            return Covariate(self.values[rows], None)
        present, places = np.unique(self.values[rows].astype(int), return_inverse=True)
        return Covariate(places + 0.0, tuple(self.levels[place] for place in present))


def read_covariates(table: Table, positions: Mapping[str, int], factors: Collection[str]) -> dict[str, Covariate]:
    """Read covariates as numbers, or as factors if they hold words or labels, are declared so or are in `factors`."""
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


def numbers_in(table: Table, position: int) -> ByRow:
    """Read a numeric covariate's column, with true and false as 1 and 0."""
    if stored_as(table, position).kind not in "iuf":
        column = as_column(table, position, few=False)
        if (values := set(distinct_values(column))) and values <= set(_TRUTH):
            return np.array([_TRUTH.get(str(meaning(text)), np.nan) for text in column.values])[column.codes]
    return as_numbers(table, position, signed=True)


def places_among(column: Column, levels: Sequence[str]) -> ByRow:
    """Each row's index into a factor's `levels`: NaN if its value is missing, and -1 if it is none of them."""
    place = {_level_key(level): index for index, level in enumerate(levels)}
    indices = [np.nan if is_missing(text) else place.get(_level_key(text), -1) for text in column.values]
    return np.array(indices)[column.codes]


def _level_key(text: str) -> float | str:
    """The key that identifies a factor's level: 1 and 1.0 are one level, but Aa and AA two, as genotypes are."""
    return key if isinstance(key := meaning(text), float) else text


def _holds_numbers(table: Table, position: int) -> bool:
    """Whether a covariate is numeric. Mostly numbers suffice, so that a typo is refused and not made a level."""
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
    """A factor's levels, the reference first: in their declared order, or by their codes, or in natural order."""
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
        caution(
            f"{quoted_list(alike)} in column {quoted(column.name)} are read as different levels.",
            "If any are one, spell them alike.",
        )
    return tuple(levels.values())
