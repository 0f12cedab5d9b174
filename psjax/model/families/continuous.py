"""A score or a measurement. The strata's means are mixed, under a working variance for each arm and value of S."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.arrays import namespace
from psjax.model.families.dispersion import dispersions, group_mean, of_new_groups
from psjax.model.families.family import ByRow, TalliedFamily, Tallies, World
from psjax.model.families.outcome import Measure, Tallied, Values

# A unit of the predictor is half a standard deviation, as a unit of log-odds is for a risk near a half.
_UNITS_IN_SD = 2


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
class Scores(TalliedFamily):
    """The family of a score. The mean and the standard deviation of all patients set the scale of the priors."""

    outcome = Means()
    is_positive = False
    link = "the mean"

    centre: float
    sd: float

    @property
    def margin_rule(self) -> str:
        return f"a tenth of the standard deviation of {quoted(self.name)}"

    @property
    def max_effect(self) -> float:
        return self.sd

    @property
    def slope_unit(self) -> float:
        return self.sd / _UNITS_IN_SD

    def measure(self) -> Measure:
        return Measure(self.centre, self.slope_unit, span=2 * self.sd, unbounded=1.0)

    def tallies(self, rows: Records) -> Tallies:
        exposure = rows.weight / self._variances(rows)
        return (self.standard(rows.y) * exposure)[:, None], exposure[:, None]

    def _variances(self, rows: Records) -> ByRow:
        """The residual variance, in standard units, of each row's arm and value of S."""
        y, ones = self.standard(rows.y), np.ones(len(rows.y))

        def fit(offset: ByRow) -> tuple[ByRow, ByRow]:
            return y - offset - group_mean(rows, y - offset, ones), ones

        return dispersions(rows, fit, usual=_UNITS_IN_SD**2)

    def redraw(self, key: PRNGKeyArray, rows: Records, s: ByRow, means: ByRow) -> tuple[Any, Any]:
        spread = of_new_groups(rows, s, self._variances(rows)) ** 0.5
        return self.centre + self.slope_unit * (means + spread * jax.random.normal(key, means.shape)), rows.amounts

    def relearned(self, rows: Records) -> "Scores":
        centre, variance = self.moments(rows.known())
        return dataclasses.replace(self, centre=centre, sd=variance**0.5 or self.sd)

    @staticmethod
    def draw(rng: np.random.Generator, means: ByRow, world: World) -> tuple[ByRow, ByRow]:
        return rng.normal(means, world.spread or 1), np.ones(len(means))
