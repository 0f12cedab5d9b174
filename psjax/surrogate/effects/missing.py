"""Missing values: the classes within which they are missing by chance, and a check that those classes can serve."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from psjax.core.display import Phrasebook, Vocabulary
from psjax.core.errors import Message
from psjax.data.cohort import Data, Records, has_whole_surrogate, n_missing, records_of
from psjax.data.effects import ROLES
from psjax.model.families.family import Family, family_of

MISSING_WARNINGS = Phrasebook()
_OTHER = dict(zip(ROLES, ROLES[::-1], strict=True))
_FEW_VALUES, _IN_A_CLASS = 10, 4
_BEYOND_CHANCE, _MATTERS = 5, 0.01  # a multiple of the number that chance would give, and a share of all patients


def classes_for(role: str, other: Family, rows: Records) -> Int[np.ndarray, " row"]:
    """Groups a comparison's patients by the `other` variable, so that within a group `role` is missing by chance.

    A few categories are each a class. Other values are cut ever more finely as an arm grows, and censored times come
    after those that ended in an event. Patients who lack the other variable are a class of their own. A binary
    surrogate has one class, since the models of strata take it to be missing whatever the endpoint.
    """
    beside, seen = rows.of(_OTHER[role]), ~np.isnan(rows.of(role).y)
    if seen.all() or (role == "surrogate" and not rows.has_whole_surrogate):
        return np.zeros(len(seen), int)
    values = other.ordering(beside)
    classes = np.where(np.isnan(values), 0, 1 + (values > 0) * other.tabular)
    if other.tabular:
        return classes
    values = values + (beside.y == 0) * (np.nanmax(values) + 1) if other.timed else values
    for arm in (0, 1):
        members = (rows.z == arm) & ~np.isnan(values)
        distinct, place = np.unique(values[members], return_inverse=True)
        measured = np.bincount(place, (rows.weight * seen)[members])
        fewest = 2 if len(distinct) <= _FEW_VALUES else max(_IN_A_CLASS, measured.sum() ** 0.5 / 2)
        classes[members] += np.searchsorted(_class_ends(measured, fewest), place)
    return classes


def _class_ends(measured: Float[np.ndarray, " value"], fewest: float) -> list[int]:
    """The last value of each class but the highest, if each is to have at least `fewest` measured patients."""
    below, ends, passed = measured.cumsum(), [], 0.0
    while (end := int(np.searchsorted(below, passed + fewest))) < len(below):
        ends.append(end)
        passed = below[end]
    return ends[:-1]


def without_overlap(data: Data) -> Iterator[Message]:
    """Warns of patients who lack a variable and have nobody to stand for them, if they are too many for chance.

    Their other variable lies outside the range of all those in their trial and arm who have both.
    """
    every = records_of(data)
    for role in (role for role, n in n_missing(data).items() if n and has_whole_surrogate(data)):
        rows = every.take(~np.isnan(every.of(_OTHER[role]).y))
        values, seen = family_of(data, _OTHER[role]).ordering(rows.of(_OTHER[role])), ~np.isnan(rows.of(role).y)
        group = 2 * rows.trial + rows.z
        extremes = np.full((2 * len(data), 2), -np.inf)
        np.maximum.at(extremes, group[seen], np.outer(values[seen], [-1, 1]))
        having, lacking = (np.bincount(group, rows.weight * which, 2 * len(data)) for which in (seen, ~seen))
        outside = rows.weight @ ((np.outer(values, [-1, 1]) > extremes[group]).any(axis=1) & (having > 0)[group])
        by_chance = (2 * lacking / (having + 1)) @ (having > 0)
        if outside > max(_BEYOND_CHANCE * (by_chance + 1), _MATTERS * every.weight.sum()):
            yield MISSING_WARNINGS.message("missing_without_overlap", variable=role, n=round(outside))


@MISSING_WARNINGS.add
def missing_without_overlap(words: Vocabulary, variable: str, n: int) -> str:
    lacked, other = words.noun(variable), words.noun(_OTHER[variable])
    return (
        f"For {n:,} patients who lack {lacked}, nobody in their trial and arm who has it is like them in {other}. "
        f"Nothing shows what their values would be, so the effects on {lacked} may be badly biased."
    )
