"""`Outcome`: the part of a family that the density evaluates. It works element by element, with NumPy or JAX."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from psjax.model.arrays import Array, Declaration, added, namespace

Values = Float[Array, "..."]
Points = Float[Array, "point ..."]
"""What is averaged over strata, patients and trials: a mean, as one point, or a curve at several times."""


class Measure(NamedTuple):
    """How an outcome's points become the quantity that effects compare, in the user's units.

    Attributes:
        span: What counts as a large effect, as 1 does for a probability. `unbounded` is 1 if effects can pass it.
        nodes, weights: For a curve, the times at which it is read, and how those are added up.
    """

    origin: float = 0.0
    unit: float = 1.0
    span: float = 1.0
    unbounded: float = 0.0
    nodes: Float[np.ndarray, "node point"] | None = None
    weights: Float[np.ndarray, " node"] | None = None


class Statistics(NamedTuple):
    """The sufficient statistics of some rows, each a patient or a group of like patients.

    Attributes:
        weight: The number of patients.
        scale: A factor for each row's probability, which only adds a constant and keeps the sum's digits in float32.
        y, y_seen: A binary endpoint, and whether it was recorded.
        y_chances: In their place, each row's chance of looking as it does if Y is 0 and if Y is 1.
        totals, exposures: The tallies of any other endpoint.
    """

    weight: Values
    scale: Values
    y: Any = None
    y_seen: Values | None = None
    y_chances: Sequence[Values] | None = None
    totals: Any = None
    exposures: Any = None

    def log_probability(self, probability: Values) -> Values:
        """Each row's weight times its log probability. An empty row may round to 0, and still adds nothing."""
        xp = namespace(probability)
        return self.weight * xp.log(self.scale * probability + xp.finfo(probability.dtype).tiny)


class InStratum(NamedTuple):
    """The endpoint's distribution in one stratum: its mean, and for a curve its shape and the trial's tilt."""

    mean: Values
    shape: Points | None = None
    tilt: Values | None = None


class Outcome(Declaration):
    """The link from a stratum's linear predictor to its mean in standard units, and the likelihood of a mixture.

    Attributes:
        additive: Whether a trial's prognosis is taken to move every stratum's predictor alike.
        has_shape: Whether the outcome is a curve, whose shape has parameters of its own.
    """

    additive: ClassVar[bool] = False
    has_shape: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_static(cls)

    @abc.abstractmethod
    def mean(self, predictor: Values) -> Values:
        """The inverse link, from a linear predictor to a mean."""

    @abc.abstractmethod
    def predictor(self, mean: Values) -> Values:
        """The link, from a mean to a linear predictor. It is finite at the ends of the range."""

    @abc.abstractmethod
    def mixture(self, rows: Statistics, shares: Sequence[Values], strata: Sequence[InStratum]) -> list[Values]:
        """The terms of the log-likelihood of rows whose patients are in these strata with these probabilities."""

    def points(self, mean: Values, shape: Points | None = None, tilt: Values | None = None) -> Any:
        """The values that describe a stratum's outcome: its mean or, for a survival time, points on its curve."""
        return mean[None]

    def with_complement(self, predictor: Values) -> tuple[Values, Values]:
        """The outcome's mean at a linear predictor, or a curve's first point, and 1 less that value."""
        first = self.points(self.mean(predictor))[0]
        return first, 1 - first

    def shifted(self, points: Values, shift: Values, tilt: Values | None = None) -> Values:
        """A stratum's mean or survival curve after adding `shift` to its predictor and, for a curve, a `tilt`."""
        return self.mean(self.predictor(points) + shift)

    def value(self, points: Float[Array, "... point"], measure: Measure) -> Any:
        """The quantity that effects compare, in the user's units, from a population's mean or survival curve."""
        return measure.origin + measure.unit * points[..., 0]

    def unmix(self, group: Values, contrast: Values, part: Values, rest: Values) -> tuple[Values, Values]:
        """The predictor of the first of two strata that are a `part` and the `rest` of a group, and the log Jacobian.

        It only chooses a sampler's coordinates, which are best if `group` is the predictor of the group's own mean.
        """
        return group + rest * contrast, 0 * group


class Tallied(Outcome):
    """An outcome whose patients add up to a total and an exposure, and whose strata mix by their means.

    A mixture of densities would read skewness as strata. Both tallies come divided by the dispersion, so that a total
    has the variance of a Poisson count, and the link is the log, unless the methods are overridden.
    """

    def mean(self, predictor: Values) -> Values:
        return namespace(predictor).exp(predictor)

    def predictor(self, mean: Values) -> Values:
        return namespace(mean).log(mean + 1e-300)

    def mixture(self, rows: Statistics, shares: Sequence[Values], strata: Sequence[InStratum]) -> list[Values]:
        of_endpoint = self.log_likelihood(rows.totals, rows.exposures, self.mixed_rates(shares, strata))
        return [rows.log_probability(added(shares)), *of_endpoint]

    def mixed_rates(self, shares: Sequence[Values], strata: Sequence[InStratum]) -> Points:
        """The rates of the endpoint in a group that mixes the strata in these shares.

        A rate is the expected value of a total, such as the number of events, per patient or per unit of time at risk.
        """
        whole, pairs = added(shares) + 1e-30, zip(shares, strata, strict=True)
        return self.rates(added(share / whole * self.points(*stratum) for share, stratum in pairs))

    def rates(self, points: Points) -> Points:
        """The expected totals for a unit of exposure, in a group that has these points."""
        return points

    def log_likelihood(self, total: Values, exposure: Values, rate: Values) -> Values:
        """The working log-likelihood of a group's total. It is 0 at its maximum, which keeps a sum's digits."""
        xp, expected = namespace(total, rate), exposure * rate
        return total * xp.log(expected / xp.where(total > 0, total, 1) + 1e-15) + total - expected

    def information(self, total: Values, exposure: Values) -> Values:
        """Roughly, the Fisher information about the predictor in a group with these tallies."""
        return total

    def replicate(self, rng: np.random.Generator, exposure: Values, rate: Values) -> Float[np.ndarray, "..."]:
        """Random new totals, with the mean and the variance that the working likelihood assumes."""
        return rng.poisson(np.clip(exposure * rate, 0, 1e15)) + 0.0
