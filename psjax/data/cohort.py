"""`Cohort`: patients in the aggregate, which is all that a saved result keeps of them."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from psjax.core.display import Block, Result
from psjax.core.errors import DataError
from psjax.data.design import Design
from psjax.data.origin import origin_of, with_origin
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import ARMS, UNSEEN, Trials

_DIGITS = "01"
_EM_STEPS = 2000
_SEVERAL = 5  # fewer patients could all lack a value by chance


class Records(NamedTuple):
    """Rows, each a patient or a cell of like patients.

    Attributes:
        trial: The place of its label.
        s, y: NaN where missing. For a survival time, y says whether it ended in an event.
        covariates: Numbers as they are, and levels by their place.
        strata, outcome: The columns of each formula, centred and scaled.
        amounts: Nothing for a binary endpoint. Otherwise the follow-up, the exposure or the place of a category; or,
            for the density, the tallies.
        surrogate_amounts: The same for the surrogate. One that has any is whole, and its `s` is then like a `y`.
        arms: Nothing if the treated arms are pooled. Otherwise the place of a treated patient's arm.
    """

    trial: Int[np.ndarray, " row"]
    z: Int[np.ndarray, " row"]
    s: Float[np.ndarray, " row"]
    y: Float[np.ndarray, " row"]
    weight: Float[np.ndarray, " row"]
    covariates: Float[np.ndarray, "row covariate"]
    strata: Float[np.ndarray, "row term"]
    outcome: Float[np.ndarray, "row term"]
    amounts: Float[np.ndarray, "row amount"]
    surrogate_amounts: Float[np.ndarray, "row amount"]
    arms: Float[np.ndarray, "row arm"]

    @property
    def has_whole_surrogate(self) -> bool:
        """Whether these rows' surrogate is a time, a measurement, a count or ordered categories."""
        return bool(self.surrogate_amounts.shape[1])

    def of(self, role: str) -> "Records":
        """The rows with the "surrogate" or the "outcome" in the endpoint's place, where a `Family` looks for it."""
        return self if role == "outcome" else self._replace(y=self.s, amounts=self.surrogate_amounts)

    def take(self, rows: np.ndarray) -> "Records":
        """The rows that an index or a mask picks."""
        return Records(*(column[rows] for column in self))

    def known(self) -> "Records":
        """The rows whose endpoint is known."""
        return self.take(~np.isnan(self.y))

    def unadjusted(self) -> "Records":
        """These patients' rows with a binary surrogate, their endpoint and its amounts, and no covariates."""
        return without_covariates(*self[:5])._replace(amounts=self.amounts)

    def group(self) -> Int[np.ndarray, " row"]:
        """Each row's place among the trials, the arms and the three values of S."""
        return self.cell() // 3

    @property
    def n_groups(self) -> int:
        """The number of places that `group` can give for these rows' trials."""
        return 6 * (int(self.trial.max(initial=0)) + 1)

    def cell(self) -> Int[np.ndarray, " row"]:
        """Each row's place in the flattened `Cohort.cells`."""
        binary_s = 0 * self.s if self.has_whole_surrogate else self.s
        xp: Any = self.y.__array_namespace__()  # the kernels' rows are JAX's, which this layer does not import
        s, y = (xp.where(xp.isnan(values), UNSEEN, values != 0) for values in (binary_s, self.y))
        return ((2 * self.trial + self.z) * 3 + s) * 3 + y

    def cells(self, n_trials: int) -> Float[np.ndarray, "trial z 3 3"]:
        """The number of patients by trial, arm, surrogate and endpoint, with a third place for a missing value."""
        return np.bincount(self.cell(), self.weight, 18 * n_trials).reshape(n_trials, 2, 3, 3)


