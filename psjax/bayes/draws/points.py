"""The draws of an endpoint that is not binary, from which its quantity can be had at any time and on any scale."""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from psjax.model.spec import Model


def compared_points(draws: xr.Dataset, model: Model) -> Float[np.ndarray, "chain draw z stratum point"]:
    """Those that the effects compare."""
    return draws["pooled_points" if model.random_effects else "typical_points"].values


def points_by(draws: xr.Dataset, model: Model, by: str) -> tuple[Float[np.ndarray, "draw row point"], pd.Index]:
    """Those of each arm, by "stratum", by "surrogate" or as a whole, with their labels."""
    groups, index = draws["group_points"].values, pd.Index([0, 1], name="z")
    if by == "stratum":
        points, index = (
            compared_points(draws, model),
            pd.MultiIndex.from_product([index, model.strata], names=["z", by]),
        )
    elif by == "surrogate":
        points, index = groups[..., :2, :], pd.MultiIndex.from_product([index, (0, 1)], names=["z", "s"])
    else:
        points = groups[..., 2, :]
    exists = np.arange(len(index)) != (1 if model.one_sided and by == "surrogate" else -1)
    return points.reshape(-1, len(index), points.shape[-1])[:, exists], index[exists]
