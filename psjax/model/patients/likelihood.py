"""The likelihood of patients as a function of their parameters, cell by cell."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.runtime import float64
from psjax.data.cohort import Cohort, Records, records_of
from psjax.model.arrays import Array, added
from psjax.model.estimands import linear_at
from psjax.model.families.family import BINARY
from psjax.model.families.outcome import Outcome, Tallied
from psjax.model.parameters import Parameters
from psjax.model.params import Params
from psjax.model.patients.covariates import Linear
from psjax.model.patients.rows import Blocks, arranged, as_blocks, merged
from psjax.model.strata import CONTROL, FOUR, SURROGATE, TREATED, Strata


def row_cells(strata: Strata, point: Parameters, blocks: Blocks, outcome: Outcome) -> Float[Array, "s y block row"]:
    """P(S = s, Y = y) for each row, given its trial, arm and covariates. Any other mean stands in for P(Y = 1)."""
    by_block = linear_at(blocks, point, point.trial_means, outcome)

    def of_block(linear: Linear, block: Blocks) -> Float[Array, "s y row"]:
        terms = []
        for u, share, predictor in zip(
            strata.members, linear.row_shares(block), linear.row_predictors(block), strict=True
        ):
            s = jnp.where(block.z > 0, SURROGATE[TREATED][u], SURROGATE[CONTROL][u])
            event, none = outcome.with_complement(predictor)
            terms.append(jnp.stack([1 - s, s])[:, None] * jnp.stack([share * none, share * event]))
        return added(terms)

    return jax.vmap(of_block, out_axes=2)(by_block, blocks)


def possible_cells(records: Records) -> Float[np.ndarray, "s y ..."]:
    """For each row, 1 in each cell of S by Y that agrees with what was recorded of it, and otherwise 0."""
    s, y = (np.array([values != 1, values != 0]) for values in (records.s, records.y))
    return 1.0 * (s[:, None] & y)


@functools.partial(jax.jit, static_argnums=3)
def log_likelihood_at(
    point: Parameters, blocks: Blocks, possible: Float[Array, "s y block row"], strata: Strata
) -> Float[Array, ""]:
    """The sum over rows of their count times the log probability of what was seen of them."""
    chance = (row_cells(strata, point, blocks, BINARY.outcome) * possible).sum(axis=(0, 1))
    return (blocks.weight * jnp.log(jnp.where(blocks.weight > 0, chance, 1))).sum()


def patients_log_likelihood(params: Params, data: Cohort) -> Float[Array, ""]:
    """The log-likelihood of patients at `Params`. A stratum with no share is absent, whatever its slopes."""
    rows = arranged(merged(records_of(data)))
    return log_likelihood_at(Parameters.from_params(params, data), as_blocks(rows), possible_cells(rows), FOUR)


def _row_rates(
    strata: Strata, point: Parameters, blocks: Blocks, outcome: Tallied
) -> Float[Array, "1+point block row"]:
    by_block = linear_at(blocks, point, point.trial_means, outcome)

    def of_block(linear: Linear, block: Blocks) -> Float[Array, "1+point row"]:
        shares = linear.allowed_shares(block, strata)
        return jnp.vstack(
            [added(shares), outcome.mixed_rates(shares, linear.row_outcomes(block, outcome, point.shape))]
        )

    return jax.vmap(of_block, out_axes=1)(by_block, blocks)


_CELLS, _RATES = (jax.jit(function, static_argnums=0) for function in (row_cells, _row_rates))


def expected_by_draw(
    strata: Strata, points: Parameters, records: Records, outcome: Outcome
) -> Iterator[Float[np.ndarray, "... row"]]:
    """What the model expects of each merged row, at each of a list of points in turn.

    That is P(S = s, Y = y) for a binary endpoint. For another it is the chance of the row's S, and then its rates.
    """
    function, points = _RATES if isinstance(outcome, Tallied) else _CELLS, points._replace(hyperparameters=None)
    with float64():
        blocks = jax.device_put(as_blocks(arranged(records)))
    for draw in range(len(points.pi)):
        with float64():
            point = jax.tree.map(functools.partial(np.take, indices=draw, axis=0), points)
            found = np.asarray(function(strata, point, blocks, outcome))
        yield found.reshape(*found.shape[:-2], -1)[..., : len(records.z)]