def without_covariates(trial: np.ndarray, z: np.ndarray, s: np.ndarray, y: np.ndarray, weight: np.ndarray) -> Records:
    """Patients' rows that have a trial, an arm, S, Y and a weight, and no covariates."""
    none = np.empty((len(trial), 0))
    return Records(trial, z, s + 0.0, y + 0.0, weight + 0.0, *[none] * 6)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Cohort(Result):
    """What is known of some `Patients` without their rows: everything, given a binary endpoint and no covariates.

    Attributes:
        cells: Patients as `cells[trial, z, s, y]`, where an s or a y of 2 is a missing value. For an endpoint that is
            not binary, a y of 1 is an event or any value but 0. For a whole surrogate, s is 0 wherever it is known.
        labels: The trials' names.
        notes: Statements about the data, such as their coding and what is missing, to print with every result.
        design: The covariates and their formulas, if there are any.
        endpoint: What is known of an endpoint that is not binary: its `name`, which way is `better`, the `quantity`
            that effects compare, and the default `margin`.
        surrogate: The same of a whole surrogate: a time, a measurement, a count or ordered categories.
        arms: The names of the treated arms, if each is compared with control on its own.
        truncated: Whether the endpoint exists only where S = 1. Those with S = 0 are then at a y of 2 in `cells`.
    """

    cells: Float[np.ndarray, "trial z 3 3"]
    labels: tuple[str, ...]
    notes: tuple[str, ...]
    design: Design | None
    endpoint: Any = None  # a class of the model, which is built on this module
    surrogate: Any = None
    arms: tuple[str, ...] = ()
    truncated: bool = False

    @property
    def counts(self) -> Float[np.ndarray, "trial z s y"]:
        """The number of patients who have both S and Y, as `counts[trial, z, s, y]`."""
        return self.cells[:, :, :UNSEEN, :UNSEEN]

    @property
    def n_patients(self) -> float:
        """The number of patients, with missing values or not. It is an int unless counts are fractional."""
        total = float(self.cells.sum())
        return round(total) if abs(total - round(total)) < 1e-6 else total

    def __len__(self) -> int:
        return len(self.labels)

    def describe(self) -> list[str]:
        """The size of the data and every note on them, as printed above results."""
        size = f"{len(self):,} trial{'s' * (len(self) != 1)}, {self.cells.sum():,.0f} patients."
        compared = [_what_effects_compare(self.endpoint, "Effects")] if self.endpoint else []
        if self.surrogate:
            families = {"surrogate": self.surrogate, "endpoint": self.endpoint}
            subject = "In the predictiveness curve, effects on the {}".format
            compared = [_what_effects_compare(family, subject(noun)) for noun, family in families.items() if family]
        compared += ["The endpoint exists only where S = 1, so only the stratum always has an effect."] * self.truncated
        return [size, *compared, *([self.design.describe()] if self.design else []), *self.notes]

    def to_trials(self) -> Trials:
        """The paper's table, for the methods that take nothing else, such as `monotonicity_test`.

        Covariates are ignored. Each arm's cells are estimated from all of its patients, taking values to be missing at
        random given the one that was seen, and are scaled to the number who have both. A trial is left out unless both
        of its arms have such patients. The notes say which of these applied.
        """
        check_binary_surrogate(self)
        check_untruncated(self)
        if self.endpoint:
            raise DataError(
                f"This needs the paper's table, and the endpoint {quoted(self.endpoint.name)} is not binary. Read it "
                "with a Landmark or a Threshold to cut it in two."
            )
        kept = comparing(self)
        if not kept.any():
            raise DataError("No trial has patients with both S and Y in each arm, so there is no table to make.")
        counts, notes = self.counts[kept], list(self.notes)
        if unseen := never_seen(self.cells[kept]):
            raise DataError(f"There is no table to make: {unseen}. Use sample on the patients, which needs none.")
        if self.cells[kept].sum() > counts.sum():
            counts = _completed(self.cells[kept]) * counts.sum(axis=(2, 3), keepdims=True)
            notes.append(
                "In this table, each arm's cells allow for its missing values, and add up to its complete rows."
            )
        if not kept.all():
            lost = quoted_list(labels_where(self, ~kept))
            notes.append(f"This table leaves out the trials without complete rows in both arms: {lost}.")
        notes += ["This table ignores the covariates."] * bool(self.design)
        origin = origin_of(self)
        origin = dataclasses.replace(origin, call=origin.call and f"{origin.call}.to_trials()")
        if not np.isclose(counts.sum(), self.cells.sum()):  # the rows that were used no longer give these patients
            origin = dataclasses.replace(origin, rows_used=None, left_out={})
        return with_origin(Trials(counts, labels_where(self, kept), notes=notes), origin)

    def _records(self) -> Records:
        parts = {"covariates": self.design, "endpoint": self.endpoint, "surrogate": self.surrogate, "arm": self.arms}
        if lacking := next((name for name, part in parts.items() if part), None):
            raise DataError(
                f"This needs each patient's {lacking}, and the result was saved without them. Compute it before "
                "saving, or save with patients=True."
            )
        trial, z, s, y = np.nonzero(self.cells)
        s, y = (np.where(values == UNSEEN, np.nan, values) for values in (s, y))
        return without_covariates(trial, z, s, y, self.cells[self.cells > 0])

    def _blocks(self) -> list[Block]:
        if self.surrogate:
            by_arm = {arm: self.cells[:, z].sum(axis=(1, 2)) for z, arm in enumerate(ARMS)}
            return [*self.describe(), "Patients by arm:", self._groups(by_arm)]
        if self.endpoint:
            groups = {f"n{z}{s}": self.cells[:, z, s].sum(axis=-1) for z in (0, 1) for s in (0, 1)}
            return [*self.describe(), "Patients by treatment and surrogate (n10: z=1, s=0):", self._groups(groups)]
        names = ["n" + "".join(digits) for digits in itertools.product(_DIGITS, _DIGITS + "s", _DIGITS + "y")]
        table = pd.DataFrame(self.cells.reshape(len(self), -1), pd.Index(self.labels, name="trial"), names)
        shown = table[[name for name in names if name[1:].isdigit() or table[name].any()]]
        letters = f"; a letter marks a missing {'or undefined ' * self.truncated}value"
        key = "n101: z=1, s=0, y=1" + letters * (shown.shape[1] > 8)
        cells = shown.map(lambda count: f"{round(count, 2):.10g}")
        return [*self.describe(), f"Patients by treatment, surrogate and endpoint ({key}):", cells]

    def _groups(self, columns: dict[str, Float[np.ndarray, " trial"]]) -> pd.DataFrame:
        lacking = {"lack S": self.cells[:, :, UNSEEN], "lack Y": without_undefined(self)[..., UNSEEN]}
        columns |= {name: cells.sum(axis=(1, 2)) for name, cells in lacking.items() if cells.any()}
        return pd.DataFrame(columns, pd.Index(self.labels, name="trial")).map(lambda count: f"{round(count, 2):.10g}")


