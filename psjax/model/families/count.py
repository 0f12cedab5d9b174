"""A count of events. The strata's rates are mixed, in a quasi-Poisson likelihood."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.arrays import namespace
from psjax.model.families.dispersion import dispersions, group_mean, of_new_groups
from psjax.model.families.family import ByRow, TalliedFamily, Tallies, World
from psjax.model.families.outcome import Measure, Tallied, Values


class Rates(Tallied):
    """The quasi-Poisson likelihood of a count, with a log link for its rate relative to that of all patients."""

    def unmix(self, group: Values, contrast: Values, part: Values, rest: Values) -> tuple[Values, Values]:
        xp = namespace(group)
        return group - xp.log(part + rest * xp.exp(-contrast)), 0 * group


@dataclasses.dataclass(frozen=True, eq=False)
class Counts(TalliedFamily):
    """The family of a count: the name of its exposure, and the overall rate, on which the priors are centred."""

    outcome = Rates()
    discrete = True
    usual_scale = "ratio"
    amount = "exposure"
    link = "the log rate"
    shows_ratio = True

    per: str | None
    rate: float

    @property
    def quantity(self) -> str:
        name = quoted(self.name)
        return f"the mean count of {name}" if self.per is None else f"the rate of {name} per unit of {quoted(self.per)}"

    @property
    def margin_rule(self) -> str:
        return "a tenth of the rate in all patients"

    @property
    def max_effect(self) -> float:
        return self.rate

    def measure(self) -> Measure:
        return Measure(unit=self.rate, span=2 * self.rate, unbounded=1.0)

    def tallies(self, rows: Records) -> Tallies:
        weight = rows.weight / self._dispersions(rows)
        return (weight * rows.y)[:, None], (weight * (rows.amounts[:, 0] * self.rate))[:, None]

    def _dispersions(self, rows: Records) -> ByRow:
        """The variance of the counts over their mean, in each row's arm and value of S."""
        exposure = rows.amounts[:, 0] * self.rate

        def fit(offset: ByRow) -> tuple[ByRow, ByRow]:
            tilted = exposure * namespace(offset).exp(offset)
            expected = tilted * group_mean(rows, rows.y, tilted)
            return rows.y - expected, expected + 1e-9

        return dispersions(rows, fit, usual=1.0)

    def redraw(self, key: PRNGKeyArray, rows: Records, s: ByRow, means: ByRow) -> tuple[Any, Any]:
        key_frailty, key_count = jax.random.split(key)
        extra = jnp.maximum(of_new_groups(rows, s, self._dispersions(rows)) - 1, 1e-4)
        expected = extra * jax.random.gamma(key_frailty, means * self.rate * rows.amounts[:, 0] / extra + 1e-30)
        return jax.random.poisson(key_count, expected).astype(float), rows.amounts

    def relearned(self, rows: Records) -> "Counts":
        return dataclasses.replace(self, rate=overall_rate(rows.known()) or self.rate)

    def ordering(self, rows: Records) -> ByRow:
        return rows.y / np.where(np.isnan(rows.y), 1, rows.amounts[:, 0])

    def exposure(self, rows: Records) -> ByRow:
        return rows.amounts[:, 0]

    def influences(self, rows: Records) -> tuple[float, ByRow]:
        rate, exposure = overall_rate(rows), rows.amounts[:, 0]
        return rate, (rows.y - rate * exposure) / np.average(exposure, weights=rows.weight)

    @staticmethod
    def draw(rng: np.random.Generator, means: ByRow, world: World) -> tuple[ByRow, ByRow]:
        assert world.follow_up is not None and world.spread is not None
        exposure, extra = rng.uniform(*world.follow_up, len(means)), world.spread - 1
        return rng.poisson(rng.gamma(means * exposure / extra, extra) if extra else means * exposure) + 0.0, exposure


def overall_rate(rows: Records) -> float:
    """The events for each unit of exposure, in rows whose endpoint is known."""
    return float(np.average(rows.y, weights=rows.weight) / np.average(rows.amounts[:, 0], weights=rows.weight))
