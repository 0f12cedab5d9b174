"""`Continuous`: a score or a measurement, as a user declares it."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError, check_number
from psjax.data.cohort import Records
from psjax.data.quoting import quoted
from psjax.model.families.continuous import Scores
from psjax.model.families.family import World
from psjax.reading.endpoints.declared import Declared, check_spread, refuse_unused
from psjax.reading.notes import Note, caution

_FAR = 0.5  # the part of the variance that one value must hold to be questioned


@dataclasses.dataclass(frozen=True)
class Continuous(Declared):
    """A score or a measurement, as the `surrogate=` or `outcome=` of `read_patients`. Effects compare its means.

    Nothing is assumed of its distribution but a finite variance.

    Args:
        column: Its column.
        better: Whether "higher" or "lower" values are the good ones.

    >>> rows = {"z": [0, 0, 1, 1], "s": [0, 1, 0, 1], "pain": [7.0, 3.0, 7.0, 3.0]}
    >>> ps.Patients.from_frame(rows, trial=False, outcome=Continuous("pain", better="lower")).endpoint.margin
    0.2
    """

    family = Scores

    column: str
    _: dataclasses.KW_ONLY
    better: str = "higher"

    def learn(self, rows: Records, labels: Sequence[str]) -> tuple[Records, Scores, list[Note]]:
        known, name = rows.known(), str(self.column)
        centre, variance = mean_and_variance(known)
        if variance**0.5 <= 1e-12 * abs(centre):
            raise DataError(f"{quoted(name)} is {centre:g} for every patient, so there is nothing to compare.")
        notes, farthest = check_spread(rows, name), known.y[abs(known.y - centre).argmax()]
        holders = known.weight[known.y == farthest].sum() / known.weight.sum()
        rest = mean_and_variance(known.take(known.y != farthest))[1]
        if rest and holders * (farthest - centre) ** 2 > _FAR * variance and (farthest - centre) ** 2 > 50 * rest:
            finding = f"The one value {farthest:g} makes up over half of the variance of {quoted(name)}."
            notes.append(caution(finding, "If it is a slip, or a code for a missing value, leave those cells blank."))
        return rows, Scores(name, self.better, centre, variance**0.5), notes

    def world(self, means: Float[np.ndarray, "..."], given: World) -> World:
        refuse_unused("Continuous", given, "at", "follow_up")
        return given._replace(
            spread=1.0 if given.spread is None else check_number("spread", given.spread, 0, np.inf, closed=False)
        )


def mean_and_variance(rows: Records) -> tuple[float, float]:
    """The mean and the variance of a score, in rows that all have it."""
    mean = float(np.average(rows.y, weights=rows.weight))
    return mean, float(np.average((rows.y - mean) ** 2, weights=rows.weight))
