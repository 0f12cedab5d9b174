"""The scales on which a summary compares the arms, for any endpoint."""

from typing import TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from psjax.core.display import listing
from psjax.core.errors import DataWarning, check_choice, warn
from psjax.data.cohort import Data
from psjax.model.families.family import family_of, measured
from psjax.model.params import effect
from psjax.model.strata import CONTROL

_Data = TypeVar("_Data", bound=Data)


def on_scale(data: _Data, at: float | None, scale: str | None) -> tuple[_Data, str]:
    """Applies a summary's choice of scale: returns the data with that quantity, and the `contrast` to take of it."""
    family, scale = family_of(data), "difference" if scale is None else scale
    check_choice("scale", scale, (*family.contrasts, *family.scales))
    if scale in family.scales:
        return measured(data, at, scale), "difference"
    return measured(data, at, None), scale


def computed_scales(data: Data) -> tuple[str, ...]:
    """The names that a summary may give to the effects as they were computed."""
    return ("difference", *filter(None, [getattr(family_of(data), "scale", None)]))


def contrast(outcomes: Float[np.ndarray, "... z stratum"], scale: str) -> Float[np.ndarray, "... stratum"]:
    """Each stratum's treated mean against its control mean, as a difference or a ratio."""
    return effect(outcomes, "risk_ratio" if scale == "ratio" else scale)


def loose_ratios(outcomes: Float[np.ndarray, "chain draw z stratum"], level: float) -> Bool[np.ndarray, " stratum"]:
    """Whether each stratum's mean under control could be of either sign, so that a ratio has no interval."""
    control = outcomes[..., CONTROL, :]
    return np.minimum((control <= 0).mean(axis=(0, 1)), (control >= 0).mean(axis=(0, 1))) > (1 - level) / 4


def without_ratios(table: pd.DataFrame, loose: Bool[np.ndarray, " stratum"]) -> pd.DataFrame:
    """A table of ratios with NaN in the strata that have none, after a warning if there are any."""
    if loose.any():
        strata = listing(table.index.get_level_values("stratum")[loose].unique())
        warn(f"There is no ratio in {strata}, whose means may differ in sign. Use the difference.", DataWarning)
    return table.mask(np.broadcast_to(loose[:, None], table.shape))
