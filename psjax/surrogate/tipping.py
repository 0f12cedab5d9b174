"""The value of an assumption at which a conclusion about the surrogate changes."""

import math

import numpy as np
import pandas as pd

from psjax.checks.sensitivity import Sensitivity
from psjax.errors import check_number, check_type
from psjax.surrogate.criteria import check_margin, interval_rules, probabilities


def criteria_curve(result: Sensitivity, margin: float, threshold: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """At each value, in order away from the paper's assumption: the criteria, and each one's room to spare."""
    ace = result.draws["ace"].sortby(result.parameter, ascending=result.parameter == "sigma")
    index, draws = pd.Index(ace[result.parameter].values, name=result.parameter), ace.values
    draws = draws.reshape(len(index), -1, draws.shape[-1])
    rules, chances = (
        pd.DataFrame(interval_rules(draws, result.level), index),
        pd.DataFrame(probabilities(draws, margin), index),
    )
    return pd.concat([rules >= 0, chances], axis=1), pd.concat([rules, chances - threshold], axis=1)


def tipping_points(result: Sensitivity, *, margin: float = 0.05, threshold: float = 0.95) -> pd.DataFrame:
    """Where each conclusion of `surrogacy` first changes along a sensitivity analysis.

    The curve starts at the smallest `sigma`, or the largest prior weight on `harmed`. A probability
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
