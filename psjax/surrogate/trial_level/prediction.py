"""Prediction of a new trial's effect on the endpoint from the trial-level model, and the surrogate threshold effect."""

import dataclasses
import math
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from psjax.core.display import Block, Result, interval, numbers, percent, warning_blocks
from psjax.core.errors import DataError, DataWarning, Message, check_level, check_number, warn
from psjax.data.effects import Axis, TrialEffects
from psjax.reading.effects.estimates import printed_effect
from psjax.surrogate.forecast import ByDraw, Forecast, Outlook
from psjax.surrogate.trial_level.inference.bayes import Draws
from psjax.surrogate.trial_level.inference.density import Point
from psjax.surrogate.trial_level.inference.quantities import NewTrial, check_fitted_scale
from psjax.surrogate.trial_level.line import Line
from psjax.surrogate.trial_level.messages import THRESHOLD_MESSAGES, of_group

_CARRY_OVER = "This assumes that the new trial and its treatment are like those analysed."
_FAR = 50  # spans of the trials' effects, beyond which no threshold is sought
_OF_EVENTS = ("log_hazard_ratio", "log_risk_ratio", "log_ratio")
_EVENT_VARIANCE = 4.0  # of a log ratio with equal arms, times the events (Schoenfeld 1981)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TrialPrediction(Forecast):
    """A new trial's predicted true effect on the endpoint, from `TrialLevel.predict`. Ratios are on the log scale.

    For the chance that a trial shows that effect, see `probability_of_success` and `events_needed`.

    Attributes:
        effect, se: The new trial's effect on the surrogate, and its standard error.
        estimate: The predicted effect, with its prediction interval from `lower` to `upper`.
        p_benefit: The probability that the true effect is a benefit, however small. NaN for "reml" and "ml".
        group: The new trial's group, or None. `unseen` says whether it is of a group that was not analysed.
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
    group: str | None = dataclasses.field(default=None, kw_only=True)
    unseen: bool = dataclasses.field(default=False, kw_only=True)
    _outlook: Outlook | None = dataclasses.field(default=None, kw_only=True)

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
        misread = [text for text in self.warnings if getattr(text, "code", "") == "ratio_read_as_log"]
        return [
            *(f"WARNING. {text}" for text in misread),
            f"A new trial{of_group(self.group, self.unseen)} whose {x.measure} for {x.noun} is "
            f"{numbers(x.shown(self.effect))[0]}, with {error}.",
            f"Its true {y.measure} for {y.noun}, with its {100 * self.level:g}% prediction interval: {shown}.{chance}",
            *self._on_success(),
            _CARRY_OVER,
            *warning_blocks(text for text in self.warnings if text not in misread),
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
        proportion: The threshold effect proportion: the share of the range of the trials' effects on the surrogate that
            lies beyond the threshold. It is 0 if there is none.
    """

    se: float
    level: float
    exists: bool
    estimate: float
    ratio: float
    harm: float
    reason: Message
    warnings: tuple[str, ...]
    proportion: float = dataclasses.field(default=0.0, kw_only=True)

    def _blocks(self) -> list[Block]:
        share = f"The threshold effect proportion, the share of the trials' range beyond it, is {self.proportion:.2f}."
        return [f"{self.reason} {_CARRY_OVER}", *[share] * self.exists, *warning_blocks(self.warnings)]


def new_effect(effect: float | str, se: float | None, axis: Axis) -> NewTrial:
    """A new trial's effect on the surrogate with its standard error, from a number or from printed text."""
    if isinstance(effect, str):
        if se is not None:
            raise DataError("The effect is given as text, whose limits are its error. Leave se out.")
        effect, se = printed_effect(effect, axis)
    elif isinstance(effect, bool) or not (isinstance(effect, Real) and math.isfinite(effect)):
        raise ValueError(f"effect is {effect!r}. Pass one finite number, or text such as '0.78 (0.65-0.94)'.")
    return NewTrial(float(effect), check_number("se", 0.0 if se is None else se, 0, math.inf))


def predicted(
    line: Line, peers: TrialEffects, effect: float | str, se: float | None, level: float, notes: tuple[str, ...]
) -> TrialPrediction:
    """Predict a new trial's true effect on the endpoint from that on the surrogate, warning if it extrapolates.

    Its sampling errors are taken to be like those of the `peers`, which are the trials of every group.
    """
    (x, y), level, fit = line.effects.axes, check_level(level), line.fit
    new, doubts = new_effect(effect, se, x), []
    if not isinstance(effect, str) and _may_be_a_ratio(line, new.x):
        doubts.append(
            THRESHOLD_MESSAGES.message(
                "ratio_read_as_log", measure=x.measure, number=new.x, beyond=not line.covers(new.x)
            )
        )
    elif not line.covers(new.x):
        values = {"measure": x.measure, "effect": float(x.shown(new.x)), "in_group": line.group is not None}
        doubts.append(THRESHOLD_MESSAGES.message("forecast_extrapolates", **values))
    for doubt in doubts:
        warn(doubt, DataWarning)
    chance, outlook = (
        (fit.chance(new.outcome, y.sign), _outlook(peers, fit, new)) if isinstance(fit, Draws) else (math.nan, None)
    )
    estimate, lower, upper = map(float, fit.limits(new.outcome, level))
    figures = (level, estimate, lower, upper, chance, (*notes, *doubts))
    return TrialPrediction((x, y), new.x, new.x_se, *figures, group=line.group, unseen=line.unseen, _outlook=outlook)


