"""The Gibbs samplers of Appendix C.3 to C.5, on counts.

The paper imputes each patient's stratum. Patients in one cell are exchangeable, so one binomial
draw a cell does the same, at a cost that does not grow with their number.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from psjax.batching import take_lanes
from psjax.bayes.chains import Chains, Job
from psjax.bayes.target import Draws, Problem
from psjax.model.likelihood import CELLS, joint
from psjax.model.spec import MU_LIMIT, Structure
from psjax.model.strata import compatible
from psjax.runtime import key_data, wrap_key

_KEPT = 50  # draws that each call returns


class State(NamedTuple):
    """The shares, and the outcome probabilities as log-odds: their centre, and each trial's."""

    pi: Float[Array, "stratum trial lane"]
    mu: Float[Array, "slot lane"]
    eta: Float[Array, "slot #trial lane"]


def _impute(
    structure: Structure, key: Array, state: State, counts: Array
) -> tuple[Float[Array, "stratum trial lane"], Float[Array, "y slot trial lane"]]:
    """The complete data: patients by stratum, and by outcome within each free outcome probability."""
    free = jax.nn.sigmoid(state.eta)
    delta = [[free[slot] for slot in arm] for arm in structure.outcome_index]
    groups = [compatible(z, s, structure.n_strata) for z, s, _ in CELLS]
    mixed = [cell for cell, group in enumerate(groups) if len(group) == 2]
    first, second = (
        jnp.stack([joint(state.pi, delta, CELLS[cell][0], groups[cell][k], CELLS[cell][2]) for cell in mixed])
        for k in (0, 1)
    )
    # jax.random.binomial never returns for -0.0, and gives NaN just outside [0, 1].
    chance = jnp.clip(first / jnp.maximum(first + second, 1e-300), 1e-300, 1)
    drawn = jax.random.binomial(key, jnp.stack([counts[cell] for cell in mixed]), chance)
    members = [jnp.zeros_like(counts[0])] * structure.n_strata
    outcomes = [[jnp.zeros_like(counts[0])] * structure.n_outcomes for _ in (0, 1)]
    for cell, ((z, _, y), group) in enumerate(zip(CELLS, groups, strict=True)):
        taken = drawn[mixed.index(cell)] if cell in mixed else counts[cell]
        for u, patients in zip(group, (taken, counts[cell] - taken), strict=False):
            members[u] += patients
            outcomes[y][structure.outcome_index[z][u]] += patients
    return jnp.stack(members), jnp.array(outcomes)


def _outcome_term(eta: Array, outcomes: Float[Array, "y ..."]) -> Array:
    """The complete-data log-likelihood of log-odds `eta`."""
    failures, successes = outcomes
    return successes * eta - (failures + successes) * jax.nn.softplus(eta)


def _mu_prior(structure: Structure, mu: Array) -> Array:
    if structure.logit_uniform:
        return jnp.where(abs(mu) <= MU_LIMIT, 0, -jnp.inf)
    return mu - 2 * jax.nn.softplus(mu)


def _trial_log_odds(state: State, outcomes: Array, sigma: Array, normal: Array, exponential: Array) -> Array:
    """Appendix C.5's Metropolised independence step, from the normal fitted at the conditional mode."""
    mu, precision, patients = state.mu[:, None], 1 / sigma**2, outcomes.sum(axis=0)

    def newton(_: int, fitted: tuple[Array, Array]) -> tuple[Array, Array]:
        mode, p = fitted[0], jax.nn.sigmoid(fitted[0])
        information = precision + patients * p * (1 - p)
        return mode + jnp.clip((outcomes[1] - patients * p - precision * (mode - mu)) / information, -1, 1), information

    mode, information = jax.lax.fori_loop(0, 6, newton, (mu + 0 * patients, patients))

    def weight(eta: Array) -> Array:
        return _outcome_term(eta, outcomes) - precision * (eta - mu) ** 2 / 2 + information * (eta - mode) ** 2 / 2

    proposal = mode + normal / jnp.sqrt(information)
    return jnp.where(weight(proposal) - weight(state.eta) > -exponential, proposal, state.eta)


