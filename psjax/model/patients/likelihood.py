"""The likelihood of patients as a function of their parameters, cell by cell."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.runtime import float64
from psjax.data.cohort import Cohort, Data, Records, design_of, records_of
from psjax.model.arrays import Array, added
from psjax.model.families.binary import Binary
from psjax.model.families.family import endpoint_of
from psjax.model.families.outcome import Outcome, Tallied
from psjax.model.families.tallies import group_rates
from psjax.model.params import Params
from psjax.model.patients.covariates import Linear, Slopes
from psjax.model.patients.rows import Blocks, arranged, as_blocks, merged
from psjax.model.patients.standardise import AtMean, linear_at
from psjax.model.strata import CONTROL, PRESENT, STRATA, SURROGATE, TREATED, span


def at_mean(params: Params, data: Data, n_strata: int = len(STRATA)) -> AtMean:
    """The parameters of the strata that are present, if they are for these patients."""
    strata, given = span(n_strata), (params.strata_slopes, params.outcome_slopes)
    wanted = (len(design.strata.names), len(design.outcome.names)) if (design := design_of(data)) else (0, 0)
    found = tuple(0 if slopes is None else slopes.shape[-1] for slopes in given)
    if (params.pi.shape[:-1], found) != ((len(data),), wanted):
        raise ValueError(
            f"The patients have {len(data)} trials, with {wanted[0]} and {wanted[1]} terms for the strata and the "
            f"outcome, but pi has the shape {params.pi.shape}, with {found[0]} and {found[1]} slopes. Pass one point "
            "for them, such as fit.params."
        )
    delta, slopes = params.delta[..., strata], Slopes(*(None if own is None else own[strata] for own in given))
    if endpoint := endpoint_of(data):
        delta = endpoint.standard(np.asarray(delta))
    if params.by_trial:
        return AtMean(params.pi[:, strata], delta.mean(axis=0), delta, slopes)
    return AtMean(params.pi[:, strata], delta, None, slopes)


def row_cells(point: AtMean, blocks: Blocks, outcome: Outcome) -> Float[Array, "s y block row"]:
    """P(S = s, Y = y) for each row, given its trial, arm and covariates. Any other mean stands in for P(Y = 1)."""
    by_block = linear_at(blocks, point, point.own_means, outcome)

    def of_block(own: Linear, block: Blocks) -> Float[Array, "s y row"]:
        terms, strata = [], PRESENT[len(own.predictors)]
        for u, share, predictor in zip(strata, own.row_shares(block), own.row_predictors(block), strict=True):
            s = jnp.where(block.z > 0, SURROGATE[TREATED][u], SURROGATE[CONTROL][u])
            event, none = outcome.with_complement(predictor)
            terms.append(jnp.stack([1 - s, s])[:, None] * jnp.stack([share * none, share * event]))
        return added(terms)

    return jax.vmap(of_block, out_axes=2)(by_block, blocks)


def possible_cells(records: Records) -> Float[np.ndarray, "s y ..."]:
    """1 for each cell that a row could be in, and otherwise 0."""
    s, y = (np.array([values != 1, values != 0]) for values in (records.s, records.y))
    return 1.0 * (s[:, None] & y)


@jax.jit
def log_likelihood_at(point: AtMean, blocks: Blocks, possible: Float[Array, "s y block row"]) -> Float[Array, ""]:
    """The sum over rows of their count times the log probability of what was seen of them."""
    chance = (row_cells(point, blocks, Binary()) * possible).sum(axis=(0, 1))
    return (blocks.weight * jnp.log(jnp.where(blocks.weight > 0, chance, 1))).sum()


def patients_log_likelihood(params: Params, data: Cohort) -> Float[Array, ""]:
    """The same for `Params`, in which a stratum with no share in any trial is absent whatever its slopes."""
    rows = arranged(merged(records_of(data)))
    return log_likelihood_at(at_mean(params, data), as_blocks(rows), possible_cells(rows))


@jax.jit
def _row_rates(point: AtMean, blocks: Blocks, outcome: Tallied) -> Float[Array, "1+point block row"]:
    by_block = linear_at(blocks, point, point.own_means, outcome)

    def of_block(own: Linear, block: Blocks) -> Float[Array, "1+point row"]:
        shares = own.allowed_shares(block)
        return jnp.vstack([added(shares), group_rates(outcome, shares, own.row_points(block, outcome, point.shape))])

    return jax.vmap(of_block, out_axes=1)(by_block, blocks)


_row_cells = jax.jit(row_cells)


def expected_by_draw(points: AtMean, records: Records, outcome: Outcome) -> Iterator[Float[np.ndarray, "... row"]]:
    """At each of a list of points in turn, what is expected of rows that have been `merged`.

    That is `row_cells` for a binary endpoint. For another it is the chance of the row's S, and then its rates.
    """
    function: Any = _row_rates if isinstance(outcome, Tallied) else _row_cells
    with float64():
        blocks = jax.device_put(as_blocks(arranged(records)))
    for draw in range(len(points.pi)):
        with float64():
            point = jax.tree.map(functools.partial(np.take, indices=draw, axis=0), points)
            found = np.asarray(function(point, blocks, outcome))
        yield found.reshape(*found.shape[:-2], -1)[..., : len(records.z)]