def _may_be_a_ratio(line: Line, number: float) -> bool:
    """Whether a number that is read as a log ratio would be more like the trials' effects as the ratio itself."""
    if not (line.effects.axes[0].is_ratio and number > 0):
        return False
    centre = np.nanmedian(np.append(line.effects.surrogate, 0))
    return bool(
        abs(math.log(number) - centre) < abs(number - centre)
        or (line.covers(math.log(number)) and not line.covers(number))
    )


class SamplingErrors(NamedTuple):
    """What the trials analysed say of a new trial's sampling errors.

    Attributes:
        correlation: That of its two errors, which is by draw if most trials lack theirs.
        typical, ratio: The median standard error on the endpoint, and its median ratio to that on the surrogate.
        unit_variances: As for `Outlook`.
    """

    correlation: ByDraw
    typical: float
    ratio: float
    unit_variances: dict[str, float]


def sampling_errors(effects: TrialEffects, at: Point) -> SamplingErrors:
    """The sampling errors of a trial like these, given draws of the model's parameters."""
    given = effects.correlation[~np.isnan(effects.correlation)]
    within = np.median(given) if len(given) >= effects.unknown.sum() else at.within
    unit_variances = {"events": _EVENT_VARIANCE} if effects.outcome_scale in _OF_EVENTS else {}
    if effects.patients is not None:
        unit_variances["patients"] = float(np.nanmedian(effects.outcome_se**2 * effects.patients))
    typical, ratio = (
        float(np.nanmedian(each)) for each in (effects.outcome_se, effects.outcome_se / effects.surrogate_se)
    )
    return SamplingErrors(within, typical, ratio, unit_variances)


def _outlook(effects: TrialEffects, fit: Draws, new: NewTrial) -> Outlook:
    """The joint distribution of a new trial's benefit and of its error on the surrogate, given each draw."""
    at = fit.points
    sign, (centre, variance) = effects.axes[1].sign, new.outcome(at)
    total, errors = at.a**2 + new.x_se**2 + 1e-300, sampling_errors(effects, at)
    return Outlook(
        benefit=sign * centre,
        variance=variance,
        error=new.x_se * (new.x - at.x) / total,
        error_variance=at.a**2 / total,
        covariance=-sign * at.a * at.b * new.x_se / total,
        correlation=sign * errors.correlation if new.x_se else None,
        typical_se=new.x_se * errors.ratio or errors.typical,
        unit_variances=errors.unit_variances,
    )


def crossing(line: Line, se: float, level: float, side: int) -> float:
    """The effect on the surrogate beyond which the whole prediction interval is a benefit (1) or a harm (-1).

    NaN unless the slope is clearly favourable: a benefit predicted without one owes nothing to the surrogate.
    """
    x, y = line.effects.axes
    if not line.rises(level):
        return math.nan
    effects = np.nan_to_num(line.effects.surrogate)
    centre, span = float(np.median(effects)), float(max(np.ptp(effects), line.fit.summary(0.95)["sd_surrogate"][0]))

    def at(steps: float) -> float:
        return centre + side * x.sign * span * steps

    def clearance(steps: float) -> float:
        return side * y.sign * line.fit.limit(NewTrial(at(steps), se).outcome, level, -side * y.sign)

    if not clearance(-_FAR) < 0 < clearance(_FAR):
        return math.nan
    return at(scipy.optimize.brentq(clearance, -_FAR, _FAR, xtol=1e-6))


def threshold(line: Line, se: float, level: float, notes: tuple[str, ...]) -> TrialThreshold:
    """The surrogate threshold effect: the least benefit on the surrogate that predicts a benefit on the endpoint."""
    se, level, x = check_number("se", se, 0, math.inf), check_level(level), line.effects.axes[0]
    estimate, harm = (crossing(line, se, level, side) for side in (1, -1))
    where = {"group": line.group, "unseen": line.unseen} if line.group is not None or line.unseen else {}
    if exists := math.isfinite(estimate):
        reason = THRESHOLD_MESSAGES.message(
            "trial_threshold_found",
            measure=x.measure,
            estimate=float(x.shown(estimate)),
            better=x.better,
            level=level,
            se=se,
            extrapolated=not line.covers(estimate),
            without_effect=x.sign * estimate <= 0,
            **where,
        )
    else:
        reason = THRESHOLD_MESSAGES.message("trial_threshold_absent", level=level, related=line.rises(level), **where)
    ratio = float(x.shown(estimate)) if x.is_ratio else math.nan
    gains = x.sign * line.effects.surrogate[line.effects.complete]
    proportion = (
        np.clip((gains.max() - x.sign * estimate) / np.ptp(gains), 0, 1) if exists and len(set(gains)) > 1 else 0
    )
    return TrialThreshold(se, level, exists, estimate, ratio, harm, reason, notes, proportion=float(proportion))
