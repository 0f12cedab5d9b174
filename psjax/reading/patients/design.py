"""The design matrices of the patients read, with warnings of covariates confounded with arm or trial."""

from collections.abc import Collection, Mapping

import numpy as np

from psjax.core.errors import DataError
from psjax.data.cohort import Records
from psjax.data.design import Design
from psjax.data.patients import COLUMNS
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import ARMS
from psjax.reading.formulas import Formula
from psjax.reading.notes import Note, caution
from psjax.reading.patients.covariates import Covariate
from psjax.reading.patients.terms import learn_terms
from psjax.reading.wording import counted


def with_design(
    records: Records,
    covariates: Mapping[str, Covariate],
    formulas: Mapping[str, Formula],
    trial: str | None,
    count: str | None,
    added: Collection[str],
) -> tuple[Records, Design, list[Note]]:
    """Add covariates and both formulas' design matrices to the records. `trial` and `count` are column names.

    `added` has the further columns of `Patients.to_frame`, such as the endpoint's times.
    """
    if taken := [name for name in covariates if name in (*COLUMNS, *added)]:
        raise DataError(f"A covariate cannot be called {quoted_list(taken)}, as psjax's own column is. Rename it.")
    for name, (values, levels) in covariates.items():
        if np.ptp(values) == 0:
            only = quoted(levels[0]) if levels else f"{values[0]:g}"
            raise DataError(f"The covariate {quoted(name)} is {only} for every patient. Leave it out of the formula.")
    strata, by_strata = learn_terms(formulas["strata"], covariates, records.weight)
    outcome, by_outcome = learn_terms(formulas["outcome"], covariates, records.weight)
    design = Design(strata, outcome, {name: covariate.levels for name, covariate in covariates.items()}, trial, count)
    values = np.column_stack([covariate.values for covariate in covariates.values()])
    records = records._replace(covariates=values, strata=by_strata, outcome=by_outcome)
    return records, design, [*_in_one_arm(records, covariates), *_of_whole_trials(records, covariates)]


def _in_one_arm(records: Records, covariates: Mapping[str, Covariate]) -> list[Note]:
    findings = []
    for name, (values, levels) in covariates.items():
        distinct, places = np.unique(values, return_inverse=True)
        if levels is None and len(distinct) > 2:
            continue
        patients = np.bincount(2 * places + records.z, records.weight, 2 * len(distinct)).reshape(-1, 2)
        for place in np.flatnonzero((patients == 0).any(axis=1)):
            level = quoted(levels[place]) if levels else f"{distinct[place]:g}"
            arm, size = ARMS[patients[place].argmax()], counted(patients[place].sum(), "patient")
            findings.append(f"level {level} of {quoted(name)} occurs only in the {arm} arm ({size})")
    if not findings:
        return []
    finding = "; ".join(findings[:8]) + f"; and so do {len(findings) - 8:,} more" * (len(findings) > 8)
    remedy = "Merge the level with another, and check that the covariate was measured before randomisation."
    return [caution(f"The {finding}. For such patients the other arm is inferred from the formula alone.", remedy)]


def _of_whole_trials(records: Records, covariates: Mapping[str, Covariate]) -> list[Note]:
    trials, first = np.unique(records.trial, return_index=True)
    of_trial = first[np.searchsorted(trials, records.trial)]
    if not (names := [name for name, (values, _) in covariates.items() if (values == values[of_trial]).all()]):
        return []
    finding = "differs only between trials, whose differences are also what tells the strata apart."
    return [caution(f"The covariate {quoted_list(names)} {finding}", "Expect wider intervals, or leave it out.")]
