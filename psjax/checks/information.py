"""What trials say about the outcomes of a typical trial, with the model linearised at a few posterior draws.

Each trial's own parameters are integrated out, so the cost grows only as the number of trials does. It is close for the
large strata. For `harmed`, whose share is itself unsure, it can understate a standard deviation by half.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.bayes.posterior import Posterior, parameter_draws, population_draws, typical_draws
from psjax.data.cohort import comparing, trial_sizes
from psjax.data.trials import UNSEEN
from psjax.model.families.family import endpoint_of, measure_of, outcome_of
from psjax.model.families.tallies import moments_of
from psjax.model.likelihood import mixture
from psjax.model.priors.random_effects import POPULATION
from psjax.model.rates import rate_diversity
from psjax.model.shares.random_effects import coordinates_of, strata_shares
from psjax.model.spec import Model
from psjax.model.strata import ALWAYS, CONTROL, TREATED, with_always
from psjax.model.transforms import by_arm_and_stratum, free_outcomes

_DRAWS, _STEP, _EDGE = 100, 1e-5, 1e-7
_FREE = 3.0  # a spread on the log-odds at which the trials' shares are as good as unrelated, as the paper's are
_KEPT = [0, 1, 2, 4, 5, 6]  # the fourth cell of an arm follows from the rest


class Linearised(NamedTuple):
    """The parameters are the free `mu`, then `gamma` and `psi0`. `effects` is the gradient of each stratum's."""

    slopes: Float[np.ndarray, "draw trial cell parameter"]
    between: Float[np.ndarray, "draw trial cell cell"]
    within: Float[np.ndarray, "draw trial cell cell"]
    prior: Float[np.ndarray, "parameter parameter"]
    effects: Float[np.ndarray, "draw stratum parameter"]

    def information(self, arms: Float[np.ndarray, "#trial z"]) -> Float[np.ndarray, "draw parameter parameter"]:
        """The Fisher information of these trials, if they had so many patients in each arm."""
        covariance = self.between + self.within / np.maximum(arms, _EDGE).repeat(3, axis=-1)[..., None]
        return np.einsum("drcp,drcq->dpq", self.slopes, np.linalg.solve(covariance, self.slopes))

    def variance(
        self,
        information: Float[np.ndarray, "draw parameter parameter"],
        gradient: Float[np.ndarray, "draw row parameter"],
    ) -> Float[np.ndarray, "draw row"]:
        """The posterior variance of the quantities that have these gradients."""
        return np.einsum("dup,dpu->du", gradient, np.linalg.solve(information + self.prior, gradient.swapaxes(1, 2)))


class _Link(NamedTuple):
    """Each trial's predictors, what stands for P(Y = 1) at any predictors, and the slopes of what effects compare."""

    predictors: Float[np.ndarray, "draw trial outcome"]
    mean: Callable[[np.ndarray], np.ndarray]
    slopes: Float[np.ndarray, "draw #trial outcome"]
    variance: Float[np.ndarray, "z s"] | None = None


def _logit(free: Float[np.ndarray, "draw trial outcome"]) -> _Link:
    free = free.clip(_EDGE, 1 - _EDGE)
    return _Link(scipy.special.logit(free), scipy.special.expit, free * (1 - free))


def _tangent(
    posterior: Posterior, chosen: tuple[np.ndarray, ...], free: Float[np.ndarray, "draw trial outcome"]
) -> _Link:
    """Another endpoint's quantity in units of its span, as a straight line through that of a typical trial."""
    outcome, measure, points = (
        outcome_of(posterior.trials),
        measure_of(posterior.trials),
        typical_draws(posterior)[chosen],
    )
    above, below = (outcome.value(outcome.shifted(points, np.array([step])), measure) for step in (0.01, -0.01))
    slopes = with_always((above - below) / 0.02 / measure.span)
    slopes = free_outcomes(posterior.model.replace(one_sided=False).structure, slopes)[:, None] + _EDGE**2
    variance = moments_of(posterior.trials).variance[:, :UNSEEN] / measure.span**2
    present = [
        u != ALWAYS or not posterior.model.one_sided
        for _, u in posterior.model.replace(one_sided=False).structure.free_pairs
    ]
    standard = (free - measure.origin) / measure.span * present
    return _Link(standard / slopes, lambda predictors: predictors * slopes, slopes * measure.span + 0 * free, variance)


