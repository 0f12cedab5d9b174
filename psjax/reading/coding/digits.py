"""Code the three digits of n000 to n111, any of which the user may reverse."""

import numpy as np

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.data.trials import CELL_NAMES, UNSEEN
from psjax.reading.cells.codings import QUESTIONS, code_digit
from psjax.reading.coding.wide import TrialRows
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.tally import Tally
from psjax.reading.wording import option

_DIGITS = {"treatment": "treatment", **ROLE_WORDS}


def code_digits(rows: TrialRows, options: Options) -> Tally:
    """Turn the columns n000 to n111 into counts by z, s and y, reversed as the keywords say. s = 2 is unrecorded."""
    complete, unrecorded = np.split(rows.cells, [len(CELL_NAMES)], axis=1)
    by_surrogate = [part.reshape(len(part), 2, part.shape[1] // 4, 2) for part in (complete, unrecorded)]
    counts, codings = np.concatenate(by_surrogate, axis=2), []
    if options.trial is False and len(counts) > 1:
        raise DataError(f"Each of the {len(counts):,} rows is a trial. Leave out {option('trial', False)}.")
    for axis, (role, variable) in enumerate(_DIGITS.items(), start=1):
        question = QUESTIONS[role]
        named = getattr(options, question.one), getattr(options, question.zero)
        codes = code_digit(f"digit {axis} of n000 to n111", question, *named)
        counts = counts.take([*codes, UNSEEN][: counts.shape[axis]], axis=axis)
        codings.append(variable + " (reversed)" * codes[0])
    name = rows.named_by
    source = "Trials are numbered in the order of the rows" if name is None else f"Trials are named by {quoted(name)}"
    coding = f"Coding: the digits of n000 to n111 are {', '.join(codings)}. {source}."
    return Tally(counts, np.ones(len(counts), int), rows.labels, coding, rows.table.notes)
