"""Maximising the likelihood of one data set."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from psjax.inference.inputs import check_two_sided
from psjax.kernels.inputs import Inputs, checked_inputs, in_full_precision, static_count, static_time
from psjax.kernels.patients import at_point
from psjax.kernels.posterior import Counts, random_start
from psjax.kernels.status import Status, worst
from psjax.mle.patients.search import climbed, height, is_level, point_at
from psjax.mle.table.newton import ascend
from psjax.mle.table.optimality import is_converged
from psjax.mle.table.score import to_lanes
from psjax.mle.table.search import best_maximum, default_starts
from psjax.mle.table.starts import spread_starts
from psjax.model.density import Position
from psjax.model.params import Params
from psjax.model.spec import Model
from psjax.model.table.likelihood import log_likelihood


class Maximum(NamedTuple):
    """The result of `maximize`. It has `converged` if it meets the conditions for a maximum, as for `fit`."""

    params: Params
    log_likelihood: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]


@in_full_precision
def maximize(
    key: PRNGKeyArray, model: Model, counts: Counts, *, starts: int | None = None, at: float | None = None
) -> Maximum:
    """The maximum-likelihood estimate, by the search of `fit_many`, or for `Patients` by that of `fit`.

    `key` draws the `starts`: by default 16 under monotonicity and 48 without. The estimate is not differentiable.
    For `Patients` there are 4 or 12 starts, the log-likelihood is up to a constant, and `at` is as for `sample`.
    """
    inputs, at = checked_inputs(model, counts), static_time(counts, at)
    if inputs.of_table:
        check_two_sided(model, "kernels.maximize", "fit")
    usual = 2 * default_starts(model) if inputs.of_table else default_starts(model) // 2
    n_starts = usual if starts is None else static_count("starts", starts)
    if model.outcomes_differ:
        missing = functools.partial(jnp.full, fill_value=jnp.nan, dtype=inputs.dtype)
        params = Params(missing((len(inputs.counts), 4)), missing((2, 4)))
        return Maximum(params, missing(()), jnp.array(False), worst(inputs.faults | {Status.NO_MAXIMUM: True}))
    if not inputs.of_table:
        return _maximize_patients(n_starts, at, key, inputs)
    return _maximize(n_starts, key, jax.lax.stop_gradient(inputs))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _maximize_patients(starts: int, at: float | None, key: PRNGKeyArray, inputs: Inputs) -> Maximum:
    inputs = jax.lax.stop_gradient(inputs)
    flat = Model(**{name: getattr(inputs.model, name) for name in ("monotone", "exclusion", "one_sided")})
    density = inputs._replace(model=flat).density(logits=True)

    def climb(key_start: PRNGKeyArray) -> tuple[Position, Float[Array, ""]]:
        end = climbed(density, random_start(key_start, density))
        return end, jnp.asarray(height(density, end))

    ends, values = jax.lax.map(climb, jax.random.split(key, starts))
    best = jnp.nanargmax(values)
    end = jax.tree.map(lambda leaf: leaf[best], ends)
    _, params = at_point(density, point_at(density, end), inputs.counts, at)
    params, value = inputs.unless_invalid((params, values[best]))
    converged = is_level(density, end) & jnp.isfinite(value)
    return Maximum(params, value, converged, worst(inputs.faults | {Status.NOT_CONVERGED: ~converged}))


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
