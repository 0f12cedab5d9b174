"""How the hazard of each arm and stratum departs in shape from that of all patients. In interval k:

    log multiple = predictor + tilt[r] cosine_1(k) + sum over j of (c[j] + c[u, j] + c[z, u, j]) cosine_j(k) / j
    c[j] ~ N(0, 0.5)    c[u, j] ~ N(0, 0.4)    c[z, u, j] ~ N(0, 0.4)

Each cosine has the mean 0 and the mean square 1 over the intervals. So smooth departures, such as hazards that cross or
fade, are shrunk less than rough ones. A hierarchy may give each trial a tilt, toward early events or late ones.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.layout import total
from psjax.model.arrays import STATIC, Array, Uniform, namespace, premultiplied
from psjax.model.families.survival import cosines
from psjax.model.hierarchies.coordinates import ByTrial, Scalar
from psjax.model.hierarchies.hierarchy import Hierarchy
from psjax.model.hierarchies.sampling import TermCoordinates

COMMON_SD, STRATUM_SD, ARM_SD = 0.5, 0.4, 0.4


class Coordinates(NamedTuple):
    """The coordinates of the cosines' coefficients, and of the trials' tilts if the hierarchy has them."""

    coefficients: Float[Array, "*batch outcome cosine"]
    tilt: TermCoordinates | None


class Shaped(NamedTuple):
    """Each free outcome's hazard in each interval at a predictor of 0; and the trials' tilts and hyperparameters."""

    hazards: list[Float[Array, " point"]]
    tilt: ByTrial | None
    hyperparameters: dict[str, Scalar]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Shapes:
    """The shapes of the strata's hazards, with their prior. `base` is each interval's pooled hazard by S."""

    hierarchy: Hierarchy = dataclasses.field(metadata=STATIC)
    base: Float[Array, "*batch s point"]

    def __call__(self, x: Coordinates, shares: Any, sizes: ByTrial, prior: Any) -> tuple[Shaped, Scalar]:
        """The shapes of the strata's hazards at a sampler's coordinates `x`, and the log prior density of `x`.

        As for the central predictors, the coordinates are a group's shape and the contrast between its two strata.
        """
        structure, coefficients = self.hierarchy.structure, list(jnp.unstack(x.coefficients))
        patients = [total(sizes * share) for share in shares.pi]
        for (first, second), (one, other) in structure.mixed_pairs:
            coefficients[first] += patients[other] / (patients[one] + patients[other]) * coefficients[second]
            coefficients[second] = coefficients[first] - coefficients[second]
        density: Any = 0
        tilt, hyperparameters = None, {}
        if term := self.hierarchy.tilt:
            (tilt,), hyperparameters, density, by_trial = prior.evaluate(term, x.tilt, shares)
            # The data fix the first coefficient plus the mean tilt, so that sum is the coordinate.
            mean = premultiplied(np.eye(len(coefficients[0]), 1), total(shares.weight * tilt)[None])
            coefficients, density = [each - mean for each in coefficients], density + total(by_trial)
        strata = np.array([u for _, u in structure.free_pairs])
        covariance = COMMON_SD**2 + STRATUM_SD**2 * (strata[:, None] == strata) + ARM_SD**2 * np.eye(len(strata))
        standard = premultiplied(np.linalg.inv(np.linalg.cholesky(covariance)), jnp.stack(coefficients))
        density -= total(standard.reshape(-1, *standard.shape[2:]) ** 2) / 2
        basis, pairs = cosines(self.base.shape[1]), zip(structure.free_surrogates, coefficients, strict=True)
        hazards = [self.base[s] * jnp.exp(premultiplied(basis, each)) for s, each in pairs]
        return Shaped(hazards, tilt, hyperparameters), density

    def scale(self, prior: Any) -> Coordinates:
        """Rough posterior standard deviations of the shapes' coordinates, for a sampler to start from."""
        xp, (*batch, _, n_points), term = namespace(self.base), self.base.shape, self.hierarchy.tilt
        coefficients = xp.full((*batch, self.hierarchy.structure.n_outcomes, n_points - 1), 0.2, self.base.dtype)
        return Coordinates(coefficients, prior.term_scale(term, xp.full(batch, 0.4, self.base.dtype)) if term else None)

    def initial(self, prior: Any, uniform: Uniform) -> Coordinates:
        """Random starting coordinates for a chain, near proportional hazards."""
        return jax.tree.map(lambda leaf: leaf * (2 * uniform(leaf.shape) - 1), self.scale(prior))
