"""What to advise about missing values. Leaving rows out is offered only if a table that can be analysed remains."""

import numpy as np

from psjax.reading.cells.blocks import how_many
from psjax.reading.cells.table import Rows
from psjax.reading.counting.blanks import OTHER_AXES, meaning_of_blanks
from psjax.reading.counting.counts import Counted
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.wording import for_patients, option


def advise_on_gaps(counted: Counted, options: Options, gaps: Rows) -> str:
    """Advice for the error on missing values in a table of patients or cells, with the safest remedy first."""
    assigned, variables = counted.coded.assigned, counted.coded.variables
    if flags := [*filter(None, [assigned.for_blanks, *(variable.for_blanks for variable in variables.values())])]:
        return f"{' '.join(dict.fromkeys(flags))} Otherwise fill in the gaps."
    if doubts := [*filter(None, (meaning_of_blanks(counted, role) for role in variables))]:
        return (
            f"{' '.join(dict.fromkeys(doubts))} Otherwise fill in the gaps: leaving out those rows biases the effects."
        )
    trials = len(assigned.labels)
    labelled = how_many(assigned.trial, assigned.trial >= 0, trials)
    if trials and labelled.max() == 1 and assigned.trial[0] >= 0 and len(gaps) >= 2 * trials:
        return "Each trial is named only in its first row, as when cells were merged. Name it in every row."
    kept = ~gaps if counted.patients is None else ~gaps & (counted.patients > 0)
    complete = how_many(counted.arm, kept, 2 * trials).reshape(-1, 2).all(axis=1)
    if not complete.any():
        return "Fill them in: without those rows, no trial would have both arms."
    remaining = counted.tally.counts[complete]
    for role, variable in variables.items():
        seen = remaining.sum(axis=OTHER_AXES[role]) > 0
        if seen.sum() == 1 and not variable.whole and any(rows.any() for rows in variable.missing.values()):
            return f"Fill them in: without those rows, the {ROLE_WORDS[role]} would be {seen.argmax()} for everyone."
    remedy = option("missing", "drop")
    if not complete.all() and options.incomplete_trials != "drop":
        lost = np.count_nonzero(~complete)
        remedy += (
            f" and, since {lost:,} of the {trials:,} trials would lack an arm, {option('incomplete_trials', 'drop')}"
        )
    advice = (
        f"Fill them in, or pass {remedy} to leave those rows out. That biases the effects unless values are missing "
        "by chance alone."
    )
    if options.missing != "keep" and not any(rows.any() for rows in assigned.missing.values()):
        keep = f"pass {option('missing', 'keep')}" if options.for_patients else for_patients()
        advice += f" To keep those patients, {keep}."
    return advice


def advise_on_gaps_in_trials(gaps: Rows) -> str:
    """Advice for the error on missing counts or labels in a table with one row a trial."""
    drop = "" if gaps.all() else f", or pass {option('missing', 'drop')} to leave out those whole trials"
    return f"Fill them in, with 0 for a cell that has no patients{drop}."
