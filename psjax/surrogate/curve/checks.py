"""Checks of the straight line across trials: for curvature, and for a trend in a trial's level of the surrogate."""

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special
from jaxtyping import Float

from psjax.data.controls import covariances
from psjax.surrogate.effects.comparisons import split
from psjax.surrogate.trial_level.result import TrialLevel

CHECKS = ("curvature", "level")
CHECK_LEVEL = 0.025
"""The p-value below which either check speaks against a straight line: 0.05 for the two together."""
_FEWEST = 5


def line_checks(meta: TrialLevel, levels: Float[np.ndarray, " trial"], level: float) -> pd.DataFrame:
    """The coefficient of a further term in the line, with its interval and `p_value`, for each of `CHECKS`.

    Each trial's residual from the line is regressed on that term. A trial's estimated effect on the surrogate shares
    its error with the residual, so that part is taken out first. Otherwise the errors alone would bend the line.
    Comparisons that share a control are weighted by their joint covariance.
    """
    effects, fitted = meta.effects, meta.summary()["estimate"]
    x_sign, y_sign = (axis.sign for axis in effects.axes)
    table = pd.DataFrame(np.nan, pd.Index(CHECKS, name="check"), ["estimate", "lower", "upper", "p_value"])
    if len(effects) < _FEWEST or "surrogate" in meta.alike:
        return table
    slope, weights = fitted["slope"], np.array([-fitted["slope"], 1])
    residual = effects.outcome - fitted["intercept"] - slope * effects.surrogate
    errors = covariances(effects.surrogate_se, effects.outcome_se, effects.correlation) @ weights
    variance = np.maximum(fitted["residual_sd"] ** 2 + errors @ weights, 1e-6 * effects.outcome_se**2)
    whitening, with_gain = scipy.sparse.diags(variance**-0.5).tolil(), scipy.sparse.diags(errors[:, 0]).tolil()
    for arms in (each for each in split(effects.controls) if len(each) > 1):
        assert effects.control_covariance is not None
        shared, block, same = effects.control_covariance[arms[0]] @ weights, np.ix_(arms, arms), np.eye(len(arms))
        spreads, axes = np.linalg.eigh(
            np.where(same, variance[arms], fitted["residual_sd"] ** 2 / 2 + shared @ weights)
        )
        whitening[block] = (axes / np.maximum(spreads, 1e-3 * spreads.max()) ** 0.5).T
        with_gain[block] = np.where(same, errors[arms, 0], shared[0])
    gain = x_sign * (effects.surrogate - with_gain @ (whitening.T @ (whitening @ residual)))
    for name, term in zip(CHECKS, ((gain - gain.mean()) ** 2, x_sign * levels), strict=True):
        others = whitening @ np.column_stack([np.ones(len(gain)), gain])
        both = whitening @ np.column_stack([term - term.mean(), y_sign * residual])
        term, left = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
        if term @ term > 1e-12 * (both[:, 0] @ both[:, 0]):
            estimate, freedom = term @ left / (term @ term), len(gain) - 3
            error = np.sqrt(((left - estimate * term) ** 2).sum() / freedom / (term @ term)) + 1e-300
            reach = scipy.special.stdtrit(freedom, (1 + level) / 2) * error
            p_value = 2 * scipy.special.stdtr(freedom, -abs(estimate) / error)
            table.loc[name] = estimate, estimate - reach, estimate + reach, p_value
    return table
