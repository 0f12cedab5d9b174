"""Patients with an endpoint that is not binary, added up by trial, arm and surrogate."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from psjax.data.cohort import Data, Records, records_of
from psjax.data.trials import UNSEEN
from psjax.model.arrays import Array, namespace, sums_by
from psjax.model.families.family import family_of
from psjax.model.families.outcome import Statistics
from psjax.model.shares.free import Patients

GROUPS = ((0, 0), (0, 1), (1, 0), (1, 1), (0, UNSEEN), (1, UNSEEN))
"""Each arm with a value of S. The last two are left out if nobody lacks S."""
_PLACES = [3 * z + s for z, s in GROUPS]


class TalliedRows(NamedTuple):
    """The density's rows without covariates. As in the paper's table, the trial is the last axis.

    Each group's probability is multiplied by `scale`, which only adds a constant to the log density.
    """

    weight: Float[Array, "*batch group trial"]
    scale: Float[Array, "*batch group trial"]
    total: Float[Array, "*batch group point trial"]
    exposure: Float[Array, "*batch group point trial"]
    patients: Patients
    sizes: Float[Array, "*batch trial"]
    information: Float[Array, "*batch trial"]

    def groups(self) -> Iterator[tuple[int, int, Statistics]]:
        """The arm, the value of S and the sufficient statistics of each group."""
        for (z, s), weight, scale, totals, exposures in zip(GROUPS, *map(jnp.unstack, self[:4]), strict=False):
            yield z, s, Statistics(weight, scale, totals=totals, exposures=exposures)


def without_gaps(rows: Records) -> Records:
    """The rows with a weight of 0, and zeros for values, wherever the endpoint is missing."""
    xp = namespace(rows.y)
    known = ~xp.isnan(rows.y)
    y, amounts = xp.where(known, rows.y, 0), xp.where(known[:, None], rows.amounts, 0)
    return rows._replace(y=y, weight=known * rows.weight, amounts=amounts)


def with_tallies(rows: Records, family: Any) -> Records:
    """The rows with their totals and exposures as `amounts`, which add up when like rows are merged."""
    return rows._replace(y=0 * rows.y, amounts=namespace(rows.y).hstack(family.tallies(without_gaps(rows))))


def cells_of(rows: Records, n_trials: int) -> Float[Array, "trial z 3 3"]:
    """`Records.cells`, for rows that may be traced."""
    return sums_by(rows.cell(), rows.weight, 18 * n_trials).reshape(n_trials, 2, 3, 3)


def rounded(tallies: Float[Array, "..."]) -> Any:
    """Rounds off the last digits of totals and exposures, so that a change of unit cannot alter a sampler's draws."""
    return np.round(tallies, 9).astype(np.float32).astype(np.float64) if namespace(tallies) is np else tallies


def tallied_rows(cases: Sequence[Records], n_trials: int, families: Sequence[Any]) -> TalliedRows:
    """The tallies of each of several sets of patients, each with its own family, stacked as one batch."""
    xp = namespace([rows.s for rows in cases])
    n_groups = len(GROUPS) if xp is not np or any(np.isnan(rows.s).any() for rows in cases) else 4
    each = (_tallied(*case, n_trials, np.array(_PLACES[:n_groups])) for case in zip(cases, families, strict=True))
    return jax.tree.map(lambda *parts: xp.stack(parts), *each)


def _tallied(records: Records, family: Any, n_trials: int, places: Int[np.ndarray, " group"]) -> TalliedRows:
    xp, rows, patients = namespace(records.y), with_tallies(records, family), cells_of(records, n_trials).sum(axis=-1)
    sums = xp.array([sums_by(rows.group(), column, patients.size) for column in rows.amounts.T])
    total, exposure = rounded(sums).reshape(2, -1, n_trials, 6).transpose(0, 3, 1, 2)[:, places]
    known = patients[..., :UNSEEN] + 0.5
    scale = xp.pad(known.sum(axis=-1, keepdims=True) / known, ((0, 0), (0, 0), (0, 1)), constant_values=1)
    weight, scale = (values.reshape(-1, 6).T[places] for values in (patients, scale))
    information = family.outcome.information(total, exposure).sum(axis=(0, 1))
    return TalliedRows(weight, scale, total, exposure, patients[..., :UNSEEN], patients.sum(axis=(1, 2)), information)


class Moments(NamedTuple):
    """The endpoint's quantity in each group, without any model. S has a third value, for those who lack it.

    Attributes:
        known: The patients whose endpoint is known.
        variance: That of a group's mean times those patients, pooled over trials.
        arms: That of each arm as one group, where one of its groups is not followed for long enough; otherwise NaN.
    """

    known: Float[np.ndarray, "trial z s"]
    means: Float[np.ndarray, "trial z s"]
    variance: Float[np.ndarray, "z s"]
    arms: Float[np.ndarray, "trial z"]


def moments_of(data: Data) -> Moments:
    """The model-free estimate of the endpoint's quantity in each trial, arm and value of S, with its variance."""
    family, rows, known = family_of(data), records_of(data).known(), data.cells[..., :UNSEEN].sum(axis=-1)
    group, found = rows.group(), np.zeros((known.size, 2))
    order, arms = np.argsort(group, kind="stable"), np.full(known.size // 3, np.nan)
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        place, in_group = group[members[0]], rows.take(members)
        found[place] = family.moments(in_group)
        if not family.followed(in_group):
            arms[place // 3] = family.moments(rows.take(group // 3 == place // 3))[0]
    means, variance = found.T.reshape(2, *known.shape)
    # One patient's worth of the variance of everyone keeps an empty or constant group from having none.
    pooled = ((known * variance).sum(axis=0) + family.moments(rows)[1]) / ((known - 1).clip(0).sum(axis=0) + 1)
    return Moments(known, means, pooled, arms.reshape(-1, 2))
