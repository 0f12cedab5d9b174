"""Which parameters the probabilities of what was seen of some patients determine, by automatic differentiation."""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float

from psjax.core.runtime import in_float64
from psjax.data.cohort import (
    Data,
    Records,
    design_of,
    hidden_cells,
    is_truncated,
    n_comparing,
    records_of,
    without_covariates,
)
from psjax.model.arrays import Array
from psjax.model.estimands import Population, averages, population
from psjax.model.families.family import family_of
from psjax.model.families.outcome import Measure, Outcome
from psjax.model.parameters import Parameters
from psjax.model.patients.covariates import Slopes
from psjax.model.patients.likelihood import row_cells
from psjax.model.patients.rows import Blocks, arranged, as_blocks, merged
from psjax.model.spec import Model, Structure
from psjax.model.strata import CONTROL, TREATED
from psjax.model.transforms import by_arm_and_stratum

PRECISION = float(np.sqrt(np.finfo(float).eps))
_VALUES_AT_ONCE = 500_000  # rows times parameters
_EDGE, _WIDEST = 1e-5, 11.5  # of a share, and of a predictor


class Steps(NamedTuple):
    """Changes in the free parameters. Those of the shares and their slopes keep their sums over the strata."""

    pi: Float[Array, "... trial direction"]
    outcomes: Float[Array, "... outcome"]
    slopes: Slopes


class Rank(NamedTuple):
    """The Jacobian's singular values, and the directions in which the point can move without changing the fit."""

    singular_values: Float[np.ndarray, " parameter"]
    null: Parameters
    effects_move: Bool[np.ndarray, " stratum"]


def _changes(structure: Structure, steps: Steps) -> Parameters:
    basis, (strata, outcome) = scipy.linalg.helmert(len(structure.strata)), steps.slopes
    slopes = Slopes(None if strata is None else basis.T @ strata, outcome)
    return Parameters(steps.pi @ basis, by_arm_and_stratum(structure, steps.outcomes), None, slopes)


def _no_steps(structure: Structure, point: Parameters) -> Steps:
    strata, outcome = jax.tree.map(jnp.zeros_like, point.slopes)
    slopes = Slopes(None if strata is None else strata[1:], outcome)
    return Steps(jnp.zeros_like(point.pi[:, 1:]), jnp.zeros(structure.n_outcomes), slopes)


@functools.partial(jax.jit, static_argnums=0)
def _jacobian(
    structure: Structure, point: Parameters, blocks: Blocks, hidden: Bool[Array, "z s y"], outcome: Outcome
) -> Float[Array, "cell parameter"]:
    """The Jacobian of each row's cell probabilities, or of the margin that it shows, in the free parameters."""
    origin, unravel = ravel_pytree(_no_steps(structure, point))
    in_arm = jnp.where(blocks.z > 0, hidden[TREATED, ..., None, None], hidden[CONTROL, ..., None, None])
    shown = (blocks.weight > 0) & ~(in_arm & (blocks.s_seen * blocks.y_seen > 0))

    def seen(free: jax.Array) -> Array:
        moved = jax.tree.map(jnp.add, point, _changes(structure, unravel(free)))
        cells = row_cells(structure.strata, moved, blocks, outcome)
        cells = jnp.where(blocks.s_seen > 0, cells, cells.sum(axis=0, keepdims=True))
        return (jnp.where(blocks.y_seen > 0, cells, cells.sum(axis=1, keepdims=True)) * shown).ravel()

    return jax.jacfwd(seen)(origin)


@functools.partial(jax.jit, static_argnums=0)
def _effect_gradients(structure: Structure, point: Parameters, people: Population) -> Float[Array, "stratum parameter"]:
    origin, unravel = ravel_pytree(_no_steps(structure, point))

    def effects(free: jax.Array) -> Array:
        moved = jax.tree.map(jnp.add, point, _changes(structure, unravel(free)))
        pooled = averages(moved, people, structure.strata).pooled[..., 0]
        return pooled[TREATED] - pooled[CONTROL]

    return jax.jacrev(effects)(origin)


