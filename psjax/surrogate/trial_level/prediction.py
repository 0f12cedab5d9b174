"""Prediction of a new trial's effect on the endpoint from the trial-level model, and the surrogate threshold effect."""

import dataclasses
import math
from numbers import Real

import numpy as np
import pandas as pd
import scipy

from psjax.core.display import Block, Phrasebook, Result, Vocabulary, a, interval, numbers, percent, warning_blocks
from psjax.core.errors import DataError, DataWarning, Message, check_level, check_number, warn
from psjax.data.effects import Axis, TrialEffects
from psjax.reading.effects.estimates import printed_effect
from psjax.surrogate.trial_level.criteria import concordant
from psjax.surrogate.trial_level.inference.bayes import Draws
from psjax.surrogate.trial_level.inference.quantities import QUANTITIES, Inference, NewTrial, check_fitted_scale

THRESHOLD_MESSAGES = Phrasebook()
_CARRY_OVER = "This assumes that the new trial and its treatment are like those analysed."
_FAR = 50  # spans of the trials' effects, beyond which no threshold is sought


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TrialPrediction(Result):
    """A new trial's predicted true effect on the endpoint, from `TrialLevel.predict`. Ratios are on the log scale.

    Attributes:
        effect, se: The new trial's effect on the surrogate, and its standard error.
        estimate: The predicted effect, with its prediction interval from `lower` to `upper`.
        p_benefit: The probability that the effect is a benefit. NaN for "reml" and "ml".
    """

    axes: tuple[Axis, Axis]
    effect: float
    se: float
    level: float
    estimate: float
    lower: float
    upper: float
    p_benefit: float
    warnings: tuple[str, ...]

    def summary(self, *, scale: str | None = None) -> pd.DataFrame:
        """The predicted "effect" on the endpoint, and any "ratio" unlogged, as `estimate`, `lower` and `upper`."""
        check_fitted_scale(scale, self.axes[1].scale)
        limits = np.array([self.estimate, self.lower, self.upper])
        rows = {"effect": limits} | ({"ratio": self.axes[1].shown(limits)} if self.axes[1].is_ratio else {})
        return pd.DataFrame(rows, ["estimate", "lower", "upper"]).T

    def _blocks(self) -> list[Block]:
        x, y = self.axes
        scale = " on the log scale" * x.is_ratio
        error = f"a standard error of {numbers(self.se)[0]}{scale}" if self.se else "no error"
        chance = "" if math.isnan(self.p_benefit) else f" Probability of benefit: {percent(self.p_benefit)}."
        limits = y.shown(np.array([self.estimate, self.lower, self.upper]))
        shown = interval(*limits) if np.isfinite([self.lower, self.upper]).all() else "unbounded"
        return [
            f"A new trial whose {x.measure} for {x.noun} is {numbers(x.shown(self.effect))[0]}, with {error}.",
            f"Its true {y.measure} for {y.noun}, with its {100 * self.level:g}% prediction interval: {shown}.{chance}",
            _CARRY_OVER,
            *warning_blocks(self.warnings),
        ]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TrialThreshold(Result):
    """The surrogate threshold effect of Burzykowski and Buyse (2006), from `TrialLevel.threshold_effect`.

    Attributes:
        exists: Whether every large enough benefit on the surrogate predicts a benefit on the endpoint.
        estimate: The smallest such benefit, on the log scale for a ratio; NaN if there is none.
        ratio: The threshold as a ratio; NaN for a difference.
        harm: Like `estimate`, the effect on the surrogate beyond which harm is predicted.
        reason: The finding in plain words.
    """

    se: float
    level: float
    exists: bool
    estimate: float
    ratio: float
    harm: float
    reason: Message
    warnings: tuple[str, ...]

    def _blocks(self) -> list[Block]:
        return [f"{self.reason} {_CARRY_OVER}", *warning_blocks(self.warnings)]


