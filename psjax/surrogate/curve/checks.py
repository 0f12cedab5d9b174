"""Checks of the straight line across trials: for curvature, and for a trend in a trial's level of the surrogate."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.surrogate.trial_level.checks import TEST_COLUMNS, about_line, further_term
from psjax.surrogate.trial_level.result import TrialLevel

CHECKS = ("curvature", "level")
CHECK_LEVEL = 0.025
"""The p-value below which either check speaks against a straight line: 0.05 for the two together."""


def line_checks(meta: TrialLevel, levels: Float[np.ndarray, " trial"], level: float) -> pd.DataFrame:
    """The coefficient of a further term in the line, with its interval and `p_value`, for each of `CHECKS`."""
    rows: object = np.nan
    if "surrogate" not in meta.alike:
        residuals = about_line(meta.line_of())
        gain = residuals.terms[:, 1]
        terms = (gain - gain.mean()) ** 2, meta.effects.axes[0].sign * levels
        rows = [further_term([(residuals, term)], level) for term in terms]
    return pd.DataFrame(rows, pd.Index(CHECKS, name="check"), TEST_COLUMNS)
