"""The value of an assumption at which a conclusion about the surrogate changes."""

import itertools
import math

import numpy as np
import pandas as pd

from psjax.checks.sensitivity import MISSING, Sensitivity
from psjax.core.errors import check_number, check_type
from psjax.model.families.family import family_of
from psjax.model.spec import Model
from psjax.surrogate.criteria import MARGIN, chances_in, check_margin, interval_rules


def criteria_curve(result: Sensitivity, margin: float, threshold: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The surrogacy criteria at each value of a sensitivity analysis, and how far each is from failing there."""
    ordered = result.draws.sortby(result.parameter, ascending=result.parameter != "harmed")
    index = pd.Index(ordered[result.parameter].values, name=result.parameter)
    sign, strata = family_of(result.trials).sign, result.model.structure.strata
    benefits = sign * ordered["ace"].values.reshape(len(index), -1, len(strata))
    rules = pd.DataFrame(interval_rules(strata, benefits, result.level), index)
    chances = pd.DataFrame(chances_in(ordered, strata, margin, sign), index)
    return pd.concat([rules >= 0, chances], axis=1), pd.concat([rules, chances - threshold], axis=1)


def tipping_points(result: Sensitivity, *, margin: float = MARGIN, threshold: float = 0.95) -> pd.DataFrame:
    """Where each conclusion of `surrogacy` first changes along a sensitivity analysis.

    The curve starts at the smallest value, or at the largest prior weight on `harmed`. A probability
    counts as a conclusion when it reaches `threshold`. Tipping points are interpolated between the
    values that were sampled, so they are no finer than those.

    For missing values it starts at 0 and gives the nearer change on either side. It then also follows whether each
    effect's interval excludes zero, as in `helped_excludes_zero`.

    Returns:
        For each conclusion, whether it `holds` at the start, and its `tipping_point`: NaN if it never changes.

    >>> tipping_points(ps.sensitivity(ps.example_trials(), harmed=(1, 0.5))).columns.tolist()
    ['holds', 'tipping_point']
    """
    check_type("result", result, Sensitivity, "Pass the result of sensitivity(trials, model).")
    _, slack = criteria_curve(
        result, check_margin(margin, result.trials), check_number("threshold", threshold, 0, 1, closed=False)
    )
    curves = [slack]
    if result.parameter in MISSING:
        slack = slack.join(_sign_slack(result))
        curves = [slack[slack.index >= 0], slack[slack.index <= 0][::-1]]
    points = [min((_first_change(curve[name]) for curve in curves), key=abs) for name in slack]
    columns = {
        "holds": curves[0].iloc[0].to_numpy() >= 0,
        "tipping_point": np.where(np.isinf(points), math.nan, points),
    }
    return pd.DataFrame(columns, pd.Index(slack.columns, name="conclusion"))


def _first_change(slack: pd.Series) -> float:
    values, spare = slack.index.to_numpy(), slack.to_numpy()
    if not (changed := np.flatnonzero((spare >= 0) != (spare[0] >= 0))).size:
        return math.inf
    before, after = changed[0] - 1, changed[0]
    return values[before] + spare[before] / (spare[before] - spare[after]) * (values[after] - values[before])


def sign_conclusions(model: Model) -> dict[str, str]:
    """For each effect that the model estimates, the name of the conclusion that its interval excludes zero."""
    return {
        stratum: f"{stratum}_excludes_zero" for stratum in itertools.compress(model.strata, model.structure.estimated)
    }


def _sign_slack(result: Sensitivity) -> pd.DataFrame:
    """How far each effect's interval is clear of zero along a curve, on the side where it was at the start."""
    table, columns = result.summary(), {}
    for stratum, name in sign_conclusions(result.model).items():
        limits = table.xs(stratum, level="stratum")
        sides = pd.concat([limits["lower"], -limits["upper"]], axis=1)
        columns[name] = sides[sides.loc[0].idxmax()] if sides.loc[0].max() >= 0 else sides.max(axis=1)
    return pd.DataFrame(columns)
