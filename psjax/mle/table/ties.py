"""Holding a stratum's effect fixed, for the exclusion restriction and for profile likelihoods.

A tied stratum has one free coordinate x in [0, 1], stored where its control probability would be:

    control = control_start + control_slope * x
    treated = (treated_start + treated_slope * x) / (1 + curl * x)

That one family holds a difference, a risk ratio or an odds ratio fixed, and x covers exactly the
pairs that are probabilities. The coefficients are inputs, so no constraint needs a new compilation.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import DTypeLike

from psjax.mle.table.score import Point
from psjax.model.arrays import Array, namespace
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED, UNMOVED

Free = Float[Array, "z stratum lane"]


class Ties(NamedTuple):
    """Equality constraints that tie a stratum's treated outcome probability to its control one, for each lane."""

    tied: Bool[Array, "stratum lane"]
    control_start: Float[Array, "stratum lane"]
    control_slope: Float[Array, "stratum lane"]
    treated_start: Float[Array, "stratum lane"]
    treated_slope: Float[Array, "stratum lane"]
    curl: Float[Array, "stratum lane"]

    @classmethod
    def of(cls, model: Model, lanes: int, dtype: DTypeLike = np.float64) -> "Ties":
        """A model's constraints on the effects, repeated for each of the `lanes` fits that run side by side.

        The exclusion restriction allows no effect in `always` and `never`. No other model constrains an effect.
        """
        tied, zero, one = np.zeros((4, lanes), bool), np.zeros((4, lanes), dtype), np.ones((4, lanes), dtype)
        tied[UNMOVED, :] = model.exclusion
        return cls(tied, zero, one, zero, one, zero)

    def fixing(self, stratum: np.ndarray, position: Float[np.ndarray, " lane"], scale: str) -> "Ties":
        """Add a constraint in each lane that fixes the effect in `stratum` at `effect_at(position, scale)`."""
        up, down = np.maximum(position, 0), np.maximum(-position, 0)
        if scale == "difference":
            new = (down, 1 - up - down, up, 1 - up - down, 0.0)
        elif scale == "risk_ratio":
            new = (0.0, 1 - up, 0.0, 1 - down, 0.0)
        else:
            ratio = effect_at(position, scale)
            new = (0.0, 1.0, 0.0, ratio, ratio - 1)
        chosen = np.arange(4)[:, None] == stratum
        return Ties(self.tied | chosen, *(np.where(chosen, a, b) for a, b in zip(new, self[1:], strict=True)))

    def outcomes(self, x: Free) -> Float[Array, "z stratum lane"]:
        """The outcome probabilities, by arm and stratum, that the constraints give at free coordinates `x`."""
        xp = namespace(x)
        treated = (self.treated_start + self.treated_slope * x[CONTROL]) / (1 + self.curl * x[CONTROL])
        control = self.control_start + self.control_slope * x[CONTROL]
        return xp.stack([control, xp.where(self.tied, treated, x[TREATED])])

    def apply(self, free: Point) -> Point:
        """Convert a point whose `delta` holds the constraints' free coordinates to one with outcome probabilities."""
        return Point(free.pi, self.outcomes(free.delta))

    def pull_back(self, x: Free, slope: Float[Array, "*rows z stratum lane"]) -> Float[Array, "*rows z stratum lane"]:
        """Convert derivatives in the outcome probabilities to ones in the free coordinates, by the chain rule."""
        xp = namespace(x)
        control, treated = slope[..., CONTROL, :, :], slope[..., TREATED, :, :]
        joined = self.control_slope * control + self._treated_rate(x) * treated
        return xp.stack([joined, xp.where(self.tied, 0, treated)], axis=-3)

    def bend(self, x: Free, treated_slope: Float[Array, "stratum lane"]) -> Free:
        """The Hessian's term from a constraint's curvature, which is nonzero only when an odds ratio is fixed."""
        xp = namespace(x)
        second = -2 * self.curl * self._treated_rate(x) / (1 + self.curl * x[CONTROL])
        return xp.stack([second * treated_slope, xp.zeros_like(second)])

    def _treated_rate(self, x: Free) -> Float[Array, "stratum lane"]:
        rate = (self.treated_slope - self.curl * self.treated_start) / (1 + self.curl * x[CONTROL]) ** 2
        return namespace(x).where(self.tied, rate, 0)


def effect_at(position: Float[np.ndarray, "..."], scale: str) -> Float[np.ndarray, "..."]:
    """Map a position in [-1, 1] to an effect (a difference or a ratio) over its whole range, with no effect at 0."""
    if scale == "difference":
        return position
    with np.errstate(divide="ignore"):
        return (1 - np.maximum(-position, 0)) / (1 - np.maximum(position, 0))


def position_of(effect: Float[np.ndarray, "..."], scale: str) -> Float[np.ndarray, "..."]:
    """Map an effect (a difference or a ratio) to its position in [-1, 1]: the inverse of `effect_at`."""
    if scale == "difference":
        return effect
    return np.minimum(effect, 1) - 1 / np.maximum(effect, 1)
