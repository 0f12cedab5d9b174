"""`Declared`: a variable that is not binary as a user declares it, and the checks that its kinds share."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.data.cohort import Records
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import ARMS
from psjax.model.families.family import ByRow, TalliedFamily, World
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import trial_column
from psjax.reading.coding import measurement
from psjax.reading.notes import Note, caution
from psjax.reading.quantities.plausibility import doubt_magnitudes
from psjax.reading.quantities.quantity import read_quantity
from psjax.reading.wording import check_option

_LARGEST = 1e100


class Declared(measurement.Measurement):
    """A variable as the user declares it, to a reader or a scenario. By default it is one `column` of numbers."""

    family: ClassVar[type[TalliedFamily]]
    better: str

    def __post_init__(self) -> None:
        check_option("better", self.better, "higher", "lower")
        for role, name in self.columns().items():
            if (name is not None or role == "outcome") and (isinstance(name, bool) or not isinstance(name, str | int)):
                raise DataError(f"{type(self).__name__} was given a {type(name).__name__}. Pass the name of a column.")

    def columns(self, role: str = "outcome") -> dict[str, object]:
        return {role: vars(self)["column"]}

    def read(self, table: Table, roles: Mapping[str, int], role: str = "outcome") -> measurement.Values:
        score = doubt_magnitudes(read_quantity(table, roles[role], is_time=False), trial_column(table, roles))
        name, y = score.name, score.numbers
        if (huge := abs(y) > _LARGEST).any():
            raise DataError(
                f"Column {quoted(name)} has {y[huge][0]:g} in {table.row_name(huge)}, which is too large to square. "
                "Leave it blank if it is missing, or choose a larger unit."
            )
        coding = f"{quoted(name)} is a score{score.in_unit}"
        return measurement.Values(y, np.ones(len(y)), {name: np.isnan(y)}, coding, score.notes)

    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        """The settings of a simulation with these means, checked, and with this kind of endpoint's defaults."""
        refuse_unused(type(self).__name__, given, *World._fields)
        return given

    def draw(self, rng: np.random.Generator, means: ByRow, world: World) -> tuple[ByRow, ByRow]:
        """A random endpoint, and a follow-up or exposure, for simulated patients who have these means."""
        return self.family.draw(rng, means, world)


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


def check_spread(rows: Records, name: str) -> list[Note]:
    """Refuses a table of means or totals, which has no spread to estimate, and notes what a missing S must be like."""
    known = rows.known()
    _, first, group = np.unique(known.group(), return_index=True, return_inverse=True)
    values, notes = np.column_stack([known.y, known.amounts]), []
    if (values == values[first[group]]).all():
        groups = "trial and arm" if known.has_whole_surrogate else "trial, arm and surrogate value"
        finding = f"All the patients of each {groups} have the same {quoted(name)}."
        remedy = (
            "Each row must hold patients' own values, and not a group's mean or total, since their spread is needed."
        )
        if known.weight.sum() > len(first):
            raise DataError(f"{finding} {remedy}")
        notes += [caution(finding, remedy)] if known.trial.max() else []
    text = "Lacking the surrogate must also be unrelated to this endpoint, given the trial, the arm and any covariates."
    return notes + [Note(text)] * bool(np.isnan(known.s).any() and not known.has_whole_surrogate)
