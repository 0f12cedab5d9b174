"""The scales on which a summary compares the arms, for any endpoint."""

from typing import TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.data.cohort import Data
from psjax.display import listing
from psjax.errors import DataWarning, check_choice, warn
from psjax.model.outcomes.endpoint import endpoint_of, measured
from psjax.model.params import SCALES, effect
from psjax.model.strata import CONTROL

_Data = TypeVar("_Data", bound=Data)


def on_scale(data: _Data, at: float | None, scale: str) -> tuple[_Data, str]:
    """The data with the quantity that a summary's arguments choose, and the `contrast` to take of it."""
    endpoint = endpoint_of(data)
    check_choice("scale", scale, ("difference", "ratio", *endpoint.scales) if endpoint else SCALES)
    if endpoint and scale in endpoint.scales:
        return measured(data, at, scale), "difference"
    return measured(data, at, None), scale


def contrast(outcomes: Float[np.ndarray, "... z stratum"], scale: str) -> Float[np.ndarray, "... stratum"]:
    """Treated against control."""
    return effect(outcomes, "risk_ratio" if scale == "ratio" else scale)


def without_loose_ratios(
    table: pd.DataFrame, outcomes: Float[np.ndarray, "... z stratum"], level: float
) -> pd.DataFrame:
    """A ratio has no interval where the mean under control could be of either sign, so it is NaN, with a warning."""
    control = outcomes[..., CONTROL, :].reshape(-1, len(table))
    loose = np.minimum((control <= 0).mean(axis=0), (control >= 0).mean(axis=0)) > (1 - level) / 4
    if loose.any():
        strata = listing(table.index[loose])
        warn(f"There is no ratio in {strata}, whose mean under control may be 0. Use the difference.", DataWarning)
    return table.mask(np.broadcast_to(loose[:, None], table.shape))
