"""How the hazard of each arm and stratum departs in shape from that of all patients. In interval k:

    log multiple[z, u, k] = predictor + sum over j of (c[j] + c[u, j] + c[z, u, j]) cosine_j(k) / j
    c[j] ~ N(0, 0.5)    c[u, j] ~ N(0, 0.4)    c[z, u, j] ~ N(0, 0.4)

Each cosine has the mean 0 and the mean square 1 over the intervals. So smooth departures, such as hazards that cross or
fade, are shrunk less than rough ones. All trials have the same shapes.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.batching import total
from psjax.model.arrays import STATIC, Array, Uniform, namespace
from psjax.model.spec import Structure
from psjax.model.strata import PRESENT, SURROGATE

COMMON_SD, STRATUM_SD, OWN_SD = 0.5, 0.4, 0.4
Coordinates = Float[Array, "*batch outcome cosine"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Shapes:
    """`base` is the pooled hazard of each interval, by the value of S."""

    structure: Structure = dataclasses.field(metadata=STATIC)
    base: Float[Array, "*batch s point"]

    def __call__(
        self, x: Coordinates, share: list[Float[Array, ""]]
    ) -> tuple[list[Float[Array, " point"]], Float[Array, ""]]:
        """Each free outcome's cumulative hazard at a predictor of 0, and the log prior density of `x`.

        As for the central predictors, the coordinates are a group's shape and the contrast between its two strata.
        """
        structure, own, n_points = self.structure, list(jnp.unstack(x)), x.shape[1] + 1
        for (first, second), (one, other) in structure.mixed_pairs:
            own[first] = own[first] + share[other] / (share[one] + share[other]) * own[second]
            own[second] = own[first] - own[second]
        strata = np.array([u for _, u in structure.free_pairs])
        covariance = COMMON_SD**2 + STRATUM_SD**2 * (strata[:, None] == strata) + OWN_SD**2 * np.eye(len(strata))
        standard = _times(np.linalg.inv(np.linalg.cholesky(covariance)), jnp.stack(own))
        order = np.arange(1, n_points)
        cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(n_points) + 0.5, order) / n_points) / order
        shapes = [
            _times(
                np.tri(n_points),
                self.base[SURROGATE[z][PRESENT[structure.n_strata][u]]] * jnp.exp(_times(cosines, each)),
            )
            for (z, u), each in zip(structure.free_pairs, own, strict=True)
        ]
        return shapes, -total(standard.reshape(-1, *x.shape[2:]) ** 2) / 2

    def scale(self) -> Coordinates:
        """Rough posterior standard deviations of the coordinates."""
        *batch, _, n_points = self.base.shape
        return namespace(self.base).full((*batch, self.structure.n_outcomes, n_points - 1), 0.2, self.base.dtype)

    def initial(self, uniform: Uniform) -> Coordinates:
        """A start near proportional hazards."""
        return self.scale() * (2 * uniform(self.scale().shape) - 1)


def _times(matrix: Float[np.ndarray, "row column"], values: Float[Array, "column ..."]) -> Float[Array, "row ..."]:
    return jnp.tensordot(jnp.asarray(matrix, values.dtype), values, 1, precision="highest")