Data = Trials | Cohort
"""Whatever can be analysed."""


def _what_effects_compare(family: Any, subject: str) -> str:
    if not family.timed:
        return f"{subject} compare {family.quantity}, and {family.better} is better."
    return (
        f"{subject} compare {family.in_words}, with time in the unit of {quoted(family.name)}; {family.better} is "
        "better." + " That time is a default, chosen from the times of the events." * (not family.chosen)
    )


def arms_of(data: object) -> tuple[str, ...]:
    """The names of the treated arms that are compared with control separately; none if they are pooled."""
    return data.arms if isinstance(data, Cohort) else ()


def has_whole_surrogate(data: object) -> bool:
    """Whether the surrogate of some data is a time, a measurement, a count or ordered categories, and not binary."""
    return isinstance(data, Cohort) and data.surrogate is not None


def is_truncated(data: object) -> bool:
    """Whether the endpoint of some data exists only where S = 1, as when it is measured only in survivors."""
    return isinstance(data, Cohort) and data.truncated


def check_untruncated(data: object) -> None:
    """Refuses a truncated endpoint, for a method that needs the endpoint of every patient."""
    if is_truncated(data):
        raise DataError(
            "This needs an endpoint that every patient has, and this one exists only where S = 1. For the effect in "
            "those who have S = 1 in either arm, use analyze, bounds, principal_scores or sample."
        )


def without_undefined(data: Data) -> Float[np.ndarray, "trial z 3 3"]:
    """The `cells` of some data, less the patients whose endpoint is undefined and so not missing."""
    return data.cells * np.array([not is_truncated(data), 1, 1])[:, None]


def check_binary_surrogate(data: Any, further: str = "") -> None:
    """Refuses a whole surrogate, for a method that needs the four principal strata of a binary one."""
    if has_whole_surrogate(data):
        raise DataError(
            f"This needs a binary surrogate, and {quoted(data.surrogate.name)} is not binary. Pass these patients to "
            f"analyze, predictiveness, association or trial_effects, which keep it whole. {further}".strip()
        )


def records_of(data: Data) -> Records:
    """The patients' rows of any data. A table of counts has one row for each cell."""
    return (data if isinstance(data, Cohort) else Cohort(data.cells, data.labels, (), None))._records()


def design_of(data: Data) -> Design | None:
    """The covariates of some data with their formulas, or None if the data have none."""
    return data.design if isinstance(data, Cohort) else None


def trial_sizes(data: Data) -> Float[np.ndarray, " trial"]:
    """The number of patients in each trial, with missing values or not."""
    return data.cells.sum(axis=(1, 2, 3))


