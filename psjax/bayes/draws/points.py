"""The draws of an endpoint that is not binary, from which its quantity can be had at any time and on any scale."""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from psjax.data.cohort import Data, check_untruncated, is_truncated
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.spec import Model


def points_by(
    draws: xr.Dataset, data: Data, model: Model, by: str
) -> tuple[Float[np.ndarray, "draw row point"], pd.Index]:
    """Posterior draws of the endpoint's mean or survival curve in each arm, by "stratum", "surrogate" or "arm"."""
    points, index = draws["group_points"].values[..., 2, :], pd.Index([0, 1], name="z")
    if by == "stratum":
        points = draws["pooled_points" if hierarchy_of(model).pools else "typical_points"].values
        index = pd.MultiIndex.from_product([index, model.strata], names=["z", by])
    elif by == "surrogate":
        points = draws["group_points"].values[..., :2, :]
        index = pd.MultiIndex.from_product([index, (0, 1)], names=["z", "s"])
    exists = np.array([by != "surrogate" or bool(model.structure.strata.compatible(*row)) for row in index])
    if is_truncated(data):
        if by == "arm":
            check_untruncated(data)
        exists &= index.get_level_values(1) == (model.strata[0] if by == "stratum" else 1)
    return points.reshape(-1, len(index), points.shape[-1])[:, exists], index[exists]
