"""`Predictiveness`: the fitted causal effect predictiveness curve, with its checks and predictions."""

import dataclasses
import math
import os

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.core.display import Block, Phrasebook, Result, Vocabulary, brief, p_text, percent, warning_blocks
from psjax.core.errors import Message, check_level, check_own_scale
from psjax.data.cohort import Data
from psjax.storage import write
from psjax.surrogate.curve.checks import CHECK_LEVEL, line_checks
from psjax.surrogate.trial_level.prediction import TrialPrediction, TrialThreshold
from psjax.surrogate.trial_level.result import ESTIMATES, TrialLevel
from psjax.surrogate.trial_level.validation import TrialValidation

CURVE_MESSAGES = Phrasebook()


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Predictiveness(Result):
    """The causal effect predictiveness curve: the result of `predictiveness`.

    In patients whose surrogate treatment improves by some gain, its benefit on the endpoint is `direct + slope * gain`.
    Gains and benefits are positive in the direction that is `better`, and are in the units of the two variables.

    Attributes:
        trial_level: The bivariate model of the trials' effects, as differences, from which the curve is read.
        surrogate_sd: The standard deviation of the surrogate among patients of one trial and arm.
        levels: Each trial's level of the surrogate, in both arms together.
        moved: The shares of patients whose surrogate is `improved` and `worsened` by treatment. They depend on the
            correlation of a patient's surrogate under the two arms, which no data show, so each row assumes one.
    """

    trials: Data
    trial_level: TrialLevel
    _within: tuple[float, ...]
    surrogate_sd: float
    levels: Float[np.ndarray, " trial"]
    moved: pd.DataFrame
    versions: dict[str, str]

    @property
    def signs(self) -> tuple[int, int]:
        """What turns a difference between the arms into a gain on the surrogate, and into a benefit on the endpoint."""
        surrogate, outcome = self.trial_level.effects.axes
        return surrogate.sign, outcome.sign

    @property
    def estimable(self) -> bool:
        """Whether the trials' true effects on the surrogate are shown to differ, without which there is no slope."""
        return "surrogate" not in self.trial_level.alike

    @property
    def seed(self) -> int:
        """The seed that repeats this fit."""
        return self.trial_level.seed

    def summary(self, *, level: float = 0.95, scale: str | None = None) -> pd.DataFrame:
        """The curve's parameters, as `estimate`, `lower` and `upper`. A positive one is a benefit.

        `direct` is the effect on the endpoint where the surrogate is unchanged, and `slope` what each unit of gain on
        the surrogate adds. Unless the curve is `estimable`, those two have only limits. `direct_sd` is the standard
        deviation of the trials' own direct effects. `within_slope` is the regression of the endpoint on the surrogate
        among patients of one trial and arm, which anything that affects both will confound.
        """
        check_own_scale(scale, ["difference"], "For a survival time, pass scale to predictiveness.")
        table, (x, y) = self.trial_level.summary(level=level), self.signs
        estimate, error = self._within
        within = estimate + scipy.special.ndtri((1 + level) / 2) * error * np.array([0, -1, 1])
        rows = {
            "direct": _signed(table.loc["intercept"].to_numpy(), y),
            "slope": _signed(table.loc["slope"].to_numpy(), x * y),
            "direct_sd": table.loc["residual_sd"].to_numpy(),
            "within_slope": _signed(within, x * y),
        }
        summary = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"), table.columns)
        if not self.estimable:
            summary.loc[["direct", "slope"], "estimate"] = np.nan
        return summary

    def band(self, gains: ArrayLike, *, level: float = 0.95) -> pd.DataFrame:
        """The curve itself: the benefit at each gain on the surrogate, with its pointwise interval."""
        (x, y), gains = self.signs, np.ravel(np.asarray(gains, float))
        line = self.trial_level.line(x * gains, level=level)
        return pd.DataFrame([_signed(row, y) for row in line.to_numpy()], pd.Index(gains, name="gain"), line.columns)

    def checks(self, *, level: float = 0.95) -> pd.DataFrame:
        """Two checks of the straight line, each as the coefficient of a further term, with its interval and `p_value`.

        `curvature` is of the squared gain on the surrogate, and `level` of how good a trial's patients' surrogate is.
        They are NaN with fewer than five trials, or if the curve is not `estimable`.
        """
        return line_checks(self.trial_level, self.levels, check_level(level))

    def tipping_point(self, *, level: float = 0.95) -> float:
        """How steeply a direct benefit would have to grow with the gain on the surrogate to put the slope in doubt.

        Such a trend cannot be told from the slope, and comes off it one for one. The tipping point is in the slope's
        units, and is NaN if the slope is not shown to be positive in the first place.
        """
        estimate, lower, _ = self.summary(level=level).loc["slope"]
        return lower if lower > 0 and not math.isnan(estimate) else math.nan

    def predict(self, effect: float | str, se: float | None = None, *, level: float = 0.95) -> TrialPrediction:
        """Predicts a new trial's true effect on the endpoint, as `TrialLevel.predict` does.

        Both effects are differences as a trial reports them, treated less control, whichever way is better.
        """
        return self.trial_level.predict(effect, se, level=level)

    def threshold_effect(self, se: float = 0.0, *, level: float = 0.95) -> TrialThreshold:
        """The least effect on the surrogate that predicts a benefit, as for `TrialLevel.threshold_effect`."""
        return self.trial_level.threshold_effect(se, level=level)

    def cross_validate(
        self, *, folds: int | None = None, level: float = 0.95, progress: bool = True
    ) -> TrialValidation:
        """Predicts each trial's effect on the endpoint from the others, as `TrialLevel.cross_validate` does."""
        return self.trial_level.cross_validate(folds=folds, level=level, progress=progress)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the trial-level fit, and those of the checks that speak against a straight line."""
        p_values = self.checks()["p_value"]
        failed = p_values[p_values < CHECK_LEVEL].items()
        against = (CURVE_MESSAGES.message("line_doubted", check=name, p_value=float(p)) for name, p in failed)
        return *self.trial_level.warnings, *against

    @property
    def assumption(self) -> Message:
        """A sentence on the assumption that cannot be checked, with the tipping point if there is one."""
        point = self.tipping_point()
        share = point / self.summary().at["slope", "estimate"]
        values = {"point": None, "share": None} if math.isnan(point) else {"point": float(point), "share": float(share)}
        return CURVE_MESSAGES.message("dose_unchecked", **values)

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file that `load` reads back. It holds the rows of `Patients` only if `patients` is true."""
        write(self, path, patients)

    def _blocks(self) -> list[Block]:
        meta = self.trial_level
        x, y = meta.effects.axes
        unknown = (
            "The direct effect and the slope are not estimable, since the effects on the surrogate may not differ."
        )
        return [
            self.trials.describe()[0],
            *meta.effects.notes,
            f"The causal effect predictiveness curve: the benefit in {y.noun} ({y.better} is better) is direct + slope "
            f"times the gain in {x.noun} ({x.better} is better). {ESTIMATES[meta.method]}:",
            self.summary(),
            *[unknown] * (not self.estimable),
            self.assumption,
            *warning_blocks(self.warnings),
        ]


def _signed(limits: np.ndarray, sign: int) -> np.ndarray:
    """An estimate and its limits times a sign, with the lower limit still first."""
    return limits if sign > 0 else -limits[[0, 2, 1]]


@CURVE_MESSAGES.add
def line_doubted(words: Vocabulary, check: str, p_value: float) -> str:
    fault = "bends" if check == "curvature" else f"shifts with a trial's level of {words.surrogate}"
    return (
        f"The line across trials {fault} ({p_text(p_value)}), so one direct effect and one slope do not describe them "
        "all. The direct effect is then unreliable, and so is a prediction for a trial unlike these."
    )


@CURVE_MESSAGES.add
def dose_unchecked(words: Vocabulary, point: float | None, share: float | None) -> str:
    text = (
        f"One assumption cannot be checked here: that treatments which do more to {words.surrogate} do not also do "
        "more by other routes."
    )
    if point is None or share is None:
        return f"{text} Such a trend would be read as slope."
    return f"{text} The slope would be in doubt if other routes explained {brief(point)} of it ({percent(share)})."
