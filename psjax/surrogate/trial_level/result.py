"""`TrialLevel`: a fitted trial-level meta-analysis, with its summaries, predictions and surrogacy criteria."""

import dataclasses
import functools
import os
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.core.display import Block, Result, a, warning_blocks
from psjax.core.errors import Message, check_level
from psjax.data.effects import TrialEffects
from psjax.storage import write
from psjax.surrogate.regression import ConventionalLine, conventional_line
from psjax.surrogate.trial_level.cautions import TRIAL_LEVEL_WARNINGS, alike
from psjax.surrogate.trial_level.criteria import judged
from psjax.surrogate.trial_level.inference.bayes import Draws
from psjax.surrogate.trial_level.inference.density import case_of
from psjax.surrogate.trial_level.inference.likelihood import Profile
from psjax.surrogate.trial_level.inference.quantities import (
    NAMES,
    Inference,
    NewTrial,
    Quantity,
    check_fitted_scale,
    line_at,
    summarise,
)
from psjax.surrogate.trial_level.prediction import TrialPrediction, TrialThreshold, predicted, threshold
from psjax.surrogate.trial_level.validation import TrialValidation, can_validate, count_folds, validate

ESTIMATES = {
    "bayes": "Posterior medians with 95% credible intervals",
    "reml": "REML estimates with 95% profile intervals",
    "ml": "Maximum-likelihood estimates with 95% profile intervals",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TrialLevel(Result):
    """A bivariate meta-analysis fitted by `trial_level`. Ratios are on the log scale, except in print and figures.

    Attributes:
        draws: For "bayes", each row of `summary` over chain and draw, and any unknown `within_correlation`.
        by_correlation: If some within-trial correlation is unknown, the fit at five values of it: the `estimate`,
            `lower` and `upper` of the correlation across trials, the `slope` and the `threshold` effect.
    """

    effects: TrialEffects
    method: str
    seed: int
    draws: xr.Dataset | None
    _maximum: Float[np.ndarray, " 4"] | None
    converged: bool
    by_correlation: pd.DataFrame | None
    warnings: tuple[str, ...]
    versions: dict[str, str]
    _validations: dict[tuple[int, float], TrialValidation] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def _fit(self) -> Inference:
        if self._maximum is None:
            return Draws.from_dataset(self.draws)
        return Profile.from_maximum(case_of(self.effects), self.method == "reml", self._maximum)

    def summary(self, *, level: float = 0.95, scale: str | None = None) -> pd.DataFrame:
        """Estimates and intervals for the means, spreads, correlation and regression line of the trials' true effects.

        The rows are mean_surrogate, mean_outcome, sd_surrogate, sd_outcome, correlation, r2, intercept, slope and
        residual_sd, and the columns `estimate`, `lower` and `upper`. A limit is at a boundary, such as a correlation
        of 1, if the data allow that value. For "reml" and "ml", the line is unbounded if the effects on the surrogate
        may not vary, and has no estimate if they do not. For "bayes", the correlation and r2 have NaN as their estimate
        if either true effect may be the same in all trials: their medians would be the prior's.
        """
        check_fitted_scale(scale, self.effects.outcome_scale)
        rows = summarise(self._fit, check_level(level))
        table = pd.DataFrame(rows, pd.Index(NAMES, name="parameter"), ["estimate", "lower", "upper"])
        if self.draws is not None and self.alike:
            table.loc[["correlation", "r2"], "estimate"] = np.nan
        return table

    @functools.cached_property
    def alike(self) -> tuple[str, ...]:
        """The variables, as "surrogate" and "outcome", on which the trials' true effects may not differ at all."""
        return alike(self._fit.summary(0.95))

    @property
    def can_validate(self) -> bool:
        """Whether there are enough trials for `cross_validate`."""
        return can_validate(self.effects)

    @property
    def standard_errors(self) -> pd.Series:
        """The two mean effects' standard errors: by generalised least squares, or posterior standard deviations."""
        return pd.Series(self._fit.mean_errors, NAMES[:2])

    @property
    def regression(self) -> ConventionalLine:
        """The conventional regression of the trials' estimates, which ignores their errors. It has its own `summary`.

        Trials are weighted by size if the effects have their `patients`, and otherwise by precision on the endpoint.
        """
        return conventional_line(self.effects, "precision" if self.effects.patients is None else "size")

    @property
    def two_r_squared(self) -> Message:
        """A sentence with the conventional R-squared, that of the true effects, and why they differ."""
        conventional, allowing = (table.loc["r2"].tolist() for table in (self.regression.summary(), self.summary()))
        values = {"conventional": tuple(conventional), "allowing": tuple(allowing), "variables": self.alike}
        return TRIAL_LEVEL_WARNINGS.message("two_r_squared", **values)

    def predict(self, effect: float | str, se: float | None = None, *, level: float = 0.95) -> TrialPrediction:
        """Predict the true effect on the endpoint in a new trial, from its effect on the surrogate.

        The new trial is taken to be exchangeable with the others, so a noisy effect is shrunk toward the trials' mean.

        Args:
            effect: On the scale of `effects.surrogate`, and so the log of a ratio. Or text as a paper prints it, such
                as "0.78 (0.65-0.94)", which for a ratio is the ratio itself.
            se: Its standard error. Without one, the effect is taken to be the true one.
        """
        return predicted(self._fit, self.effects, effect, se, level, self.warnings)

    def band(self, effects: ArrayLike, *, level: float = 0.95) -> pd.DataFrame:
        """The predicted effect on the endpoint, with its prediction interval, at each true effect on the surrogate."""
        return self._along(effects, level, lambda value: NewTrial(value).outcome)

    def line(self, effects: ArrayLike, *, level: float = 0.95) -> pd.DataFrame:
        """The line of the true effects at each effect on the surrogate, with the interval of the line itself."""
        return self._along(effects, level, line_at)

    def _along(self, effects: ArrayLike, level: float, quantity: Callable[[float], Quantity]) -> pd.DataFrame:
        values, level = np.ravel(np.asarray(effects, float)), check_level(level)
        if not np.isfinite(values).all():
            raise ValueError("effects has a value that is not finite. Pass numbers.")
        rows = [self._fit.limits(quantity(value), level) for value in values]
        return pd.DataFrame(rows, pd.Index(values, name="surrogate_effect"), ["estimate", "lower", "upper"])

    def threshold_effect(self, se: float = 0.0, *, level: float = 0.95) -> TrialThreshold:
        """The least benefit on the surrogate whose whole prediction interval is a benefit on the endpoint.

        Args:
            se: The standard error that the new trial will have. With 0 the threshold is for its true effect.
        """
        return threshold(self._fit, self.effects, se, level, self.warnings)

    def cross_validate(
        self, *, folds: int | None = None, level: float = 0.95, progress: bool = True
    ) -> TrialValidation:
        """Predict each trial's estimated effect on the endpoint from its surrogate effect and a fit to the others.

        The intervals include the estimate's own noise. All refits run in one batch, and the result is kept.

        Args:
            folds: The number of refits. By default each trial is left out alone; with over 200 there are 10.

        Raises:
            IdentificationError: With fewer than four trials.
        """
        key = count_folds(self.effects, folds), check_level(level)
        if key not in self._validations:
            self._validations[key] = validate(self.effects, self.method, self.seed, *key, progress)
        return self._validations[key]

    def criteria(self) -> pd.DataFrame:
        """Judge the surrogate by the criteria of NICE's Decision Support Unit, IQWiG and FLASH, after cross-validating.

        A row has its `source`, the `rule`, its `figures` (also as `estimate`, `lower` and `upper`) and a `status`:
        "met", "not met" where the data speak against it, or "undecided". The manual says how each is read.
        """
        return judged(self.effects, self.summary(), self.cross_validate() if self.can_validate else None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a netCDF file, with the effects, the fit and any cross-validation, that `load` reads back."""
        write(self, path)

    def _blocks(self) -> list[Block]:
        x, y = self.effects.axes
        blocks: list[Block] = [
            *self.effects.describe(),
            f"The trials' true effects, by the bivariate random-effects model. {ESTIMATES[self.method]}"
            f"{'; ratios are on the log scale' * (x.is_ratio or y.is_ratio)}:",
            self.summary(),
            self.two_r_squared,
        ]
        if (table := self.by_correlation) is not None:
            blocks += [
                f"At each value of the unknown within-trial correlation: the correlation across trials, the slope, "
                f"and the threshold effect as {a(x.measure)}.",
                table.assign(threshold=x.shown(table["threshold"])).rename(index="{:g}".format).rename_axis("within"),
            ]
        return [*blocks, self.threshold_effect().reason, *warning_blocks(self.warnings)]
