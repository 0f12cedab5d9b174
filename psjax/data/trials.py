"""`Trials`: the table of counts that every analysis starts from."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

import psjax
from psjax.core.display import Block, Result
from psjax.core.errors import DataError, check_type
from psjax.data import limits
from psjax.data.origin import recorded, with_origin
from psjax.data.quoting import quoted_list

ARMS = ("control", "treated")
CELL_NAMES = tuple("n" + "".join(digits) for digits in itertools.product("01", repeat=3))
UNRECORDED_NAMES = ("n0s0", "n0s1", "n1s0", "n1s1")
UNSEEN = 2
"""The index that stands for a missing value on the surrogate and endpoint axes of `cells`."""


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Trials(Result):
    """Randomised trials with a binary treatment z, surrogate s and endpoint y.

    Args:
        counts: Patients as `counts[trial, z, s, y]`. They may be zero or fractional.
        labels: A name for each trial, kept as text. By default "1", "2", ...
        notes: Statements about the data (coding, rows left out) to print with every result.

    >>> Trials([[[[30, 10], [5, 55]], [[20, 5], [10, 65]]]], labels=["pilot"]).counts.shape
    (1, 2, 2, 2)
    """

    counts: Float[np.ndarray, "trial z s y"]
    labels: tuple[str, ...]
    notes: tuple[str, ...]

    def __init__(self, counts: ArrayLike, labels: Iterable[object] | None = None, *, notes: Iterable[str] = ()) -> None:
        table = as_counts(counts, ("trial",))
        table.flags.writeable = False
        names = as_labels(labels, len(table))
        lacking = (table.sum(axis=(2, 3)) == 0).any(axis=1)
        if lacking.any():
            raise DataError(
                f"Trial {quoted_list(names[i] for i in np.flatnonzero(lacking))} has no patients in one or both "
                "arms, so it compares nothing. Leave it out of the counts and the labels."
            )
        object.__setattr__(self, "counts", table)
        object.__setattr__(self, "labels", names)
        object.__setattr__(self, "notes", (notes,) if isinstance(notes, str) else tuple(map(str, notes)))

    @classmethod
    @recorded
    def from_frame(
        cls,
        frame: Any,
        *,
        trial: str | Literal[False] = "trial",
        treatment: str = "z",
        surrogate: "str | psjax.Landmark | psjax.Threshold" = "s",
        outcome: "str | psjax.Landmark | psjax.Threshold" = "y",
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
        missing: str = "raise",
        incomplete_trials: str = "raise",
        decimal: str | None = None,
    ) -> "Trials":
        """Trials from a pandas or Polars frame, or a dict of columns.

        A row is a patient, a cell with a count (repeated cells add up), events out of a total, or a trial
        with the columns n000 to n111. The codings 0/1, true/false, yes/no and a pair of opposite numbers are
        understood; any other raises a `DataError` that asks which value is 1. The coding used and what became
        of every row are kept in `notes`.

        Args:
            trial, treatment, surrogate, outcome: Column names, in any letter case. The last two may
                instead be a `Landmark` or a `Threshold`. `trial=False` means that all rows are of one trial.
            count: The column of counts. By default it is found by name; False means one row a patient.
            total: The column of each row's patients, when `outcome` is the number of them with an event.
            patient: The column of patients' ids, which must not repeat within a trial. By default USUBJID,
                if there is one; False means not to look for any.
            where: The rows to keep, as a value or a list for each column: `{"AVISIT": "Week 12"}`.
            join: Other files or frames with more of each patient's columns, each as a `Join`.
            treated, control: The value, or list of values, of each arm. One is enough with two arms; with
                more, give both, and other arms are left out.
            surrogate_positive, surrogate_negative: The surrogate's values that are 1 and that are 0. A blank
                is missing unless it is named, as in `surrogate_negative=""`.
            outcome_positive, outcome_negative: The endpoint's values that are 1 and that are 0.
            missing: "raise", or "drop" to leave out rows with a missing value.
            incomplete_trials: "raise", or "drop" to leave out trials that are empty, have one arm, or
                have an arm in which nobody was followed to a landmark.
            decimal: "." or ",", for numbers held as text that could be read either way, such as 1,500.

        >>> patients = {"trial": "A", "arm": ["Drug", "Drug", "Placebo"], "s": [1, 0, 0], "y": ["yes", "no", "no"]}
        >>> Trials.from_frame(patients, treatment="arm", treated="Drug").counts.sum(axis=(2, 3)).tolist()
        [[1.0, 2.0]]
        """
        # Reading is built on this module, and those who only hold counts need not load it.
        from psjax.reading.driver import read_frame

        counts, labels, notes, origin = read_frame(frame, keywords=locals())
        return with_origin(cls(counts, labels, notes=notes), origin)

    def to_frame(self) -> pd.DataFrame:
        """The table of counts as a data frame of one row a cell, with the columns trial, z, s, y and count."""
        cells = pd.MultiIndex.from_product([self.labels, *[(0, 1)] * 3], names=["trial", "z", "s", "y"])
        return pd.DataFrame({"count": self.counts.flatten()}, index=cells).reset_index()

    @property
    def cells(self) -> Float[np.ndarray, "trial z 3 3"]:
        """The counts in the shape that `Patients` have, with an empty third level of s and y for missing values."""
        return np.pad(self.counts, ((0, 0), (0, 0), (0, 1), (0, 1)))

    def __len__(self) -> int:
        return len(self.labels)

    def describe(self) -> list[str]:
        """Sentences to print above results: the numbers of trials and patients, and the notes on the data."""
        size = f"{len(self):,} trial{'s' * (len(self) != 1)}, {self.counts.sum():,.0f} patients."
        return [size, *self.notes]

    def _blocks(self) -> list[Block]:
        index = pd.Index(self.labels, name="trial")
        table = pd.DataFrame(self.counts.reshape(-1, 8), index=index, columns=CELL_NAMES)
        cells = table.map(lambda count: f"{round(count, 2):.10g}")
        return [*self.describe(), "Patients by treatment, surrogate and endpoint (n101: z=1, s=0, y=1):", cells]


def as_labels(labels: Iterable[object] | None, n_trials: int) -> tuple[str, ...]:
    """Trial labels as distinct strings, by default "1", "2", ...; a repeat or a wrong number is an error."""
    given = range(1, n_trials + 1) if labels is None else labels
    # A set has no order, and the letters of one string are not labels.
    listed = isinstance(given, Iterable) and not isinstance(given, str | bytes | set | frozenset)
    names = tuple(map(str, given)) if listed else ()
    if len(names) != n_trials:
        raise DataError(f"There are {n_trials} trials but labels is {labels!r}. Give a list, one for each.")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise DataError(f"The trial label {quoted_list(repeated)} is used more than once. Give each its own.")
    return names


def as_counts(counts: ArrayLike, leading: tuple[str, ...]) -> Float[np.ndarray, "*leading z s y"]:
    """A validated float64 copy of an array of patient counts whose axes are `leading`, then z, s and y."""
    axes = ", ".join((*leading, "z", "s", "y"))
    if hasattr(counts, "to_trials"):
        raise DataError(f"counts must be an array as [{axes}], not Patients. For those, use fit or sample.")
    if isinstance(counts, Trials):
        remedy = "For one set of trials, use fit or sample" if "replicate" in leading else "Pass its .counts"
        raise DataError(f"counts must be an array as [{axes}], not Trials. {remedy}.")
    if any(kind.__name__ == "Tracer" for kind in type(counts).__mro__):  # by name, since this does not import JAX
        raise DataError("counts is being traced by JAX, so it cannot be checked. Pass the array itself to ps.kernels.")
    try:
        if np.iscomplexobj(counts) or np.ma.is_masked(counts):
            raise TypeError("complex or masked values")
        table = np.array(counts, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"counts must be an array of numbers as [{axes}] ({error}). For a data frame, use Trials.from_frame."
        ) from None
    if table.ndim != len(leading) + 3 or table.shape[-3:] != (2, 2, 2) or table.size == 0:
        raise DataError(
            f"counts has the shape {table.shape}. Pass it as [{axes}], with at least one trial and "
            "two values on each of the last three axes."
        )
    if leading:
        limits.check_trial_count(table.shape[-4])
    bad = ~((table >= 0) & (table <= limits.MAX_COUNT))
    if bad.any():
        where = tuple(np.argwhere(bad)[0].tolist())
        raise DataError(
            f"counts{list(where)} is {table[where]}. Counts must be finite, not negative and at most "
            f"{limits.MAX_COUNT:g}."
        )
    return table + 0.0  # turns -0.0 into 0.0


def check_trials(trials: object) -> None:
    """Raise an error, with advice on converting it, unless the argument is a `Trials`."""
    remedy = "Make it with Trials(counts), Trials.from_frame or read_trials."
    if hasattr(trials, "to_trials"):
        remedy = "This takes no covariates or missing values: pass patients.to_trials()."
    elif hasattr(trials, "surrogate_se"):
        remedy = "Effects alone say nothing of strata: pass them to trial_level or analyze."
    check_type("trials", trials, Trials, remedy)
