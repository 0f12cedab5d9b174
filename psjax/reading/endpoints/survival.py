"""`Survival`: a right-censored time to an event, as a user declares it."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError, check_number
from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.families.family import World
from psjax.model.families.survival import JUST, Curves, as_time, curves_of
from psjax.reading.cells.table import Table
from psjax.reading.coding import measurement
from psjax.reading.endpoints.assessment import as_assessed, immortal_time
from psjax.reading.endpoints.declared import Declared, check_events, refuse_unused
from psjax.reading.landmark import Cut, Followed, Landmark, as_cut
from psjax.reading.notes import Note, caution, remark
from psjax.reading.quantities.cuts import as_duration, in_days, in_units, measure
from psjax.reading.quantities.follow_up import read_follow_up
from psjax.reading.quantities.quantity import Quantity, UnitIs
from psjax.reading.wording import option, spelled


@dataclasses.dataclass(frozen=True)
class Survival(Followed, Declared):
    """A time to an event, as the `surrogate=` or `outcome=` of `read_patients`. Hazards need not be proportional.

    Effects compare the chance of being event-free at a time, or the restricted mean time up to it. Censoring is taken
    to be unrelated to prognosis, given the trial, the arm, the surrogate and any covariates.

    Args:
        time: The column of times from randomisation. Durations are read as days, as are times in several units. R's
            `difftime` keeps its own unit.
        event, censor, event_value, censor_value, censor_time, start: As for `Landmark`.
        assessed: For an endpoint, when a binary or ordinal surrogate is assessed, in the unit of `time`; or a
            `timedelta`, with which the times are read as days. S = 1 then means "event-free at that time, and
            positive": a patient with an earlier event has S = 0, or the worst category, and one who is censored earlier
            lacks S. Nobody is left out. A surrogate that is a `Landmark` of the same times is assessed then.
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
    censor_time: str | None = None
    start: str | None = None
    assessed: Cut | None = None
    better: str = "higher"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_flag("A survival time")
        if self.assessed is not None:
            cut = as_cut(self.assessed)
            as_time("assessed", in_units(cut) if isinstance(cut, datetime.timedelta) else self.assessed)
            if self.better == "lower":
                raise DataError(
                    f"{option('assessed')} gives S = 0 to patients with an early event, who with "
                    f"{option('better', 'lower')} are the best. Leave it out, and give them their S in the file."
                )

    @property
    def _assessed_at(self) -> float | None:
        """When the surrogate is assessed, in the unit in which the times are read."""
        return None if self.assessed is None else in_units(as_cut(self.assessed) or 0.0)

    def beside(self, surrogate: object) -> "Survival":
        if not isinstance(surrogate, Landmark) or (surrogate.time, surrogate.flag) != (self.time, self.flag):
            return self
        unsaid = self.assessed is None and self.better == "higher"
        return dataclasses.replace(self, assessed=surrogate.cut) if unsaid else self

    def read(self, table: Table, roles: Mapping[str, int], role: str = "outcome") -> measurement.Values:
        follow_up, assessed = read_follow_up(table, roles, role, self), self._assessed_at
        time, event = self._in_stated_unit(follow_up.time), follow_up.event == 1
        return measurement.Values(
            y=1.0 * event,
            amount=time.numbers,
            missing={time.name: np.isnan(time.numbers)} | follow_up.missing_status,
            coding=f"{quoted(time.name)} is a survival time{time.in_unit} ({follow_up.coding})",
            notes=time.notes,
            for_blanks=follow_up.for_blanks,
            ruled_out=None if assessed is None else event & (time.numbers <= assessed * JUST),
            suspect_blanks=follow_up.suspect_blanks,
        )

    def _in_stated_unit(self, time: Quantity) -> Quantity:
        """The times in days if `assessed` is a duration. Otherwise they stay, with a warning of an unexpected unit."""
        if isinstance(cut := as_cut(self.assessed), datetime.timedelta):
            return in_days(time, "assessed", in_units(cut))
        if time.unit_is is UnitIs.CONVERTED and cut:
            as_days = as_duration("assessed", in_units(cut))
            raise DataError(
                f"Column {quoted(time.name)} is in several units, and {option('assessed', self.assessed)} has none. "
                f"Say what it is, as in {as_days} for days."
            )
        if time.unit_is is not UnitIs.HIDDEN or time.unit == "days":
            return time
        finding = (
            f"Column {quoted(time.name)} holds durations in {time.unit}, and not in days, so "
            f"{spelled(python='at= and assessed=', command_line='--at and --assessed')} are in {time.unit} too."
        )
        return time.noting(caution(finding, "To work in days, convert the column."))

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Curves, list[Note]]:
        name, assessed = str(self.time), self._assessed_at
        notes, known = check_events(rows, labels, name), rows.known()
        if not (end := float(min(known.amounts[known.z == z].max() for z in (0, 1)))):
            raise DataError(f"{quoted(name)} is 0 for all of an arm, so nobody there was followed. Check the column.")
        if assessed is None:
            if not rows.has_whole_surrogate and (finding := immortal_time(rows)):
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


@dataclasses.dataclass(frozen=True)
class UpToLandmark(Survival):
    """An endpoint that was given as a `Landmark`, beside a whole surrogate: a survival time that is censored then.

    Weighting for censoring would distort the surrogate. The Kaplan-Meier estimate at the landmark needs no weights.
    """

    at: Cut = dataclasses.field(kw_only=True)

    @classmethod
    def of(cls, landmark: Landmark) -> "UpToLandmark":
        """The survival time of a landmark's columns."""
        keywords: dict[str, Any] = dataclasses.asdict(landmark) | {"at": landmark.cut}
        if keywords.pop("censored") == "drop":
            raise DataError(
                f"For this endpoint, censored patients count until they are censored. Leave out "
                f"{option('censored', 'drop')}."
            )
        return cls(**keywords)

    def read(self, table: Table, roles: Mapping[str, int], role: str = "outcome") -> measurement.Values:
        follow_up = read_follow_up(table, roles, role, self)
        time, at, shown, notes = measure(follow_up.time, "at", self.at)
        # Beyond the landmark it does not matter how follow-up ended.
        missing = {flag: rows & ~(time > at) for flag, rows in follow_up.missing_status.items()}
        return measurement.Values(
            y=1.0 * ((follow_up.event == 1) & (time <= at)),
            amount=np.minimum(time, at),
            missing={follow_up.time.name: np.isnan(time)} | missing,
            coding=f"is being event-free beyond {quoted(follow_up.time.name)} = {shown} ({follow_up.coding})",
            notes=notes,
        )

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Curves, list[Note]]:
        rows, family, notes = super().learn(rows, labels)
        if (at := in_units(self.at)) > family.end * JUST:
            raise DataError(
                f"Nobody in one arm was followed to the landmark at {at:g}: follow-up ends at {family.end:g}. Check "
                "the landmark's units, or choose an earlier one."
            )
        return rows, family.measured(at, "survival"), notes
