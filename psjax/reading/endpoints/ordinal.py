"""`Ordinal`: ordered categories, as a user declares them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.data.cohort import Records
from psjax.data.quoting import quoted, quoted_list
from psjax.model.families.family import ByRow, World
from psjax.model.families.ordinal import Categories
from psjax.reading.cells.codings import as_list
from psjax.reading.cells.table import Column, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.cells.values import as_text, is_missing, meaning, natural_order
from psjax.reading.coding import measurement
from psjax.reading.endpoints.continuous import mean_and_variance
from psjax.reading.endpoints.declared import Declared
from psjax.reading.notes import Note
from psjax.reading.wording import option

_UNLISTED = -1
_MOST_SHOWN = 12


@dataclasses.dataclass(frozen=True)
class Ordinal(Declared):
    """Ordered categories, as the `surrogate=` or `outcome=` of `read_patients`. Effects compare their mean scores.

    `trial_effects` can also compare them by proportional odds, and `association` uses only their order.

    Args:
        column: Its column.
        order: Every category, the worst first. Letter case does not matter.
        scores: A number for each category, which must not fall along the order. By default 0, 1, 2 and so on.
        unknown: Any values that stand for a missing category, such as "NE". A blank always does.

    >>> rows = {"z": [0, 0, 1, 1], "response": ["PD", "SD", "SD", "CR"], "y": [0, 1, 0, 1]}
    >>> response = Ordinal("response", order=["PD", "SD", "PR", "CR"])
    >>> ps.Patients.from_frame(rows, trial=False, surrogate=response).to_frame()["s"].tolist()
    [0.0, 1.0, 1.0, 3.0]
    """

    family = Categories
    better = "higher"

    column: str
    _: dataclasses.KW_ONLY
    order: Sequence[object]
    scores: Sequence[float] | None = None
    unknown: object = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.order, set | frozenset | Mapping) or len(order := as_list("order", self.order)) < 2:
            raise DataError(f"{option('order')} must list at least two categories in order, the worst first.")
        object.__setattr__(self, "order", tuple(order))
        keys = [meaning(text) for text in (*self._names, *self._unknown)]
        if repeated := [text for text in self._names if keys.count(meaning(text)) > 1]:
            raise DataError(f"The category {quoted(repeated[0])} is given twice. List each once, the worst first.")
        if self.scores is not None:
            object.__setattr__(self, "scores", _checked_scores(self.scores, len(order)))

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(map(as_text, self.order))

    @property
    def _unknown(self) -> tuple[str, ...]:
        return () if self.unknown is None else tuple(map(as_text, as_list("unknown", self.unknown)))

    @property
    def category_scores(self) -> Float[np.ndarray, " category"]:
        """The score of each category: those that were given, or 0, 1, 2 and so on."""
        return np.arange(len(self.order), dtype=float) if self.scores is None else np.array(self.scores)

    def read(self, table: Table, roles: Mapping[str, int], role: str = "outcome") -> measurement.Values:
        column = as_column(table, roles[role], few=False)
        name, places = column.name, self._places(column)
        if (unlisted := places == _UNLISTED).any():
            texts = sorted((column.values[code] for code in np.unique(column.codes[unlisted])), key=natural_order)
            raise DataError(
                f"Column {quoted(name)} has {quoted_list(texts)}, first in {table.row_name(unlisted)}, and "
                f"{option('order')} lacks that: it has {quoted_list(self._names, _MOST_SHOWN)}. Add each category in "
                f"its place, or pass {option('unknown', texts[0])} if it stands for a missing value."
            )
        absent = np.isnan(places)
        scores = np.where(absent, np.nan, self.category_scores[np.nan_to_num(places).astype(int)])
        scored = (f"{quoted(text)} {score:g}" for text, score in zip(self._names, self.category_scores, strict=True))
        coding = f"{quoted(name)} has ordered categories, the worst first, scored {', '.join(scored)}"
        coding += f", and missing for {quoted_list(self._unknown)}" * bool(self._unknown)
        return measurement.Values(scores, places, {name: absent}, coding, ())

    def _places(self, column: Column) -> ByRow:
        """Each row's place in the order, by its label or else its stored code. It is NaN for a missing value."""
        known: dict[object, float] = {meaning(text): place for place, text in enumerate(self._names)}
        known |= dict.fromkeys(map(meaning, self._unknown), np.nan)

        def place(label: str, code: str) -> float:
            otherwise = np.nan if is_missing(label) else known.get(meaning(code), _UNLISTED)
            return known.get(meaning(label), otherwise)

        return np.array(list(map(place, column.values, column.stored)), float)[column.codes]

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Categories, list[Note]]:
        known, name = rows.known(), str(self.column)
        if np.ptp(known.y) == 0:
            only = quoted(self._names[int(known.amounts[0, 0])])
            raise DataError(
                f"{quoted(name)} is {only}, or has its score, for every patient, so there is nothing to compare. "
                "Check the column and the scores."
            )
        centre, variance = mean_and_variance(known)
        unused = [text for place, text in enumerate(self._names) if place not in known.amounts]
        notes = [Note(f"No patient has the category {quoted_list(unused)} of {quoted(name)}.")] * bool(unused)
        scores = tuple(self.category_scores.tolist())
        return rows, Categories(name, self.better, centre, variance**0.5, self._names, scores), notes

    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        raise ValueError("A Scenario cannot simulate ordered categories. Pass a Continuous, or use a CurveScenario.")


def _checked_scores(given: Any, n_categories: int) -> tuple[float, ...]:
    try:
        scores = np.array(given, float)
    except (TypeError, ValueError):
        scores = np.array(np.nan)
    if scores.shape != (n_categories,) or not (abs(scores) < 1e100).all():
        raise DataError(f"{option('scores')} must have one number for each of the {n_categories} categories.")
    if (np.diff(scores) < 0).any() or np.ptp(scores) == 0:
        raise DataError(
            f"{option('scores')} must rise from the worst category to the best. If lower scores are better, change "
            "their signs."
        )
    return tuple(scores.tolist())
