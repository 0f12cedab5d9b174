"""`Family`: all that the rest of psjax asks of an endpoint or a surrogate, whatever its kind.

A kind of variable is one file here, with its `Family` and the `Outcome` that the density evaluates. What a user
declares, and how its columns are read, is in `reading/endpoints`.
"""

import abc
import copy
import dataclasses
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from psjax.core.frozen import Frozen
from psjax.data.cohort import Cohort, Data, Records
from psjax.data.quoting import quoted
from psjax.model.families.bernoulli import Bernoulli
from psjax.model.families.outcome import Measure, Outcome, Tallied
from psjax.model.params import SCALES

NEGLIGIBLE = 0.05
"""The default margin, as a part of the span."""
ByRow = Float[np.ndarray, " row"]
Tallies = tuple[Float[np.ndarray, "row point"], Float[np.ndarray, "row point"]]
_Data = TypeVar("_Data", bound=Data)


class World(NamedTuple):
    """What a simulation needs besides each patient's mean. `Scenario` documents the fields."""

    spread: float | None
    at: float | None
    follow_up: tuple[float, float] | None


@dataclasses.dataclass(frozen=True, eq=False)
class Family(Frozen, abc.ABC):
    """A kind of endpoint, with what has been learned of it: its likelihood, its units and its model-free estimate.

    Attributes:
        tabular: Whether the paper's table of counts is sufficient for it, so that the table's fast paths apply.
        timed: Whether it is a time to an event, whose effects are about a time that the user can choose.
        discrete: Whether it takes a few values in order, so that many patients are tied.
        is_positive: Whether the quantity that effects compare can never be negative.
        amount: The name of each row's follow-up or exposure, if that means anything.
        link: The name of what a slope of the predictor changes.
        contrasts, scales: The ways to compare two arms, and the quantities that can be chosen for comparing.
        usual_scale: The scale on which a meta-analysis would compare the arms, if not by a difference.
        shows_ratio: Whether results print ratios beside the differences.
        better: Whether "higher" or "lower" values of the quantity are the good ones.
    """

    outcome: ClassVar[Outcome]
    tabular: ClassVar[bool] = False
    timed: ClassVar[bool] = False
    discrete: ClassVar[bool] = False
    is_positive: ClassVar[bool] = True
    amount: ClassVar[str | None] = None
    link: ClassVar[str] = "the linear predictor"
    contrasts: ClassVar[tuple[str, ...]] = ("difference", "ratio")
    scales: ClassVar[tuple[str, ...]] = ()
    usual_scale: ClassVar[str] = "difference"
    shows_ratio: ClassVar[bool] = False

    name: str
    better: str

    @property
    def sign(self) -> int:
        """The sign of an effect that is a benefit."""
        return 1 if self.better == "higher" else -1

    @property
    def margin(self) -> float:
        """The largest effect that counts as none, unless the user names another."""
        return NEGLIGIBLE * self.measure().span

    @property
    def margin_rule(self) -> str:
        """A phrase for how the default margin is chosen."""
        return "a twentieth of a large effect"

    @property
    def slope_unit(self) -> float:
        """One unit of the linear predictor, on the scale that `link` names."""
        return 1.0

    @property
    def quantity(self) -> str:
        """The name of what effects compare, as it would follow "the difference in"."""
        return f"the mean of {quoted(self.name)}"

    @property
    def max_effect(self) -> float:
        """About the largest effect that the endpoint's range allows in both directions."""
        return self.measure().span / 2

    def measure(self) -> Measure:
        """The conversion from the model's standard units to the quantity that effects compare, in the user's units."""
        return Measure()

    def value(self, points: Float[Any, "... point"]) -> Float[np.ndarray, "..."]:
        """The quantity that effects compare, in the user's units, from a mean or a curve in standard units."""
        return np.asarray(self.outcome.value(points, self.measure()))

    def standard(self, values: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """Values of the `quantity`, converted to the outcome's means in standard units."""
        measure = self.measure()
        return (values - measure.origin) / measure.unit

    def interior(self, values: Float[np.ndarray, "..."], rounding: float = 1e-16) -> Float[np.ndarray, "..."]:
        """Means kept off any end of their range, at which a draw that was rounded would have an infinite ratio."""
        return values

    def ordering(self, rows: Records) -> ByRow:
        """Each row's value, by which patients are ranked. It is NaN where it is missing, and a time may be censored."""
        return rows.y

    def exposure(self, rows: Records) -> ByRow:
        """How much each row tells of the `quantity`, against other rows: for a count its exposure, and otherwise 1."""
        return np.ones(len(rows.y))

    def shown_amounts(self, amounts: ByRow) -> Any:
        """Each row's `amount`, as a column of `Patients.to_frame`."""
        return amounts

    def influences(self, rows: Records) -> tuple[float, ByRow]:
        """The model-free estimate of the `quantity` in rows whose endpoint is known, and its influence function."""
        mean = float(np.average(rows.y, weights=rows.weight))
        return mean, rows.y - mean

    def moments(self, rows: Records) -> tuple[float, float]:
        """The model-free estimate of the `quantity` in some rows, and its variance times their number of patients."""
        value, influence = self.influences(rows)
        return value, float(np.average(influence**2, weights=rows.weight))

    def redraw(self, key: PRNGKeyArray, rows: Records, s: ByRow, means: ByRow) -> tuple[Any, Any]:
        """A new `y` and new `amounts` for rows, given their new S and their means in standard units. It can be traced.

        What the model leaves open, such as the variance or the censoring, is taken from the rows as they are.
        """
        raise ValueError(
            f"The model gives only the mean of {quoted(self.name)}, which is too little to draw new values from. Read "
            "it as a Continuous endpoint to simulate it."
        )

    def relearned(self, rows: Records) -> "Family":
        """The family for rows whose values have changed, with any summary of the old values brought up to date."""
        return self

    def base(self) -> Float[np.ndarray, "s point"] | None:
        """For a survival time, the pooled hazard from which the strata's depart, by the value of S; otherwise None."""
        return None

    def followed(self, rows: Records) -> bool:
        """Whether some rows were followed for long enough to estimate the `quantity`."""
        return bool(len(rows.y))

    def measured(self, at: float | None, scale: str | None) -> "Family":
        """The same endpoint, with effects that compare its quantity at another time or on another of its `scales`."""
        if not self.tabular:
            check_quantity(scale)
        if at is None and scale is None:
            return self
        kind = "this endpoint is binary" if self.tabular else f"{quoted(self.name)} is none"
        given = f"scale={scale!r}" if at is None else "at="
        raise ValueError(f"{given} is for a Survival endpoint, and {kind}. Leave it out.")


class TalliedFamily(Family):
    """A family whose sufficient statistics are each group's total and exposure, and whose data are patients' rows."""

    outcome: ClassVar[Tallied]

    @abc.abstractmethod
    def tallies(self, rows: Records) -> Tallies:
        """The total and the exposure, in standard units, of rows whose endpoint is known. They count its weight."""

    @staticmethod
    @abc.abstractmethod
    def draw(rng: np.random.Generator, means: ByRow, world: World) -> tuple[ByRow, ByRow]:
        """A random endpoint, and a follow-up or exposure, for patients who have these values of the `quantity`."""


class Binary(Family):
    """The family of a binary endpoint, as in the paper. Data that declare no other endpoint have it."""

    outcome = Bernoulli()
    tabular = True
    discrete = True
    usual_scale = "odds_ratio"
    link = "the log-odds"
    contrasts = SCALES

    @property
    def quantity(self) -> str:
        return f"P({self.name} = 1)"

    def interior(self, values: Float[np.ndarray, "..."], rounding: float = 1e-16) -> Float[np.ndarray, "..."]:
        return values.clip(1e-300, 1 - rounding)

    def redraw(self, key: PRNGKeyArray, rows: Records, s: ByRow, means: ByRow) -> tuple[Any, Any]:
        return jax.random.bernoulli(key, means).astype(float), rows.amounts


BINARY = Binary("Y", "higher")
_BINARY_SURROGATE = Binary("S", "higher")


def family_of(data: object, role: str = "outcome") -> Family:
    """The `Family` of the endpoint of any data, or of the "surrogate". Bare counts, and no data at all, are binary."""
    if role == "surrogate":
        return (data.surrogate if isinstance(data, Cohort) else None) or _BINARY_SURROGATE
    return getattr(data, "endpoint", None) or BINARY


def measured(data: _Data, at: Any, scale: str | None) -> _Data:
    """The same data, with effects that compare survival at a time, or its restricted mean."""
    if at is None and scale is None:
        return data
    return with_families(data, family_of(data, "surrogate"), family_of(data).measured(at, scale))


def with_families(data: _Data, surrogate: Family, endpoint: Family) -> _Data:
    """A copy of the patients with these families for their surrogate and endpoint. A binary family is left alone."""
    other = copy.copy(data)
    families = {"surrogate": surrogate, "endpoint": endpoint}
    vars(other).update({name: family for name, family in families.items() if not family.tabular})
    return other


def check_quantity(scale: str | None) -> None:
    """Refuses a contrast such as "ratio" where only the quantity that is contrasted can be chosen."""
    if scale in ("difference", "ratio"):
        raise ValueError(f'scale="{scale}" is for summary. Everything else works with differences: leave it out.')
