"""Code the three digits of n000 to n111, any of which the user may reverse."""

import numpy as np

from psjax.data.quoting import quoted
from psjax.errors import DataError
from psjax.reading.cells.codings import QUESTIONS, code_binary
from psjax.reading.cells.table import Column
from psjax.reading.coding.wide import TrialRows
from psjax.reading.options import ROLE_WORDS, Options
from psjax.reading.tally import Tally

_DIGITS = {"treatment": "treatment", **ROLE_WORDS}


def code_digits(rows: TrialRows, options: Options) -> Tally:
    """The counts of one row a trial, with 1 on each axis where the keywords put it."""
    counts, codings = rows.cells.reshape(-1, 2, 2, 2), []
    for axis, (role, variable) in enumerate(_DIGITS.items(), start=1):
        question = QUESTIONS[role]
        digit = Column(f"digit {axis} of n000 to n111", np.arange(2), ["0", "1", ""], ["0", "1", ""])
        coded = code_binary(digit, question, getattr(options, question.one), getattr(options, question.zero or ""))
        if sorted(coded.codes) != [0, 1]:
            raise DataError(f"Both digits are given to one value of the {variable}. Name only 0 or only 1.")
        counts = counts.take(coded.codes, axis=axis)
        codings.append(variable + " (reversed)" * int(coded.codes[0]))
    name = rows.named_by
    source = "Trials are numbered in the order of the rows" if name is None else f"Trials are named by {quoted(name)}"
    coding = f"Coding: the digits of n000 to n111 are {', '.join(codings)}. {source}."
    return Tally(counts, rows.labels, coding, rows.table.notes)
