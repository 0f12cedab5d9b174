"""Rows and trials that cannot be used: refused by name, or left out on request and reported."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from psjax.data.keywords import counted, option, quoted, quoted_list
from psjax.data.options import Options
from psjax.data.table import Rows, Table
from psjax.display import listing
from psjax.errors import DataError


class Tabulated(NamedTuple):
    """The arguments of `Trials`."""

    counts: Float[np.ndarray, "trial z s y"]
    labels: list[str]
    notes: list[str]


def amount(rows: Rows, patients: Float[np.ndarray, " row"] | None) -> str:
    """How much some rows hold: "3 patients", or "2 rows (40 patients)" when rows have counts."""
    if patients is None:
        return counted(rows.sum(), "patient")
    held = patients[rows].sum()
    return counted(rows.sum(), "row") + ("" if np.isnan(held) else f" ({counted(held, 'patient')})")


def missing_rows(
    table: Table,
    missing: Mapping[str, Rows],
    labels: Sequence[str],
    trial: Int[np.ndarray, " row"],
    patients: Float[np.ndarray, " row"] | None,
    options: Options,
) -> tuple[Rows, list[str]]:
    """The rows to leave out for a missing value, and a note of them."""
    rows = functools.reduce(np.logical_or, missing.values())
    # R's table() writes a row for each combination with NA, even when nobody has it.
    real = rows if patients is None else rows & (patients != 0)
    if not real.any():
        return rows, []
    parts = []
    for name, absent in missing.items():
        if (absent := absent & real).any():
            tally = np.bincount(trial[absent & (trial >= 0)], minlength=len(labels))
            where = listing(f"{tally[i]:,} in trial {quoted(labels[i])}" for i in tally.nonzero()[0].tolist())
            parts.append(f"{absent.sum():,} in column {quoted(name)}" + (f" ({where})" if where else ""))
    if options.missing != "drop":
        raise DataError(
            f"Values are missing, first in {table.row_name(real)}: {'; '.join(parts)}. Fill them in, or pass "
            f"{option('missing', 'drop')} to leave those rows out."
        )
    return rows, [f"Left out for missing values: {amount(real, patients)}. Missing: {'; '.join(parts)}."]


def complete_trials(found: Tabulated, options: Options) -> Tabulated:
    """Without the trials that lack an arm, or whose counts are NaN for want of follow-up."""
    counts, labels, notes = found
    arms = counts.sum(axis=(2, 3))
    unfollowed, empty = np.isnan(arms).any(axis=1), (arms == 0).all(axis=1)
    faults = {
        "no patients": empty,
        "patients in only one arm": (arms == 0).any(axis=1) & ~empty & ~unfollowed,
        "an arm in which nobody was followed to the landmark": unfollowed,
    }
    lacking = np.logical_or.reduce(list(faults.values()))
    if not lacking.any():
        if not labels:
            raise DataError(" ".join(["No row has a trial label, so there is nothing to analyse.", *notes]))
        return found
    most = len(labels) if options.incomplete_trials == "drop" and not lacking.all() else 8
    sentence = "; ".join(
        f"trial{'s' * bool(which.sum() > 1)} {quoted_list((labels[i] for i in np.flatnonzero(which)), most)} "
        f"{'have' if which.sum() > 1 else 'has'} {fault}"
        for fault, which in faults.items()
        if which.any()
    )
    earlier = " Check the landmark's units, or choose an earlier one." * bool(unfollowed.any())
    if lacking.all():
        raise DataError(" ".join([f"No trial compares two arms: {sentence}.{earlier}", *notes]))
    if options.incomplete_trials != "drop":
        left_out = [note for note in notes if note.startswith("Left out")]
        remedy = f"Pass {option('incomplete_trials', 'drop')} to leave such trials out.{earlier}"
        raise DataError(" ".join([f"{sentence[0].upper()}{sentence[1:]}.", *left_out, remedy]))
    kept = [label for label, lacks in zip(labels, lacking, strict=True) if not lacks]
    return Tabulated(counts[~lacking], kept, [*notes, f"Left out as incomplete: {sentence}."])
