"""Comparisons that share a control arm, in a table of trials' effects."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.core.errors import DataError
from psjax.data.quoting import quoted

ByTrial = Float[np.ndarray, " trial"]
Matrices = Float[np.ndarray, "trial 2 2"]


def covariances(surrogate_se: ByTrial, outcome_se: ByTrial, correlation: ByTrial) -> Matrices:
    """The covariance matrix of each comparison's two estimates."""
    between = correlation * surrogate_se * outcome_se
    return np.array([[surrogate_se**2, between], [between, outcome_se**2]]).transpose(2, 0, 1)


def checked_controls(
    control_id: Iterable[object] | None, control_covariance: ArrayLike | None, fields: Mapping[str, Any]
) -> tuple[tuple[str, ...] | None, Matrices | None]:
    """The names and covariances of the control arms, checked against the other `fields` of the effects."""
    if control_id is None and control_covariance is None:
        return None, None
    n_trials = len(fields["labels"])
    names = tuple(map(str, control_id)) if isinstance(control_id, Iterable) and not isinstance(control_id, str) else ()
    try:
        shared = np.array(control_covariance, float)
    except (TypeError, ValueError):
        shared = np.array(np.nan)
    if len(names) != n_trials or shared.shape != (n_trials, 2, 2) or not np.isfinite(shared).all():
        raise DataError(
            "control_id and control_covariance go together. Pass a name and a 2 by 2 matrix for each of the "
            f"{n_trials} comparisons."
        )
    if np.isnan(fields["correlation"]).any():
        raise DataError("With shared control arms, every comparison needs its correlation. Pass correlation=.")
    first = {name: shared[names.index(name)] for name in set(names)}
    for name, matrix in zip(names, shared, strict=True):
        is_covariance = min(matrix.diagonal()) >= 0 and matrix[0, 1] ** 2 <= matrix.diagonal().prod() * (1 + 1e-9)
        if not (is_covariance and np.allclose(matrix, first[name].T, atol=1e-9 * abs(matrix).max())):
            raise DataError(
                f"The control arm {quoted(name)} must have one covariance matrix in control_covariance, the same for "
                "all of its comparisons."
            )
    return names, shared
