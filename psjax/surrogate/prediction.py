"""The effect on the endpoint in a new trial, from its surrogate.

The effect is the sum of each stratum's share times its effect, so causal necessity is not needed.
What is needed is that the strata's effects carry over to the new trial, and no data can show that.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from psjax.bayes.posterior import Posterior, check_posterior, estimands_of
from psjax.core.display import Block, Phrasebook, Result, Vocabulary, numbers, percent, warning_blocks
from psjax.core.errors import DataError, DataWarning, check_level, check_number, warn
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Data, check_untruncated, design_of
from psjax.model.estimands import Estimands
from psjax.model.families.family import family_of, measured
from psjax.model.spec import Model
from psjax.surrogate.forecast import Forecast, Outlook
from psjax.surrogate.new_trial import Arm, draw_trial, group_means, outcome_effects
from psjax.surrogate.observed import outlook_of

PREDICTION_MESSAGES = Phrasebook()
_DRAWS = 16_000


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Prediction(Forecast):
    """The result of `predict`: the true effect on the endpoint in the new trial's population.

    For the chance that a trial shows that effect, see `probability_of_success` and `patients_needed`.

    Attributes:
        estimate: The median, with its interval from `lower` to `upper`.
        p_benefit: The probability that the effect is a benefit: positive, unless lower is better.
        worst_lower: With `worst_upper`, the interval if the new trial's `harmed` share, which its data
            cannot tell, is as extreme as its surrogate rates allow.
        worst_p_benefit: The probability of benefit at the least favourable share.
        warnings: The posterior's, and any about the new trial.
    """

    trials: Data
    model: Model
    seed: int
    treated: tuple[float, float]
    control: tuple[float, float]
    level: float
    estimate: float
    lower: float
    upper: float
    p_benefit: float
    worst_lower: float
    worst_upper: float
    worst_p_benefit: float
    warnings: tuple[str, ...] = ()
    _outlook: Outlook | None = dataclasses.field(default=None, kw_only=True)

    def _blocks(self) -> list[Block]:
        estimate, lower, upper = numbers(self.estimate, self.lower, self.upper)
        endpoint = "the endpoint" if (family := family_of(self.trials)).tabular else family.quantity
        worst = (
            f"At the extremes of the unknown harmed share: {' to '.join(numbers(self.worst_lower, self.worst_upper))}, "
            f"and at worst the probability of benefit is {percent(self.worst_p_benefit)}."
        )
        return [
            "A new trial with S = 1 in {:g} of {:g} treated and {:g} of {:g} controls,".format(
                *self.treated, *self.control
            )
            + f" under the {self.model.describe()}.",
            f"Effect on {endpoint}: {estimate} ({self.level:.0%} interval {lower} to {upper}). "
            f"Probability of benefit: {percent(self.p_benefit)}.",
            *[worst] * (not self.model.monotone),
            *self._on_success(),
            carry_over(self.trials),
            *warning_blocks(self.warnings),
        ]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ThresholdEffect(Result):
    """The surrogate threshold effect, the least that predicts a benefit: the result of `threshold_effect`.

    Attributes:
        exists: Whether any effect on the surrogate predicts benefit.
        estimate: The smallest that does, as a difference in P(S = 1); NaN if none.
        worst_estimate: The same at the least favourable `harmed` share.
        reason: The finding in plain words.
        warnings: The posterior's.
    """

    trials: Data
    model: Model
    seed: int
    control_rate: float
    n: float | None
    level: float
    exists: bool
    estimate: float
    worst_estimate: float
    reason: str
    warnings: tuple[str, ...] = ()

    def _blocks(self) -> list[Block]:
        return [f"{self.reason} {carry_over(self.trials)}", *warning_blocks(self.warnings)]


def learned_from(posterior: Posterior, over: Any = None) -> Estimands:
    """The posterior draws from which a new trial is predicted, for the patients who were read or a frame's."""
    found = estimands_of(posterior, over)
    repeats = math.ceil(_DRAWS / math.prod(found.typical.shape[:2]))
    needed = Estimands(found.typical, None, hyperparameters=found.hyperparameters)
    return jax.tree.map(lambda values: values.repeat(repeats, axis=0), needed)


