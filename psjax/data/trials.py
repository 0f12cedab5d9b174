"""`Trials`: the table of counts that every analysis starts from."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.data.frames import tabulate
from psjax.display import Block, Result, listing
from psjax.errors import DataError, check_type

CELL_NAMES = tuple(f"n{z}{s}{y}" for z, s, y in np.ndindex(2, 2, 2))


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
        names = tuple(map(str, range(1, len(table) + 1) if labels is None else labels))
        if len(names) != len(table) or isinstance(labels, str):
            raise DataError(f"There are {len(table)} trials but labels is {labels!r}. Give a list, one for each.")
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise DataError(f"The trial label {listing(repeated)} is used more than once. Give each its own.")
        lacking = (table.sum(axis=(2, 3)) == 0).any(axis=1)
        if lacking.any():
            raise DataError(
                f"Trial {listing(np.array(names)[lacking])} has no patients in one or both arms, so it "
                "compares nothing. Leave it out."
            )
        object.__setattr__(self, "counts", table)
        object.__setattr__(self, "labels", names)
        object.__setattr__(self, "notes", tuple(notes))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        trial: str = "trial",
        treatment: str = "z",
        surrogate: str = "s",
        outcome: str = "y",
        count: str | None = None,
    ) -> "Trials":
        """Trials from a data frame with one row a patient, or one row a cell and a count."""
        return cls(*tabulate(frame, trial, (treatment, surrogate, outcome), count))

    def to_frame(self) -> pd.DataFrame:
        """One row a cell, with the columns trial, z, s, y and count."""
        cells = pd.MultiIndex.from_product([self.labels, *[(0, 1)] * 3], names=["trial", "z", "s", "y"])
        return pd.DataFrame({"count": self.counts.flatten()}, index=cells).reset_index()

    def __len__(self) -> int:
        return len(self.labels)

    def describe(self) -> list[str]:
        """The size of the data and every note on them, as printed above results."""
        size = f"{len(self):,} trial{'s' * (len(self) != 1)}, {self.counts.sum():,.0f} patients."
        return [size, *self.notes]

    def _blocks(self) -> list[Block]:
        index = pd.Index(self.labels, name="trial")
        table = pd.DataFrame(self.counts.reshape(-1, 8), index=index, columns=CELL_NAMES)
        cells = table.map(lambda count: f"{round(count, 2):.10g}")
        return [*self.describe(), "Patients by treatment, surrogate and endpoint (n101: z=1, s=0, y=1):", cells]


def as_counts(counts: ArrayLike, leading: tuple[str, ...]) -> Float[np.ndarray, "*leading z s y"]:
    """A float64 copy of a table of counts whose axes are `leading`, then z, s and y."""
    axes = ", ".join((*leading, "z", "s", "y"))
    try:
        if np.iscomplexobj(counts) or np.ma.is_masked(counts):
            raise TypeError("complex or masked values")
        table = np.array(counts, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"counts must be an array of numbers as [{axes}] ({error}). For a data frame, use Trials.from_frame."
        ) from None
    if table.ndim != len(leading) + 3 or table.shape[-3:] != (2, 2, 2) or table.size == 0:
        raise DataError(
            f"counts has the shape {table.shape}. Pass it as [{axes}], with at least one trial and "
            "two values on each of the last three axes."
        )
    bad = ~np.isfinite(table) | (table < 0)
    if bad.any():
        where = tuple(np.argwhere(bad)[0].tolist())
        raise DataError(f"counts{list(where)} is {table[where]}. Counts must be finite and not negative.")
    return table + 0.0  # turns -0.0 into 0.0


def check_trials(trials: object) -> None:
    """Refuse anything but `Trials`."""
    check_type("trials", trials, Trials, "Make it with Trials(counts), Trials.from_frame or read_trials.")
