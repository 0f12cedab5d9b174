"""From a table in any layout to the counts, labels and notes of `Trials`."""

import numpy as np
from jaxtyping import Float, Int

from psjax.data.blocks import blocks
from psjax.data.codings import MISSING, UNNAMED, Question, code_binary
from psjax.data.counting import count_column
from psjax.data.keywords import quoted, quoted_list
from psjax.data.labels import number_trials
from psjax.data.omissions import Tabulated, amount, complete_trials, missing_rows
from psjax.data.options import Layout, Options, find_layout
from psjax.data.table import Rows, Table
from psjax.data.tidy import check_one_parameter, data_rows, sums_of_the_rest
from psjax.data.variables import CENSORED, Measured, measure
from psjax.data.weighting import weigh_arms
from psjax.data.wide import tabulate_wide
from psjax.errors import DataWarning, warn

_ROLES = {"surrogate": "surrogate", "outcome": "endpoint"}


def tabulate(table: Table, options: Options) -> Tabulated:
    """The trials in a table of patients, of cells or of trials."""
    layout = find_layout(table.names, options)
    table = data_rows(table, layout)
    found = tabulate_wide(table, layout, options) if layout.cells else _tabulate_long(table, layout, options)
    found = complete_trials(found, options)
    for name, others in (("surrogate", (0, 1, 3)), ("endpoint", (0, 1, 2))):
        for value in np.flatnonzero(found.counts.sum(axis=others) == 0):
            warn(f"The {name} is {1 - value} for every patient. Check how it is coded. {found.notes[0]}", DataWarning)
    return found


def _tabulate_long(table: Table, layout: Layout, options: Options) -> Tabulated:
    check_one_parameter(table)
    trial_column, arm_column = (table.column(layout.roles[role]) for role in ("trial", "treatment"))
    labels, trial = number_trials(trial_column)
    arms = code_binary(arm_column, Question("the treatment", "treated", "control"), options.treated, options.control)
    # Other arms go first, so that their codes and gaps raise no questions.
    everything, other, z = table, arms.codes == UNNAMED, arms.codes
    if other.any():
        table, trial, z = table.without(other), trial[~other], z[~other]
    pair = {role: measure(table, layout, options, role) for role in _ROLES}

    missing = {trial_column.name: trial < 0, arm_column.name: z == MISSING}
    for variable in pair.values():
        missing |= {name: rows | missing[name] if name in missing else rows for name, rows in variable.missing.items()}
    unknown = np.zeros(len(table), bool)
    for rows in (*missing.values(), *(v.value == CENSORED for v in pair.values() if v.time is not None)):
        unknown |= rows
    arm = 2 * trial + z
    counts = _add_up(arm, pair, unknown, None, len(labels))
    count = count_column(table, layout, options, counts) if counts.any() or layout.counts else None
    patients = None if count is None else table.numbers(count)

    codings = "; ".join(f"{_ROLES[role]} {variable.coding}" for role, variable in pair.items())
    each_row = "Each row is a patient" if count is None else f"Counts are from {quoted(table.names[count])}"
    notes = [f"Coding: treatment {quoted(arm_column.name)} is {arms.describe()}; {codings}. {each_row}.", *table.notes]
    if other.any():
        size = amount(other, None if count is None else everything.numbers(count))
        notes.append(f"Left out as in other arms ({quoted_list(arms.texts[UNNAMED])}): {size}.")
    if count is not None and patients is not None:
        missing[table.names[count]] = np.isnan(patients)
    dropped, left_out = missing_rows(table, missing, labels, trial, patients, options)
    notes += left_out
    for role, variable in pair.items():
        if variable.time is not None and getattr(options, role).censored == "drop":
            if (censored := (variable.value == CENSORED) & ~dropped).any():
                notes.append(
                    f"Left out as censored before the {_ROLES[role]}'s landmark: {amount(censored, patients)}."
                )
            dropped = dropped | censored
    if patients is not None:
        counts = _add_up(arm, pair, unknown | dropped, patients, len(labels))
        dropped = dropped | (patients == 0)
    if (unknown & ~dropped).any():
        notes += weigh_arms(counts, labels, arm, list(pair.values()), patients, ~dropped)
    if patients is not None and labels and (totals := sums_of_the_rest(labels, counts)).any():
        notes.append(f"Skipped as totals: the rows of {quoted_list(labels[i] for i in np.flatnonzero(totals))}.")
        counts, labels = counts[~totals], [labels[i] for i in np.flatnonzero(~totals)]
    return Tabulated(counts, labels, notes)


def _add_up(
    arm: Int[np.ndarray, " row"],
    pair: dict[str, Measured],
    skipped: Rows,
    patients: Float[np.ndarray, " row"] | None,
    trials: int,
) -> Float[np.ndarray, "trial z s y"]:
    counts = np.zeros(8 * trials + 1)  # the last takes the rows that are skipped
    for block in blocks(len(arm)):
        cell = 4 * arm[block].astype(np.int32) + (2 * pair["surrogate"].value[block] + pair["outcome"].value[block])
        cell[skipped[block]] = 8 * trials
        counts += np.bincount(cell, None if patients is None else patients[block], len(counts))
    return counts[:-1].reshape(trials, 2, 2, 2)
