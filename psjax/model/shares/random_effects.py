"""Shares that are drawn, trial by trial, from a population that is learned from all the trials.

    P(S = 1) = expit(a + t / 2) under treatment and expit(a - t / 2) under control
    psi = the log odds ratio between S(1) and S(0)
    a ~ N(a0, tau_a)    t ~ N(t0, tau_t)    psi ~ N(psi0, tau_psi)

Under monotonicity `helped` = expit(t), `always` is expit(a) of the rest, and there is no psi. A one-sided design has
no `a` either.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import computed_once, for_each_row, total
from psjax.model.arrays import STATIC, Array, Uniform, added, logistic, logit, namespace
from psjax.model.hierarchy import ByTrial, Coordinates, Guess, Scalar, common_mean, half_normal, trial_values
from psjax.model.shares.free import Patients
from psjax.model.shares.plackett import plackett, plackett_cells
from psjax.model.strata import CONTROL, ONE_SIDED, STRATA, TREATED

MEAN_SD = 2.0
"""The standard deviation of the normal priors on `a0` and `t0`."""
_KNEE = 0.3


def strata_shares(a: Array | None, t: Array, psi: Array | None) -> tuple[Array, ...]:
    """The share of each stratum; without `psi`, of the three under monotonicity; without `a`, of a one-sided two."""
    if a is None:
        return _rates(t)
    if psi is None:
        (helped, rest), (always, never) = _rates(t), _rates(a)
        return rest * always, helped, rest * never
    margins = (*_rates(a + t / 2), *_rates(a - t / 2))
    return (plackett if namespace(a, t, psi) is jnp else plackett_cells)(*margins, psi)[0]


def coordinates_of(pi: Float[np.ndarray, "stratum ..."]) -> tuple[Float[np.ndarray, "..."], ...]:
    """The inverse of `strata_shares`: `a`, `t` and, given four shares, `psi`."""
    if len(pi) < len(STRATA):
        always, helped, never = pi
        return np.log(always / never), np.log(helped / (always + never))
    always, helped, never, harmed = pi
    treated, control = np.log((always + helped) / (never + harmed)), np.log((always + harmed) / (never + helped))
    return (treated + control) / 2, treated - control, np.log(always / helped) + np.log(never / harmed)


def _rates(x: Array) -> tuple[Array, Array]:
    xp = namespace(x)
    return logistic(x)[:2] if xp is jnp else (1 / (1 + xp.exp(-x)), 1 / (1 + xp.exp(x)))  # type: ignore[return-value]


class Drawn(NamedTuple):
    """The shares, and what the outcomes' prior needs of them. `level` is each trial's `a` less their mean."""

    pi: tuple[ByTrial, ...]
    log_density: Scalar
    level: ByTrial | None
    weight: ByTrial
    population: dict[str, Scalar]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class RandomShares:
    """The shares of `Model(random_effects=True)`, with their prior.

    `weight` is each trial's part of all patients. `counted` is its part in the mean of `a`: none if it is empty,
    so that an emptied trial is the same as one left out.
    """

    n_strata: int = dataclasses.field(metadata=STATIC)
    between_trials: Scalar
    association: Float[Array, "*batch 2"]
    guesses: tuple[Guess, ...]
    weight: ByTrial
    counted: ByTrial

    def __call__(self, x: tuple[Coordinates, ...]) -> Drawn:
        """The shares at the coordinates of `a`, `t` and, without monotonicity, `psi`."""
        values, population, densities, by_trial, n_trials = {}, {}, [], [], len(self.weight)
        names = ("t",) if self.n_strata == ONE_SIDED else ("a", "t", "psi")
        for name, own, guess in zip(names, x, (*self.guesses, None), strict=False):
            spread, spread_density = half_normal(own.spread, self.between_trials, _KNEE * self.between_trials)
            if guess is None:  # no trial says anything of its own psi
                mean, mean_density = self.association[0] + self.association[1] * own.mean, -(own.mean**2) / 2
                value: ByTrial = for_each_row(mean, n_trials) + for_each_row(spread, n_trials) * own.by_trial
                value, density = computed_once(value, self.weight), -(own.by_trial**2) / 2
            else:
                mean, mean_density = common_mean(own.mean, MEAN_SD, spread, guess)
                value, density = trial_values(own.by_trial, for_each_row(mean, n_trials), spread, guess)
            values[name], population[f"{name}0"], population[f"tau_{name}"] = value, mean, spread
            densities.append(spread_density + mean_density)
            by_trial.append(density)
        pi, level = computed_once(strata_shares(values.get("a"), values["t"], values.get("psi")), self.weight), None
        if "a" in values:
            population["mean_a"] = total(self.counted * values["a"])
            level = values["a"] - for_each_row(population["mean_a"], n_trials)
        return Drawn(pi, added(densities) + total(added(by_trial)), level, self.weight, population)

    def initial(self, patients: Patients, uniform: Uniform) -> tuple[Coordinates, ...]:
        """A start near the observed surrogate rates, with any association and spreads that the prior favours."""
        noise = jax.tree.map(lambda leaf: 2 * uniform(leaf.shape) - 1, self.scale(patients))
        return tuple(own._replace(spread=own.spread + 1) for own in noise)

    def scale(self, patients: Patients) -> tuple[Coordinates, ...]:
        """Rough posterior standard deviations of the coordinates."""
        xp = namespace(patients, self.between_trials)
        half = xp.full_like(self.between_trials, 0.5)
        return (Coordinates(half, half, xp.ones_like(self.weight)),) * (self.n_strata - 1)


def random_shares(
    n_strata: int, patients: Patients, sizes: ByTrial, between_trials: Scalar, association: Float[Array, "*batch 2"]
) -> RandomShares:
    """The shares for trials of these sizes, where `patients` are those whose S is known."""
    present, known = ((values > 0).astype(patients.dtype) for values in (sizes, patients.sum(axis=(-2, -1))))
    guesses = tuple(Guess(estimate, known / variance) for estimate, variance in _estimates(n_strata, patients))
    weight, counted = (values / values.sum(axis=-1, keepdims=True) for values in (sizes, present))
    return RandomShares(n_strata, between_trials, association, guesses, weight, counted)


def _estimates(n_strata: int, patients: Patients) -> tuple[tuple[ByTrial, ByTrial], ...]:
    """Each trial's own estimates of `a` and `t`, with their variances."""
    xp, arms = namespace(patients), patients.sum(axis=-1) + 1
    rates = (patients[..., 1] + 0.5) / arms
    p, q, n_treated, n_control = rates[..., TREATED], rates[..., CONTROL], arms[..., TREATED], arms[..., CONTROL]
    if n_strata == ONE_SIDED:
        return ((logit(p), 1 / (n_treated * p * (1 - p))),)
    if n_strata == len(STRATA):
        variance = 1 / (n_treated * p * (1 - p)) + 1 / (n_control * q * (1 - q))
        return ((logit(p) + logit(q)) / 2, variance / 4), (logit(p) - logit(q), variance)
    variance = p * (1 - p) / n_treated + q * (1 - q) / n_control
    helped = xp.maximum(p - q, variance**0.5 / 2)
    a = xp.log(q / (1 - p)), (1 - q) / (n_control * q) + p / (n_treated * (1 - p))
    return a, (logit(helped), variance / (helped * (1 - helped)) ** 2)
