"""`Prior`: the numbers of a model's prior distributions, and their limits."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from psjax.core.errors import check_choice, check_number
from psjax.model.hierarchies.spread_prior import SpreadPrior, as_spread_prior, scale_of
from psjax.model.strata import STRATA, in_order

MU_LIMIT = 5.0
"""Section 7 gives each mean log-odds a uniform prior from -5 to 5."""

# Below this a share is under the smallest float64 with a prior probability that is no longer negligible.
MIN_CONCENTRATION = 0.02
MAX_CONCENTRATION = 1e6

SCALE_LIMITS = (0.01, 10.0)
"""The range of a scale in the random-effects prior. All are on the log-odds, where 10 is already no limit."""
MAX_ASSOCIATION = 10.0
RANDOM_EFFECTS_SCALES = ("between_trials", "departure", "association")
ROBUST_SCALES = ("dose", "selection", "direct")


class Prior(eqx.Module):
    """The prior of a Bayesian analysis.

    `strata` and `outcome` are for the paper's models, and their defaults are the paper's. The rest are for
    `Model(random_effects=True)`, and are on the log-odds. The last three also need `robust=True`.

    In place of the scale of a half-normal prior, `between_trials`, `departure` and `direct` take a distribution from
    `numpyro.distributions`: `HalfCauchy`, `HalfNormal`, `Exponential`, `Gamma`, `InverseGamma` or `LogNormal`.

    Args:
        strata: Dirichlet concentrations of each trial's shares of always, helped, never and
            harmed. A model ignores those of the strata that it lacks.
        outcome: "uniform" on each outcome probability, or "logit_uniform": uniform from -5 to 5
            on its log-odds. With `sigma` > 0 it is the prior of the centre across trials. By
            default "uniform" when `sigma` is 0 and "logit_uniform" otherwise.
        between_trials: The scale of the half-normal prior on each spread between trials: of the surrogate's
            level, its treatment effect, its association, and prognosis.
        departure: The same for each trial's own departure in each arm and stratum, and so for direct effects
            that differ between trials.
        association: The mean and standard deviation of the normal prior on the typical log odds ratio between
            S(1) and S(0). The higher it is, the fewer are `harmed`. A monotone model ignores it.
        dose: The scale of the heavy-tailed prior on the slope of a trial's direct effect against its risk difference
            on the surrogate. At a slope of 2, a risk difference that is 0.1 higher adds 0.2 to the log-odds. Half of
            the prior is within 0.76 scales of zero, and 95% within 5.1.
        selection: The standard deviation of the normal prior on the slope of a trial's prognosis against the same risk
            difference, as when stronger treatments were tried in sicker patients.
        direct: The scale of the half-normal prior on the spread of the trials' own direct effects, which have heavy
            tails.

    >>> Prior(strata=(1, 1, 1, 0.25)).strata  # leans toward monotonicity
    (1.0, 1.0, 1.0, 0.25)
    """

    strata: tuple[float, ...]
    outcome: str | None = eqx.field(static=True)
    between_trials: float | SpreadPrior
    departure: float | SpreadPrior
    association: tuple[float, ...]
    dose: float
    selection: float
    direct: float | SpreadPrior

    def __init__(
        self,
        *,
        strata: Sequence[float] = (1, 1, 1, 1),
        outcome: str | None = None,
        between_trials: Any = 1.0,
        departure: Any = 0.25,
        association: Sequence[float] = (2.0, 2.0),
        dose: float = 0.6,
        selection: float = 2.0,
        direct: Any = 0.1,
    ) -> None:
        strata = in_order("strata", strata)
        if not hasattr(strata, "__len__") or len(strata) != len(STRATA):
            raise ValueError(f"strata is {strata!r}. Pass four concentrations: always, helped, never, harmed.")
        if outcome is not None:
            check_choice("outcome", outcome, ("uniform", "logit_uniform"))
        self.strata = tuple(
            checked_number(f"The prior concentration of {name}", value, MIN_CONCENTRATION, MAX_CONCENTRATION)
            for name, value in zip(STRATA, strata, strict=True)
        )
        self.outcome = outcome
        self.between_trials = _checked_spread("between_trials", between_trials)
        self.departure = _checked_spread("departure", departure)
        self.dose = checked_number("dose", dose, *SCALE_LIMITS)
        self.selection = checked_number("selection", selection, *SCALE_LIMITS)
        self.direct = _checked_spread("direct", direct)
        if np.shape(association) != (2,):
            raise ValueError(f"association is {association!r}. Pass a mean and a standard deviation, such as (2, 2).")
        mean, spread = association
        self.association = (
            checked_number("The mean of association", mean, -MAX_ASSOCIATION, MAX_ASSOCIATION),
            checked_number("The standard deviation of association", spread, *SCALE_LIMITS),
        )

    @property
    def widths(self) -> tuple[float, ...]:
        """Every scale and standard deviation of the random effects' priors."""
        spreads = map(scale_of, (self.between_trials, self.departure, self.direct))
        return *spreads, self.association[1], self.dose, self.selection

    def replace(self, **changes: Any) -> "Prior":
        """This prior with some of its arguments changed."""
        return Prior(**({field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | changes))


def _checked_spread(name: str, given: Any) -> Any:
    """The prior of a spread: a scale in range, or a distribution whose median such a scale could give."""
    if isinstance(prior := as_spread_prior(name, given), SpreadPrior):
        checked_number(f"The half-normal scale with the median of {name}'s prior", prior.scale, *SCALE_LIMITS)
        return prior
    return checked_number(name, prior, *SCALE_LIMITS)


def checked_number(name: str, value: float, low: float, high: float) -> float:
    """A number that has been checked against its range, unless it is being traced."""
    return value if isinstance(value, jax.core.Tracer) else check_number(name, value, low, high)