def predicted(
    fit: Inference, effects: TrialEffects, effect: float | str, se: float | None, level: float, notes: tuple[str, ...]
) -> TrialPrediction:
    """Predict a new trial's true effect on the endpoint from that on the surrogate, warning if it extrapolates."""
    (x, y), level = effects.axes, check_level(level)
    if isinstance(effect, str):
        if se is not None:
            raise DataError("The effect is given as text, whose limits are its error. Leave se out.")
        effect, se = printed_effect(effect, x)
    elif isinstance(effect, bool) or not (isinstance(effect, Real) and math.isfinite(effect)):
        raise ValueError(f"effect is {effect!r}. Pass one finite number, or text such as '0.78 (0.65-0.94)'.")
    new = NewTrial(float(effect), check_number("se", 0.0 if se is None else se, 0, math.inf))
    if not _in_observed_range(effects, new.x):
        unlogged = x.is_ratio and new.x > 0 and _in_observed_range(effects, math.log(new.x))
        note = f"This extrapolates: {a(x.measure)} of {numbers(x.shown(new.x))[0]} is beyond those of the trials."
        notes += (note + " A number is the log of the ratio: did you pass the ratio itself?" * unlogged,)
        warn(notes[-1], DataWarning)
    chance = fit.chance(new.outcome, y.sign) if isinstance(fit, Draws) else math.nan
    estimate, lower, upper = map(float, fit.limits(new.outcome, level))
    return TrialPrediction((x, y), new.x, new.x_se, level, estimate, lower, upper, chance, notes)


def _in_observed_range(effects: TrialEffects, value: float) -> bool:
    x, se = effects.surrogate, effects.surrogate_se
    return bool((x - se).min() <= value <= (x + se).max())


def _rises(fit: Inference, effects: TrialEffects, level: float) -> bool:
    return concordant(effects, *fit.limits(QUANTITIES["slope"], level)[1:])[0] > 0


def crossing(fit: Inference, effects: TrialEffects, se: float, level: float, side: int) -> float:
    """The effect on the surrogate beyond which the whole prediction interval is a benefit (1) or a harm (-1).

    NaN unless the slope is clearly favourable: a benefit predicted without one owes nothing to the surrogate.
    """
    x, y = effects.axes
    if not _rises(fit, effects, level):
        return math.nan
    centre, span = float(np.median(effects.surrogate)), float(np.ptp(effects.surrogate))

    def at(steps: float) -> float:
        return centre + side * x.sign * span * steps

    def clearance(steps: float) -> float:
        return side * y.sign * fit.limit(NewTrial(at(steps), se).outcome, level, -side * y.sign)

    if not clearance(-_FAR) < 0 < clearance(_FAR):
        return math.nan
    return at(scipy.optimize.brentq(clearance, -_FAR, _FAR, xtol=1e-6))


def threshold(fit: Inference, effects: TrialEffects, se: float, level: float, notes: tuple[str, ...]) -> TrialThreshold:
    """The surrogate threshold effect: the least benefit on the surrogate that predicts a benefit on the endpoint."""
    se, level, x = check_number("se", se, 0, math.inf), check_level(level), effects.axes[0]
    estimate, harm = (crossing(fit, effects, se, level, side) for side in (1, -1))
    if exists := math.isfinite(estimate):
        reason = THRESHOLD_MESSAGES.message(
            "trial_threshold_found",
            measure=x.measure,
            estimate=float(x.shown(estimate)),
            better=x.better,
            level=level,
            se=se,
            extrapolated=not _in_observed_range(effects, estimate),
            without_effect=x.sign * estimate <= 0,
        )
    else:
        reason = THRESHOLD_MESSAGES.message("trial_threshold_absent", level=level, related=_rises(fit, effects, level))
    ratio = float(x.shown(estimate)) if x.is_ratio else math.nan
    return TrialThreshold(se, level, exists, estimate, ratio, harm, reason, notes)


@THRESHOLD_MESSAGES.add
def trial_threshold_found(
    words: Vocabulary,
    measure: str,
    estimate: float,
    better: str,
    level: float,
    se: float,
    extrapolated: bool,
    without_effect: bool,
) -> str:
    kind = f"estimated {measure}" if se else f"true {measure}"
    error = f", with a standard error of {numbers(se)[0]}," if se else ""
    return (
        f"By the line across trials, a benefit on {words.outcome} is predicted ({100 * level:g}% interval) if the "
        f"{kind} for {words.surrogate}{error} is {'over' if better == 'higher' else 'under'} {numbers(estimate)[0]}."
        + " That is beyond the trials' effects, so it is an extrapolation." * extrapolated
        + f" So a benefit is predicted even with none on {words.surrogate}." * without_effect
    )


@THRESHOLD_MESSAGES.add
def trial_threshold_absent(words: Vocabulary, level: float, related: bool) -> str:
    if related:
        return (
            "The line across trials gives no threshold effect within reach: the new trial or the slope is too unsure."
        )
    return (
        f"The line across trials gives no threshold effect: at {100 * level:g}%, it does not show that a larger "
        f"benefit on {words.surrogate} brings a larger one on {words.outcome}."
    )
