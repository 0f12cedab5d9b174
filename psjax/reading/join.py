"""`Join`: a further file or frame whose columns are added to each patient's row."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from psjax.core.errors import DataError
from psjax.reading.wording import about, check_name, check_where


@dataclasses.dataclass(frozen=True, eq=False)
class Join:
    """Another table with one row a patient, as the `join=` of a reader.

    Rows are matched on the reader's `patient` column, and on its `trial` column where both tables have one. A
    patient without a match has blanks in these columns. A patient with two matches is refused.

    Args:
        source: The path of a file of any kind that `read_trials` takes, or a frame.
        where: The rows to keep, as a value or a list for each column.
        name: What to put before a column that several tables have, as in "pfs.AVAL". By default the file's name
            without its ending, or the values in `where` if two files have the same name.
        patient: This table's column of patients, if it has another name than in the first.
        encoding, sheet: As for `read_trials`.

    >>> subjects = {"USUBJID": ["a", "b"], "z": [0, 1], "y": [0, 1]}
    >>> visits = {"USUBJID": ["b", "a", "b", "a"], "week": [4, 4, 12, 12], "s": [0, 0, 1, 0]}
    >>> trials = ps.Trials.from_frame(subjects, trial=False, join=ps.Join(visits, where={"week": 12}))
    >>> trials.counts[0].sum(axis=2).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    source: Any
    _: dataclasses.KW_ONLY
    where: Mapping[str, object] | None = None
    name: str | None = None
    patient: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if not (self.is_file or isinstance(self.source, Mapping) or hasattr(type(self.source), "dtypes")):
            raise DataError(f"A join was given a {type(self.source).__name__}. Pass a file's path, or a frame.")
        with about("join"):
            check_where(self.where)
            for keyword in ("name", "patient", "encoding", "sheet"):
                check_name(keyword, getattr(self, keyword))

    @property
    def is_file(self) -> bool:
        """Whether the table to join is given as a file's path, rather than as a data frame."""
        return isinstance(self.source, str | os.PathLike)
