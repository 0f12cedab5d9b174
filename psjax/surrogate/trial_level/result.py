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

from psjax.core.display import Block, Result, a, percent, warning_blocks
from psjax.core.errors import Message, check_level
from psjax.data.effects import TrialEffects
from psjax.storage import write
from psjax.surrogate.regression import ConventionalLine, conventional_line
from psjax.surrogate.trial_level.cautions import TRIAL_LEVEL_WARNINGS, alike
from psjax.surrogate.trial_level.checks import influence, small_study_effects
from psjax.surrogate.trial_level.criteria import in_words, judged
from psjax.surrogate.trial_level.groups.result import Groups
from psjax.surrogate.trial_level.inference.bayes import Draws
from psjax.surrogate.trial_level.inference.cases import case_of
from psjax.surrogate.trial_level.inference.likelihood import Profile
from psjax.surrogate.trial_level.inference.quantities import (
    NAMES,
    Inference,
    NewTrial,
    Quantity,
    check_fitted_scale,
    line_at,
)
from psjax.surrogate.trial_level.line import Line
from psjax.surrogate.trial_level.prediction import TrialPrediction, TrialThreshold, crossing, predicted, threshold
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
            `lower` and `upper` of the correlation across trials, the `slope` and the `threshold` effect. None with
            groups, which estimate it.
        groups: If the effects have groups, the draws of their lines. `draws` are then those of the typical group, with
            the standard deviations `intercept_between_groups` and `slope_between_groups`.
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
    groups: Groups | None = dataclasses.field(default=None, kw_only=True)

    @functools.cached_property
    def _fit(self) -> Inference:
        if self._maximum is None:
            return Draws.from_dataset(self.draws)
        return Profile.from_maximum(case_of(self.effects), self.method == "reml", self._maximum)

    def line_of(self, group: object = None, *, borrow: bool = True, to_predict: bool = False) -> Line:
        """A group's line. With no group it is the typical one or, `to_predict`, that of a group not yet seen."""
        effects = self.effects.take(self.effects.in_group(group))
        if not borrow and group is None:
            raise ValueError("borrow=False asks for one group's line by itself. Name it with group=.")
        if self.groups is None or (group is None and not to_predict):
            return Line(self._fit, effects)
        name = None if group is None else effects.group_names[0]
        fit = self.groups.fit(name, borrow)
        return Line(fit.with_mean_integrated() if to_predict else fit, effects, name, unseen=name is None)

    @property
    def _lines(self) -> list[Line]:
        return [self.line_of(group) for group in self.effects.group_names or [None]]

    def summary(
        self, *, level: float = 0.95, scale: str | None = None, group: str | None = None, borrow: bool = True
    ) -> pd.DataFrame:
        """Estimates and intervals for the means, spreads, correlation and regression line of the trials' true effects.

        The rows are mean_surrogate, mean_outcome, sd_surrogate, sd_outcome, correlation, r2, intercept, slope and
        residual_sd, and the columns `estimate`, `lower` and `upper`. A limit is at a boundary, such as a correlation
        of 1, if the data allow that value. For "reml" and "ml", the line is unbounded if the effects on the surrogate
        may not vary, and has no estimate if they do not. For "bayes", the correlation and r2 have NaN as their estimate
        if either true effect may be the same in all trials: their medians would be the prior's.

        Args:
            group: If the effects have groups, one of them. By default the typical one, at the centre of those that are
                exchangeable.
            borrow: False for that group's fit by itself.
        """
        check_fitted_scale(scale, self.effects.outcome_scale)
        return self.line_of(group, borrow=borrow).summary(check_level(level))

    def by_group(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each group's slope with borrowing, beside its slope when it is fitted alone.

        A row has the group's `trials` with both effects; the slope's `estimate`, `lower` and `upper`; the same three
        ending in `_alone`, which take three trials; `p_exchangeable`; and the `threshold` effect, NaN for none.
        A slope alone has only limits if the group's effects on the surrogate may not differ at all.
        """
        if self.groups is None:
            raise ValueError("by_group takes two groups or more. Read the effects with group=, or pass groups=.")
        table = self.groups.slopes(self.effects, level := check_level(level))
        return table.assign(threshold=[crossing(line, 0.0, level, 1) for line in self._lines])

    def within_correlation(self, *, level: float = 0.95, group: str | None = None) -> pd.Series:
        """The within-trial correlation of the trials that lack theirs, as its `estimate`, `lower` and `upper`."""
        if self.draws is None or not self.effects.unknown.any():
            raise ValueError('A within-trial correlation is estimated only where it is unknown, and by method="bayes".')
        limits = self.line_of(group).fit.limits(lambda at: (at.within, 0.0), check_level(level))
        return pd.Series(limits, ["estimate", "lower", "upper"])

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
        complete = self.effects.take(self.effects.complete)
        return conventional_line(complete, "precision" if complete.patients is None else "size")

    @property
    def two_r_squared(self) -> Message:
        """A sentence with the conventional R-squared, that of the true effects, and why they differ."""
        conventional, allowing = (table.loc["r2"].tolist() for table in (self.regression.summary(), self.summary()))
        values = {"conventional": tuple(conventional), "allowing": tuple(allowing), "variables": self.alike}
        return TRIAL_LEVEL_WARNINGS.message("two_r_squared", **values)

    def predict(
        self, effect: float | str, se: float | None = None, *, level: float = 0.95, group: str | None = None
    ) -> TrialPrediction:
        """Forecast a new trial from its effect on the surrogate: its true effect on the endpoint, and its chances.

        The new trial is taken to be exchangeable with the others, so a noisy effect is shrunk toward the trials' mean.

        Args:
            effect: Text as a paper prints it, such as "0.78 (0.65-0.94)", which for a ratio is the ratio itself. Or a
                number on the scale of `effects.surrogate`, which for a ratio is its log.
            se: The standard error of a number. Without an error, the effect is taken to be the true one.
            group: If the effects have groups, the new trial's. By default it is of a group not yet seen.

        >>> forecast = ps.trial_level(ps.example_effects()).predict("0.65 (0.52-0.81)")
        >>> forecast.probability_of_success(events=400) < forecast.p_benefit
        True
        """
        return predicted(self.line_of(group, to_predict=True), self.effects, effect, se, level, self.warnings)

    def band(self, effects: ArrayLike, *, level: float = 0.95, group: str | None = None) -> pd.DataFrame:
        """The predicted effect on the endpoint, with its prediction interval, at each true effect on the surrogate."""
        return _along(self.line_of(group, to_predict=True), effects, level, lambda value: NewTrial(value).outcome)

    def line(
        self, effects: ArrayLike, *, level: float = 0.95, group: str | None = None, borrow: bool = True
    ) -> pd.DataFrame:
        """The line of the true effects at each effect on the surrogate, with the interval of the line itself."""
        return _along(self.line_of(group, borrow=borrow), effects, level, line_at)

    def threshold_effect(self, se: float = 0.0, *, level: float = 0.95, group: str | None = None) -> TrialThreshold:
        """The least benefit on the surrogate whose whole prediction interval is a benefit on the endpoint.

        Args:
            se: The standard error that the new trial will have. With 0 the threshold is for its true effect.
            group: As for `predict`.
        """
        return threshold(self.line_of(group, to_predict=True), se, level, self.warnings)

    def paradox_probability(self, *, group: str | None = None, joint: bool = False) -> float:
        """The probability that a new treatment which truly improves the surrogate truly harms the endpoint.

        It averages over the posterior, and so is NaN for "reml" and "ml". Any harm counts, however small.

        Args:
            group: As for `predict`.
            joint: Whether to give the chance that a new treatment does both (Elliott and others 2015).
        """
        return self.line_of(group, to_predict=True).paradox_probability(joint)

    def small_study_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Whether less precise trials show more benefit, by Egger's regression on the standard error.

        The rows are for the effects on the `surrogate`, for those on the `outcome`, and for the latter's distance from
        the `line`, which is what could bias a forecast. Each has the benefit for a unit of standard error, as
        `estimate`, `lower` and `upper`, and a `p_value`. Groups keep their own means and lines.
        """
        return small_study_effects(self._lines, check_level(level))

    def influence(self) -> pd.DataFrame:
        """For each trial with both effects, how far it lies from the line and how far it pulls the slope.

        `residual` is its benefit beyond the line, in standard deviations. `slope_shift` is the slope with it less the
        slope without it, in standard errors; with groups, that of its group's trials alone. Beyond 1 it is
        `influential`.
        """
        return influence(self._lines, self.effects)

    def cross_validate(
        self, *, folds: int | None = None, level: float = 0.95, progress: bool = True
    ) -> TrialValidation:
        """Predict each trial's estimated effect on the endpoint from its surrogate effect and a fit to the others.

        The intervals include the estimate's own noise. All refits run in one batch, and the result is kept.

        Args:
            folds: The number of refits. By default each trial is left out alone; with over 200, or over 20 in
                groups, there are 10.

        Raises:
            IdentificationError: With fewer than four trials.
        """
        key = count_folds(self.effects, folds), check_level(level)
        if key not in self._validations:
            self._validations[key] = validate(self.effects, self.method, self.seed, *key, progress)
        return self._validations[key]

    def criteria(self, *, group: str | None = None) -> pd.DataFrame:
        """Judge the surrogate by the criteria of NICE's Decision Support Unit, IQWiG and FLASH, after cross-validating.

        A row has its `source`, the `rule`, its `figures` (also as `estimate`, `lower` and `upper`) and a `status`:
        "met", "not met" where the data speak against it, or "undecided". The manual says how each is read.
        With groups, the criteria are for one `group`, and by default for the typical one.
        """
        line = self.line_of(group)
        covered = self.cross_validate().summary()["covered"] if self.can_validate else pd.Series(dtype=bool)
        covered = covered[covered.index.isin(line.effects.labels)]
        return judged(line.effects, line.summary(), covered if len(covered) else None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a netCDF file, with the effects, the fit and any cross-validation, that `load` reads back."""
        write(self, path)

    def _blocks(self) -> list[Block]:
        x, y = self.effects.axes
        blocks: list[Block] = [
            *self.effects.describe(),
            f"The trials' true effects{' in the typical group' * bool(self.groups)}, by the bivariate random-effects "
            f"model. {ESTIMATES[self.method]}{'; ratios are on the log scale' * (x.is_ratio or y.is_ratio)}:",
            self.summary(),
            *(self._on_groups() if self.groups else [self.two_r_squared]),
        ]
        if (table := self.by_correlation) is not None:
            blocks += [
                f"At each value of the unknown within-trial correlation: the correlation across trials, the slope, "
                f"and the threshold effect as {a(x.measure)}.",
                table.assign(threshold=x.shown(table["threshold"])).rename(index="{:g}".format).rename_axis("within"),
            ]
        return [*blocks, self.threshold_effect().reason, *warning_blocks(self.warnings)]

    def _on_groups(self) -> list[Block]:
        table, x = self.by_group(), self.effects.axes[0]
        borrowed, alone = (table[[f"{name}{end}" for name in ("estimate", "lower", "upper")]] for end in ("", "_alone"))
        shown = {
            "trials": table["trials"],
            "slope": [in_words(*row) for row in borrowed.to_numpy()],
            "slope alone": ["-" if np.isnan(row[1]) else in_words(*row) for row in alone.to_numpy()],
            "exchangeable": table["p_exchangeable"].map(percent),
            "threshold": x.shown(table["threshold"]),
        }
        within = (
            f"The typical within-trial correlation is {in_words(*self.within_correlation())}."
            if self.effects.unknown.any()
            else ""
        )
        return [
            "Each group's slope with borrowing and alone, the probability that its line is exchangeable with the "
            f"others', and its threshold effect as {a(x.measure)}:",
            pd.DataFrame(shown),
            *filter(None, [within]),
        ]


def _along(line: Line, effects: ArrayLike, level: float, quantity: Callable[[float], Quantity]) -> pd.DataFrame:
    values, level = np.ravel(np.asarray(effects, float)), check_level(level)
    if not np.isfinite(values).all():
        raise ValueError("effects has a value that is not finite. Pass numbers.")
    rows = [line.fit.limits(quantity(value), level) for value in values]
    return pd.DataFrame(rows, pd.Index(values, name="surrogate_effect"), ["estimate", "lower", "upper"])
