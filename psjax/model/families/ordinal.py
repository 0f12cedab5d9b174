"""Ordered categories, such as four grades of response. Effects compare their mean scores, as for any score."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.families.continuous import Scores
from psjax.model.families.family import ByRow, Family


@dataclasses.dataclass(frozen=True, eq=False)
class Categories(Scores):
    """The family of ordered categories. A row holds its category's score, and as its amount that category's place.

    Attributes:
        order: The names of the categories, the worst first.
        scores: The score of each category.
    """

    discrete = True
    usual_scale = "odds_ratio"
    amount = "category"

    order: tuple[str, ...]
    scores: tuple[float, ...]

    @property
    def quantity(self) -> str:
        return f"the mean score of {quoted(self.name)}"

    def redraw(self, key: PRNGKeyArray, rows: Records, s: ByRow, means: ByRow) -> tuple[Any, Any]:
        return Family.redraw(self, key, rows, s, means)  # a mean score does not say how likely each category is

    def ordering(self, rows: Records) -> ByRow:
        return rows.amounts[:, 0] + 0 * rows.y

    def shown_amounts(self, amounts: ByRow) -> pd.Categorical:
        return pd.Categorical.from_codes(np.nan_to_num(amounts, nan=-1).astype(int), self.order, ordered=True)
