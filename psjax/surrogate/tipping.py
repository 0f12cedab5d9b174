"""The value of an assumption at which a conclusion about the surrogate changes."""

import math

import numpy as np
import pandas as pd

from psjax.checks.sensitivity import Sensitivity
from psjax.errors import check_number, check_type
from psjax.surrogate.criteria import check_margin, interval_rules, probabilities


def criteria_curve(result: Sensitivity, margin: float, threshold: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """At each value, in the order of `tipping_points`: the criteria, and each one's room to spare."""
    ordered = result.draws.sortby(result.parameter, ascending=result.parameter != "harmed")
    index = pd.Index(ordered[result.parameter].values, name=result.parameter)
    shape = (len(index), -1, len(result.model.strata))
    draws, share = (ordered[name].values.reshape(shape) if name in ordered else None for name in ("ace", "share"))
    assert draws is not None
    rules, chances = (
        pd.DataFrame(interval_rules(draws, result.level), index),
        pd.DataFrame(probabilities(draws, margin, share), index),
    )
    return pd.concat([rules >= 0, chances], axis=1), pd.concat([rules, chances - threshold], axis=1)


def tipping_points(result: Sensitivity, *, margin: float = 0.05, threshold: float = 0.95) -> pd.DataFrame:
    """Where each conclusion of `surrogacy` first changes along a sensitivity analysis.

    The curve starts at the smallest value, or at the largest prior weight on `harmed`. A probability
    counts as a conclusion when it reaches `threshold`. Tipping points are interpolated between the
    values that were sampled, so they are no finer than those.

    Returns:
        For each conclusion, whether it `holds` at the start, and its `tipping_point`: NaN if it never changes.

    >>> tipping_points(ps.sensitivity(ps.example_trials(), harmed=(1, 0.5))).columns.tolist()
    ['holds', 'tipping_point']
    """
    check_type("result", result, Sensitivity, "Pass the result of sensitivity(trials, model).")
    _, room = criteria_curve(result, check_margin(margin), check_number("threshold", threshold, 0, 1, closed=False))
    values, rows = room.index.to_numpy(), []
    for spare in room.to_numpy().T:
        changed = np.flatnonzero((spare >= 0) != (spare[0] >= 0))
        point = math.nan
        if changed.size:
            after = changed[0]
            share = spare[after - 1] / (spare[after - 1] - spare[after])
            point = values[after - 1] + share * (values[after] - values[after - 1])
        rows.append((spare[0] >= 0, point))
    return pd.DataFrame(rows, pd.Index(room.columns, name="conclusion"), ["holds", "tipping_point"])