@in_float64
def rank_at(
    structure: Structure, point: Parameters, records: Records, data: Data, tolerance: float = PRECISION
) -> Rank:
    """The rank of the Jacobian of the observable probabilities in the parameters, which checks identification."""
    outcome = family_of(data).outcome
    # A point on the boundary is moved just inside it, since covariates act on the logs of shares and odds.
    centre = outcome.mean(np.clip(outcome.predictor(np.asarray(point.centre)), -_WIDEST, _WIDEST))
    point = point._replace(pi=np.maximum(point.pi, _EDGE), centre=centre)
    rows = arranged(merged(records._replace(s=0 * records.s, y=0 * records.y)))
    blocks, (origin, unravel) = as_blocks(rows), ravel_pytree(_no_steps(structure, point))
    hidden = hidden_cells(records.cells(len(point.pi)))
    (n_blocks, length), triangle = blocks.weight.shape, np.zeros((len(origin), len(origin)))
    width = min(max(_VALUES_AT_ONCE // len(origin), len(origin)) // length + 1, n_blocks)
    for start in range(0, n_blocks, width):
        places = np.arange(start, start + width)
        part = jax.tree.map(operator.itemgetter(places % n_blocks), blocks)
        jacobian = _jacobian(
            structure, point, part._replace(weight=part.weight * (places < n_blocks)[:, None]), hidden, outcome
        )
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, jacobian]), mode="r"))
    singular_values, directions = np.linalg.svd(triangle)[1:]
    null = directions[singular_values <= tolerance * singular_values[0]]
    # A curve is read at its one point, and every other endpoint in standard units.
    plain = Measure(nodes=np.ones((1, 1)), weights=np.ones(1))
    gradients = np.asarray(_effect_gradients(structure, point, population(records, data)._replace(measure=plain)))
    moves = jax.device_get(jax.vmap(lambda free: _changes(structure, unravel(free)))(null))
    return Rank(singular_values, moves, np.linalg.norm(null @ gradients.T, axis=0) > np.sqrt(PRECISION))


def identified_by(data: Data, model: Model) -> dict[str, str]:
    """What identifies each effect where comparing trials cannot; otherwise nothing.

    It is "assumed" to be zero; or identified by "assumptions", by the "covariates", or only by the "prior".
    """
    enough, hidden = n_comparing(data) >= model.min_trials, hidden_cells(data.cells).any()
    if len(data) > 1 and not hidden and (enough or not design_of(data)):
        return {}
    rows, estimated = records_of(data), np.array(model.structure.estimated)
    plain = _determined(without_covariates(*rows[:5]), data, model) if enough and hidden else enough & estimated
    adjusted = _determined(rows, data, model) if design_of(data) and (estimated & ~plain).any() else plain
    sources = np.select([~estimated, plain, adjusted], ["assumed", "assumptions", "covariates"], "prior").tolist()
    named = dict(zip(model.strata[:1] if is_truncated(data) else model.strata, sources, strict=False))
    return named if len(data) == 1 else {name: source for name, source in named.items() if source != "assumptions"}


def _determined(records: Records, data: Data, model: Model) -> Bool[np.ndarray, " stratum"]:
    """Whether these rows identify each stratum's effect, by the Jacobian's rank at a random point."""
    rng, structure = np.random.default_rng(0), model.structure
    shapes = ((len(structure.strata), terms.shape[1]) for terms in (records.strata, records.outcome))
    slopes = Slopes(*(rng.normal(0, 0.7, shape) if shape[1] else None for shape in shapes))
    outcomes = by_arm_and_stratum(structure, rng.uniform(0.15, 0.85, structure.n_outcomes))
    point = Parameters(rng.dirichlet(np.full(len(structure.strata), 5), len(data)), outcomes, None, slopes)
    return ~rank_at(structure, point, records, data).effects_move
