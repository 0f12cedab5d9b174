"""Makes the data classes pytrees. It is apart from them because `data/` does not import JAX."""

import dataclasses
import functools
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from psjax.core.errors import DataError
from psjax.data.cohort import Cohort, Data, Records, check_binary_surrogate, comparing, n_missing, records_of
from psjax.data.effects import TrialEffects
from psjax.data.patients import Patients, patients_of
from psjax.data.trials import Trials, check_trials

_LEAVES = ("s", "y", "amounts", "surrogate_amounts")


def is_table(data: Data) -> bool:
    """Whether the data have two binary variables, no covariates, no missing value and no trial with one arm."""
    if "_leaves" in getattr(data, "__dict__", ()):
        raise TypeError(
            "These patients are traced, or are a batch, so only the functions in ps.kernels take them. Pick one of a "
            "batch with jax.tree.map(lambda leaf: leaf[0], batch)."
        )
    return not isinstance(data, Cohort) or not (
        data.design
        or data.endpoint
        or data.surrogate
        or data.truncated
        or any(n_missing(data).values())
        or not comparing(data).all()
    )


def as_trials(trials: Any) -> Trials:
    """The trials that a function was given. Those that have been through JAX are checked again, and made float64."""
    if isinstance(trials, Cohort) and is_table(trials):
        return Trials(trials.counts, trials.labels, notes=trials.notes)
    if isinstance(trials, Cohort) and (trials.endpoint or trials.surrogate or trials.truncated):
        trials.to_trials()  # says why there is no table
    check_trials(trials)
    return Trials(trials.counts, trials.labels, notes=trials.notes) if "_unchecked" in vars(trials) else trials


def _flatten(trials: Trials) -> tuple[list[tuple[Any, Any]], tuple[tuple[str, ...], ...]]:
    return [(jax.tree_util.GetAttrKey("counts"), trials.counts)], (trials.labels, trials.notes)


def _unflatten(text: tuple[tuple[str, ...], ...], leaves: Any) -> Trials:
    # The leaf may be a tracer or anything else, so checking it is left to `as_trials`.
    trials = object.__new__(Trials)
    vars(trials).update(counts=leaves[0], labels=text[0], notes=text[1], _unchecked=True)
    return trials


jax.tree_util.register_pytree_with_keys(Trials, _flatten, _unflatten)


@dataclasses.dataclass(frozen=True, eq=False)
class Roster:
    """All of some `Patients` but their S and Y: trials, arms, weights and covariates. It is compiled into a program.

    `patients` stands for any patients with the same roster, so its own S and Y must not be read.
    """

    patients: Patients

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        data = self.patients
        fixed = [column for name, column in records_of(data)._asdict().items() if name not in _LEAVES]
        digest = hashlib.sha256(np.column_stack(fixed).tobytes()).digest()
        described = (data.labels, data.notes, data.arms, data.truncated)
        return digest, *described, *map(id, (data.design, data.endpoint, data.surrogate))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Roster) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def split_patients(patients: Patients) -> tuple[Roster, Records]:
    """The roster and the rows of patients. If they are traced or a batch, so are the rows' S, Y and amounts."""
    if "_leaves" not in vars(patients):
        return Roster(patients), records_of(patients)
    roster, leaves = vars(patients)["_roster"], vars(patients)["_leaves"]
    return roster, records_of(roster.patients)._replace(**dict(zip(_LEAVES, leaves, strict=True)))


def with_rows(patients: Patients, rows: Records, *notes: str) -> Patients:
    """Patients like these, with other rows and any further notes."""
    kept = (patients.design, patients.endpoint, patients.surrogate, patients.arms, patients.truncated)
    return patients_of(rows, patients.labels, dict.fromkeys((*patients.notes, *notes)), *kept)


def revalued(rows: Records, **values: Any) -> Records:
    """The rows with other values of S, Y or the amounts, which may be JAX's arrays."""
    return rows._replace(**values)


def with_values(roster: Roster, rows: Records) -> Patients:
    """The patients of a roster with the S, Y and amounts of some rows, which may be traced."""
    return _unflatten_patients(roster, [getattr(rows, name) for name in _LEAVES])


