"""The patients whose two values can be paired, and the groups in which they are compared."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from psjax.core.errors import DataError
from psjax.data.cohort import Data, Records, records_of
from psjax.data.effects import ROLES
from psjax.data.effects.axis import NOUNS
from psjax.data.quoting import quoted_list
from psjax.model.families.family import Family, family_of
from psjax.model.families.survival import JUST
from psjax.surrogate.association.margins import has_maximum
from psjax.surrogate.effects.comparisons import split

_FEWEST_IN_ARM = 3
_FEWEST_EVENTS = 3


def complete_rows(data: Data) -> Records:
    """The rows that have both the surrogate and the endpoint."""
    rows = records_of(data)
    return rows.take(~np.isnan(rows.s + rows.y) & (rows.weight > 0))


def paired_rows(data: Data) -> tuple[Records, list[str]]:
    """The complete rows, with notes on the rest. If the surrogate has a time of assessment, times run from then."""
    rows, notes = complete_rows(data), []
    if (lacking := data.cells.sum() - rows.weight.sum()) > 1e-6:
        notes.append(f"The association leaves out the {lacking:,.0f} patients who lack the surrogate or the endpoint.")
    if assessed := getattr(family_of(data), "assessed", None):
        rows = rows.take(rows.amounts[:, 0] > assessed * JUST)
        rows = rows._replace(amounts=rows.amounts - assessed)
        notes.append(
            f"This is a landmark analysis, of the {rows.weight.sum():,.0f} patients who were event-free when the "
            f"surrogate was assessed at {assessed:g}. Their times run from then."
        )
    for role in ROLES:
        values = family_of(data, role).ordering(rows.of(role))
        if not len(values) or np.ptp(values) == 0:
            raise DataError(
                " ".join([f"There is no association to estimate, since {NOUNS[role]} does not vary.", *notes])
            )
    return rows, notes


def arm_groups(rows: Records) -> list[Int[np.ndarray, " member"]]:
    """The indices of the rows of each trial and arm. Treated arms that were kept apart stay so."""
    arm = _arm(rows)
    return split(rows.trial * (arm.max() + 1) + arm)


def each_arm_apart(rows: Records, labels: Sequence[str], arms: Sequence[str]) -> tuple[Records, list[str]]:
    """The rows as if each arm were the controls of a trial of its own, and the labels of those trials."""
    names = [f"{label}: {arm}" for label in labels for arm in ("control", *arms)]
    return rows._replace(trial=rows.trial * (1 + len(arms)) + _arm(rows), z=0 * rows.z), names


def _arm(rows: Records) -> Int[np.ndarray, " row"]:
    return rows.z + rows.arms.clip(0).sum(axis=1).astype(int)


def with_own_margins(
    rows: Records, labels: Sequence[str], families: Sequence[Family]
) -> tuple[Records, tuple[str, ...], list[str]]:
    """The rows numbered by the margins that they take, the labels of the trials that have their own, and notes.

    The trials that are too small for margins of their own share one last set, if together they are large enough.
    """
    large = _can_fit(rows, families, len(labels))
    small = np.isin(np.arange(len(labels)), rows.trial) & ~large
    rows = rows._replace(trial=np.where(large, large.cumsum() - 1, large.sum())[rows.trial])
    notes = []
    if small.any():
        shared = _can_fit(rows, families, large.sum() + 1)[-1]
        if not (shared or large.any()):
            raise DataError(
                f"There are too few patients to fit a copula. It needs {_FEWEST_IN_ARM} with both values in each arm, "
                f"and for a time {_FEWEST_EVENTS} events."
            )
        fate = "share one set" if shared else "are left out of it"
        named = quoted_list(np.array(labels)[small])
        notes.append(f"The trials that are too small for their own margins in the copula {fate}: {named}.")
        rows = rows if shared else rows.take(rows.trial < large.sum())
    return rows, tuple(np.array(labels, object)[large]), notes


def _can_fit(rows: Records, families: Sequence[Family], n_trials: int) -> Bool[np.ndarray, " trial"]:
    arms = np.bincount(2 * rows.trial + rows.z, rows.weight, 2 * n_trials).reshape(-1, 2)
    enough = arms[:, : 1 + rows.z.max()].min(axis=1) >= _FEWEST_IN_ARM
    for role, family in zip(ROLES, families, strict=True):
        enough &= has_maximum(family, rows.of(role), n_trials)
        if family.timed:
            enough &= np.bincount(rows.trial, rows.weight * rows.of(role).y, n_trials) >= _FEWEST_EVENTS
    return enough
