"""The random-effects prior on the outcomes. For trial r, arm z and stratum u:

    predictor = mu[z, u] + gamma (a[r] - mean a) + tau_b eta[r] + sigma e[r, z, u],    eta, e ~ N(0, 1)
    mu ~ Logistic(0, 1)    gamma ~ N(0, 1)    tau_b ~ HalfNormal(between_trials)    sigma ~ HalfNormal(departure)

The second and third terms are the trial's prognosis. For an endpoint that is not binary it is multiplied by 1 + kappa
where S = 1 and by 1 - kappa where S = 0, with kappa ~ N(0, 0.25): no link makes prognosis act alike at every level.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from psjax.core.batching import computed_once, for_each_row, total
from psjax.model.arrays import STATIC, Array, Uniform, added, logistic, namespace
from psjax.model.families.outcome import Outcome, Tallied
from psjax.model.hierarchy import ByTrial, Guess, Scalar, half_normal, trial_values
from psjax.model.priors.paper import Predictors
from psjax.model.shares.free import Patients
from psjax.model.shares.random_effects import Drawn
from psjax.model.spec import Structure

SPREADS = ("tau_a", "tau_t", "tau_psi", "tau_b", "sigma")
POPULATION = (*SPREADS, "a0", "t0", "psi0", "mean_a", "gamma", "kappa", "tilt_slope", "tilt_sd")
"""What the trials are drawn from, besides mu. A monotone model has nothing of psi, and a one-sided one nothing of a.

A binary endpoint has no kappa, and only a survival time has tilts.
"""
KAPPA_SD = 0.25


class Coordinates(NamedTuple):
    """The prior's unconstrained coordinates: separate arrays, whose gradients XLA vectorises."""

    centre: tuple[Scalar, ...]
    gamma: Scalar
    tau_b: Scalar
    sigma: Scalar
    prognosis: ByTrial
    departures: tuple[ByTrial, ...]
    kappa: Scalar | None = None


class Spread(NamedTuple):
    """The arguments of `half_normal`."""

    scale: Scalar
    knee: Scalar


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class RandomEffectsPrior:
    """The prior of `Model(random_effects=True)`. `information` and the knees only choose the coordinates."""

    structure: Structure = dataclasses.field(metadata=STATIC)
    outcome: Outcome
    tau_b: Spread
    sigma: Spread
    information: ByTrial

    def __call__(self, x: Coordinates, shares: Drawn) -> tuple[Predictors, Scalar]:
        """The predictors at `x`, and the log prior density of `x` and of the shares' coordinates."""
        n_trials, guess = len(self.information), Guess(jnp.zeros_like(self.information), self.information)
        tau_b, tau_density = half_normal(x.tau_b, *self.tau_b)
        sigma, sigma_density = half_normal(x.sigma, *self.sigma)
        expected = guess.estimate if shares.level is None else for_each_row(x.gamma, n_trials) * shares.level
        prognosis, own_density = trial_values(x.prognosis, expected, tau_b, guess)
        # The data fix mu plus the mean prognosis, so that sum is the coordinate. The Jacobian is 1.
        (centre, log_jacobian), mean_prognosis = self._centre(x.centre, shares), total(shares.weight * prognosis)
        by_s = [(mean_prognosis, prognosis)] * 2
        if x.kappa is not None:
            by_s = [
                (each * mean_prognosis, for_each_row(each, n_trials) * prognosis) for each in (1 - x.kappa, 1 + x.kappa)
            ]
        means, shifts = zip(*(by_s[s] for s in self.structure.free_surrogates), strict=True)
        mu, sigmas = [value - mean for value, mean in zip(centre, means, strict=True)], for_each_row(sigma, n_trials)
        by_trial = [
            for_each_row(m, n_trials) + b + sigmas * e for m, b, e in zip(mu, shifts, x.departures, strict=True)
        ]
        density = shares.log_density + log_jacobian + tau_density + sigma_density - x.gamma**2 / 2
        density -= 0 if x.kappa is None else (x.kappa / KAPPA_SD) ** 2 / 2
        density += total(added(logistic(self._stacked(mu))[2:]))
        density += total(own_density - added(e**2 for e in x.departures) / 2)
        population = shares.population | ({} if shares.level is None else {"gamma": x.gamma})
        population |= {"tau_b": tau_b, "sigma": sigma} | ({} if x.kappa is None else {"kappa": x.kappa})
        return Predictors(mu, computed_once(by_trial, self.information), population), density

    def _centre(self, x: tuple[Scalar, ...], shares: Drawn) -> tuple[list[Scalar], Scalar]:
        """The central predictors, and the log Jacobian.

        Two strata share each observed group. The data fix the group's rate tightly and the contrast between the two
        loosely, so those are the coordinates.
        """
        centre = list(x)
        if not self.structure.mixed_pairs:
            return centre, jnp.zeros_like(x[0])
        pooled = [total(shares.weight * share) for share in shares.pi]
        outcomes, strata = zip(*self.structure.mixed_pairs, strict=True)
        group, contrast = (self._stacked([x[k] for k in side]) for side in zip(*outcomes, strict=True))
        one, other = (self._stacked([pooled[u] for u in side]) for side in zip(*strata, strict=True))
        firsts, log_jacobian = self.outcome.apart(group, contrast, one / (one + other), other / (one + other))
        for (first, second), value in zip(outcomes, jnp.unstack(computed_once(firsts)), strict=True):
            centre[first], centre[second] = value, value - x[second]
        return centre, total(log_jacobian)

    def _stacked(self, values: list[Scalar]) -> Float[Array, "row *batch"]:
        """As one array, so that what follows is compiled once for them all."""
        return computed_once(jnp.stack(values))

    def initial(self, patients: Patients, uniform: Uniform) -> Coordinates:
        """A start spread widely over the outcomes."""
        x = jax.tree.map(lambda leaf: 2 * uniform(leaf.shape) - 1, self.scale(patients))
        return x._replace(
            centre=tuple(1.5 * value for value in x.centre),
            gamma=x.gamma / 2,
            kappa=None if x.kappa is None else x.kappa * KAPPA_SD,
        )

    def scale(self, patients: Patients) -> Coordinates:
        """Rough posterior standard deviations of the coordinates, from the number of patients alone."""
        xp, n_outcomes = namespace(patients), self.structure.n_outcomes
        rough, ones = 8 / (patients.sum(axis=(-3, -2, -1)) + 32) ** 0.5, xp.ones_like(self.information)
        spread = xp.full_like(rough, 0.3)
        kappa = spread / 2 if isinstance(self.outcome, Tallied) else None
        return Coordinates((rough,) * n_outcomes, rough, spread, spread, ones, (ones,) * n_outcomes, kappa)


def random_effects_prior(
    structure: Structure, outcome: Outcome, information: ByTrial, between_trials: Scalar, departure: Scalar
) -> RandomEffectsPrior:
    """The prior for trials with this information about their prognosis."""
    # A knee is about the least spread that the data can tell from none. A departure has a quarter of the patients.
    resolution = (information**2).sum(axis=-1) ** 0.5
    tau_b = Spread(between_trials, (resolution + 4 / between_trials**2) ** -0.5)
    sigma = Spread(departure, (resolution / 4 + 4 / departure**2) ** -0.5)
    return RandomEffectsPrior(structure, outcome, tau_b, sigma, information)
