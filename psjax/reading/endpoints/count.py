"""`Count`: a number of events, as a user declares it."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError, check_number
from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.families.count import Counts, overall_rate
from psjax.model.families.family import World
from psjax.reading.cells.numbers import check_range
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import trial_column
from psjax.reading.coding import measurement
from psjax.reading.endpoints.declared import Declared, check_events, check_spread, refuse_unused
from psjax.reading.notes import Note
from psjax.reading.quantities.plausibility import doubt_dates, doubt_logarithm, doubt_magnitudes
from psjax.reading.quantities.quantity import read_quantity
from psjax.reading.quantities.status import decided_by
from psjax.reading.wording import option


@dataclasses.dataclass(frozen=True)
class Count(Declared):
    """A number of events, as the `surrogate=` or `outcome=` of `read_patients`. Effects compare its rates.

    Overdispersion and excess zeros are allowed for. Exposure is taken to be unrelated to a patient's stratum and rate,
    given the trial, the arm, the surrogate and any covariates.

    Args:
        column: Its column.
        exposure: The column of each patient's time at risk. Without one, a rate is the mean count of a patient.
        better: Whether "lower" or "higher" counts are the good ones.

    >>> rows = {"z": [0, 0, 1, 1], "s": [0, 1, 0, 1], "relapses": [3, 1, 2, 0], "years": [1, 1, 0.5, 0.5]}
    >>> ps.Patients.from_frame(rows, trial=False, outcome=Count("relapses", exposure="years")).endpoint.quantity
    'the rate of "relapses" per unit of "years"'
    """

    family = Counts

    column: str
    _: dataclasses.KW_ONLY
    exposure: str | None = None
    better: str = "lower"

    def columns(self, role: str = "outcome") -> dict[str, object]:
        return {role: self.column, f"{role}_exposure": self.exposure}

    def read(self, table: Table, roles: Mapping[str, int], role: str = "outcome") -> measurement.Values:
        counts = read_quantity(table, roles[role], is_time=False)
        name, y, notes = counts.name, counts.numbers, counts.notes
        check_range(table, roles[role], y, signed=False)
        if (broken := (abs(y - np.rint(y)) > 1e-9) | (y > 1e15)).any():
            raise DataError(
                f"Column {quoted(name)} has {y[broken][0]:.10g} in {table.row_name(broken)}, which is no whole number "
                f"of events. For a rate, pass the events and their {option('exposure')}; for a score, use Continuous."
            )
        values = measurement.Values(
            np.rint(y), np.ones(len(y)), {name: np.isnan(y)}, f"{quoted(name)} is a count", notes
        )
        if np.isnan(y).any() and not (y == 0).any() and (y == 1).any():
            remedy = "If a blank, or a patient who is not listed, means no events, fill in 0."
            values = values._replace(suspect_blanks=f"{quoted(name)} is sometimes missing and never 0. {remedy}")
        return _with_exposure(values, table, roles, role) if f"{role}_exposure" in roles else values

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Counts, list[Note]]:
        notes, per = check_events(rows, labels, str(self.column)), None if self.exposure is None else str(self.exposure)
        notes += check_spread(rows, str(self.column))
        return rows, Counts(str(self.column), self.better, per, overall_rate(rows.known())), notes

    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        refuse_unused("Count", given, "at")
        if (means < 0).any():
            raise ValueError("delta has a negative value. For a Count, pass rates.")
        spread = 1.0 if given.spread is None else check_number("spread", given.spread, 1, np.inf)
        return World(spread, None, given.follow_up or (1.0, 1.0))


def _with_exposure(counts: measurement.Values, table: Table, roles: Mapping[str, int], role: str) -> measurement.Values:
    """Add each row's time at risk to its count of events, and refuse or question times that cannot be such."""
    position, y, name = roles[f"{role}_exposure"], counts.y, quoted(table.names[roles[role]])
    exposure = doubt_logarithm(table, position, read_quantity(table, position, is_time=True))
    exposure = doubt_dates(exposure)
    exposure = doubt_magnitudes(exposure, trial_column(table, roles))
    other, blank = quoted(exposure.name), np.isnan(exposure.numbers)
    if (none := (exposure.numbers == 0) & ~np.isnan(y)).any():
        raise DataError(
            f"Column {other} is 0 in {table.row_name(none)}, and there is no rate without exposure. "
            f"For a patient who was never followed, leave {name} blank."
        )
    suspect = counts.suspect_blanks
    if decided_by(*(rows.sum() for rows in (blank & (y == 0), ~blank & (y == 0), blank & (y > 0), y > 0))):
        suspect = (
            f"Column {other} is blank where {name} is 0, so not at random. Give those patients their time at risk."
        )
    return counts._replace(
        amount=exposure.numbers,
        missing={**counts.missing, exposure.name: blank},
        coding=f"{counts.coding} over {other}{exposure.in_unit}",
        notes=(*counts.notes, *exposure.notes),
        suspect_blanks=suspect,
    )
