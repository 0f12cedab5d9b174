"""Converts between `Params` and a vector of unconstrained logits."""

import jax
import numpy as np
import scipy.special
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.model.arrays import Array, as_float, namespace
from psjax.model.params import ABSENT, Params, check_params
from psjax.model.spec import Model, Structure, as_model
from psjax.model.strata import STRATA, Strata


def unconstrain(model: Model, params: Params) -> Float[Array, "*batch free"]:
    """The free parameters as logits: each trial's log shares relative to the first stratum, then log-odds.

    A probability of 0 or 1 becomes a large finite logit. The length is `model.n_parameters(trials)`.

    >>> params = Params(pi=[[0.5, 0.25, 0.25, 0]], delta=np.full((2, 4), 0.5))
    >>> unconstrain(Model(monotone=True), params).shape
    (8,)
    """
    model = as_model(model)
    check_params(params)
    xp, structure = namespace(params), model.structure
    batch, tiny = params.pi.shape[:-2], xp.finfo(params.pi.dtype).eps
    delta = params.delta
    if params.by_trial and not model.outcomes_differ:
        raise ValueError("delta differs by trial, which the model does not allow. Pass Model(sigma=...).")
    if model.outcomes_differ and not params.by_trial:
        delta = xp.broadcast_to(delta[..., None, :, :], (*params.pi.shape[:-1], 2, 4))
    log_pi = xp.log(xp.maximum(params.pi[..., structure.strata.span], tiny))
    free = free_outcomes(structure, delta)
    log_odds = xp.log(xp.maximum(free, tiny)) - xp.log(xp.maximum(1 - free, tiny))
    parts = (log_pi[..., 1:] - log_pi[..., :1], log_odds)
    return xp.concatenate([part.reshape(*batch, -1) for part in parts], axis=-1)


def constrain(model: Model, free: ArrayLike) -> Params:
    """`Params` from the logits of `unconstrain`, by softmax for the shares and the logistic function for the rest.

    >>> constrain(Model(), np.zeros(11)).pi
    array([[0.25, 0.25, 0.25, 0.25]])
    """
    model = as_model(model)
    logits, structure = as_float(free), model.structure
    xp = namespace(logits)
    special = scipy.special if xp is np else jax.scipy.special
    shared = model.n_parameters(0)
    n_trials, left = divmod((logits.shape or (0,))[-1] - shared, model.n_parameters(1) - shared)
    if n_trials < 1 or left:
        raise ValueError(
            f"free has the shape {logits.shape}, which fits no number of trials under this model. Its "
            "last axis must have model.n_parameters(trials) values, as unconstrain returns. For a vector of "
            "kernels.log_density, use kernels.parameters."
        )
    batch = logits.shape[:-1]
    shares, log_odds = xp.split(logits, [n_trials * (len(structure.strata) - 1)], axis=-1)
    shares = shares.reshape(*batch, n_trials, -1)
    pi = special.softmax(xp.concatenate([xp.zeros_like(shares[..., :1]), shares], axis=-1), axis=-1)
    if model.outcomes_differ:
        log_odds = log_odds.reshape(*batch, n_trials, -1)
    return with_four_strata(structure.strata, pi, by_arm_and_stratum(structure, special.expit(log_odds)))


def free_outcomes(structure: Structure, delta: Float[Array, "... z stratum"]) -> Float[Array, "... outcome"]:
    """The outcome parameters that are free to vary, from those of all four strata or of the model's."""
    delta = delta[..., structure.strata.span] if delta.shape[-1] == len(STRATA) else delta
    return namespace(delta).stack([delta[..., z, u] for z, u in structure.free_pairs], axis=-1)


def by_arm_and_stratum(structure: Structure, free: Float[Array, "... outcome"]) -> Float[Array, "... z stratum"]:
    """The outcome parameters of each arm and stratum of a model, from those that are free to vary."""
    xp = namespace(free)
    return xp.stack([xp.stack([free[..., k] for k in arm], axis=-1) for arm in structure.outcome_index], axis=-2)


def with_four_strata(strata: Strata, pi: Float[Array, "... stratum"], delta: Float[Array, "... z stratum"]) -> Params:
    """`Params` from the shares and outcomes of a model's strata. A stratum that it lacks gets a share of 0."""
    return Params(strata.among_four(pi), strata.among_four(delta, ABSENT))
