"""The steps from a table to `Patients`, in order. As far as the counting, they are those for `Trials`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from psjax.core.errors import DataError
from psjax.data.cohort import Cohort, Records, records_of, without_covariates
from psjax.data.origin import with_origin
from psjax.data.patients import Patients, patients_of
from psjax.data.trials import UNSEEN
from psjax.reading.assembly import assemble_frame
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.coding.digits import code_digits
from psjax.reading.counting.blanks import doubt_blanks, rows_with_surrogate
from psjax.reading.counting.checking import check_tally, warn_of_leaks
from psjax.reading.counting.missing import leave_out_missing
from psjax.reading.counting.totals import skip_total_trials
from psjax.reading.driver import counted_rows, trial_rows
from psjax.reading.landmark import Landmark
from psjax.reading.notes import Note, keeping_cautions
from psjax.reading.options import Options
from psjax.reading.patients.covariates import Covariate
from psjax.reading.patients.design import with_design
from psjax.reading.patients.gaps import check_seen, covariates_and_gaps, missing_by_arm, unseen_values
from psjax.reading.patients.truncation import with_undefined_endpoints
from psjax.reading.patients.weights import unweighted_rows, weigh_rows, weigh_survivors
from psjax.reading.sources.damage import within_memory
from psjax.reading.tally import Tally, account, sentences
from psjax.reading.wording import option


class _Unchecked(NamedTuple):
    """Patient records whose trials are still to be checked, with the row of the table that each came from."""

    tally: Tally
    records: Records
    source: Int[np.ndarray, " row"]
    covariates: Mapping[str, Covariate]
    count_column: str | None
    arms: Sequence[str] = ()


def patients_in_frame(frame: Any, keywords: Mapping[str, Any]) -> Patients:
    """Read `Patients` from a data frame, given the keywords of `Patients.from_frame`."""
    options = Options.among(keywords)
    with within_memory(), keeping_cautions():
        return table_to_patients(*assemble_frame(frame, options), options)


def table_to_patients(table: Table, layout: Layout, options: Options) -> Patients:
    """Turn a table of patients, cells or trials into `Patients`, with covariates, missing values and provenance."""
    if declared := bool(options.declared or (options.truncated and isinstance(options.outcome, Landmark))):
        from psjax.reading.endpoints import pairs  # its families need JAX, which binary variables are read without

        options = pairs.completed(options)
    unchecked = (_from_trials if layout.cells else _from_patients)(table, layout, options)
    tally = pairs.eventless_trials(unchecked.tally, unchecked.records, options) if declared else unchecked.tally
    tally = check_tally(tally, options)
    place = {label: index for index, label in enumerate(tally.labels)}
    trial = np.array([place.get(label, -1) for label in unchecked.tally.labels])[unchecked.records.trial]
    rows = (trial >= 0) & (unchecked.records.weight > 0)
    records, design = unchecked.records._replace(trial=trial).take(rows), None
    notes = check_seen(tally.counts, tally.labels, options.truncated)
    surrogate = endpoint = None
    if declared:
        records, surrogate, endpoint, remarks = pairs.learn_variables(records, tally.labels, options.declared)
        notes += remarks
    notes += missing_by_arm(records.cells(len(tally.labels)), tally.labels, options.truncated)
    if arms := unchecked.arms:
        text = (
            "Effects across trials compare each treated arm with control. Models of principal strata pool those arms."
        )
        notes.append(Note(text))
    if options.formulas:
        covariates = {name: covariate.among(unchecked.source[rows]) for name, covariate in unchecked.covariates.items()}
        named_by = table.names[layout.labels[0]] if layout.labels else None
        added: list[Any] = [endpoint and endpoint.amount, surrogate and f"s_{surrogate.amount}", arms and "treated_arm"]
        records, design, doubts = with_design(
            records, covariates, options.formulas, named_by, unchecked.count_column, added
        )
        notes += doubts
    tally = tally._replace(notes=(*tally.notes, *notes))
    patients = patients_of(
        records, tally.labels, sentences(tally), design, endpoint, surrogate, arms, bool(options.truncated)
    )
    warn_of_leaks(patients)
    return with_origin(patients, account(tally, options))


def _from_patients(table: Table, layout: Layout, options: Options) -> _Unchecked:
    """Patient records from a table whose rows are patients or cells with counts, weighted for any censoring."""
    counted, doubts = counted_rows(table, layout, options)
    assigned, variables, patients = counted.coded.assigned, counted.coded.variables, counted.patients
    if options.truncated:
        counted = with_undefined_endpoints(counted, options)
    unseen = unseen_values(counted, options)
    if options.truncated:
        unseen["outcome"] = unseen["outcome"] | rows_with_surrogate(counted, 0)
    questions = doubt_blanks(counted) if options.missing != "raise" else []
    if options.missing == "keep":  # only a row's trial, arm and count must be known
        needed = dict(assigned.missing) | ({counted.count or "": np.isnan(patients)} if patients is not None else {})
        counted = dataclasses.replace(counted, missing=needed)
    kept = leave_out_missing(counted, options)
    covariates, lost, notes = covariates_and_gaps(assigned.table, layout, options, kept.rows, patients)
    kept = kept._replace(rows=kept.rows & ~lost)

    s, y = (np.where(unseen[role], np.nan, variable.value) for role, variable in variables.items())
    weight = np.ones(len(s)) if patients is None else patients
    every = without_covariates(assigned.trial.astype(int), assigned.z.astype(int), s, y, weight)
    weigh = weigh_survivors if options.truncated else unweighted_rows if options.declared else weigh_rows
    records, source, unfollowed, weighting = weigh(kept, every)
    if whole := variables["surrogate"].whole:
        records = records._replace(s=whole.y[source] + 0 * records.s, surrogate_amounts=whole.amount[source, None])
    if whole := variables["outcome"].whole:
        records = records._replace(y=whole.y[source] + 0 * records.y, amounts=whole.amount[source, None])
    arms, places = assigned.treated or ((), None)
    if places is not None:
        records = records._replace(arms=places[source, None] + 0.0)
    if (events := variables["outcome"].events) is not None:
        records, source = _split_events(records, np.nan_to_num(events[source])), np.tile(source, 2)

    n_trials = len(kept.tally.labels)
    cells = np.where(unfollowed[:, None, None, None], np.nan, records.cells(n_trials))
    rows = kept.tally.rows - np.bincount(assigned.trial[lost], minlength=n_trials)
    told = (*kept.tally.notes, *notes, *weighting, *questions, *doubts)
    tally = kept.tally._replace(counts=cells, rows=rows, notes=told)
    if patients is not None and len((fewer := skip_total_trials(tally)).labels) < n_trials:
        trial = np.array([fewer.labels.index(label) if label in fewer.labels else -1 for label in tally.labels])
        real = trial[records.trial] >= 0
        tally, records, source = fewer, records._replace(trial=trial[records.trial]).take(real), source[real]
    return _Unchecked(tally, records, source, covariates, counted.count, arms)


def _split_events(records: Records, events: ByRow) -> Records:
    """Split each record of events out of a total in two: the patients with an event, and the rest."""
    rest = records._replace(y=1 - records.y, weight=records.weight - events)
    return Records(*map(np.concatenate, zip(records._replace(weight=events), rest, strict=True)))


def _from_trials(table: Table, layout: Layout, options: Options) -> _Unchecked:
    """Patient records from a table with one row a trial: the columns n000 to n111, and perhaps n0s0 to n1s1."""
    if options.truncated:
        raise DataError(
            f"The columns n000 to n111 give every patient an endpoint. For {option('truncated', True)}, pass one row a "
            "patient or a cell, with the endpoint blank where it does not exist."
        )
    rows = trial_rows(table, layout, options)
    tally = code_digits(rows, options)
    cells = np.zeros((len(tally.labels), 2, 3, 3))
    cells[:, :, : tally.counts.shape[2], :UNSEEN] = tally.counts
    filled = cells.sum(axis=(1, 2, 3)) > 0
    covariates, lost, notes = covariates_and_gaps(rows.table, layout, options, filled, cells.sum(axis=(1, 2, 3)))
    source = np.flatnonzero(~lost)
    labels = [tally.labels[row] for row in source]
    tally = Tally(cells[source], tally.rows[source], labels, tally.coding, (*tally.notes, *notes))
    records = records_of(Cohort(tally.counts, tuple(labels), (), None))
    return _Unchecked(tally, records, source[records.trial], covariates, None)
