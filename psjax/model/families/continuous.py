"""A score or a measurement. The strata's means are mixed, under a working variance for each arm and value of S."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError, check_number
from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.arrays import namespace
from psjax.model.families.dispersion import ByRow, check_spread, dispersions, group_mean
from psjax.model.families.family import Declared, Family, World, refuse_unused
from psjax.model.families.outcome import Measure, Tallied, Values
from psjax.reading.cells.table import Table
from psjax.reading.coding import measurement
from psjax.reading.coding.cuts import uncut
from psjax.reading.notes import Note, caution

# A unit of the predictor is half a standard deviation, as a unit of log-odds is for a risk near a half.
_UNITS_IN_SD = 2
_FAR = 0.5  # the part of the variance that one value must hold to be questioned
_LARGEST = 1e100


@dataclasses.dataclass(frozen=True)
class Continuous(Declared):
    """A score or a measurement, as the `outcome=` of `read_patients`. Effects compare its means.

    Nothing is assumed of its distribution but a finite variance.

    Args:
        column: Its column.
        better: Whether "higher" or "lower" values are the good ones.

    >>> rows = {"z": [0, 0, 1, 1], "s": [0, 1, 0, 1], "pain": [7.0, 3.0, 7.0, 3.0]}
    >>> ps.Patients.from_frame(rows, trial=False, outcome=Continuous("pain", better="lower")).endpoint.margin
    0.2
    """

    column: str
    _: dataclasses.KW_ONLY
    better: str = "higher"

    def columns(self) -> dict[str, object]:
        return {"outcome": self.column}

    def read(self, table: Table, roles: Mapping[str, int]) -> measurement.Values:
        name, (y, unit, notes) = table.names[roles["outcome"]], uncut(table, roles["outcome"], signed=True)
        if (huge := abs(y) > _LARGEST).any():
            raise DataError(
                f"Column {quoted(name)} has {y[huge][0]:g} in {table.row_name(huge)}, which is too large to square. "
                "Leave it blank if it is missing, or choose a larger unit."
            )
        return measurement.Values(y, np.ones(len(y)), {name: np.isnan(y)}, f"{quoted(name)} is a score{unit}", notes)

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, "Scores", list[Note]]:
        known, name = rows.known(), str(self.column)
        centre, variance = _moments(known)
        if variance**0.5 <= 1e-12 * abs(centre):
            raise DataError(f"{quoted(name)} is {centre:g} for every patient, so there is nothing to compare.")
        notes, farthest = check_spread(rows, name), known.y[abs(known.y - centre).argmax()]
        holders = known.weight[known.y == farthest].sum() / known.weight.sum()
        rest = _moments(known.take(known.y != farthest))[1]
        if rest and holders * (farthest - centre) ** 2 > _FAR * variance and (farthest - centre) ** 2 > 50 * rest:
            finding = f"The one value {farthest:g} makes up over half of the variance of {quoted(name)}."
            notes.append(caution(finding, "If it is a slip, or a code for a missing value, leave those cells blank."))
        return rows, Scores(name, self.better, centre, variance**0.5), notes

    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        refuse_unused("Continuous", given, "at", "follow_up")
        return given._replace(
            spread=1.0 if given.spread is None else check_number("spread", given.spread, 0, np.inf, closed=False)
        )

    def draw(self, rng: np.random.Generator, means: ByRow, world: World) -> tuple[ByRow, ByRow]:
        return rng.normal(means, world.spread or 1), np.ones(len(means))


class Means(Tallied):
    """The identity link, and a normal likelihood for a group's mean. An exposure is patients over their variance."""

    def mean(self, predictor: Values) -> Values:
        return predictor

    def predictor(self, mean: Values) -> Values:
        return mean

    def log_likelihood(self, total: Values, exposure: Values, rate: Values) -> Values:
        return -((total - exposure * rate) ** 2) / (2 * namespace(total, rate).maximum(exposure, 1e-20))

    def information(self, total: Values, exposure: Values) -> Values:
        return exposure

    def replicate(self, rng: np.random.Generator, exposure: Values, rate: Values) -> Float[np.ndarray, "..."]:
        return rng.normal(exposure * rate, np.sqrt(exposure))


@dataclasses.dataclass(frozen=True, eq=False)
class Scores(Family):
    """The mean and the standard deviation of all patients, which set the scale of the priors."""

    outcome = Means()
    link = "the mean"

    centre: float
    sd: float

    @property
    def quantity(self) -> str:
        return f"the mean of {quoted(self.name)}"

    @property
    def margin_rule(self) -> str:
        return f"a tenth of the standard deviation of {quoted(self.name)}"

    @property
    def room(self) -> float:
        return self.sd

    @property
    def slope_unit(self) -> float:
        return self.sd / _UNITS_IN_SD

    def measure(self) -> Measure:
        return Measure(self.centre, self.slope_unit, span=2 * self.sd, unbounded=1.0)

    def tallies(self, rows: Records) -> tuple[Float[np.ndarray, "row point"], Float[np.ndarray, "row point"]]:
        y, group, ones = self.standard(rows.y), rows.group(), np.ones(len(rows.y))

        def fit(offset: ByRow) -> tuple[ByRow, ByRow]:
            return y - offset - group_mean(group, y - offset, rows.weight, ones), ones

        exposure = rows.weight / dispersions(rows, fit, usual=_UNITS_IN_SD**2)
        return (y * exposure)[:, None], exposure[:, None]

    def influences(self, rows: Records) -> tuple[float, ByRow]:
        mean = float(np.average(rows.y, weights=rows.weight))
        return mean, rows.y - mean


def _moments(rows: Records) -> tuple[float, float]:
    mean = float(np.average(rows.y, weights=rows.weight))
    return mean, float(np.average((rows.y - mean) ** 2, weights=rows.weight))
