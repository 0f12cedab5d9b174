"""How the hazard of each arm and stratum departs in shape from that of all patients. In interval k:

    log multiple = predictor + tilt[r] cosine_1(k) + sum over j of (c[j] + c[u, j] + c[z, u, j]) cosine_j(k) / j
    c[j] ~ N(0, 0.5)    c[u, j] ~ N(0, 0.4)    c[z, u, j] ~ N(0, 0.4)
    tilt[r] ~ N(tilt_slope (a[r] - mean a), tilt_sd)    tilt_slope ~ N(0, 0.5)    tilt_sd ~ HalfNormal(departure)

Each cosine has the mean 0 and the mean square 1 over the intervals. So smooth departures, such as hazards that cross or
fade, are shrunk less than rough ones. With random effects each trial has a tilt, toward early events or late ones.
Without it, a difference in shape between trials could only be put down to their strata.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import for_each_row, total
from psjax.model.arrays import STATIC, Array, Uniform, namespace, premultiplied
from psjax.model.hierarchy import ByTrial, Guess, Scalar, half_normal, trial_values
from psjax.model.priors.random_effects import RandomEffectsPrior
from psjax.model.spec import Structure

COMMON_SD, STRATUM_SD, OWN_SD, SLOPE_SD = 0.5, 0.4, 0.4, 0.5


class Coordinates(NamedTuple):
    """Those of the cosines' coefficients and, with random effects, of the tilts."""

    coefficients: Float[Array, "*batch outcome cosine"]
    slope: Scalar | None = None
    spread: Scalar | None = None
    tilt: ByTrial | None = None


class Shaped(NamedTuple):
    """Each free outcome's hazard in each interval at a predictor of 0, and the trials' tilts with their population."""

    hazards: list[Float[Array, " point"]]
    tilt: ByTrial | None
    population: dict[str, Scalar]


def cosines(n_points: int) -> Float[np.ndarray, "point cosine"]:
    """Each over its order."""
    order = np.arange(1, n_points)
    return np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(n_points) + 0.5, order) / n_points) / order


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Shapes:
    """`base` is the pooled hazard of each interval, by the value of S."""

    structure: Structure = dataclasses.field(metadata=STATIC)
    base: Float[Array, "*batch s point"]

    def __call__(self, x: Coordinates, shares: Any, sizes: ByTrial, prior: Any) -> tuple[Shaped, Scalar]:
        """The shapes at `x`, and the log prior density of `x`.

        As for the central predictors, the coordinates are a group's shape and the contrast between its two strata.
        """
        structure, own, basis = self.structure, list(jnp.unstack(x.coefficients)), cosines(self.base.shape[1])
        patients = [total(sizes * share) for share in shares.pi]
        for (first, second), (one, other) in structure.mixed_pairs:
            own[first] = own[first] + patients[other] / (patients[one] + patients[other]) * own[second]
            own[second] = own[first] - own[second]
        tilt, population, density = _tilts(x, shares, prior) if structure.random_effects else (None, {}, 0)
        if tilt is not None:  # the data fix the first coefficient plus the mean tilt, so that sum is the coordinate
            mean = premultiplied(np.eye(len(own[0]), 1), total(shares.weight * tilt)[None])
            own = [each - mean for each in own]
        strata = np.array([u for _, u in structure.free_pairs])
        covariance = COMMON_SD**2 + STRATUM_SD**2 * (strata[:, None] == strata) + OWN_SD**2 * np.eye(len(strata))
        standard = premultiplied(np.linalg.inv(np.linalg.cholesky(covariance)), jnp.stack(own))
        hazards = [
            self.base[s] * jnp.exp(premultiplied(basis, each))
            for s, each in zip(structure.free_surrogates, own, strict=True)
        ]
        return Shaped(hazards, tilt, population), density - total(standard.reshape(-1, *own[0].shape[1:]) ** 2) / 2

    def scale(self, sizes: ByTrial) -> Coordinates:
        """Rough posterior standard deviations of the coordinates."""
        xp, (*batch, _, n_points) = namespace(self.base), self.base.shape
        coefficients, rough = (
            xp.full(shape, 0.2, self.base.dtype) for shape in ((*batch, self.structure.n_outcomes, n_points - 1), batch)
        )
        return Coordinates(
            coefficients, *((rough, rough, xp.ones_like(sizes)) if self.structure.random_effects else ())
        )

    def initial(self, sizes: ByTrial, uniform: Uniform) -> Coordinates:
        """A start near proportional hazards."""
        return jax.tree.map(lambda leaf: leaf * (2 * uniform(leaf.shape) - 1), self.scale(sizes))


def _tilts(x: Any, shares: Any, prior: RandomEffectsPrior) -> tuple[ByTrial, dict[str, Scalar], Scalar]:
    guess = Guess(jnp.zeros_like(prior.information), prior.information)
    spread, spread_density = half_normal(x.spread, prior.sigma.scale, prior.tau_b.knee)
    expected = guess.estimate if shares.level is None else for_each_row(x.slope, len(x.tilt)) * shares.level
    tilt, own_density = trial_values(x.tilt, expected, spread, guess)
    density = spread_density + total(own_density) - (x.slope / SLOPE_SD) ** 2 / 2
    return tilt, {"tilt_slope": x.slope, "tilt_sd": spread}, density
