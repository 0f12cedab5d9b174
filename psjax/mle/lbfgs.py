"""optax L-BFGS in logit space, from starts screened by EM."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from psjax.batching import best_of_groups, parallel_map, take_lanes
from psjax.mle.em import em_step
from psjax.mle.optimality import pulled_inside
from psjax.mle.starts import random_starts
from psjax.model.likelihood import log_likelihood, proportions, weighted_log
from psjax.model.score import Point, lane_log_likelihood, to_lanes
from psjax.model.spec import Model
from psjax.model.transforms import constrain, unconstrain

_SCREENED = 4  # random starts tried by EM for each one that L-BFGS gets
_SCREENING_STEPS = 50
_MAX_STEPS = 2000
# Pseudo-counts on every probability keep its logit from saturating before the data have decided
# that it belongs on the boundary. Each stage starts where the last ended.
_PSEUDO_COUNTS = (1e-2, 1e-4, 1e-7)


@jax.jit
def _minimise(
    model: Model, start: Float[Array, "free"], counts: Float[Array, "trial z s y"], offset: float, pseudo_count: float
) -> Float[Array, "free"]:
    import optax  # slow to import, and the other engines do without it

    present = len(model.strata)

    def loss(free: Float[Array, "free"]) -> Float[Array, ""]:
        params = constrain(model, free)
        barrier = jnp.log(params.pi[:, :present]).sum() + jnp.log(params.delta * (1 - params.delta)).sum()
        value = offset - log_likelihood(params, counts) - pseudo_count * barrier
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    solver = optax.lbfgs(memory_size=30)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        free, state, value, gradient, _ = carry
        update, state = solver.update(gradient, state, free, value=value, grad=gradient, value_fn=loss)
        new_value, new_gradient = optax.tree.get(state, "value"), optax.tree.get(state, "grad")
        lower = new_value < value
        return jnp.where(lower, free + update, free), state, new_value, new_gradient, lower

    def unfinished(carry: tuple[Any, ...]) -> Array:
        _, state, _, gradient, lower = carry
        steep = jnp.abs(gradient).max() > 0.1 * pseudo_count
        return lower & steep & (optax.tree.get(state, "count") < _MAX_STEPS)

    carry = (start, solver.init(start), *jax.value_and_grad(loss)(start), jnp.array(True))
    return jax.lax.while_loop(unfinished, step, carry)[0]


def lbfgs_maxima(counts: Float[np.ndarray, "trial z s y"], model: Model, starts: int, seed: int) -> Point:
    """Where L-BFGS ends from each of `starts` starts."""
    lanes = to_lanes(counts[None])
    point = random_starts(counts[None], model, starts * _SCREENED, seed)
    for _ in range(_SCREENING_STEPS):
        point = em_step(point, lanes, model.exclusion)
    # The best of each small group, not the best overall: those would often share one basin.
    point = take_lanes(point, best_of_groups(lane_log_likelihood(point, lanes), _SCREENED))
    plain = Model(monotone=model.monotone, exclusion=model.exclusion)  # the prior must not cause a compilation
    offset = float(weighted_log(counts, proportions(counts)).sum())

    def descend(free: np.ndarray) -> np.ndarray:
        for pseudo_count in _PSEUDO_COUNTS:
            free = np.asarray(_minimise(plain, free, counts, offset, pseudo_count))
        return free

    ends = parallel_map(descend, unconstrain(plain, pulled_inside(point, model).to_params()))
    return Point.from_params(constrain(plain, np.stack(ends)))
