"""What the density asks of an endpoint. Every method works element by element, with NumPy or JAX."""

import abc
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from psjax.model.arrays import Array, Declaration, namespace

Values = Float[Array, "..."]
Points = Float[Array, "point ..."]


class Measure(NamedTuple):
    """How an outcome's means become the quantity that effects compare, in the user's units.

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


class Outcome(Declaration):
    """The link between a stratum's linear predictor, which the prior supplies, and its mean in standard units."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_static(cls)

    @abc.abstractmethod
    def mean(self, predictor: Values) -> Values:
        """The inverse link."""

    @abc.abstractmethod
    def predictor(self, mean: Values) -> Values:
        """The link. It is finite at the ends of the range."""

    def points(self, mean: Values, shape: Points | None = None, tilt: Values | None = None) -> Any:
        """What is averaged over strata, patients and trials: the mean itself, unless the outcome is a curve."""
        return mean[None]

    def with_complement(self, predictor: Values) -> tuple[Values, Values]:
        """The first point, and 1 less that."""
        first = self.points(self.mean(predictor))[0]
        return first, 1 - first

    def shifted(self, points: Values, shift: Values, tilt: Values | None = None) -> Values:
        """The points if the predictor were higher by `shift`, and a curve had a trial's `tilt`."""
        return self.mean(self.predictor(points) + shift)

    def value(self, points: Float[Array, "... point"], measure: Measure) -> Any:
        """The quantity that effects compare."""
        return measure.origin + measure.unit * points[..., 0]

    def apart(self, group: Values, contrast: Values, part: Values, rest: Values) -> tuple[Values, Values]:
        """Of two strata that are a `part` and the `rest` of a group, the first's predictor; and the log Jacobian.

        It only chooses coordinates. They are best if `group` is the predictor of the group's own mean.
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

    def rates(self, points: Points) -> Points:
        """The expected total for each unit of exposure, in a group with these points."""
        return points

    def log_likelihood(self, total: Values, exposure: Values, rate: Values) -> Values:
        """It is 0 at its highest, which keeps a sum's digits in float32."""
        xp, expected = namespace(total, rate), exposure * rate
        return total * xp.log(expected / xp.where(total > 0, total, 1) + 1e-15) + total - expected

    def information(self, total: Values, exposure: Values) -> Values:
        """Roughly, the Fisher information about the predictor."""
        return total

    def replicate(self, rng: np.random.Generator, exposure: Values, rate: Values) -> Float[np.ndarray, "..."]:
        """New totals, with the mean and the variance that the likelihood assumes."""
        return rng.poisson(np.clip(exposure * rate, 0, 1e15)) + 0.0