def drawn_trial(
    model: Model, data: Data, learned: Estimands, treated: Arm, control: Arm, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of a new trial's shares of the strata, and of their mean endpoints in each arm."""
    return draw_trial(model, family_of(data), learned, treated, control, generator(seed, "predict"))


def carry_over(data: Data) -> str:
    """The sentence that states what any prediction from these data assumes."""
    text = "This assumes that the effects within strata carry over to the new trial"
    return (
        f"{text}, and that its patients have the covariates that were standardised to."
        if design_of(data)
        else f"{text}."
    )


def _as_arm(name: str, given: tuple[float, float]) -> tuple[float, float]:
    try:
        positive, patients = map(float, given)
    except (TypeError, ValueError):
        positive = patients = math.nan
    if not (0 <= positive <= patients and 1 <= patients < math.inf) or 0 < positive < 1:  # the last is a rate
        raise DataError(
            f"{name} is {given!r}. Pass (patients with S = 1, all patients in the arm), such as (300, 500)."
        )
    return positive, patients


def _gain_is_shown(treated: Arm, control: Arm) -> bool:
    """Whether S = 1 is commoner under treatment, by a one-sided test at 5%."""
    if treated.patients is None or control.patients is None:
        return True
    pooled = (treated.positive + control.positive) / (treated.patients + control.patients)
    error = math.sqrt(pooled * (1 - pooled) * (1 / treated.patients + 1 / control.patients))
    return treated.positive / treated.patients - control.positive / control.patients > 1.645 * error


def predict(
    posterior: Posterior,
    *,
    treated: tuple[float, float],
    control: tuple[float, float],
    over: Any = None,
    at: float | None = None,
    scale: str | None = None,
    level: float = 0.95,
    seed: Seed = 0,
) -> Prediction:
    """The effect on the endpoint in a new trial where only the surrogate has been seen.

    The interval carries the uncertainty in the strata's effects, in the new surrogate rates, in the
    new `harmed` share (under the model's prior on strata) and, with `sigma` > 0, in the new trial's own
    departure. With random effects that share, the trial's prognosis and its departures vary as they did between the
    earlier trials. It is for the true effect, without the sampling noise of observing the endpoint.

    Args:
        posterior: The result of `sample` on the validation trials.
        treated: (Patients with S = 1, all patients) in the new treated arm.
        control: The same for its control arm.
        over: With covariates, a frame of the new trial's patients, as for `Posterior.summary`. By default they are
            taken to be like the patients read.
        at, scale: For a survival time, as for `sample`.
        level: The probability of the intervals.
        seed: An int or a JAX key.

    >>> posterior = ps.sample(ps.example_trials(), Model(), method="hmc")
    >>> predict(posterior, treated=(375, 500), control=(300, 500)).p_benefit > 0.99
    True
    """
    check_posterior(posterior)
    check_untruncated(posterior.trials)
    treated, control = _as_arm("treated", treated), _as_arm("control", control)
    seed, level = as_seed(seed), check_level(level)
    data, tail = measured(posterior.trials, at, scale), (1 - level) / 2
    arms, strata = (Arm(*treated), Arm(*control)), posterior.model.structure.strata
    shares, delta = drawn_trial(posterior.model, data, learned_from(posterior, over), *arms, seed)
    effects, (least, most) = outcome_effects(strata, shares, family_of(data).sign * delta)
    lower, estimate, upper = np.quantile(family_of(data).sign * effects, [tail, 0.5, 1 - tail]).tolist()
    worst = sorted(family_of(data).sign * float(end) for end in (np.quantile(least, tail), np.quantile(most, 1 - tail)))
    notes: tuple[str, ...] = ()
    if posterior.model.monotone and not posterior.model.one_sided and not _gain_is_shown(Arm(*treated), Arm(*control)):
        notes = (PREDICTION_MESSAGES.message("gain_not_shown"),)
        warn(notes[0], DataWarning)
    return Prediction(
        data,
        posterior.model,
        seed,
        treated,
        control,
        level,
        estimate,
        lower,
        upper,
        p_benefit=float((effects > 0).mean()),
        worst_lower=worst[0],
        worst_upper=worst[1],
        worst_p_benefit=float((least > 0).mean()),
        warnings=(*posterior.warnings, *notes),
        _outlook=outlook_of(data, effects, group_means(strata, shares, delta), *arms),
    )


def threshold_effect(
    posterior: Posterior,
    *,
    control_rate: float,
    n: float | None = None,
    at: float | None = None,
    scale: str | None = None,
    level: float = 0.95,
    seed: Seed = 0,
) -> ThresholdEffect:
    """The smallest effect on the surrogate from which on the interval of `predict` shows a benefit.

    Args:
        posterior: The result of `sample` on the validation trials.
        control_rate: P(S = 1) in the new trial's control arm; 0 in a one-sided design.
        n: Patients in each arm of the new trial; None for so many that its rates are exact.
        at, scale: For a survival time, as for `sample`.
        level: The probability of the interval.
        seed: An int or a JAX key.

    >>> posterior = ps.sample(ps.example_trials(), Model(), method="hmc")
    >>> threshold_effect(posterior, control_rate=0.6, n=500).exists
    True
    """
    check_posterior(posterior)
    check_untruncated(posterior.trials)
    rate, seed = check_number("control_rate", control_rate, 0, 1, closed=posterior.model.one_sided), as_seed(seed)
    n, level = None if n is None else check_number("n", n, 1, math.inf), check_level(level)
    known: dict[float, np.ndarray] = {}
    data, learned = measured(posterior.trials, at, scale), learned_from(posterior)

    def arms(gain: float) -> tuple[Arm, Arm]:
        return Arm((rate + gain) * (n or 1), n), Arm(rate * (n or 1), n)

    def lower_limits(gain: float) -> np.ndarray:
        if gain not in known:
            shares, delta = drawn_trial(posterior.model, data, learned, *arms(gain), seed)
            effects, (least, _) = outcome_effects(
                posterior.model.structure.strata, shares, family_of(data).sign * delta
            )
            known[gain] = np.quantile([effects, least], (1 - level) / 2, axis=1)
        return known[gain]

    grid = np.linspace(0, (1 - rate) * (1 - 1e-9), 7)
    estimate, worst = (
        _last_crossing(lambda gain: lower_limits(gain)[0], grid),
        _last_crossing(lambda gain: lower_limits(gain)[1], grid),
    )
    exists, monotone = not math.isnan(estimate), posterior.model.monotone
    reason = PREDICTION_MESSAGES.message(
        "threshold",
        control_rate=rate,
        n=n,
        level=level,
        estimate=estimate if exists else None,
        worst_estimate=None if math.isnan(worst) else worst,
        monotone=monotone,
        could_be_chance=monotone and not posterior.model.one_sided and exists and not _gain_is_shown(*arms(estimate)),
    )
    found = (exists, estimate, worst, reason, posterior.warnings)
    return ThresholdEffect(data, posterior.model, seed, rate, n, level, *found)


def _last_crossing(function: Callable[[float], float], grid: np.ndarray) -> float:
    """The point from which on `function` is positive: NaN if it ends at or below zero."""
    failing = [index for index, at in enumerate(grid) if function(at) <= 0]
    if not failing:
        return 0.0
    if failing[-1] == len(grid) - 1:
        return math.nan
    low, high = grid[failing[-1]], grid[failing[-1] + 1]
    for _ in range(4):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) <= 0 else (low, middle)
    crossing = low + (high - low) * function(low) / (function(low) - function(high))
    return float(max(crossing, np.finfo(float).tiny))  # 0 is kept for benefit without any effect


