"""The paper's hierarchy (Sections 3.3 and 7). For trial r, arm z and stratum u, with `sigma` fixed by the model:

    shares[r] ~ Dirichlet(concentration)
    predictor[r, z, u] = mu[z, u] + departure[r, z, u]    departure[r, z, u] ~ N(0, sigma)

Either expit(mu) is uniform from 0 to 1, or mu is uniform from -5 to 5.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from psjax.core.layout import computed_once, for_each_row, total
from psjax.model.arrays import STATIC, Array, Uniform, added, logistic, namespace
from psjax.model.hierarchies.hierarchy import Hierarchy, by_table
from psjax.model.hierarchies.terms import Coefficient, Named, Spread, Term
from psjax.model.prior import MU_LIMIT
from psjax.model.shares.free import Margins, Patients, Proportions, Softmax
from psjax.model.spec import Model, Structure

_EDGE = math.exp(-MU_LIMIT)
# A log-odds is x + _WARP * x^3. That shortens the long tail of a probability near 0 or 1, whose
# other side is steep, so that one step size suits both.
_WARP = 0.04


class Paper(Hierarchy):
    """Trials whose shares are free, and whose outcomes are the same or differ by a spread that the user fixes."""

    pools = False

    @property
    def terms(self) -> tuple[Term, ...]:
        return (Term(spread=Spread("sigma", "fixed"), by_outcome=True),) * self.structure.hierarchical

    @property
    def hyperparameters(self) -> tuple[Coefficient | Spread, ...]:
        return ()

    def fixed(self, model: Model) -> Named:
        return {"sigma": model.sigma}

    def density_parts(self, models: Sequence[Model], rows: Any, logits: bool) -> tuple[Any, Any]:
        strata = self.structure.strata
        values = by_table([(*model.prior.strata[strata.span], model.sigma) for model in models], rows)
        prior = PaperPrior(self.structure, concentration=values[..., :-1], sigma=values[..., -1], warped=not logits)
        return (Softmax if logits else Margins)(strata), prior


class Predictors(NamedTuple):
    """The linear predictors of a typical trial and, where trials differ, of each trial: stacked, or as lists."""

    centre: Float[Array, " outcome"] | Sequence[Float[Array, ""]]
    by_trial: Float[Array, "outcome trial"] | Sequence[Float[Array, " trial"]] | None
    hyperparameters: dict[str, Float[Array, ""]] | None = None


class Coordinates(NamedTuple):
    """The prior's unconstrained coordinates. With `sigma` > 0 each trial has standard normal `departures`."""

    centre: Float[Array, "*batch outcome"]
    departures: tuple[Float[Array, "*batch trial"], ...] | None


def log_dirichlet(concentration: Sequence[Array] | Array, log_pi: Sequence[Array] | Array) -> Float[Array, "..."]:
    """The log prior density of one trial's shares, up to a constant. Both have the stratum first."""
    return added((each - 1) * log_share for each, log_share in zip(concentration, log_pi, strict=True))


def log_centre(structure: Structure, mu: Float[Array, "..."]) -> Float[Array, "..."]:
    """The log prior density of a central log-odds: flat from -5 to 5, or flat on the probability scale."""
    if structure.logit_uniform:
        return jnp.where(jnp.abs(mu) <= MU_LIMIT, jnp.zeros_like(mu), -jnp.inf)
    return added(logistic(mu)[2:])


def effect_variance(structure: Structure) -> float:
    """The prior variance of an effect: the difference between two independent outcome probabilities."""
    if not structure.logit_uniform:
        return 1 / 6
    # The mean of expit^2 over [-L, L] is (L - tanh(L / 2)) / 2L, and that of expit is 1/2.
    return 2 * ((MU_LIMIT - math.tanh(MU_LIMIT / 2)) / (2 * MU_LIMIT) - 1 / 4)


def rough_outcome_sd(patients: Patients) -> Float[Array, "*batch"]:
    """A rough posterior standard deviation of a typical trial's predictor, from the number of patients alone."""
    return 8 / (patients.sum(axis=(-3, -2, -1)) + 32) ** 0.5


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class PaperPrior:
    """The `prior` of a density under the paper's hierarchy. Unless `warped`, the coordinates are mu itself."""

    structure: Structure = dataclasses.field(metadata=STATIC)
    concentration: Float[Array, "*batch stratum"]
    sigma: Float[Array, "*batch"]
    warped: bool = dataclasses.field(default=True, metadata=STATIC)

    def __call__(self, x: Coordinates, shares: Proportions) -> tuple[Predictors, Float[Array, ""]]:
        """The predictors at `x`, and the log prior density of `x` and of the shares' coordinates."""
        density = total(log_dirichlet(jnp.unstack(self.concentration), shares.log_pi) + shares.log_jacobian)
        if x.departures is None:
            mu, centre_density = self._centre(x.centre)
            return Predictors(mu, None), density + total(centre_density)
        # The data fix mu + sigma * mean(departures), so that sum is the coordinate. The Jacobian is 1.
        n_trials = len(x.departures[0])
        mean = jnp.stack([total(each) for each in x.departures]) / n_trials
        mu, centre_density = self._centre(x.centre - computed_once(self.sigma * mean))
        density += total(centre_density) - total(added(each**2 for each in x.departures)) / 2
        pairs = zip(jnp.unstack(computed_once(mu)), x.departures, strict=True)
        return Predictors(mu, [for_each_row(m, n_trials) + self.sigma * each for m, each in pairs]), density

    def _centre(self, x: Float[Array, " outcome"]) -> tuple[Float[Array, " outcome"], Float[Array, " outcome"]]:
        if not self.warped:
            return x, log_centre(self.structure, x)
        mu, log_jacobian = x + _WARP * x**3, jnp.log(1 + 3 * _WARP * x**2)
        if not self.structure.logit_uniform:
            return mu, log_centre(self.structure, mu) + log_jacobian
        # Squeezes the probability into expit(-5) to expit(5), where the prior is flat, so that no step meets a wall.
        p, not_p, log_p, log_not_p = logistic(mu)
        log_up, log_down = jnp.log(p + _EDGE * not_p), jnp.log(not_p + _EDGE * p)
        return log_up - log_down, log_p + log_not_p - log_up - log_down + log_jacobian

    def initial(self, patients: Patients, uniform: Uniform) -> Coordinates:
        """Random starting coordinates for a chain, spread widely over the outcome probabilities."""
        return jax.tree.map(lambda leaf: 4 * uniform(leaf.shape) - 2, self.scale(patients))

    def scale(self, patients: Patients) -> Coordinates:
        """Rough posterior standard deviations of the coordinates, from the number of patients alone."""
        xp, n_outcomes = namespace(patients), self.structure.n_outcomes
        rough = rough_outcome_sd(patients)
        departures = (xp.ones_like(patients[..., 0, 0]),) * n_outcomes if self.structure.hierarchical else None
        return Coordinates(xp.broadcast_to(rough[..., None], (*rough.shape, n_outcomes)), departures)