def _step(structure: Structure, problem: Problem, key: Array, state: State) -> State:
    key_strata, key_conjugate, key_normal, key_accept = jax.random.split(key, 4)
    members, outcomes = _impute(structure, key_strata, state, jnp.asarray(problem.counts))
    pooled = outcomes.sum(axis=2)
    shapes = (members + problem.concentration[: structure.n_strata, None], pooled + 1)
    lanes = members.shape[-1]
    logs = _log_gamma(key_conjugate, jnp.concatenate([shape.reshape(-1, lanes) for shape in shapes]))
    log_shares, log_outcomes = jnp.split(logs, [members.size // lanes])
    pi = jax.nn.softmax(log_shares.reshape(members.shape), axis=0)
    if not (structure.hierarchical or structure.logit_uniform):
        failure, success = log_outcomes.reshape(pooled.shape)
        return State(pi, success - failure, (success - failure)[:, None])

    _, mu, eta = state
    shape = (structure.n_outcomes, eta.shape[1] + 2, lanes)
    normal, exponential = jax.random.normal(key_normal, shape), jax.random.exponential(key_accept, shape)
    if structure.hierarchical:
        sigma = jnp.asarray(problem.sigma)
        eta = _trial_log_odds(state, outcomes, sigma, normal[:, 2:], exponential[:, 2:])
        # mu is normal times its prior: the normal truncated to [-5, 5] of C.5, whose printed exponent
        # lacks its minus sign. Proposing the normal and accepting by the prior serves either prior.
        proposal = eta.mean(axis=1) + normal[:, 0] * sigma / math.sqrt(eta.shape[1])
        mu = jnp.where(_mu_prior(structure, proposal) - _mu_prior(structure, mu) > -exponential[:, 0], proposal, mu)
    # Beyond the paper: move mu and every trial's log-odds together. Each pins the other to within
    # sigma, so with a small sigma the steps above would hardly move at all.
    shift = 2.4 * normal[:, 1] * jnp.sqrt((1 / (pooled + 1)).sum(axis=0))
    gain = (_outcome_term(eta + shift[:, None], outcomes) - _outcome_term(eta, outcomes)).sum(axis=1)
    shift *= gain + _mu_prior(structure, mu + shift) - _mu_prior(structure, mu) > -exponential[:, 1]
    return State(pi, mu + shift, eta + shift[:, None])


def _log_gamma(key: Array, shape: Float[Array, "..."]) -> Float[Array, "..."]:
    """Logarithms of gamma variates (Marsaglia and Tsang, 2000, ACM TOMS 26, 363-372).

    `jax.random.loggamma` draws one element at a time on a CPU, which would be most of a step.
    """
    key_boost, key = jax.random.split(key)
    d = shape + (shape < 1) - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key, key_normal, key_accept = jax.random.split(carry[0], 3)
        x = jax.random.normal(key_normal, d.shape)
        root = 1 + x / jnp.sqrt(9 * d)
        log_v = 3 * jnp.log(root)  # NaN for a negative root, which the comparison rejects
        accepted = x**2 / 2 + d * (1 - root**3 + log_v) > -jax.random.exponential(key_accept, d.shape)
        return key, jnp.where(accepted & jnp.isnan(carry[1]), log_v, carry[1])

    _, log_v = jax.lax.while_loop(lambda carry: jnp.isnan(carry[1]).any(), attempt, (key, jnp.full_like(d, jnp.nan)))
    return jnp.log(d) + log_v - jnp.where(shape < 1, jax.random.exponential(key_boost, d.shape) / shape, 0)


@functools.partial(jax.jit, static_argnums=0)
def advance(structure: Structure, problem: Problem, state: State, key: Array, thin: int) -> tuple[State, Draws]:
    """`_KEPT` draws, `thin` steps apart."""

    def keep(state: State, key: Array) -> tuple[State, Draws]:
        state = jax.lax.fori_loop(
            0, thin, lambda k, at: _step(structure, problem, jax.random.fold_in(key, k), at), state
        )
        by_trial = jax.nn.sigmoid(state.eta) if structure.hierarchical else None
        return state, Draws(state.pi, jax.nn.sigmoid(state.mu), by_trial)

    return jax.lax.scan(keep, state, jax.random.split(wrap_key(key), _KEPT))


def run_gibbs(job: Job, width: int) -> Chains:
    """A job of at most `width` lanes. Fractional counts are rounded."""
    structure, rng, n_trials = job.structure, job.rng, job.counts.shape[1]
    problem = take_lanes(job.problem._replace(counts=np.rint(job.problem.counts)), np.arange(width) % job.lanes)
    mu = rng.uniform(-2, 2, (structure.n_outcomes, width))
    pi = rng.dirichlet(np.ones(structure.n_strata), (width, n_trials)).T
    state = State(pi, mu, mu[:, None].repeat(n_trials if structure.hierarchical else 1, axis=1))  # type: ignore[arg-type]
    calls = math.ceil(job.draws / _KEPT)
    total, blocks = job.warmup + calls * _KEPT * job.thin, []
    state, _ = advance(structure, problem, state, key_data(rng), math.ceil(job.warmup / _KEPT))
    job.report(job.warmup / total)
    for _call in range(calls):
        state, draws = advance(structure, problem, state, key_data(rng), job.thin)
        blocks.append(jax.tree.map(lambda array: np.asarray(array)[..., : job.lanes], draws))
        job.report(_KEPT * job.thin / total)
    kept = jax.tree.map(lambda *parts: np.concatenate(parts)[: job.draws], *blocks)
    return Chains(kept, {"diverging": np.zeros((job.draws, job.lanes), bool)})
