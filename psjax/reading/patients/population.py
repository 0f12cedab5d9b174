"""Reading the target population given as `over=`: a frame of covariates to standardise effects to."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.cohort import Data, Records, design_of, trial_sizes
from psjax.data.patients import Patients
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.codings import distinct_values
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.numbers import as_numbers
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.cells.texts import as_column
from psjax.reading.cells.values import name_key
from psjax.reading.notes import caution
from psjax.reading.options import COUNT_NAMES, POSSIBLE_COUNT_NAMES
from psjax.reading.patients.covariates import Covariate, numbers_in, places_among
from psjax.reading.patients.terms import apply_terms
from psjax.reading.selection.catalogue import find_column
from psjax.reading.sources.tables import frame_source

_MOST_ROWS = 2_000_000


def population_of(frame: Any, data: Data) -> Records:
    """A target population's records, each in its trial if the frame names one, or else in all, weighted by size."""
    if (design := design_of(data)) is None:
        raise DataError("over= needs covariates, and these data have none. Read them with read_patients(covariates=).")
    frame = frame.to_dict() if isinstance(frame, pd.Series) else frame
    if isinstance(frame, dict) and not any(np.ndim(value) for value in frame.values()):
        frame = {name: [value] for name, value in frame.items()}
    source = frame_source(frame.to_frame() if isinstance(frame, Patients) else frame, None)
    table = source.read(Layout())
    positions = {name: _find(table, name, name.rpartition(".")[2]) for name in design.levels}
    if absent := [name for name, position in positions.items() if position is None]:
        raise DataError(f"over= has no column {quoted_list(absent)}. Give it every covariate in the formulas.")
    trials = _find(table, design.trial, "trial")
    count = _count_column(table, design.count, {*positions.values(), trials})
    weight = np.ones(len(table)) if count is None else as_numbers(table, count)
    if not (weight > 0).any() or np.isnan(weight).any():
        raise DataError("over= has no patients, or a row without its count. Give it a row for each, or for each kind.")
    table, weight = table.without(weight == 0), weight[weight > 0]
    covariates = {name: _covariate(table, at or 0, design.levels[name]) for name, at in positions.items()}
    strata, outcome = (apply_terms(terms, covariates, len(table)) for terms in (design.strata, design.outcome))
    values, unseen = (
        np.column_stack([covariate.values for covariate in covariates.values()]),
        np.full(len(table), np.nan),
    )
    first = np.zeros(len(table), int)
    rows = Records(first, first, unseen, unseen, weight, values, strata, outcome, *[values[:, :0]] * 3)
    if len(data) > 1 and trials is not None:
        return rows._replace(trial=_trials(table, trials, data.labels))
    if len(data) > 1 and len(data) * len(table) > _MOST_ROWS:
        raise DataError(
            f"over= has {len(table):,} rows to place in each of {len(data):,} trials, and the limit is {_MOST_ROWS:,} "
            "in all. Give it a column of trials, or pass a sample of its rows."
        )
    trial, row = np.indices((len(data), len(table))).reshape(2, -1)
    return rows.take(row)._replace(trial=trial, weight=weight[row] * trial_sizes(data)[trial] / data.cells.sum())


def _find(table: Table, *names: str | None) -> int | None:
    positions = (find_column(table.names, name) for name in names if name)
    return next((position for position in positions if position is not None), None)


def _count_column(table: Table, as_read: str | None, taken: Collection[int | None]) -> int | None:
    """The position of the counts: under the name that the data's own had, or else one that the readers know.

    The columns that are `taken` hold covariates or trials, whatever their names.
    """
    spare = {at: name_key(name) for at, name in enumerate(table.names) if at not in taken}
    named = [at for at, key in spare.items() if key in COUNT_NAMES]
    usual = [at for wanted in (as_read, "count") for at, key in spare.items() if wanted and key == name_key(wanted)]
    # Among other columns about patients, a frequency is more often that of a dose.
    sure = usual[:1] or [at for at in named if len(spare) == 1 or not spare[at].startswith("freq")]
    position = sure[0] if len(sure) == 1 else None
    possible = named or [at for at, key in spare.items() if key in POSSIBLE_COUNT_NAMES and position is None]
    if others := quoted_list(table.names[at] for at in possible if at != position and _would_weigh(table, at)):
        each_row = "one patient" if position is None else f"counted by {quoted(table.names[position])}"
        remedy = 'If it holds the counts, rename it "count"; otherwise leave it out.'
        caution(f"In over=, each row is {each_row}, although column {others} is named like a count.", remedy)
    return position


def _would_weigh(table: Table, position: int) -> bool:
    """Whether a column has a number other than 1, so that taking it as the counts would make a difference."""
    return any(
        isinstance(value, float) and value != 1 for value in distinct_values(as_column(table, position, few=False))
    )


def _covariate(table: Table, position: int, levels: tuple[str, ...] | None) -> Covariate:
    name = quoted(table.names[position])
    values: ByRow
    if levels is None:
        values = numbers_in(table, position)
    else:
        column = as_column(table, position, few=False)
        values = places_among(column, levels)
        if (new := values < 0).any():
            unseen = quoted_list(dict.fromkeys(column.values[code] for code in np.unique(column.codes[new])))
            raise DataError(
                f"In over=, column {name} has the level {unseen}, which none of the patients read has, so nothing is "
                f"known of it. Use only {quoted_list(levels, 20)}."
            )
    if (absent := np.isnan(values)).any():
        raise DataError(f"In over=, column {name} is missing in {table.row_name(absent)}. Fill it in, or drop the row.")
    return Covariate(values, levels)


def _trials(table: Table, position: int, labels: tuple[str, ...]) -> np.ndarray:
    column, place = as_column(table, position), {label: index for index, label in enumerate(labels)}
    trial = np.array([place.get(text, -1) for text in column.values])[column.codes]
    if (trial < 0).any():
        raise DataError(
            f"In over=, column {quoted(column.name)} has {quoted(column.values[column.codes[trial.argmin()]])}, which "
            "is none of the trials read. Leave that column out, to place each row in every trial."
        )
    return trial
