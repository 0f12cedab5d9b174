"""The bounds on the effects in some patients: their risk groups, the trimming within those, and the interval."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from psjax.checks.trimming import RiskGroup, bound, imbens_manski, risk_groups_of
from psjax.data.cohort import Records
from psjax.inference.estimating import working_model
from psjax.inference.missingness import endpoint_weights, surrogate_recorded
from psjax.inference.predictors import Predictors
from psjax.inference.responses import Responses, responses_of
from psjax.model.arrays import mid_ranks
from psjax.model.families.continuous import Means
from psjax.model.families.family import ByRow, Family
from psjax.model.strata import CONTROL, STRATA, SURROGATE, TREATED

EMPTY, UNSEEN_GROUP = "the stratum is empty", "a group's endpoint is not seen"
MAY_BE_EMPTY = "the stratum may be empty"
"""The notes on a stratum that has no bounds, and on one whose bounds are the extremes of the data."""
COLUMNS = ["lower", "upper", "ci_lower", "ci_upper", "note"]
Row = tuple[float, float, float, float, str]
# Bounds from many small groups are too narrow, so the groups are few and large.
_MOST_PATTERNS, _FEWEST_IN_PATTERN, _PATIENTS_IN_GROUP = 12, 20, 75
_MOST_BY_ENDPOINT = 4
FEWEST, _CLEAR = 10, 2  # the patients in each arm of a stratum, and the standard errors by which its share passes zero


def is_populated(share: float, se: float, smaller_arm: float) -> bool:
    """Whether a stratum is shown to hold enough patients for a large-sample interval on its effect."""
    return bool(share * smaller_arm >= FEWEST and share > _CLEAR * se)


def patient_bounds(family: Family, rows: Records, strata: Sequence[int], monotone: bool, level: float) -> pd.DataFrame:
    """The bounds by stratum, with their Imbens-Manski interval, in rows from trials that have two arms.

    Risk groups are used for a stratum only if they narrow its bounds, which chance can undo.
    """
    (_, represents), arms = surrogate_recorded(family, rows), np.bincount(rows.z, rows.weight)
    if not represents.all():
        rows, represents = rows.take(represents > 0), represents[represents > 0]
    predictors = Predictors.of(rows.trial, rows.outcome)
    responses = responses_of(family, rows, (2 * rows.z + rows.s).astype(int), predictors)
    responses = responses._replace(mass=responses.mass * endpoint_weights(rows, predictors))
    risk = _risk(rows, responses)
    groupings = [0 * risk, *[risk] * bool(risk.any())]
    choices: dict[str, list[Row]] = {STRATA[stratum]: [] for stratum in strata}
    for grouping in groupings:
        risks = risk_groups_of(rows, responses, represents, grouping, family.measure().span)
        unseen = _unseen_groups(family, rows, grouping)
        for stratum in strata:
            if any((z, SURROGATE[z][stratum]) in unseen for z in (CONTROL, TREATED)):
                choices[STRATA[stratum]].append((np.nan, np.nan, np.nan, np.nan, UNSEEN_GROUP))
            else:
                choices[STRATA[stratum]].append(_row(family, risks, arms, stratum, monotone, level))
    found = [each[0] if np.isnan(each[0][0]) else min(each, key=_width) for each in choices.values()]
    return pd.DataFrame(found, pd.Index(choices, name="stratum"), COLUMNS)


def _width(row: Row) -> float:
    return float(np.nan_to_num(row[1] - row[0], nan=np.inf))


def _unseen_groups(family: Family, rows: Records, risk: Int[np.ndarray, " row"]) -> set[tuple[int, int]]:
    """The arms and values of S whose patients, in some risk group, all lack the endpoint or were not followed."""
    narrow = rows.unadjusted()
    group = (4 * risk + 2 * rows.z + rows.s).astype(int)
    return {divmod(each % 4, 2) for each in np.unique(group) if not family.followed(narrow.take(group == each).known())}


def _row(
    family: Family,
    risks: Sequence[RiskGroup],
    arms: Float[np.ndarray, " z"],
    stratum: int,
    monotone: bool,
    level: float,
) -> Row:
    lower, upper = (bound(risks, arms.sum(), stratum, sign, monotone) for sign in (1, -1))
    if lower is None or upper is None:
        return np.nan, np.nan, np.nan, np.nan, EMPTY
    measure = family.measure()
    widest = np.inf if measure.unbounded else measure.span
    if not all(is_populated(each.share, each.share_se, arms.min()) for each in (lower, upper)):
        return lower.value, upper.value, -widest, widest, MAY_BE_EMPTY if measure.unbounded else ""
    least, most = imbens_manski(lower, upper, level)
    return lower.value, upper.value, max(least, -widest), min(most, widest), ""


def _risk(rows: Records, responses: Responses) -> Int[np.ndarray, " row"]:
    """Each row's risk group: its trial, its pattern of covariates, or its quantile of predicted endpoint and of S."""
    nobody = np.zeros(len(rows.z), int)

    def smallest_arm(risk: Int[np.ndarray, " row"]) -> float:
        return float(np.bincount(2 * risk + rows.z, rows.weight, 2 * risk.max() + 2).min())

    def if_large(risk: Int[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
        risk = np.unique(risk, return_inverse=True)[1]
        return risk if smallest_arm(risk) >= _FEWEST_IN_PATTERN else nobody

    if np.ptp(rows.trial):
        return if_large(rows.trial)
    if not rows.covariates.shape[1]:
        return nobody
    pattern = nobody
    for values in rows.covariates.T:
        if pattern.max() < _MOST_PATTERNS:
            pattern = pd.factorize(pattern * len(values) + pd.factorize(values)[0])[0]
    if pattern.max() < _MOST_PATTERNS and (patterns := if_large(pattern)).any():
        return patterns
    n_groups = int(smallest_arm(nobody) // _PATIENTS_IN_GROUP)
    by_surrogate = 2 if n_groups >= 4 else 1
    by_endpoint = int(np.clip(n_groups // by_surrogate, 1, _MOST_BY_ENDPOINT))
    groups = np.column_stack([rows.z, rows.s, rows.z * rows.s])
    prognosis = _predicted(rows, rows.outcome, groups, responses.total, responses.exposure)
    risk = mid_ranks(prognosis, rows.weight, by_endpoint).astype(int)
    propensity, half = _predicted(rows, rows.strata, groups[:, :1], rows.s, np.ones(len(risk))), nobody.copy()
    for members in (risk == each for each in np.unique(risk)):
        half[members] = mid_ranks(propensity[members], rows.weight[members], by_surrogate).astype(int)
    return next((found for found in map(if_large, (2 * risk + half, risk)) if found.any()), nobody)


def _predicted(rows: Records, terms: np.ndarray, groups: np.ndarray, total: ByRow, exposure: ByRow) -> ByRow:
    """The part of a linear regression that the terms give, when it also has an intercept for each observed group."""
    model = working_model(Predictors.of(rows.trial, groups, terms), Means(), rows.weight, total, exposure)
    return np.round(terms @ model.coefficients[1 + groups.shape[1] :], 9)
