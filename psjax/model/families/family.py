"""What the rest of psjax asks of an endpoint that is not binary.

A kind of endpoint is one file with three classes: the `Declared` that a user writes, the `Family` that is learned
from the patients, and the `Tallied` outcome of the density.
"""

import abc
import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.core.frozen import Frozen
from psjax.data.cohort import Cohort, Data, Records
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import ARMS
from psjax.model.families.binary import Binary
from psjax.model.families.outcome import Measure, Outcome, Tallied
from psjax.reading.coding.measurement import Measurement
from psjax.reading.notes import Note, caution
from psjax.reading.wording import check_option

NEGLIGIBLE = 0.05
"""The default margin, as a part of the span."""
_Data = TypeVar("_Data", bound=Data)


@dataclasses.dataclass(frozen=True, eq=False)
class Family(Frozen, abc.ABC):
    """What is known of an endpoint without the patients' rows.

    Attributes:
        amount: The name of each row's follow-up or exposure, if that means anything.
        link: What a slope of the predictor changes, in words.
        shows_ratio: Whether results print ratios beside the differences.
        scales: Those that choose the quantity, beside "difference" and "ratio".
    """

    outcome: ClassVar[Tallied]
    amount: ClassVar[str | None] = None
    link: ClassVar[str]
    shows_ratio: ClassVar[bool] = False
    scales: ClassVar[tuple[str, ...]] = ()

    name: str
    better: str

    @property
    def sign(self) -> int:
        """That of an effect which is a benefit."""
        return 1 if self.better == "higher" else -1

    @property
    def margin(self) -> float:
        """The largest effect that counts as none, unless the user names another."""
        return NEGLIGIBLE * self.measure().span

    @property
    def slope_unit(self) -> float:
        """One unit of the predictor, on the scale that `link` names."""
        return 1.0

    @property
    @abc.abstractmethod
    def quantity(self) -> str:
        """What effects compare, in words that can follow "the difference in"."""

    @property
    @abc.abstractmethod
    def margin_rule(self) -> str:
        """How the default margin is chosen, in words."""

    @property
    @abc.abstractmethod
    def room(self) -> float:
        """About the largest effect that the endpoint leaves room for in both directions."""

    @abc.abstractmethod
    def measure(self) -> Measure:
        """From the outcome's means to the `quantity`."""

    @abc.abstractmethod
    def tallies(self, rows: Records) -> tuple[Float[np.ndarray, "row point"], Float[np.ndarray, "row point"]]:
        """The total and the exposure, in standard units, of rows whose endpoint is known. They count its weight."""

    @abc.abstractmethod
    def influences(self, rows: Records) -> tuple[float, Float[np.ndarray, " row"]]:
        """The `quantity` in some such rows without any model, and how far a patient moves it, times their patients."""

    def moments(self, rows: Records) -> tuple[float, float]:
        """That estimate, and its variance times their patients."""
        value, influence = self.influences(rows)
        return value, float(np.average(influence**2, weights=rows.weight))

    def base(self) -> Float[np.ndarray, "s point"] | None:
        """For a curve, the shape that the strata's depart from, by the value of S."""
        return None

    def standard(self, values: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """Values of the `quantity` as the outcome's means."""
        measure = self.measure()
        return (values - measure.origin) / measure.unit

    def followed(self, rows: Records) -> bool:
        """Whether some rows can show the `quantity`."""
        return bool(len(rows.y))

    def measured(self, at: float | None, scale: str | None) -> "Family":
        """The same endpoint with another `quantity`."""
        check_quantity(scale)
        if at is not None or scale is not None:
            raise ValueError(f"{_only_for_times(at, scale)}, and {quoted(self.name)} is none. Leave it out.")
        return self

    def describe(self) -> str:
        """One sentence, to print above results."""
        return f"Effects compare {self.quantity}, and {self.better} is better."


class World(NamedTuple):
    """What a simulation needs besides each patient's mean. `Scenario` documents the fields."""

    spread: float | None
    at: float | None
    follow_up: tuple[float, float] | None


class Declared(Measurement):
    """An endpoint as the user declares it, to a reader or to a `Scenario`."""

    better: str

    def __post_init__(self) -> None:
        check_option("better", self.better, "higher", "lower")
        for role, name in self.columns().items():
            if (name is not None or role == "outcome") and (isinstance(name, bool) or not isinstance(name, str | int)):
                raise DataError(f"{type(self).__name__} was given a {type(name).__name__}. Pass the name of a column.")

    @abc.abstractmethod
    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        """What a simulation was given, checked, and with its defaults."""

    @abc.abstractmethod
    def draw(
        self, rng: np.random.Generator, means: Float[np.ndarray, " row"], world: World
    ) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
        """A value and an amount for patients who have these means."""


def refuse_unused(kind: str, given: World, *names: str) -> None:
    """Refuse a part of a simulation that has no meaning for this kind of endpoint."""
    for name in names:
        if getattr(given, name) is not None:
            raise ValueError(f"{name} has no meaning for a {kind} endpoint. Leave it out.")


def check_events(rows: Records, labels: Sequence[str], name: str) -> list[Note]:
    """Refuse data without any event, warn of an arm without one, and note the trials that have such an arm."""
    cells = rows.cells(len(labels)).sum(axis=2)
    known, events = cells[..., :2].sum(axis=-1), cells[..., 1]
    if not events.any():
        raise DataError(f"No patient has an event in {quoted(name)}, so there is nothing to compare. Check its coding.")
    if not (by_arm := events.sum(axis=0)).all():
        finding = f"The {ARMS[by_arm.argmin()]} arm has no events, so its rate, and any ratio, rest on the prior."
        return [caution(finding, "Check how the events and the arms are coded.")]
    empty = [label for label, lacks in zip(labels, ((events == 0) & (known > 0)).any(axis=1), strict=True) if lacks]
    return [Note(f"An arm has no events in trial {quoted_list(empty)}. Such trials are kept.")] * bool(empty)


def endpoint_of(data: Data) -> Family | None:
    """None if the endpoint is binary."""
    return data.endpoint if isinstance(data, Cohort) else None


def outcome_of(data: Data) -> Outcome:
    """The outcome part of the density for these data."""
    return endpoint.outcome if (endpoint := endpoint_of(data)) else Binary()


def measure_of(data: Data) -> Measure:
    """How its means become what effects compare."""
    return endpoint.measure() if (endpoint := endpoint_of(data)) else Measure()


def sign_of(data: Data) -> int:
    """That of an effect which is a benefit."""
    return endpoint.sign if (endpoint := endpoint_of(data)) else 1


def quantity_of(data: Data) -> str:
    """What effects compare, in words."""
    return endpoint.quantity if (endpoint := endpoint_of(data)) else "P(Y = 1)"


def measured(data: _Data, at: Any, scale: str | None) -> _Data:
    """The same data, with effects that compare survival at a time, or its restricted mean."""
    if at is None and scale is None:
        return data
    if (endpoint := endpoint_of(data)) is None:
        raise ValueError(f"{_only_for_times(at, scale)}, and this endpoint is binary. Leave it out.")
    other = copy.copy(data)
    vars(other)["endpoint"] = endpoint.measured(at, scale)
    return other


def check_quantity(scale: str | None) -> None:
    """Refuse a contrast, where only what is contrasted can be chosen."""
    if scale in ("difference", "ratio"):
        raise ValueError(f'scale="{scale}" is for summary. Everything else works with differences: leave it out.')


def _only_for_times(at: float | None, scale: str | None) -> str:
    return f"{f'scale={scale!r}' if at is None else 'at='} is for a Survival endpoint"