def as_patients(data: Cohort) -> Cohort:
    """The patients that a function was given. Those that have been through JAX are checked, and summarised afresh."""
    if "_unchecked" not in vars(data):
        return data
    assert isinstance(data, Patients)
    rows = records_of(data)
    if not are_valid(rows, data):
        raise DataError(
            "These patients came from JAX with values that S or Y cannot take. If kernels.simulate made them, check "
            "that its parameters are in range."
        )
    roles = {"outcome": data.endpoint, "surrogate": data.surrogate}
    endpoint, surrogate = (family and family.relearned(rows.of(role)) for role, family in roles.items())
    return patients_of(rows, data.labels, data.notes, data.design, endpoint, surrogate, data.arms, data.truncated)


def are_valid(rows: Records, data: Cohort) -> Any:
    """Whether every S, Y and amount of some rows is missing or is a value that it can take. It can be traced."""
    xp: Any = rows.y.__array_namespace__()
    valid = True
    for role, family in (("surrogate", data.surrogate), ("outcome", data.endpoint)):
        y, amounts = rows.of(role).y, rows.of(role).amounts
        possible = (y == 0) | (y == 1) if family is None or family.timed else xp.isfinite(y)
        possible &= (y >= 0) | bool(family and not family.is_positive)
        valid &= (xp.isnan(y) | (possible & (xp.isfinite(amounts) & (amounts >= 0)).all(axis=-1))).all()
    return valid


def _flatten_patients(patients: Patients) -> tuple[list[tuple[Any, Any]], Roster]:
    roster, rows = split_patients(patients)
    return [(jax.tree_util.DictKey(name), getattr(rows, name)) for name in _LEAVES], roster


def _widened(leaf: Any, before: np.ndarray, roster: Roster) -> np.ndarray:
    """A leaf in float64. A float32 value that is the rounding of a known one, such as a time of events, is that again.

    Otherwise 0.8 would come back as 0.80000001, and the events at that time would fall after it.
    """
    values = np.asarray(leaf)
    if values.dtype != np.float32 or not values.size:
        return values
    times = (getattr(family, "times", ()) for family in (roster.patients.endpoint, roster.patients.surrogate))
    known = np.unique(np.concatenate([before.ravel(), *times]))
    nearest = known[np.searchsorted(known.astype(np.float32), values).clip(max=len(known) - 1)]
    return np.where(nearest.astype(np.float32) == values, nearest, values)


def _unflatten_patients(roster: Roster, leaves: Any) -> Patients:
    """Ordinary patients, if the leaves are a value for each row. Otherwise an object that only holds the leaves."""
    rows, values = records_of(roster.patients), dict(zip(_LEAVES, leaves, strict=True))
    is_array = [isinstance(leaf, np.ndarray | jax.Array) and not isinstance(leaf, jax.core.Tracer) for leaf in leaves]
    if all(is_array) and all(leaf.shape == getattr(rows, name).shape for name, leaf in values.items()):
        patients = with_rows(
            roster.patients,
            revalued(rows, **{name: _widened(leaf, getattr(rows, name), roster) for name, leaf in values.items()}),
        )
        vars(patients).update(_unchecked=True)
        return patients
    patients = object.__new__(Patients)
    described = {name: value for name, value in vars(roster.patients).items() if name not in ("_rows", "cells")}
    vars(patients).update(described, _roster=roster, _leaves=tuple(leaves))
    return patients


jax.tree_util.register_pytree_with_keys(Patients, _flatten_patients, _unflatten_patients)


def traced_rows(patients: Patients) -> tuple[Roster, Records]:
    """The roster and the rows of one set of patients, with S, Y and the amounts as JAX arrays."""
    check_binary_surrogate(patients)
    roster, rows = split_patients(patients)
    if np.shape(rows.y) != rows.z.shape:
        raise ValueError(f"These patients' values have the shape {np.shape(rows.y)}. Pass one set; vmap over a batch.")
    return roster, revalued(rows, **{name: jnp.asarray(getattr(rows, name), float) for name in ("s", "y", "amounts")})


def each_of(batch: Any) -> list[Any] | None:
    """The data sets in a list or in a batch of `Patients` from `vmap`. It is None for an array of counts."""
    if isinstance(batch, Patients):
        roster, rows = split_patients(batch)
        if rows.y.ndim != 2:
            raise ValueError("These are one set of patients. Pass a list of them, or a batch from jax.vmap.")
        leaves = [np.asarray(getattr(rows, name)) for name in _LEAVES]
        return [_unflatten_patients(roster, one) for one in zip(*leaves, strict=True)]
    is_list = isinstance(batch, list | tuple) and any(isinstance(each, Cohort | TrialEffects) for each in batch)
    return list(batch) if is_list else None
