"""Patients as the density reads them: like rows merged, in order of trial and arm, in blocks that fit the cache.

The arms that a block has are columns of its design, so one product gives a row both its arm's parameter and its
covariates' part. Sizes are rounded up, so that data of about the same size share a compiled program.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from psjax.core.batching import Shared, on_cpu
from psjax.data.cohort import Records
from psjax.data.trials import UNSEEN
from psjax.model.arrays import Array, added, namespace, sums_by
from psjax.model.families.family import BINARY, Family
from psjax.model.families.outcome import Statistics
from psjax.model.families.tallies import cells_of, rounded, with_tallies
from psjax.model.strata import SURROGATE

ByRow = Float[Array, "*block row"]
Coefficients = Float[Array, "*block column"]
_SHORTEST, _USUAL, _LONGEST = 32, 512, 4096  # rows in a block
_MOST_ARMS = 64  # in one that is longer than usual
_BLOCKS_AT_ONCE = 256  # on an accelerator, which bounds its memory
_LARGEST = 1e4  # an infinite parameter would make NaN of the other arms' rows


class Blocks(NamedTuple):
    """The rows of all blocks, or of one. Spare places repeat a real row at weight 0, whose likelihood is finite.

    Attributes:
        arms: The arms that the block has, each as 2 * trial + z.
        scale: Each row's probability is multiplied by it, which only adds a constant to the log density.
        y: 0 where it is missing.
        allowed: Whether each stratum could show the row's S. A missing S allows all four.
        strata, outcome: Whether the row is in each of `arms`, and then that formula's terms.
        tallies: For an endpoint that is not binary, the totals and then the exposures.
    """

    arms: Int[Array, "*block arm"]
    weight: ByRow
    scale: ByRow
    z: ByRow
    s_seen: ByRow
    y_seen: ByRow
    y: ByRow
    allowed: Float[Array, "*block stratum row"]
    strata: Float[Array, "*block column row"]
    outcome: Float[Array, "*block column row"]
    tallies: Float[Array, "*block tally row"] | Any = None

    def statistics(self) -> Statistics:
        """The sufficient statistics of the rows of one block."""
        totals, exposures = (None, None) if self.tallies is None else jnp.split(self.tallies, 2)
        return Statistics(self.weight, self.scale, self.y, self.y_seen, totals=totals, exposures=exposures)

    def terms(self, part: str) -> Float[Array, "*block term row"]:
        """The terms of the formula for the "strata" or the "outcome"."""
        return getattr(self, part)[..., self.arms.shape[-1] :, :]

    def coefficients(self, by_arm: Float[Array, " arm"], slopes: Float[Array, " term"] | None = None) -> Coefficients:
        """The coefficients of each block's design: the values of the arms that it has, and then the slopes."""
        values = jnp.clip(by_arm, -_LARGEST, _LARGEST).at[self.arms].get(mode="promise_in_bounds")
        return values if slopes is None else jnp.hstack([values, jnp.broadcast_to(slopes, (len(values), len(slopes)))])

    def times(self, coefficients: Coefficients, part: str = "strata") -> ByRow:
        """Each row's linear predictor in one block: its trial and arm's intercept, plus covariates times slopes."""
        return jnp.matmul(coefficients, getattr(self, part)[: len(coefficients)], precision="highest")


def each_arm(values: Iterable[Float[Array, " #trial"]], n_trials: int) -> Float[Array, " arm"]:
    """Each trial's values under control and under treatment, as one vector in the order 2 * trial + z."""
    return jnp.stack([jnp.broadcast_to(value, n_trials) for value in values], axis=1).ravel()


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def over_blocks(function: Callable[[Any, Any], Any], coefficients: Any, blocks: Any) -> Float[Array, ""]:
    """The sum of a function of each block's coefficients and rows. Its gradient too is finished a block at a time."""
    return _chain_by_chain(function, coefficients, blocks).sum()


@over_blocks.defjvp
def _over_blocks_jvp(function: Callable[[Any, Any], Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    values, gradient = _chain_by_chain(jax.value_and_grad(function), *primals)
    changes = jax.tree.map(lambda slope, step: (slope * step).sum(), gradient, tangents[0])
    return values.sum(), added(jax.tree.leaves(changes))


def _chain_by_chain(function: Callable[[Any, Any], Any], coefficients: Any, blocks: Any) -> Any:
    """Applies a function to each block. On a CPU it takes one chain after another, which is twice as fast as vmap."""
    in_turn = on_cpu() and len(blocks.arms) > 1
    return each_block(jax.custom_batching.sequential_vmap(function) if in_turn else function, coefficients, blocks)


def each_block(function: Callable[..., Any], *arguments: Any) -> Any:
    """Applies a function to each block of rows, and stacks the results. A lone block needs no loop.

    A CPU takes one block after another, to stay in its cache. An accelerator pays for each turn, so it takes many.
    """
    if (n_blocks := len(jax.tree.leaves(arguments)[0])) > 1:
        at_once = None if on_cpu() else min(n_blocks, _BLOCKS_AT_ONCE)
        return jax.lax.map(lambda block: function(*block), arguments, batch_size=at_once)
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], arguments)))


