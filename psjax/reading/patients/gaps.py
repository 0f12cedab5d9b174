"""Missing surrogates, endpoints and covariates: which patients are kept, refused or left out, with notes."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from psjax.core.display import listing
from psjax.core.errors import DataError
from psjax.data.cohort import never_seen
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import UNSEEN
from psjax.reading.cells.blocks import any_of
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import ByRow, Rows, Table
from psjax.reading.counting.counts import Counted
from psjax.reading.notes import Note, amount, remark
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.patients.covariates import Covariate, read_covariates
from psjax.reading.wording import counted, option

_TRIALS_LISTED = 30


def unseen_values(tallied: Counted, options: Options) -> dict[str, Rows]:
    """Masks of the rows that lack the "surrogate" and the "outcome". A box that is ticked or blank is refused."""
    variables, n_rows = tallied.coded.variables, len(tallied.arm)
    for role, variable in variables.items():
        if options.missing == "keep" and variable.for_blanks and options.names_no_value(role):
            named = f"{option(f'{role}_positive')} or {option(f'{role}_negative')}"
            otherwise = f"name the value that it has with {named}" if variable.is_coded else "fill them in"
            raise DataError(f"{variable.for_blanks} If those are missing values, {otherwise}.")
    return {role: any_of(variable.missing.values(), n_rows) for role, variable in variables.items()}


def covariates_and_gaps(
    table: Table, layout: Layout, options: Options, rows: Rows, patients: ByRow | None
) -> tuple[dict[str, Covariate], Rows, list[Note]]:
    """Read the covariates, with a mask and a note of the `rows` that lack one; an error unless those may be dropped."""
    factors = {name for formula in options.formulas.values() for name in formula.factors}
    covariates = read_covariates(table, layout.covariates, factors)
    lacking = {name: np.isnan(covariate.values) & rows for name, covariate in covariates.items()}
    lost = any_of(lacking.values(), len(rows))
    if not lost.any():
        return covariates, lost, []
    parts = "; ".join(f"{absent.sum():,} in column {quoted(name)}" for name, absent in lacking.items() if absent.any())
    if (lost == rows).all():
        raise DataError(f"Every row lacks a covariate: {parts}. Leave that one out of the formula.")
    if "drop" not in (options.missing, options.missing_covariates):
        raise DataError(
            f"Covariates are missing, first in {table.row_name(lost)}: {parts}. Fill them in (with a mean, or a level "
            "such as Unknown), leave the covariate out of the formula, or pass "
            f"{option('missing_covariates', 'drop')} to leave out {amount(lost, patients)}."
        )
    text = f"Left out for a missing covariate: {amount(lost, patients)}. Missing: {parts}."
    return covariates, lost, [Note(text, True, int(lost.sum()), "with a missing covariate")]


def missing_by_arm(cells: Float[np.ndarray, "trial z 3 3"], labels: Sequence[str], truncated: bool) -> list[Note]:
    """Notes of how many patients lack the surrogate, and how many the endpoint, in each trial and arm."""
    notes = []
    for word, lacking in zip(
        ROLE_WORDS.values(), (cells[:, :, UNSEEN], cells[:, :, int(truncated) :, UNSEEN]), strict=True
    ):
        missing, arms = lacking.sum(axis=-1), cells.sum(axis=(2, 3))
        if not missing.any():
            continue
        by_trial = [
            f"trial {quoted(labels[trial])}, {missing[trial, 1]:,.0f} of {arms[trial, 1]:,.0f} treated and "
            f"{missing[trial, 0]:,.0f} of {arms[trial, 0]:,.0f} controls"
            for trial in np.flatnonzero(missing.any(axis=1)).tolist()
        ]
        more = f"; and {len(by_trial) - _TRIALS_LISTED:,} more trials, which print(patients) shows"
        text = "; ".join(by_trial[:_TRIALS_LISTED]) + more * (len(by_trial) > _TRIALS_LISTED)
        size = counted(round(missing.sum()), "patient")
        notes.append(Note(f"The {word} is missing for {size}, who are kept and taken as missing at random: {text}."))
    return notes


def check_seen(cells: Float[np.ndarray, "trial z 3 3"], labels: Sequence[str], truncated: bool) -> list[Note]:
    """Refuse data with no arms to compare; note trials of one arm, and groups never seen with both variables."""
    arms = cells.sum(axis=(2, 3)) > 0
    lacking = [
        f"no {arm} has a known {word}"
        for word, seen in zip(ROLE_WORDS.values(), (cells[:, :, :UNSEEN], cells[..., :UNSEEN]), strict=True)
        for arm, patients in zip(("control", "treated patient"), seen.sum(axis=(0, 2, 3)), strict=True)
        if not patients and (arm, word) != ("control", "surrogate")  # a one-sided design need not record it
    ]
    if lacking:
        raise DataError(f"There is nothing to compare: {listing(lacking)}. Check the columns and their coding.")
    notes = []
    if (unseen := never_seen(cells)) and cells[:, 0, :UNSEEN].any() and not truncated:
        notes.append(remark(f"Some effects may only be bounded, since {unseen}.", "Check that this is so."))
    if alone := [label for label, has_arm in zip(labels, arms, strict=True) if not has_arm.all()]:
        text = "Kept with only one arm, and so compared with the other trials only through the model"
        notes.append(Note(f"{text}: {quoted_list(alone, _TRIALS_LISTED)}."))
    return notes
