"""The pieces from which a hierarchy is written. Each works element by element, with NumPy or JAX.

A `Term` is a quantity that varies between trials, as a normal linear model in what the trials' surrogates show:

    value[r] ~ N(sum of coefficient * (feature[r] - its mean over the trials), spread)

The sampler's density, a new trial's draw, the linearised model and the lists of hyperparameters are all derived from a
hierarchy's terms, so a term that is added reaches every one of them.
"""

import abc
import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.model.arrays import Array, Declaration, added, namespace
from psjax.model.spec import Structure
from psjax.model.strata import CONTROL, TREATED

Values = Float[Array, "..."]
Named = Mapping[str, Any]
"""Arrays by name: hyperparameters, centred features, or the numbers of `Prior`."""


class Feature(Declaration):
    """A summary of a trial's strata that a term can be regressed on. The draws hold its mean, as `mean_<name>`.

    Attributes:
        weighted: Whether that mean weighs the trials by their numbers of patients.
        proportional: Whether averaging over covariates multiplies the feature, like a share, or else shifts it.
    """

    name: ClassVar[str]
    weighted: ClassVar[bool] = False
    proportional: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, trial: Named) -> Values:
        """The feature's value, given a trial's share of each stratum and its logits `a`, `t` and `psi`, by name."""

    @property
    def mean_name(self) -> str:
        """The name of the feature's mean over the trials, among the hyperparameters."""
        return f"mean_{self.name}"


class Tails(NamedTuple):
    """Tukey's h distribution: x exp(h x^2 / 2) for a standard normal x. Its tails are like t's on 1 / h df."""

    h: float = 0.0

    def __call__(self, normal: Values) -> Values:
        return normal * namespace(normal).exp(self.h / 2 * normal**2) if self.h else normal

    @property
    def widening(self) -> float:
        """How many times wider its central 95% is than that of the standard normal."""
        return math.exp(self.h / 2 * 1.96**2)

    def scale_score(self, values: Float[np.ndarray, " draw"]) -> Float[np.ndarray, " draw"]:
        """The slope of the log density of standardised values in the log of their scale, less a constant."""
        squares = scipy.special.lambertw(self.h * values**2).real / self.h if self.h else values**2
        stretch = 1 + self.h * squares
        return squares * (1 + self.h + 2 * self.h / stretch) / stretch


class Coefficient(NamedTuple):
    """A hyperparameter with a normal prior: the slope on a `feature`, or without one an intercept.

    `prior` is its mean and standard deviation, or the name of the argument of `Prior` that holds them. An argument that
    is one number is the standard deviation, about 0. With heavy `tails`, the second number is only a scale.
    """

    name: str
    prior: tuple[float, float] | str
    feature: Feature | None = None
    tails: Tails = Tails()

    def moments(self, numbers: Named) -> tuple[Any, Any]:
        """The mean and the standard deviation of the coefficient's prior, given the numbers of `Prior`."""
        given = numbers[self.prior] if isinstance(self.prior, str) else self.prior
        return given if isinstance(given, tuple) else (0, given)


class Spread(NamedTuple):
    """A standard deviation between trials, whose prior is given by an argument of `Prior`.

    With heavy `tails` it is only the scale of the trials' deviations.
    """

    name: str
    prior: str
    tails: Tails = Tails()


@dataclasses.dataclass(frozen=True)
class Term:
    """A quantity that varies between trials. In a hierarchy's `terms` it is added to the outcomes' linear predictors.

    Attributes:
        coefficients: The coefficients of its mean. Without any, the mean is 0.
        spread: Its standard deviation about that mean. Without one, each trial has the mean itself.
        arms: The arms whose predictors it is added to.
        by_outcome: Whether each arm and stratum of a trial has a value of its own.
        by_surrogate: A coefficient k that multiplies it by 1 + k where S = 1, and by 1 - k where S = 0.
    """

    coefficients: tuple[Coefficient, ...] = ()
    spread: Spread | None = None
    arms: tuple[int, ...] = (CONTROL, TREATED)
    by_outcome: bool = False
    by_surrogate: Coefficient | None = None

    @property
    def hyperparameters(self) -> tuple[Coefficient | Spread, ...]:
        """The hyperparameters of a random-effects term: its regression coefficients and its standard deviation."""
        return tuple(filter(None, (*self.coefficients, self.spread, self.by_surrogate)))

    def mean(self, hyperparameters: Named, features: Named) -> Any:
        """The mean of this random effect in trials with these centred features, such as their share of `helped`."""
        parts = [hyperparameters[name] * (features[on.name] if on else 1) for name, _, on, _ in self.coefficients]
        return added(parts) if parts else 0

    def draw(self, rng: np.random.Generator, hyperparameters: Named, features: Named, shape: tuple[int, ...]) -> Any:
        """Draws this random effect for new trials, in an array of this shape whose last axis is the arguments'."""
        spread, deviations = self.spread, 0
        if spread:
            deviations = hyperparameters[spread.name] * spread.tails(rng.standard_normal(shape[::-1]).T)
        return np.broadcast_to(self.mean(hyperparameters, features) + deviations, shape)

    def loadings(self, hyperparameters: Named, structure: Structure) -> dict[int, Any]:
        """The factor by which this random effect enters the linear predictor of each outcome mean that it affects."""
        k = hyperparameters[self.by_surrogate.name] if self.by_surrogate else 0
        outcomes = enumerate(zip(structure.free_pairs, structure.free_surrogates, strict=True))
        return {outcome: 1 + k if s else 1 - k for outcome, ((z, _), s) in outcomes if z in self.arms}
