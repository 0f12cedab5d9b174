"""`read_trials` and `read_patients`: the public functions that read trial data from a file."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal

import psjax
from psjax.data.origin import recorded, with_origin
from psjax.data.patients import Patients, Variable
from psjax.data.trials import Trials
from psjax.reading.assembly import assemble_file
from psjax.reading.driver import table_to_trials
from psjax.reading.notes import keeping_cautions
from psjax.reading.options import Options
from psjax.reading.patients.driver import table_to_patients
from psjax.reading.sources.damage import within_memory


@recorded
def read_trials(
    path: str | os.PathLike[str],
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
    encoding: str | None = None,
    sheet: str | None = None,
) -> Trials:
    """Trials from a CSV, TSV, Excel, SAS, Dataset-JSON, Stata, SPSS, R or Parquet file on this computer.

    The layouts and the other keywords are those of `Trials.from_frame`. The delimiter, the decimal mark and
    the header row are found from the file; where it could be read in two ways, a `DataError` says so.

    Args:
        encoding: The encoding of text. By default the one that the file marks, then UTF-8, then Windows-1252.
        sheet: The name of a worksheet, or of a data frame in an R file, when several have the columns.

    >>> ps.example_trials().to_frame().to_csv("trials.csv", sep=";")
    >>> bool((ps.read_trials("trials.csv").counts == ps.example_trials().counts).all())
    True
    """
    options = Options.among(locals())
    with within_memory(), keeping_cautions():
        counts, labels, notes, origin = table_to_trials(*assemble_file(path, options, encoding, sheet), options)
    return with_origin(Trials(counts, labels, notes=notes), origin)


@recorded
def read_patients(
    path: str | os.PathLike[str],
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
    encoding: str | None = None,
    sheet: str | None = None,
) -> Patients:
    """Patients from any file that `read_trials` reads, with their covariates and missing values.

    The keywords are those of `Patients.from_frame`, with the `encoding` and `sheet` of `read_trials`.

    >>> ps.example_patients().to_frame().to_csv("patients.csv")
    >>> ps.read_patients("patients.csv", covariates="age + C(stage)").design.outcome.names
    ('age', 'stage[II]', 'stage[III]')
    """
    options = Options.among(locals())
    with within_memory(), keeping_cautions():
        return table_to_patients(*assemble_file(path, options, encoding, sheet), options)