def linearised(posterior: Posterior) -> Linearised:
    """The model at evenly spaced draws. A one-sided one is taken as monotone, with next to nobody in `always`."""
    model, draws = posterior.model.replace(one_sided=False), parameter_draws(posterior)
    structure, counts = model.structure, posterior.trials.counts[comparing(posterior.trials)]
    shape, n_shares = draws.pi.shape[:2], structure.n_strata - 1
    chosen = np.unravel_index(np.linspace(0, np.prod(shape) - 1, _DRAWS).astype(int), shape)
    pi = np.asarray(draws.pi)[chosen][..., : structure.n_strata].clip(_EDGE)
    delta = np.asarray(draws.delta)[chosen].reshape(_DRAWS, -1, 2, 4)
    free = np.broadcast_to(free_outcomes(structure, delta), (*pi.shape[:2], structure.n_outcomes))
    link = _tangent(posterior, chosen, free) if endpoint_of(posterior.trials) else _logit(free)
    own = np.concatenate([np.stack(coordinates_of(np.moveaxis(pi, -1, 0)), axis=-1), link.predictors], axis=-1)
    # Only differences between trials that can be seen tell the strata apart: those in the rates, beyond chance.
    df = max(2 * (len(counts) - 1), 1)
    seen = 2 if scipy.special.chdtrc(df, df * rate_diversity(counts)) < 0.05 else 0
    own[..., seen:] = own[..., seen:].mean(axis=1, keepdims=True)
    steps = _STEP * np.eye(own.shape[-1])
    jacobian = np.stack(
        [_cells(model, link, own + step) - _cells(model, link, own - step) for step in steps], axis=-1
    ) / (2 * _STEP)
    by_share, by_outcome = np.split(jacobian, [n_shares], axis=-1)
    by_prognosis = by_outcome.sum(axis=-1, keepdims=True)

    known = (
        dict.fromkeys(POPULATION, 0.0) | dict.fromkeys(("tau_a", "tau_t", "tau_psi"), _FREE) | {"sigma": model.sigma}
    )
    at = known | {name: values[chosen].reshape(-1, 1, 1, 1) for name, values in population_draws(posterior).items()}
    by_a, by_t, by_psi = by_share[..., :1], by_share[..., 1:2], by_share[..., 2:].sum(axis=-1, keepdims=True)
    departures = [(by_a + at["gamma"] * by_prognosis) * at["tau_a"], by_t * at["tau_t"], by_psi * at["tau_psi"]]
    loadings = np.concatenate([*departures, by_prognosis * at["tau_b"], by_outcome * at["sigma"]], axis=-1)
    learned = [by_prognosis * (own[..., :1, None] - at["mean_a"]), by_psi]
    slopes = np.concatenate([by_outcome, *(("gamma" in posterior.draws) * part for part in learned)], axis=-1)

    every, same_arm = _cells(model, link, own, slice(None)), np.kron(np.eye(2), np.ones((3, 3)))
    cells = every[..., _KEPT]
    within = (cells[..., None] + _EDGE) * np.eye(len(_KEPT)) - same_arm * cells[..., None] * cells[..., None, :]
    if link.variance is not None:  # in each group it takes the place of the variance of a binary endpoint
        without, events, contrasts = every[..., ::2], every[..., 1::2], np.kron(np.eye(4), [-1, 1])[:, _KEPT]
        excess = (without + events) * link.variance.ravel() - without * events / (without + events)
        within = within + np.einsum("drg,gc,ge->drce", excess, contrasts, contrasts)
    prior = np.diag([*[3 / np.pi**2] * structure.n_outcomes, 1, model.prior.association[1] ** -2])
    patients = pi * trial_sizes(posterior.trials)[:, None]
    changes = np.asarray(by_arm_and_stratum(structure, link.slopes[..., None, :] * np.eye(len(prior), free.shape[-1])))
    effects = np.einsum("dru,drpu->dup", patients, changes[..., TREATED, :] - changes[..., CONTROL, :])
    return Linearised(
        slopes, loadings @ loadings.swapaxes(-2, -1), within, prior, effects / patients.sum(axis=1)[..., None]
    )


def _cells(
    model: Model, link: _Link, own: Float[np.ndarray, "draw trial coordinate"], kept: Any = _KEPT
) -> Float[np.ndarray, "draw trial cell"]:
    """The free cell probabilities at a trial's `a`, `t`, `psi` and predictors."""
    a, t, psi = own[..., 0], own[..., 1], None if model.monotone else own[..., 2]
    free = link.mean(own[..., -model.structure.n_outcomes :])
    means = [[free[..., index] for index in arm] for arm in model.structure.outcome_index]
    return np.stack(mixture(strata_shares(a, t, psi), means), axis=-1)[..., kept]
