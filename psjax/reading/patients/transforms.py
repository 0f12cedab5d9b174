"""A formula's stateful transforms, such as `center` and `bs`, learned from rows that have counts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psjax.reading.cells.table import ByRow
from psjax.reading.formulas import Call

State = dict[Any, Any]  # what one call of a transform learned, in the form that formulaic reads


def apply_transform(call: Call, state: State, weight: ByRow | None, values: Any, *args: Any, **options: Any) -> Any:
    """Apply one of formulaic's stateful transforms, having learned its state from weighted rows if it has none."""
    from formulaic.transforms import TRANSFORMS

    transform = TRANSFORMS[call.function]
    if weight is not None and not state:
        # A spline's columns come as a dict, and a transform of those has a state for each.
        for key, column in values.items() if isinstance(values, dict) else [(None, values)]:
            numbers = np.asarray(column, np.float64)
            known = ~np.isnan(numbers).reshape(len(weight), -1).any(axis=1)  # the others are refused later
            learned = _LEARNERS[call.function](transform, numbers[known], weight[known], *args, **options)
            state |= learned if key is None else {key: learned}
    return transform(values, *args, _state=state, **options)


def _learn_center(_: Any, values: ByRow, weight: ByRow) -> State:
    return {"ddof": 1, "center": np.average(values, axis=0, weights=weight), "scale": None}


def _learn_scale(scale: Any, values: ByRow, weight: ByRow) -> State:
    state = _learn_center(scale, values, weight)
    squares = weight @ (values - state["center"]) ** 2
    return state | {"scale": np.sqrt(squares / (weight.sum() - _one_patient(weight)))}


def _learn_poly(_: Any, values: ByRow, weight: ByRow, degree: int = 1) -> State:
    """The three-term recurrence of the polynomials that are orthogonal under the weights (Stieltjes's procedure)."""
    alpha, squared_norms = {}, {0: weight.sum()}
    previous, current = np.zeros(len(values)), np.ones(len(values))
    for k in range(degree):
        alpha[k] = weight @ (values * current**2) / squared_norms[k]
        beta = squared_norms[k] / squared_norms[k - 1] if k else 0.0
        previous, current = current, (values - alpha[k]) * current - beta * previous
        squared_norms[k + 1] = weight @ current**2
    return {"alpha": alpha, "norms2": squared_norms}


def _learn_bs(bs: Any, values: ByRow, weight: ByRow, df: int | None = None, **options: Any) -> State:
    """A B-spline's bounds and knots. Those that `df` asks for are at quantiles of the patients, and not of the rows."""
    inner = (df or 0) - options.get("degree", 3)
    if inner > 0 and "knots" not in options:
        df, options["knots"] = None, [_quantile(values, weight, place / (inner + 1)) for place in range(1, inner + 1)]
    state: State = {}
    bs(values, df, _state=state, **options)
    return state


def _learn_cr(cr: Any, values: ByRow, weight: ByRow, *args: Any, **options: Any) -> State:
    """A natural spline's knots, which depend only on the distinct values, and any constraint that centres it."""
    state: State = {}
    cr(values, *args, _state=state, **options)
    if state["constraints"] is not None:
        basis = cr(values, _state=state | {"constraints": None})
        state["constraints"] = np.array([[np.average(column, weights=weight) for column in basis.values()]])
    return state


_LEARNERS: dict[str, Callable[..., State]] = {
    "center": _learn_center,
    "scale": _learn_scale,
    "poly": _learn_poly,
    "bs": _learn_bs,
    "cr": _learn_cr,
}


def _quantile(values: ByRow, weight: ByRow, probability: float) -> float:
    """The quantile that NumPy and R give for rows repeated by their counts, extended to fractional counts.

    With n patients in order, it is the mean value over the stretch of one patient that starts at (n - 1) p.
    """
    distinct, places = np.unique(values, return_inverse=True)
    patients_up_to, stretch = np.cumsum(np.bincount(places, weight)), _one_patient(weight)
    start = (patients_up_to[-1] - stretch) * probability
    shares = np.diff(np.clip((patients_up_to - start) / stretch, 0, 1), prepend=0)
    return float(shares @ distinct)


def _one_patient(weight: ByRow) -> float:
    """The weight of one patient: 1, or half the total of counts that are proportions, so that n - 1 is positive."""
    return min(1.0, weight.sum() / 2)
