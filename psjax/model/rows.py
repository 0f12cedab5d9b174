"""The data as the density reads them: rows, each a patient or a cell of like patients.

Rows are grouped by arm and surrogate value, with the trial as their last axis. A trial's parameters
then reach its rows by broadcasting: the gradient of an index would stop XLA from fusing a sampler's loop.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from psjax.model.arrays import STATIC, Array, Same, namespace
from psjax.model.shares.free import Patients

CELLS = tuple((z, s, y) for z in (0, 1) for s in (0, 1) for y in (0, 1))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """The rows of one arm with one value of S. `s` or `y` is None where it is missing.

    Each row's probability is multiplied by `scale`, which only adds a constant to the log density.
    """

    z: int = dataclasses.field(metadata=STATIC)
    s: int | None = dataclasses.field(metadata=STATIC)
    y: Any
    weight: Float[Array, "*batch_and_row trial"]
    scale: Float[Array, "*batch_and_row trial"]


class PatientRows(NamedTuple):
    """Every group, and the patients whose S is known, from which starting points are made."""

    groups: tuple[Group, ...]
    patients: Patients

    @property
    def information(self) -> Float[Array, "*batch trial"]:
        """Roughly, the Fisher information of each trial about a shift in all its outcomes' predictors."""
        return self.patients.sum(axis=(-2, -1)) / 6


class TableRows(NamedTuple):
    """The same for the paper's table, whose cells stay stacked: each array adds to the cost of a sampler's call."""

    weight: Float[Array, "*batch cell trial"]
    scale: Float[Array, "*batch cell trial"]
    patients: Patients

    @property
    def groups(self) -> tuple[Group, ...]:
        """One row for each cell. There must be no batch in front."""
        cells = zip(CELLS, jnp.unstack(self.weight), jnp.unstack(self.scale), strict=True)
        return tuple(Group(*cell, weight, scale) for cell, weight, scale in cells)

    @property
    def information(self) -> Float[Array, "*batch trial"]:
        """Roughly, the Fisher information of each trial about a shift in all its outcomes' log-odds."""
        without, events = self.weight[..., ::2, :], self.weight[..., 1::2, :]
        return (without * events / (without + events + 1)).sum(axis=-2)


Rows = PatientRows | TableRows


def proportions(counts: Float[Same, "... z s y"]) -> Float[Same, "... z s y"]:
    """The observed P(s, y | z) of each arm; 0 in an empty arm."""
    arms = counts.sum(axis=(-2, -1), keepdims=True)
    return counts / namespace(counts).where(arms > 0, arms, 1)


def table_rows(counts: Float[Array, "*batch trial z s y"]) -> TableRows:
    """The paper's table: one row for each cell.

    Each is taken relative to its observed proportion, which keeps the sum near 0 and so keeps its digits in float32.
    """
    scale = 1 / namespace(counts).maximum(proportions(counts), 1e-6)
    weight, scale = (values.reshape(*counts.shape[:-3], len(CELLS)).swapaxes(-2, -1) for values in (counts, scale))
    return TableRows(weight, scale, counts.sum(axis=-1))


def patient_rows(
    trial: Int[np.ndarray, "row"], z: Int[np.ndarray, "row"], s: Float[np.ndarray, "row"], y: Float[np.ndarray, "row"]
) -> PatientRows:
    """One row for each patient, with trials numbered from 0 and NaN for a missing S or Y."""
    n_trials, groups = trial.max() + 1, []
    patients = np.zeros((n_trials, 2, 2))
    for arm, value, y_known in ((arm, value, known) for arm in (0, 1) for value in (0, 1, None) for known in (1, 0)):
        members = (z == arm) & (np.isnan(s) if value is None else s == value) & (np.isnan(y) != y_known)
        if not members.any():
            continue
        sizes = np.bincount(trial[members], minlength=n_trials)
        present = np.arange(sizes.max()) < sizes[:, None]
        # Smaller trials are padded with a real endpoint at weight 0, whose likelihood is sure to be finite.
        padded = np.full(present.shape, y[members][0], float)
        padded[present] = y[members][np.argsort(trial[members], kind="stable")]
        groups.append(Group(arm, value, padded.T if y_known else None, 1.0 * present.T, np.ones(present.T.shape)))
        if value is not None:
            patients[:, arm, value] += sizes
    return PatientRows(tuple(groups), patients)