def comparing(data: Data) -> Bool[np.ndarray, " trial"]:
    """The trials that have patients with both S and Y in each arm. Only they can tell the strata apart."""
    return np.asarray((data.counts.sum(axis=(2, 3)) > 0).all(axis=1))


def n_comparing(data: Data) -> int:
    """The number of trials that have patients with both S and Y in each arm."""
    return int(comparing(data).sum())


def n_missing(data: Data) -> dict[str, float]:
    """The number of patients who lack the "surrogate", and the number who lack the "outcome"."""
    cells = without_undefined(data)
    return {"surrogate": float(cells[:, :, UNSEEN].sum()), "outcome": float(cells[..., UNSEEN].sum())}


def partly_missing(data: Data) -> list[str]:
    """Which of "surrogate" and "outcome" is missing for only some of the patients who are otherwise alike."""
    by_value = {"surrogate": data.cells.swapaxes(2, 3), "outcome": data.cells}
    return [name for name, cells in by_value.items() if (cells[..., :UNSEEN].sum(axis=-1) * cells[..., UNSEEN]).any()]


def event_rate(data: Data) -> float:
    """The share with Y = 1, of the patients whose endpoint is known."""
    without, events = data.cells[..., :UNSEEN].sum(axis=(0, 1, 2))
    return float(events / (without + events))


def outline(data: Data) -> dict[str, object]:
    """The data as plain values, with no patient's row."""
    found: dict[str, object] = {"labels": data.labels, "counts": data.counts.tolist(), "notes": data.notes}
    if isinstance(data, Cohort):
        formulas = data.design and {"strata": data.design.strata.formula, "outcome": data.design.outcome.formula}
        found |= {"cells": data.cells.tolist(), "covariates": formulas}
        found |= {"truncated": True} if data.truncated else {}
        if endpoint := data.endpoint:
            found["endpoint"] = {name: getattr(endpoint, name) for name in ("name", "better", "quantity", "margin")}
        if surrogate := data.surrogate:
            found["surrogate"] = {name: getattr(surrogate, name) for name in ("name", "better", "quantity")}
    return found


def _never_whole(cells: Float[np.ndarray, "trial z 3 3"]) -> Bool[np.ndarray, "z known value"]:
    """Marks, by arm and value of S or of Y, the groups of several patients who all lack the other variable."""
    pooled = np.stack([cells.sum(axis=0), cells.sum(axis=0).swapaxes(1, 2)], axis=1)[:, :, :UNSEEN]
    return (pooled[..., UNSEEN] >= _SEVERAL) & (pooled[..., :UNSEEN].sum(axis=-1) == 0)


def hidden_cells(cells: Float[np.ndarray, "trial z 3 3"]) -> Bool[np.ndarray, "z s y"]:
    """The cells that cannot be seen, because in that arm everyone with that S lacks Y, or the other way round."""
    by_s, by_y = _never_whole(cells).swapaxes(0, 1)
    return by_s[:, :, None] | by_y[:, None, :]


def never_seen(cells: Float[np.ndarray, "trial z 3 3"]) -> str:
    """A phrase for the first group of patients who all lack S or all lack Y, or "" if there is none."""
    for z, known, value in np.argwhere(_never_whole(cells)):
        return f"all the {('controls', 'treated patients')[z]} with {'SY'[known]} = {value} lack {'YS'[known]}"
    return ""


def labels_where(data: Data, trials: Iterable[object]) -> tuple[str, ...]:
    """The labels of the trials that a mask picks."""
    return tuple(itertools.compress(data.labels, trials))


def _completed(cells: Float[np.ndarray, "trial z 3 3"]) -> Float[np.ndarray, "trial z s y"]:
    """Each arm's joint distribution of S and Y when some values are missing, by maximum likelihood with EM."""
    both, only_s, only_y = cells[..., :UNSEEN, :UNSEEN], cells[..., :UNSEEN, UNSEEN:], cells[..., UNSEEN:, :UNSEEN]
    counts = both + 1e-9 * (both.sum(axis=0) + 1e-3) / (both.sum() + 1)
    for _ in range(_EM_STEPS):
        by_s, by_y = (np.maximum(counts.sum(axis=axis, keepdims=True), 1e-300) for axis in (-1, -2))
        counts, before = both + only_s * (counts / by_s) + only_y * (counts / by_y), counts
        if np.allclose(counts, before, rtol=1e-9, atol=1e-12):
            break
    counts = np.where(counts < 1e-6, 0, counts)
    return counts / counts.sum(axis=(-2, -1), keepdims=True)
