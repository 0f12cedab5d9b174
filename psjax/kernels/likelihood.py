"""Maximising the likelihood of one table."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from psjax.data.trials import Trials
from psjax.inference.inputs import check_two_sided
from psjax.kernels.inputs import Inputs, checked_inputs, static_count
from psjax.kernels.status import Status, worst
from psjax.mle.table.newton import ascend
from psjax.mle.table.optimality import is_converged
from psjax.mle.table.score import to_lanes
from psjax.mle.table.search import best_maximum, default_starts
from psjax.mle.table.starts import spread_starts
from psjax.model.params import Params
from psjax.model.spec import Model
from psjax.model.table.likelihood import log_likelihood


class Maximum(NamedTuple):
    """The result of `maximize`. It has `converged` if it meets the conditions for a maximum, as for `fit`."""

    params: Params
    log_likelihood: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]


def maximize(
    key: PRNGKeyArray, model: Model, counts: Float[ArrayLike, "trial z s y"] | Trials, *, starts: int | None = None
) -> Maximum:
    """The maximum-likelihood estimate, by the search of `fit_many`.

    `key` draws the `starts`: by default 16 under monotonicity and 48 without. The estimate is not differentiable.
    """
    inputs = checked_inputs(model, counts)
    check_two_sided(model, "kernels.maximize", "fit")
    n_starts = 2 * default_starts(model) if starts is None else static_count("starts", starts)
    if model.outcomes_differ:
        missing = functools.partial(jnp.full, fill_value=jnp.nan, dtype=inputs.counts.dtype)
        params = Params(missing((len(inputs.counts), 4)), missing((2, 4)))
        return Maximum(params, missing(()), jnp.array(False), worst(inputs.faults | {Status.NO_MAXIMUM: True}))
    return _maximize(n_starts, key, jax.lax.stop_gradient(inputs))


@functools.partial(jax.jit, static_argnums=0)
def _maximize(starts: int, key: PRNGKeyArray, inputs: Inputs) -> Maximum:
    model, counts, faults = inputs
    keys, lanes = iter(jax.random.split(key)), to_lanes(counts[None])

    def arcsine(shape: tuple[int, ...]) -> Array:
        return jnp.sin(jnp.pi / 2 * jax.random.uniform(next(keys), shape, counts.dtype)) ** 2

    best = best_maximum(lanes, model, spread_starts(counts[None], model, starts, arcsine), ascend)
    params = inputs.unless_invalid(Params(best.pi[..., 0].T, best.delta[..., 0]))
    value = jnp.asarray(log_likelihood(params, counts))
    converged = is_converged(best, lanes, model)[0] & jnp.isfinite(value)
    status = worst(faults | {Status.NOT_CONVERGED: ~converged})
    return Maximum(params, value, converged, status)
