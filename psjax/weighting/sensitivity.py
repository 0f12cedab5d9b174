"""Sensitivity of one trial's estimates to principal ignorability, to monotonicity and to the exclusion restriction."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.interpolate
from jaxtyping import Float

from psjax.checks.patient_bounds import is_populated
from psjax.checks.sensitivity import ARM_WORDS, ARMS
from psjax.core.display import Block, Result
from psjax.core.errors import check_choice, check_level, check_number, check_own_scale
from psjax.data.cohort import Data
from psjax.inference.estimating import Estimates, delta_method
from psjax.inference.scales import computed_scales
from psjax.model.families.family import family_of
from psjax.model.strata import STRATA
from psjax.weighting import equations
from psjax.weighting.models import Models

_STEPS = np.array([-1, -0.75, -0.5, -0.25, -0.1, 0, 0.1, 0.25, 0.5, 0.75, 1])
_RATIOS = (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2)
_ODDS_RATIOS = (1, 2, 5, 10, 20, 50, 200, math.inf)


class Parameter(NamedTuple):
    """A sensitivity parameter: the assumption that it relaxes, its value under that assumption, and what it is."""

    assumption: str
    null: float
    meaning: str


_BETWEEN = "the mean in the stratum whose S treatment changes and the mean in the other stratum of its observed group"
PARAMETERS = {
    "difference": Parameter("principal ignorability", 0, f"the difference between {_BETWEEN}"),
    "ratio": Parameter("principal ignorability", 1, f"the ratio between {_BETWEEN}"),
    "odds_ratio": Parameter("monotonicity", math.inf, "the odds ratio between S(1) and S(0), given the covariates"),
    "exclusion": Parameter("the exclusion restriction", 0, "the direct effect in always and never"),
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ScoreSensitivity(Result):
    """One trial's effects at several departures from an assumption: the result of `PrincipalScores.sensitivity`.

    Attributes:
        parameter: What was varied: "difference", "ratio", "odds_ratio" or "exclusion".
        arms: For the first two, the argument of that name.
    """

    trials: Data
    parameter: str
    arms: str | None
    _table: pd.DataFrame

    @property
    def meaning(self) -> str:
        """A phrase for the parameter that was varied."""
        where = ARM_WORDS.get(self.arms or "", "").replace(
            "negative", "inverse" if self.parameter == "ratio" else "negative"
        )
        return PARAMETERS[self.parameter].meaning + f" ({where})" * bool(where)

    def summary(self, *, level: float = 0.95, scale: str | None = None) -> pd.DataFrame:
        """The effects and their intervals, by the parameter's value and the stratum.

        `possible` is False where that value would put a stratum's estimated mean outside the endpoint's range.
        """
        check_own_scale(scale, computed_scales(self.trials), "A sensitivity analysis is of differences.")
        estimates = Estimates(self._table["estimate"].to_numpy(), np.diag(self._table["se"] ** 2))
        return estimates.table(self._table.index, level).assign(possible=self._table["possible"])

    def tipping_points(self, *, level: float = 0.95) -> pd.DataFrame:
        """For each stratum, whether its interval `excludes_zero` under the assumption, and where that first changes.

        The `tipping_point` is the nearest value of the parameter at which it does, interpolated between those that
        were tried. It is NaN if nothing changes within their range.
        """
        table, null, found = self.summary(level=check_level(level)), PARAMETERS[self.parameter].null, {}
        for stratum in table.xs(null).index:
            rows = table.xs(stratum, level="stratum")
            rows = rows.iloc[np.argsort(self._departure(rows.index.to_numpy()))]
            lower, upper = rows.loc[null, ["lower", "upper"]]
            limits = ["lower"] if lower > 0 else ["upper"] if upper < 0 else ["lower", "upper"]
            departures = self._departure(rows.index.to_numpy())
            crossings = [root for limit in limits for root in _roots(departures, rows[limit].to_numpy())]
            nearest = min(crossings, key=abs, default=math.nan)
            found[stratum] = (len(limits) == 1, self._value(nearest))
        return pd.DataFrame(list(found.values()), pd.Index(found, name="stratum"), ["excludes_zero", "tipping_point"])

    def _departure(self, values: Float[np.ndarray, " value"]) -> Float[np.ndarray, " value"]:
        """The parameter on a scale that is 0 under the assumption, and on which the effects change smoothly."""
        if self.parameter == "odds_ratio":
            return values**-0.5
        return np.log(values) if self.parameter == "ratio" else values

    def _value(self, departure: float) -> float:
        if self.parameter == "odds_ratio":
            return max(departure, 1e-150) ** -2
        return math.exp(departure) if self.parameter == "ratio" else departure

    def _blocks(self) -> list[Block]:
        assumption, null, _ = PARAMETERS[self.parameter]
        return [
            f"Sensitivity to {assumption}, with 95% confidence intervals. The parameter is {self.meaning}. The "
            f"assumption holds at {null:g}.",
            self.summary().drop(columns="se"),
            "Whether each interval excludes zero under the assumption, and the nearest value at which that changes:",
            self.tipping_points(),
        ]


def _roots(x: Float[np.ndarray, " value"], y: Float[np.ndarray, " value"]) -> list[float]:
    finite = np.isfinite(y)
    if finite.sum() < 2:
        return []
    roots = scipy.interpolate.PchipInterpolator(x[finite], y[finite]).roots(extrapolate=False)
    return roots[np.isfinite(roots)].tolist()


def checked_values(parameter: str, given: Any, spread: float) -> list[float]:
    """The values of a parameter to try, with that of the assumption. True stands for the default ones."""
    if given is True:
        reach = float(f"{spread:.1g}")
        defaults = {"ratio": _RATIOS, "odds_ratio": _ODDS_RATIOS, "exclusion": reach * _STEPS / 2}
        given = [float(f"{value:.6g}") for value in defaults.get(parameter, reach * _STEPS)]
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    null, lowest = PARAMETERS[parameter].null, 0 if parameter.endswith("ratio") else -1e300
    highest = math.inf if lowest == 0 else 1e300
    checked = {check_number(parameter, value, lowest, highest, closed=False) for value in listed if value != null}
    if not checked:
        raise ValueError(f"{parameter} is {given!r}. Pass one or more values other than {null:g}, or True.")
    return sorted({float(null), *checked})


def _averages_at(
    models: Models, parameter: str, values: Sequence[float], signs: Float[np.ndarray, " z"]
) -> Iterator[Estimates]:
    if parameter == "odds_ratio":
        return (models.averages(odds_ratio=None if math.isinf(value) else value) for value in values)
    if parameter == "ratio":
        return (models.averages(ratio=value**signs) for value in values)
    # The averages are linear in a difference, and their covariance is quadratic, so three passes give them all.
    reach = max(map(abs, values))
    passes = [models.averages(difference=step * reach * signs) for step in (-1, 0, 1)]
    weights = ((x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2) for x in np.divide(values, reach))
    return (Estimates(*(np.tensordot(each, part, 1) for part in zip(*passes, strict=True))) for each in weights)


def score_curve(
    data: Data, models: Models, strata: Sequence[str], parameter: str, values: Sequence[float], arms: str
) -> ScoreSensitivity:
    """The effects under principal scores at each value of a departure from ignorability or from monotonicity."""
    check_choice("arms", arms, ARMS)
    family, signs, tables = family_of(data), np.array(ARMS[arms], float), []
    measure = family.measure()
    lowest, highest = 0 if family.is_positive else -np.inf, np.inf if measure.unbounded else measure.span
    for averages in _averages_at(models, parameter, values, signs):
        shares, effects = (delta_method(each, averages) for each in (equations.shares, equations.contrasts))
        shown = STRATA if parameter == "odds_ratio" and len(strata) == 3 else strata
        places = [
            place
            for place, name in enumerate(STRATA)
            if name in shown and is_populated(shares.values[place], shares.errors[place], models.smaller_arm)
        ]
        with np.errstate(divide="ignore", invalid="ignore"):
            means = equations.means(averages.values)[:, places]
        possible = bool(((lowest <= means) & (means <= highest)).all())
        columns = {"estimate": effects.values[places], "se": effects.errors[places], "possible": possible}
        tables.append(pd.DataFrame(columns, pd.Index([STRATA[place] for place in places], name="stratum")))
    table = pd.concat(tables, keys=list(values), names=[parameter])
    return ScoreSensitivity(data, parameter, None if parameter == "odds_ratio" else arms, table)


def exclusion_curve(data: Data, averages: Estimates, stratum: str, values: Sequence[float]) -> ScoreSensitivity:
    """The instrumental-variable estimate at each direct effect in `always` and `never`."""
    effects = delta_method(equations.instrumental, averages, np.array(values))
    measure = family_of(data).measure()
    possible = bool(measure.unbounded) | (abs(effects.values) <= measure.span)
    index = pd.MultiIndex.from_product([values, [stratum]], names=["exclusion", "stratum"])
    table = pd.DataFrame({"estimate": effects.values, "se": effects.errors, "possible": possible}, index)
    return ScoreSensitivity(data, "exclusion", None, table)
