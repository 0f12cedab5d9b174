"""`Patients`: rows that may have covariates and missing values, from trials that may have one arm."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

import psjax
from psjax.core.errors import DataError
from psjax.data.cohort import Cohort, Records
from psjax.data.design import Design
from psjax.data.origin import recorded

COLUMNS = ("trial", "z", "s", "y", "count")
Variable: TypeAlias = (
    "str | psjax.Landmark | psjax.Threshold | psjax.Survival | psjax.Continuous | psjax.Count | psjax.Ordinal"
)
"""What a reader of patients takes as the surrogate or the endpoint."""


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Patients(Cohort):
    """The patients of one or more randomised trials. Make them with `read_patients` or `Patients.from_frame`.

    Unlike `Trials`, they may have baseline covariates, may lack S or Y, and may come from a trial with one arm. Their
    surrogate and their endpoint may each be a survival time, a measurement, a count or ordered categories.
    They also have the attributes and methods of `Cohort`: `n_patients`, `labels`, `notes`, `cells` and `to_trials`.
    """

    _rows: Float[np.ndarray, "row column"] = dataclasses.field(kw_only=True)

    def __init__(
        self,
        _rows: Float[np.ndarray, "row column"],
        labels: Iterable[str],
        notes: Iterable[str],
        design: Design | None,
        endpoint: Any = None,
        surrogate: Any = None,
        arms: Iterable[str] = (),
        truncated: bool = False,
    ) -> None:
        vars(self).update(design=design, endpoint=endpoint, surrogate=surrogate, arms=tuple(arms), truncated=truncated)
        if not isinstance(_rows, np.ndarray) or _rows.shape[1:] != (len(COLUMNS) + sum(self._widths()),):
            raise DataError("Patients are made from a table. Use Patients.from_frame or read_patients.")
        vars(self).update(_rows=_rows, labels=tuple(labels), notes=tuple(notes))
        vars(self).update(cells=self._records().cells(len(self.labels)))
        self.__post_init__()

    @classmethod
    @recorded
    def from_frame(
        cls,
        frame: Any,
        *,
        trial: str | Literal[False] = "trial",
        treatment: str = "z",
        surrogate: Variable = "s",
        outcome: Variable = "y",
        covariates: str | Mapping[str, str | None] | None = None,
        count: str | Literal[False] | None = None,
        total: str | None = None,
        patient: str | Literal[False] | None = None,
        where: Mapping[str, object] | None = None,
        join: "psjax.Join | Sequence[psjax.Join] | None" = None,
        treated: object = None,
        control: object = None,
        surrogate_positive: object = None,
        surrogate_negative: object = None,
        outcome_positive: object = None,
        outcome_negative: object = None,
        missing: str = "keep",
        missing_covariates: str = "raise",
        incomplete_trials: str = "keep",
        shared_control: str = "combine",
        truncated: bool = False,
        decimal: str | None = None,
    ) -> "Patients":
        """Patients from a pandas or Polars frame, or a dict of columns.

        The layouts and the other keywords are those of `Trials.from_frame`. One row a trial may also have the columns
        n0s0, n0s1, n1s0 and n1s1, which count by arm and endpoint the patients whose S was not recorded.

        Args:
            surrogate, outcome: As for `Trials`; or a `Survival`, a `Continuous`, a `Count` or an `Ordinal`. A surrogate
                of those four kinds is called whole, since it is not cut in two.
            covariates: A formula of baseline columns, such as "age + C(stage)", for both the strata's shares and the
                endpoint; or `{"strata": ..., "outcome": ...}` to give each its own. It cannot run code.
            missing: "keep" a row that lacks S or Y, and sum that value out in the likelihood; "drop" every row that
                lacks anything; or "raise".
            missing_covariates: "raise", or "drop" to leave out the rows that lack a covariate.
            incomplete_trials: "keep" a trial that has only one arm; "drop" it; or "raise".
            shared_control: What becomes of several `treated` arms. "combine" pools them. With "model", `trial_effects`
                and `predictiveness` compare each with control, and allow for their sharing it.
            truncated: Whether the endpoint exists only where S = 1, as quality of life does only in survivors. It must
                then be blank wherever S = 0, and those patients do not count as missing it.

        >>> rows = {"z": [0, 0, 1, 1], "s": [0, 1, 1, None], "y": [0, 1, 1, 0], "age": [61, 70, 55, 68]}
        >>> Patients.from_frame(rows, trial=False, count=False, covariates="age").n_patients
        4
        """
        from psjax.reading.patients.driver import patients_in_frame  # reading is built on this module

        return patients_in_frame(frame, keywords=locals())

    def to_frame(self) -> pd.DataFrame:
        """The rows, with the columns trial, z, s, y and count, and then the covariates. A missing s or y is NaN.

        A count has its `exposure` as well. A survival time has its `time`, and y is 1 if that ended in an event.
        Ordered categories have their score in y, and their `category`. For the surrogate those columns begin with s_.
        """
        rows = self._records()
        columns = dict(zip(COLUMNS, (np.array(self.labels, object)[rows.trial], *rows[1:5]), strict=True))
        for prefix, family, amounts in (
            ("", self.endpoint, rows.amounts),
            ("s_", self.surrogate, rows.surrogate_amounts),
        ):
            if family and family.amount:
                columns[prefix + family.amount] = family.shown_amounts(amounts[:, 0])
        if self.arms:
            columns["treated_arm"] = pd.Categorical.from_codes(rows.arms[:, 0].astype(int), self.arms)
        levels = self.design.levels if self.design else {}
        for (name, labels), values in zip(levels.items(), rows.covariates.T, strict=True):
            columns[name] = values if labels is None else pd.Categorical.from_codes(values.astype(int), labels)
        return pd.DataFrame(columns, copy=True)

    def __repr__(self) -> str:
        return (
            super().__repr__() if "_rows" in vars(self) else f"Patients of {len(self):,} trials, traced or in a batch."
        )

    def _records(self) -> Records:
        trial, z, s, y, weight = self._rows[:, : len(COLUMNS)].T
        rest = np.split(self._rows[:, len(COLUMNS) :], np.cumsum(self._widths())[:-1], axis=1)
        return Records(trial.astype(int), z.astype(int), s, y, weight, *rest)

    def _widths(self) -> tuple[int, ...]:
        """The number of columns in each field of `Records` after the weight."""
        design = self.design
        terms = (len(design.levels), len(design.strata.names), len(design.outcome.names)) if design else (0, 0, 0)
        return *terms, int(self.endpoint is not None), int(self.surrogate is not None), int(bool(self.arms))


def patients_of(
    records: Records,
    labels: Iterable[str],
    notes: Iterable[str],
    design: Design | None,
    endpoint: Any = None,
    surrogate: Any = None,
    arms: Iterable[str] = (),
    truncated: bool = False,
) -> Patients:
    """`Patients` made from rows that have already been read and checked."""
    kept = records if arms else records._replace(arms=records.arms[:, :0])
    return Patients(
        np.column_stack(kept).astype(np.float64, copy=False),
        labels,
        notes,
        design,
        endpoint,
        surrogate,
        arms,
        truncated,
    )