@PREDICTION_MESSAGES.add
def gain_not_shown(words: Vocabulary) -> str:
    return (
        f"The new trial does not show that {words.positive} is commoner with treatment. The monotone model assumes "
        "that it does, so its prediction is optimistic. Predict from a posterior without monotonicity as well."
    )


@PREDICTION_MESSAGES.add
def threshold(
    words: Vocabulary,
    control_rate: float,
    n: float | None,
    level: float,
    estimate: float | None,
    worst_estimate: float | None,
    monotone: bool,
    could_be_chance: bool,
) -> str:
    size = f"{n:,.0f} patients an arm" if n else "a very large trial"
    setting = f"With {words.positive} in {control_rate:.0%} of controls and {size}"
    if estimate is None:
        text = (
            f"{setting}, there is no threshold effect: even at the largest possible effect on {words.surrogate} "
            f"({1 - control_rate:.2f}), the {level:.0%} interval for the effect on {words.outcome} shows no benefit."
        )
    elif estimate == 0:
        text = f"{setting}, benefit is predicted even with no effect on {words.surrogate}."
    else:
        text = (
            f"{setting}, an effect on {words.surrogate} of {estimate:.3f} or more predicts benefit on {words.outcome}"
        )
        needed = "none is enough" if worst_estimate is None else f"the threshold is {worst_estimate:.3f}"
        text += "." if monotone else f"; at the least favourable share of {words.patients('harmed')} {needed}."
    if could_be_chance:
        text += (
            " So small an effect could be chance in a trial of this size: the threshold rests on monotonicity, which "
            f"takes for granted that the new treatment cannot do harm on {words.surrogate}."
        )
    return text
