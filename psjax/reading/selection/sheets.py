"""Choose among the tables of a file, by name or by the columns that they have."""

import dataclasses
from collections.abc import Mapping

from psjax.data.quoting import quoted, quoted_list
from psjax.errors import DataError
from psjax.reading.cells.table import Layout, Table
from psjax.reading.notes import Note
from psjax.reading.options import Options
from psjax.reading.selection.columns import find_layout
from psjax.reading.wording import option


def choose_table(tables: Mapping[str, Table], sheet: str | None, options: Options) -> tuple[Table, Layout]:
    """The one table in a file, or the one that `sheet` names, or the only one with the columns asked for."""
    names = _filled(tables) if sheet is None else [_named(tables, sheet)]
    layouts, refusals = {}, []
    for name in names:
        try:
            layouts[name] = find_layout(tables[name].names, options)
        except DataError as refusal:
            refusals.append(refusal)
    if len(names) == 1 and refusals:
        raise refusals[0]
    if len(layouts) != 1:
        raise _which_table(list(layouts) or names)
    [(name, layout)] = layouts.items()
    table = tables[name]
    if len(tables) > 1:
        table = dataclasses.replace(table, notes=(Note(f"Read from {quoted(name)}."), *table.notes))
    return table, layout


def _filled(tables: Mapping[str, Table]) -> list[str]:
    return [name for name, table in tables.items() if len(table)] or list(tables)[:1]


def _named(tables: Mapping[str, Table], sheet: str) -> str:
    if sheet in tables:
        return sheet
    alike = [name for name in tables if name.strip().casefold() == sheet.strip().casefold()]
    if not alike:
        raise DataError(f"There is no sheet {quoted(sheet)}. Pass one of {quoted_list(tables, 30)}.")
    if len(alike) > 1:
        raise _which_table(alike)
    return alike[0]


def _which_table(names: list[str]) -> DataError:
    return DataError(
        f"The data could be in any of {quoted_list(names, 30)}. Name the columns to use, and the table, as in "
        f"{option('sheet', names[0] if names else 'Sheet1')}."
    )
