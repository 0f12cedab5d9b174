"""The conventional regression across trials, of the estimated effects on the endpoint on those on the surrogate."""

import dataclasses
import math

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from psjax.core.display import Block, Result
from psjax.core.errors import check_choice, check_level, check_own_scale
from psjax.data.effects import TrialEffects

ByTrial = Float[np.ndarray, " trial"]
WEIGHTS = {"precision": "by their precision on the endpoint", "size": "by their number of patients", "equal": "equally"}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Regression:
    """The conventional trial-level line: observed effect on the endpoint against that on the surrogate.

    Sampling errors in the two effects are correlated and are not allowed for, so `r_squared` is descriptive. `rmse` is
    of leave-one-out predictions. A figure is NaN where the trials have no variation to determine it. In a
    `CrossValidation`, trials are weighted by size.
    """

    intercept: float
    slope: float
    r_squared: float
    rmse: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ConventionalLine(Regression, Result):
    """A `Regression` with its intervals: the `regression` of a `TrialLevel` or of an `Association`.

    Attributes:
        effects: The trials' estimates that it was fitted to.
        weights: How the trials were weighted: by "precision" on the endpoint, by "size" or "equal".
    """

    effects: TrialEffects
    weights: str

    def summary(self, *, level: float = 0.95, weights: str | None = None, scale: str | None = None) -> pd.DataFrame:
        """The `r2`, `intercept` and `slope`, as `estimate`, `lower` and `upper`. Ratios are on the log scale.

        The line has the usual t intervals of weighted least squares, and R-squared that of Fisher's z for its root.
        All take the trials' estimates as independent data.

        Args:
            weights: Other weights for the trials: "precision", "size" or "equal".
        """
        check_own_scale(scale, [self.effects.outcome_scale], "Compute the effects on that scale, and fit again.")
        if weights is not None:
            return conventional_line(self.effects, weights).summary(level=level)
        x, y, weight = self.effects.surrogate, self.effects.outcome, _weights(self.effects, self.weights)
        n_trials, chance = len(x), (1 + check_level(level)) / 2
        rows = np.full((3, 3), np.nan)
        if math.isfinite(self.slope) and n_trials > 2:
            centre, residuals = np.average(x, weights=weight), y - self.intercept - self.slope * x
            variances = np.array([centre**2, 1]) / (weight @ (x - centre) ** 2) + [1 / weight.sum(), 0]
            reach = scipy.special.stdtrit(n_trials - 2, chance) * np.sqrt(
                variances * (weight @ residuals**2) / (n_trials - 2)
            )
            rows[1:] = np.array([[self.intercept], [self.slope]]) + np.outer(reach, [0, -1, 1])
            margin = scipy.special.ndtri(chance) / math.sqrt(max(n_trials - 3, 1e-300))
            limits = np.tanh(np.arctanh(np.clip(self.r_squared, 0, 1 - 1e-15) ** 0.5) + np.array([-margin, margin]))
            rows[0] = self.r_squared, *limits.clip(0) ** 2
        return pd.DataFrame(
            rows, pd.Index(["r2", "intercept", "slope"], name="parameter"), ["estimate", "lower", "upper"]
        )

    def _blocks(self) -> list[Block]:
        return [
            f"The conventional regression of {len(self.effects):,} trials' estimated effects, weighted "
            f"{WEIGHTS[self.weights]}, with 95% intervals. It ignores their sampling errors:",
            self.summary(),
        ]


def conventional_line(effects: TrialEffects, weights: str) -> ConventionalLine:
    """The regression of the trials' estimates, with one of the `WEIGHTS`."""
    line, _ = regress(effects.surrogate, effects.outcome, _weights(effects, weights))
    return ConventionalLine(*dataclasses.astuple(line), effects, weights)  # type: ignore[call-arg]


def _weights(effects: TrialEffects, kind: str) -> ByTrial:
    check_choice("weights", kind, WEIGHTS)
    if kind != "size":
        return effects.outcome_se**-2.0 if kind == "precision" else np.ones(len(effects))
    if effects.patients is None:
        raise ValueError(
            'These effects lack the trials\' sizes. Pass weights="precision", or give TrialEffects patients=.'
        )
    return effects.patients


def regress(x: ByTrial, y: ByTrial, weight: ByTrial) -> tuple[Regression, ByTrial]:
    """The weighted regression of `y` on `x` across trials, and each trial's prediction from the fit to the others."""

    def line(w: ByTrial) -> tuple[float, float]:
        mean_x, mean_y = np.average(x, weights=w), np.average(y, weights=w)
        spread = np.average((x - mean_x) ** 2, weights=w)
        slope = np.average((x - mean_x) * (y - mean_y), weights=w) / spread if spread > 1e-20 else math.nan
        return float(mean_y - slope * mean_x), float(slope)

    intercept, slope = line(weight)
    variance = np.average((y - np.average(y, weights=weight)) ** 2, weights=weight)
    residual = np.average((y - intercept - slope * x) ** 2, weights=weight)
    lines = np.array([line(weight * (np.arange(len(x)) != left_out)) for left_out in range(len(x))])
    predicted = lines[:, 0] + lines[:, 1] * x
    r_squared = float(1 - residual / variance) if variance > 1e-20 else math.nan
    return Regression(intercept, slope, r_squared, math.sqrt(np.mean((predicted - y) ** 2))), predicted
