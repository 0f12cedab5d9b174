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
from psjax.reading.cells.table import Table
from psjax.reading.coding import measurement
from psjax.reading.coding.cuts import uncut
from psjax.reading.endpoints.declared import Declared, check_events, check_spread, refuse_unused
from psjax.reading.notes import Note, caution
from psjax.reading.wording import option


@dataclasses.dataclass(frozen=True)
class Count(Declared):
    """A number of events, as the `outcome=` of `read_patients`. Effects compare its rates.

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

    def columns(self) -> dict[str, object]:
        return {"outcome": self.column, "outcome_exposure": self.exposure}

    def read(self, table: Table, roles: Mapping[str, int]) -> measurement.Values:
        name, (y, _, notes) = table.names[roles["outcome"]], uncut(table, roles["outcome"], signed=False)
        if (broken := (abs(y - np.rint(y)) > 1e-9) | (y > 1e15)).any():
            raise DataError(
                f"Column {quoted(name)} has {y[broken][0]:.10g} in {table.row_name(broken)}, which is no whole number "
                f"of events. For a rate, pass the events and their {option('exposure')}; for a score, use Continuous."
            )
        missing, coding, exposure = {name: np.isnan(y)}, f"{quoted(name)} is a count", np.ones(len(y))
        if (position := roles.get("outcome_exposure")) is not None:
            (exposure, unit, more), other = uncut(table, position, signed=False), table.names[position]
            if (none := (exposure == 0) & ~np.isnan(y)).any():
                raise DataError(
                    f"Column {quoted(other)} is 0 in {table.row_name(none)}, and there is no rate without exposure. "
                    f"For a patient who was never followed, leave {quoted(name)} blank."
                )
            missing[other], coding, notes = np.isnan(exposure), f"{coding} over {quoted(other)}{unit}", notes + more
        return measurement.Values(np.rint(y), exposure, missing, coding, notes)

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Counts, list[Note]]:
        notes, per = check_events(rows, labels, str(self.column)), None if self.exposure is None else str(self.exposure)
        notes += check_spread(rows, str(self.column))
        if np.isnan(rows.y).any() and not (rows.y == 0).any():
            finding = f"{quoted(str(self.column))} is sometimes missing and never 0."
            notes.append(caution(finding, "If a blank, or a patient who is not listed, means no events, fill in 0."))
        return rows, Counts(str(self.column), self.better, per, overall_rate(rows.known())), notes

    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        refuse_unused("Count", given, "at")
        if (means < 0).any():
            raise ValueError("delta has a negative value. For a Count, pass rates.")
        spread = 1.0 if given.spread is None else check_number("spread", given.spread, 1, np.inf)
        return World(spread, None, given.follow_up or (1.0, 1.0))
