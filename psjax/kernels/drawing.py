"""Drawing a new data set."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from psjax.data.patients import Patients
from psjax.kernels.inputs import floating, in_full_precision, static_time
from psjax.model.params import Params, check_params
from psjax.model.table.likelihood import cell_probabilities
from psjax.model.table.making import draw_table
from psjax.simulation.redrawing import simulate_jitted


@in_full_precision
def simulate(
    key: PRNGKeyArray, params: Params, sizes: Float[ArrayLike, "trial z"] | Patients, *, at: float | None = None
) -> Any:
    """One table from the model, with `sizes[trial, z]` patients in each arm; or `Patients` with a new S and Y.

    Sizes are rounded to whole numbers, and may be anything that broadcasts to that shape. An arm is NaN if its size is
    negative or its parameters are not probabilities, which the other kernels then report as `INVALID_COUNTS`.

    New patients keep the trials, arms, covariates and missing values of those given, and have their variance, exposure
    or censoring. For a survival time, `params.delta` is the probability of being event-free `at` that time, by default
    the patients' own default, and the hazards are proportional to their pooled one.

    >>> params = Params(pi=[[0.5, 0.25, 0.25, 0]], delta=np.full((2, 4), 0.5))
    >>> simulate(jax.random.key(0), params, np.array([[40, 60]])).sum(axis=(2, 3)).tolist()
    [[40.0, 60.0]]
    """
    check_params(params)
    if params.pi.ndim != 2 or params.delta.ndim > 3:
        raise ValueError(f"pi has the shape {params.pi.shape}. Pass one point; vmap over a batch.")
    at = static_time(sizes, at)
    if isinstance(sizes, Patients):
        return simulate_jitted(key, jax.tree.map(floating, params), sizes, at)
    arms, given = (len(params.pi), 2), jnp.asarray(sizes)
    # One size for each trial would be taken for one for each arm if there were two trials, so neither is allowed.
    if given.ndim not in (0, 2) or any(
        size not in (1, wanted) for size, wanted in zip(given.shape, arms, strict=False)
    ):
        raise ValueError(f"sizes has the shape {given.shape}. Pass it as [trial, z], here {arms}, or as one number.")
    return _simulate(key, jax.tree.map(floating, params), jnp.broadcast_to(given, arms))


@jax.jit
def _simulate(key: PRNGKeyArray, params: Params, sizes: Float[Array, "trial z"]) -> Float[Array, "trial z s y"]:
    shares_valid = (params.pi >= 0).all(axis=-1) & (abs(params.pi.sum(axis=-1) - 1) < 1e-4)
    outcomes_valid = ((params.delta >= 0) & (params.delta <= 1)).all(axis=-1)
    valid = shares_valid[:, None] & outcomes_valid & jnp.isfinite(sizes) & (sizes >= 0)
    cells = jnp.where(valid[..., None, None], cell_probabilities(params), 0.25)
    return jnp.where(valid[..., None, None], draw_table(key, cells, jnp.where(valid, sizes, 0)), jnp.nan)
