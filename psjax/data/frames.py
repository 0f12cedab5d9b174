"""From a table in any layout to the counts, labels and notes of `Trials`."""

import numpy as np
from jaxtyping import Float, Int

from psjax.data.censoring import FROM_THE_START, FollowUp, weigh_arm
from psjax.data.codings import MISSING, UNNAMED, Question, code_binary
from psjax.data.counting import count_column
from psjax.data.keywords import counted, quoted, quoted_list
from psjax.data.labels import number_trials
from psjax.data.omissions import Tabulated, amount, complete_trials, missing_rows
from psjax.data.options import Layout, Options, find_layout
from psjax.data.table import Rows, Table
from psjax.data.tidy import check_one_parameter, data_rows, sums_of_the_rest
from psjax.data.variables import CENSORED, Measured, measure
from psjax.data.wide import tabulate_wide
from psjax.errors import DataWarning, warn

_ROLES = {"surrogate": "surrogate", "outcome": "endpoint"}
# Above this share of an arm, the patients who had to borrow the whole arm's survival curve can shift a result.
_MUCH_BORROWED = 0.1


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
        missing |= {name: rows | missing.get(name, False) for name, rows in variable.missing.items()}
    unknown = np.logical_or.reduce([*missing.values(), *(variable.value == CENSORED for variable in pair.values())])
    arm = 2 * trial + z
    cell = 4 * arm + (2 * pair["surrogate"].value + pair["outcome"].value)
    counts = _add_up(cell, unknown, None, len(labels))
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
        counts = _add_up(cell, unknown | dropped, patients, len(labels))
        dropped = dropped | (patients == 0)
    if (unknown & ~dropped).any():
        notes += _weigh(counts, labels, arm, list(pair.values()), patients, ~dropped, unknown)
    if patients is not None and labels and (totals := sums_of_the_rest(labels, counts)).any():
        notes.append(f"Skipped as totals: the rows of {quoted_list(labels[i] for i in np.flatnonzero(totals))}.")
        counts, labels = counts[~totals], [labels[i] for i in np.flatnonzero(~totals)]
    return Tabulated(counts, labels, notes)


def _add_up(
    cell: Int[np.ndarray, " row"], skipped: Rows, patients: Float[np.ndarray, " row"] | None, trials: int
) -> Float[np.ndarray, "trial z s y"]:
    if skipped.any():
        cell, patients = cell[~skipped], None if patients is None else patients[~skipped]
    return np.bincount(cell, patients, 8 * trials).astype(np.float64).reshape(trials, 2, 2, 2)


def _weigh(
    counts: Float[np.ndarray, "trial z s y"],
    labels: list[str],
    arm: Int[np.ndarray, " row"],
    pair: list[Measured],
    patients: Float[np.ndarray, " row"] | None,
    kept: Rows,
    censored: Rows,
) -> list[str]:
    """Replace the counts of each arm that has censored patients, and return the notes that say so."""
    patients = np.ones(len(arm)) if patients is None else patients
    # NumPy sorts 16-bit integers by radix, and twice the limit on trials fits in them.
    rows = np.flatnonzero(kept)[np.argsort(arm[kept].astype(np.uint16), kind="stable")]
    edges = np.concatenate([[0], np.bincount(arm[kept], minlength=2 * len(labels)).cumsum()])
    borrowed, doubtful = 0.0, []
    for index in np.unique(arm[kept & censored]).tolist():
        members = rows[edges[index] : edges[index + 1]]
        start = np.full(len(members), FROM_THE_START)
        follow_up = [FollowUp(v.value[members], start if v.time is None else v.time[members]) for v in pair]
        weighted = weigh_arm(follow_up, patients[members])
        counts[divmod(index, 2)] = weighted.counts
        borrowed += weighted.borrowed
        if weighted.borrowed > _MUCH_BORROWED * patients[members].sum():
            doubtful.append(labels[index // 2])
    followed = ~np.isnan(counts).any(axis=(1, 2, 3))
    used = kept & followed[np.where(kept, arm // 2, 0)]
    notes = [
        f"Censored before a landmark: {counted(patients[used & censored].sum(), 'patient')} of "
        f"{patients[used].sum():,.0f}. The rest are weighted to stand for them within trial and arm, and each arm is "
        f"scaled to its effective size, so the counts add up to {counts[followed].sum():,.0f}."
    ]
    if borrowed:
        notes.append(
            f"For {counted(borrowed, 'censored patient')}, nobody with the same values so far was still followed; "
            "the nearest group in the arm stands in."
        )
    if doubtful:
        warn(
            f"In an arm of trial {quoted_list(dict.fromkeys(doubtful))}, over {_MUCH_BORROWED:.0%} of patients were "
            "censored with nobody like them still followed, which weakens the link between surrogate and endpoint. "
            "Choose an earlier landmark; and if death censors the surrogate, count it as an event instead.",
            DataWarning,
        )
    return notes
