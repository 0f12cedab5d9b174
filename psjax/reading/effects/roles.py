"""The effect on the surrogate or on the endpoint in each trial, whether it is printed or is given by arm."""

from collections.abc import Mapping, Sequence

import numpy as np

from psjax.core.errors import DataError
from psjax.data.effects import ROLES
from psjax.data.quoting import quoted
from psjax.reading.cells.table import ByRow, Rows, Table
from psjax.reading.effects.arms import from_arms
from psjax.reading.effects.cells import cells_of
from psjax.reading.effects.estimates import Estimated, estimated
from psjax.reading.effects.keywords import Wanted
from psjax.reading.notes import caution, without_cautions


def survey(
    table: Table, places: Mapping[str, int], labels: Sequence[str], wanted: Wanted
) -> tuple[Rows, dict[str, ByRow]]:
    """A mask of the trials that lack an effect or its error, and the level of each effect's limits, NaN for none."""
    lacking, levels = np.zeros(len(table), bool), {}
    for role in ROLES:
        if wanted.by_arm(role):
            with without_cautions():
                lacking |= np.isnan(effect_on(role, table, places, labels, wanted).estimate)
        else:
            cells = cells_of(table, places, role, labels, wanted.given["level"])
            lacking |= cells.lacking
            levels[role] = np.where(np.isnan(cells.lower), np.nan, cells.level)
    return lacking, levels


def effect_on(role: str, table: Table, places: Mapping[str, int], labels: Sequence[str], wanted: Wanted) -> Estimated:
    """Each trial's effect on the "surrogate" or the "outcome", with its standard error."""
    given, scale = wanted.given, wanted.given[f"{role}_scale"]
    if wanted.by_arm(role):
        return from_arms(table, places, role, labels, scale)

    def read(columns: Mapping[str, int]) -> Estimated:
        cells = cells_of(table, columns, role, labels, given["level"])._replace(prefers_se=columns != places)
        return estimated(cells, scale, given["asymmetric"] == "keep")

    # A user who names an error may know the limits beside it to be wrong, so they cannot lead to a refusal.
    with_limits = {key.replace(f"{role}_unnamed", role): position for key, position in places.items()}
    if with_limits == places:
        return read(places)
    try:
        with without_cautions():
            read(with_limits)
    except DataError:
        effect = read(places)
        finding = f"The limits beside {quoted(table.names[places[role]])} do not fit its errors, and are not used."
        return effect._replace(notes=[*effect.notes, caution(finding, "Check that the errors are the right ones.")])
    return read(with_limits)
