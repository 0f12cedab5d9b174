"""An endpoint that exists only where S = 1: its blanks there are undefined values, and not missing ones."""

import dataclasses

from psjax.core.errors import DataError
from psjax.data.quoting import quoted_list
from psjax.reading.cells.blocks import any_of
from psjax.reading.coding.variables import Measured
from psjax.reading.counting.blanks import rows_with_surrogate
from psjax.reading.counting.counts import Counted
from psjax.reading.notes import amount
from psjax.reading.options import Options
from psjax.reading.wording import option


def with_undefined_endpoints(counted: Counted, options: Options) -> Counted:
    """Marks the endpoint as undefined, and not missing, where S = 0, and refuses rows that contradict truncation."""
    surrogate, outcome = counted.coded.variables.values()
    table, dead = counted.coded.assigned.table, rows_with_surrogate(counted, 0)
    blank = any_of(outcome.missing.values(), len(dead))
    if not blank.any() and options.names_a_blank():
        raise DataError(
            f"With {option('truncated', True)}, a blank endpoint is one that does not exist, so it cannot also be a "
            "value. Fill in the survivors' blanks."
        )
    if (recorded := dead & ~blank).any():
        swapped = blank[rows_with_surrogate(counted, 1)].all()
        remedy = (
            "It is blank wherever the surrogate is 1, so name the survivors' value with "
            f"{option('surrogate_positive')}."
            if swapped
            else "If that is a placeholder, or a value from before death, leave those cells blank. If every patient "
            f"has the endpoint, leave out {option('truncated', True)}."
        )
        raise DataError(
            f"The endpoint is to exist only where the surrogate is 1, but {quoted_list(outcome.missing)} is recorded "
            f"for {amount(recorded, counted.patients)} whose surrogate is 0, first in {table.row_name(recorded)}. "
            f"{remedy}"
        )
    if (unknown := any_of(surrogate.missing.values(), len(dead)) & ~blank).any():
        raise DataError(
            f"The endpoint is recorded for {amount(unknown, counted.patients)} whose surrogate is missing, first in "
            f"{table.row_name(unknown)}. It exists only where the surrogate is 1, so fill that in."
        )
    if options.missing != "keep" and (lacking := blank & rows_with_surrogate(counted, 1)).any():
        raise DataError(
            f"The endpoint is missing for {amount(lacking, counted.patients)} whose surrogate is 1, first in "
            f"{table.row_name(lacking)}. Leaving them out would change how many survive. Fill it in, or pass "
            f"{option('missing', 'keep')}."
        )
    still_missing = {name: rows & ~dead for name, rows in outcome.missing.items()}
    for_blanks = outcome.for_blanks if any(rows.any() for rows in still_missing.values()) else ""
    variables: dict[str, Measured] = {
        "surrogate": surrogate,
        "outcome": dataclasses.replace(outcome, missing=still_missing, suspect_blanks="", for_blanks=for_blanks),
    }
    coded = dataclasses.replace(counted.coded, variables=variables)
    missing = dict(counted.missing) | {name: counted.missing[name] & ~dead for name in still_missing}
    return dataclasses.replace(counted, coded=coded, missing=missing)
