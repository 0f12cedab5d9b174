"""The scales on which a summary compares the arms, for any endpoint."""

from typing import TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from psjax.core.display import listing
from psjax.core.errors import DataWarning, check_choice, warn
from psjax.data.cohort import Data
from psjax.model.families.family import endpoint_of, measured
from psjax.model.params import SCALES, effect
from psjax.model.strata import CONTROL

_Data = TypeVar("_Data", bound=Data)


def on_scale(data: _Data, at: float | None, scale: str | None) -> tuple[_Data, str]:
    """The data with the quantity that a summary's arguments choose, and the `contrast` to take of it."""
    endpoint, scale = endpoint_of(data), "difference" if scale is None else scale
    check_choice("scale", scale, ("difference", "ratio", *endpoint.scales) if endpoint else SCALES)
    if endpoint and scale in endpoint.scales:
        return measured(data, at, scale), "difference"
    return measured(data, at, None), scale


def own_scales(data: Data) -> tuple[str, ...]:
    """The names that a summary may give to the effects as they were computed."""
    own = getattr(endpoint_of(data), "scale", None)
    return ("difference", own) if own else ("difference",)


def contrast(outcomes: Float[np.ndarray, "... z stratum"], scale: str) -> Float[np.ndarray, "... stratum"]:
    """Treated against control."""
    return effect(outcomes, "risk_ratio" if scale == "ratio" else scale)


def loose_ratios(outcomes: Float[np.ndarray, "chain draw z stratum"], level: float) -> Bool[np.ndarray, " stratum"]:
    """Where the mean under control could be of either sign, so that a ratio has no interval."""
    control = outcomes[..., CONTROL, :]
    return np.minimum((control <= 0).mean(axis=(0, 1)), (control >= 0).mean(axis=(0, 1))) > (1 - level) / 4


def without_ratios(table: pd.DataFrame, loose: Bool[np.ndarray, " stratum"]) -> pd.DataFrame:
    """A summary with NaN in these strata, and a warning if there are any."""
    if loose.any():
        strata = listing(table.index.get_level_values("stratum")[loose].unique())
        warn(f"There is no ratio in {strata}, whose means may differ in sign. Use the difference.", DataWarning)
    return table.mask(np.broadcast_to(loose[:, None], table.shape))
