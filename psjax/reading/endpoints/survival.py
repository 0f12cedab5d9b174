"""`Survival`: a right-censored time to an event, as a user declares it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError, check_number
from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.families.family import World
from psjax.model.families.survival import JUST, Curves, as_time, curves_of
from psjax.reading.cells.blocks import uncoded
from psjax.reading.cells.codings import remedy_for_blanks
from psjax.reading.cells.table import Table
from psjax.reading.cells.texts import as_column
from psjax.reading.coding import measurement
from psjax.reading.coding.cuts import in_units, uncut
from psjax.reading.coding.events import EVENTS, code_events
from psjax.reading.endpoints.assessment import as_assessed, immortal_time
from psjax.reading.endpoints.declared import Declared, check_events, refuse_unused
from psjax.reading.landmark import Followed, Landmark
from psjax.reading.notes import Note, remark
from psjax.reading.wording import option


@dataclasses.dataclass(frozen=True)
class Survival(Declared, Followed):
    """A time to an event, as the `outcome=` of `read_patients`. Hazards need not be proportional.

    Effects compare the chance of being event-free at a time, or the restricted mean time up to it. Censoring is taken
    to be unrelated to prognosis, given the trial, the arm, the surrogate and any covariates.

    Args:
        time: The column of times from randomisation. Durations are read as days.
        event, censor, event_value, censor_value: As for `Landmark`.
        assessed: When S is assessed, in the unit of `time`. S = 1 then means "event-free at that time, and positive":
            a patient with an earlier event has S = 0, and one who is censored earlier lacks S. Nobody is left out.
            A surrogate that is a `Landmark` of the same times is assessed then.
        better: "higher" if a longer time is the good one, as to death; "lower" for a time to recovery.

    >>> rows = {"z": [0, 0, 1, 1], "s": [0, 1, 0, 1], "years": [1, 4, 2, 5], "died": [1, 1, 1, 0]}
    >>> ps.Patients.from_frame(rows, trial=False, outcome=Survival(time="years", event="died")).endpoint.quantity
    'P(event-free at 2)'
    """

    family = Curves

    time: str
    _: dataclasses.KW_ONLY
    event: str | None = None
    censor: str | None = None
    event_value: object = None
    censor_value: object = None
    assessed: float | None = None
    better: str = "higher"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_flag("A survival time")
        if self.assessed is not None:
            as_time("assessed", self.assessed)
            if self.better == "lower":
                raise DataError(
                    f"{option('assessed')} gives S = 0 to patients with an early event, who with "
                    f"{option('better', 'lower')} are the best. Leave it out, and give them their S in the file."
                )

    def beside(self, surrogate: object) -> "Survival":
        if not isinstance(surrogate, Landmark) or (surrogate.time, surrogate.flag) != (self.time, self.flag):
            return self
        unsaid = self.assessed is None and self.better == "higher"
        return dataclasses.replace(self, assessed=in_units(surrogate.cut)) if unsaid else self

    def columns(self) -> dict[str, object]:
        return {"outcome": self.time, "outcome_event": self.event, "outcome_censor": self.censor}

    def read(self, table: Table, roles: Mapping[str, int]) -> measurement.Values:
        name, (time, unit, notes) = table.names[roles["outcome"]], uncut(table, roles["outcome"], signed=False)
        flag = as_column(table, roles["outcome_event" if self.censor is None else "outcome_censor"])
        event, competing = code_events(flag, self)
        missing = {name: np.isnan(time), flag.name: uncoded(event.codes)}
        marks = f"is {' or '.join(map(quoted, event.texts[1]))}" if event.texts[1] else "shows none"
        coding = f"{quoted(name)} is a survival time{unit} (event: {quoted(flag.name)} {marks})"
        remedy = remedy_for_blanks(flag, EVENTS, event) if missing[flag.name].any() else ""
        early = None if self.assessed is None else (event.codes == 1) & (time <= self.assessed * JUST)
        return measurement.Values(1.0 * (event.codes == 1), time, missing, coding, notes + competing, remedy, early)

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Curves, list[Note]]:
        name, assessed = str(self.time), None if self.assessed is None else float(self.assessed)
        notes, known = check_events(rows, labels, name), rows.known()
        if not (end := float(min(known.amounts[known.z == z].max() for z in (0, 1)))):
            raise DataError(f"{quoted(name)} is 0 for all of an arm, so nobody there was followed. Check the column.")
        if assessed is None:
            if finding := immortal_time(rows):
                remedy = f"Say when S is assessed, with {option('assessed')}."
                notes.append(remark(finding, remedy if self.better == "higher" else "Check how such patients got S."))
        elif assessed >= end:
            raise DataError(
                f"{option('assessed', assessed)} is not within follow-up, which ends at {end:g}. Give it in the unit "
                f"of {quoted(name)}."
            )
        else:
            rows, changes = as_assessed(rows, assessed)
            notes += changes
        return rows, curves_of(name, self.better, assessed, end, rows.known()), notes

    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        refuse_unused("Survival", given, "spread")
        if self.assessed is not None:
            raise ValueError("A Scenario takes S as known at once. Leave assessed out.")
        if not ((means > 0) & (means < 1)).all():
            raise ValueError("delta has a value outside (0, 1). For a Survival, pass chances of being event-free.")
        at = 1.0 if given.at is None else check_number("at", given.at, 0, math.inf, closed=False)
        if given.follow_up and given.follow_up[1] <= at:
            raise ValueError(f"follow_up ends at {given.follow_up[1]:g}, and at is {at:g}. Follow patients for longer.")
        return World(None, at, given.follow_up or (2 * at, 2 * at))