class PatientRows(NamedTuple):
    """The density's rows for patients, in blocks. `patients` counts those whose S is known, and `sizes` all."""

    blocks: Shared
    patients: Float[Array, "*batch trial z s"]
    sizes: Float[Array, "*batch trial"]
    information: Float[Array, "*batch trial"]


def merged(records: Records) -> Records:
    """The rows with identical patients merged into one weighted row, in order of trial and arm."""
    columns = pd.DataFrame(np.column_stack([*records[:4], records.covariates]))
    kind = columns.groupby(list(columns), dropna=False, sort=True).ngroup().to_numpy()
    first = np.unique(kind, return_index=True)[1]
    weight, *amounts = (np.bincount(kind, column) for column in (records.weight, *records.amounts.T))
    return records.take(first)._replace(weight=weight, amounts=np.reshape(amounts, (-1, len(first))).T)


def _rounded_up(size: float, steps: int) -> int:
    """A size rounded up to one of `steps` evenly spaced sizes between a power of two and the next."""
    step = max(2 ** math.floor(math.log2(max(size, 1))) // steps, 1)
    return math.ceil(size / step) * step


def arranged(records: Records) -> Records:
    """Merged rows cut into blocks of equal length, in the same order. Spare places have the weight 0."""
    n_rows = len(records.z)
    alone = n_rows <= _USUAL or (n_rows <= _LONGEST and 2 * records.trial.max() < _MOST_ARMS)
    length = _rounded_up(max(n_rows, _SHORTEST), 4) if alone else _USUAL
    places = np.arange(_rounded_up(n_rows / length, 8) * length).reshape(-1, length)
    rows = records.take(places.clip(max=n_rows - 1))
    return rows._replace(weight=rows.weight * (places < n_rows), amounts=rows.amounts * (places < n_rows)[..., None])


def as_blocks(rows: Records, scale: ByRow | float = 1.0) -> Blocks:
    """The arrays that the density reads, for rows that `arranged` has cut into blocks."""
    xp = namespace(rows.y)
    arm, s_seen, y_seen = 2 * rows.trial + rows.z, ~xp.isnan(rows.s), ~xp.isnan(rows.y)
    place = (np.diff(arm, prepend=arm[:, :1]) != 0).cumsum(axis=1)
    arms = np.zeros((len(arm), _rounded_up(max(place.max() + 1, 2), 2)), np.int32)
    np.put_along_axis(arms, place, arm, axis=1)
    in_arm = place[..., None] == np.arange(arms.shape[1])
    allowed = ~s_seen[..., None] | (np.array(SURROGATE)[rows.z] == rows.s[..., None])
    by_row = (rows.weight, scale + 0 * rows.weight, rows.z, s_seen, y_seen, xp.nan_to_num(rows.y))
    by_column = (allowed, *(np.concatenate([in_arm, terms], axis=-1) for terms in (rows.strata, rows.outcome)))
    arrays = (*by_row, *(columns.swapaxes(1, 2) for columns in by_column))
    return Blocks(arms, *map(_contiguous, arrays))


def _contiguous(array: Any) -> Any:
    return np.ascontiguousarray(array, np.float64) if namespace(array) is np else array.astype(float)


def kinds_of(records: Records, family: Family) -> Records:
    """Merges identical patients into weighted rows. A non-binary endpoint is summed, so its values need not match.

    Which traced patients are identical is not known, so they are only put in order.
    """
    rows = records if family.tabular else with_tallies(records, family)
    return merged(rows) if namespace(rows.y) is np else rows.take(np.lexsort((rows.z, rows.trial)))


def patient_rows(records: Records, n_trials: int, family: Any = BINARY) -> PatientRows:
    """Arranges patients' records as the blocks of rows over which the log density is summed."""
    xp, cells, rows = namespace(records.y), cells_of(records, n_trials), arranged(kinds_of(records, family))
    complete = cells[:, :, :UNSEEN, :UNSEEN] + 0.25
    chance = complete / complete.sum(axis=(2, 3), keepdims=True)
    for axis in (2, 3):  # a missing value could be either
        chance = xp.concatenate([chance, chance.sum(axis=axis, keepdims=True)], axis=axis)
    without, events = xp.moveaxis(cells[..., :UNSEEN], -1, 0)
    information = (without * events / (without + events + 1)).sum(axis=(1, 2))
    if not family.tabular:
        chance = xp.broadcast_to(chance[..., UNSEEN:], chance.shape)
    blocks = as_blocks(rows, 1 / chance.ravel()[rows.cell()])
    if not family.tabular:
        blocks = blocks._replace(tallies=rounded(_contiguous(rows.amounts.swapaxes(1, 2))))
        by_row = family.outcome.information(*xp.split(blocks.tallies, 2, axis=1)).sum(axis=1)
        information = sums_by(rows.trial.ravel(), by_row.ravel(), n_trials)
    return PatientRows(Shared(blocks), cells[:, :, :UNSEEN].sum(axis=-1), cells.sum(axis=(1, 2, 3)), information)
