"""Choose among the tables of a file, by name or by the columns that they have."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TypeVar

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import Table
from psjax.reading.notes import Note
from psjax.reading.wording import option

_Found = TypeVar("_Found")


def choose_source(
    sources: Mapping[str, Source], sheet: str | None, find: Callable[[Source], _Found]
) -> tuple[Source, _Found]:
    """Choose a file's table: the only one, the one that `sheet` names, or the one in which `find` succeeds."""
    filled = [name for name, source in sources.items() if source.has_rows] or list(sources)[:1]
    names = filled if sheet is None else [_named(sources, sheet)]
    usable, refusals = {}, []
    for name in names:
        try:
            usable[name] = find(sources[name])
        except DataError as refusal:
            refusals.append(refusal)
    if len(names) == 1 and refusals:
        raise refusals[0]
    if len(usable) != 1:
        raise _which_table(list(usable) or names)
    [(name, columns)] = usable.items()

    def read(layout: Layout) -> Table:
        table = sources[name].read(layout)
        return dataclasses.replace(table, notes=(Note(f"Read from {quoted(name)}."), *table.notes))

    return sources[name] if len(sources) == 1 else dataclasses.replace(sources[name], read=read), columns


def _named(sources: Mapping[str, Source], sheet: str) -> str:
    if sheet in sources:
        return sheet
    alike = [name for name in sources if name.strip().casefold() == sheet.strip().casefold()]
    if not alike:
        raise DataError(f"There is no sheet {quoted(sheet)}. Pass one of {quoted_list(sources, 30)}.")
    if len(alike) > 1:
        raise _which_table(alike)
    return alike[0]


def _which_table(names: list[str]) -> DataError:
    return DataError(
        f"The data could be in any of {quoted_list(names, 30)}. Name the columns to use, and the table, as in "
        f"{option('sheet', names[0] if names else 'Sheet1')}."
    )
