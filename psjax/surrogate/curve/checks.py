"""Checks of the straight line across trials: for curvature, and for a trend in a trial's level of the surrogate."""

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from psjax.surrogate.trial_level.result import TrialLevel

CHECKS = ("curvature", "level")
CHECK_LEVEL = 0.025
"""The p-value below which either check speaks against a straight line: 0.05 for the two together."""
_FEWEST = 5


def line_checks(meta: TrialLevel, levels: Float[np.ndarray, " trial"], level: float) -> pd.DataFrame:
    """The coefficient of a further term in the line, with its interval and `p_value`, for each of `CHECKS`.

    Each trial's residual from the line is regressed on that term. A trial's estimated effect on the surrogate shares
    its error with the residual, so that part is taken out first. Otherwise the errors alone would bend the line.
    """
    effects, fitted = meta.effects, meta.summary()["estimate"]
    x_sign, y_sign = (axis.sign for axis in effects.axes)
    table = pd.DataFrame(np.nan, pd.Index(CHECKS, name="check"), ["estimate", "lower", "upper", "p_value"])
    if len(effects) < _FEWEST or "surrogate" in meta.alike:
        return table
    slope, x_variance = fitted["slope"], effects.surrogate_se**2
    covariance = effects.correlation * effects.surrogate_se * effects.outcome_se
    residual = effects.outcome - fitted["intercept"] - slope * effects.surrogate
    variance = fitted["residual_sd"] ** 2 + effects.outcome_se**2 - 2 * slope * covariance + slope**2 * x_variance
    variance = np.maximum(variance, 1e-6 * effects.outcome_se**2)
    gain = x_sign * (effects.surrogate - (covariance - slope * x_variance) / variance * residual)
    for name, term in zip(CHECKS, ((gain - gain.mean()) ** 2, x_sign * levels), strict=True):
        others = np.column_stack([np.ones(len(gain)), gain]) / variance[:, None] ** 0.5
        both = np.column_stack([term - term.mean(), y_sign * residual]) / variance[:, None] ** 0.5
        term, left = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
        if term @ term > 1e-12 * (both[:, 0] @ both[:, 0]):
            estimate, freedom = term @ left / (term @ term), len(gain) - 3
            error = np.sqrt(((left - estimate * term) ** 2).sum() / freedom / (term @ term)) + 1e-300
            reach = scipy.special.stdtrit(freedom, (1 + level) / 2) * error
            p_value = 2 * scipy.special.stdtr(freedom, -abs(estimate) / error)
            table.loc[name] = estimate, estimate - reach, estimate + reach, p_value
    return table
