"""The first half of reading: from files and frames to one table of the rows to analyse."""

import os
import pathlib
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from psjax.core.errors import DataError
from psjax.data.quoting import quoted
from psjax.reading.cells.codings import as_list
from psjax.reading.cells.layout import Layout, Source
from psjax.reading.cells.table import Table
from psjax.reading.join import Join
from psjax.reading.options import Hints, Options
from psjax.reading.selection.catalogue import Catalogue
from psjax.reading.selection.columns import find_keys, find_layout
from psjax.reading.selection.conditions import select_rows
from psjax.reading.selection.joining import Side, join_tables, with_keys
from psjax.reading.selection.sheets import choose_source
from psjax.reading.selection.tidy import set_aside
from psjax.reading.sources.decoding import decode
from psjax.reading.sources.formats import find_format
from psjax.reading.sources.libraries import load
from psjax.reading.sources.parsing import text_source
from psjax.reading.sources.sniffing import sniff
from psjax.reading.sources.tables import frame_source
from psjax.reading.sources.unpacking import open_file
from psjax.reading.wording import about, check_name, from_file, option


class _Opened(NamedTuple):
    """A table to be joined, with its header read: its source, its key columns and its name in messages."""

    source: Source
    keys: Layout
    described: str


def open_tables(
    path: str | os.PathLike[str], options: Hints, encoding: str | None, sheet: str | None
) -> Mapping[str, Source]:
    """Open a file of any supported format and return its tables by name, with their headers read."""
    contents = open_file(path)
    if (form := find_format(contents, sheet)) is not None:
        return load(contents, form, encoding, sheet, options)
    text = decode(contents, encoding)
    return {"": text_source(text, sniff(text, options), options)}


def assemble_file(
    path: str | os.PathLike[str], options: Options, encoding: str | None, sheet: str | None
) -> tuple[Table, Layout]:
    """Read a file to one table of the selected rows, with all joins made, and the layout of its columns."""
    check_name("encoding", encoding)
    check_name("sheet", sheet)
    return _assemble(open_tables(path, options, encoding, sheet), path, sheet, options)


def assemble_frame(frame: Any, options: Options) -> tuple[Table, Layout]:
    """Turn a data frame into one table of the selected rows, with all joins made, and the layout of its columns."""
    return _assemble({"": frame_source(frame, options)}, frame, None, options)


def _assemble(sources: Mapping[str, Source], origin: Any, sheet: str | None, options: Options) -> tuple[Table, Layout]:
    """Choose a table among `sources` (from the path or frame `origin`), select its rows and make all joins."""
    titles = _titles(origin, options)
    others = [_open_join(join, title, options) for join, title in zip(options.join, titles[1:], strict=True)]

    def catalogued(source: Source) -> Catalogue:
        return Catalogue([source, *(other.source for other in others)], titles)

    source, layout = choose_source(sources, sheet, lambda source: find_layout(catalogued(source), options))
    catalogue = catalogued(source)
    main_layout = layout.within(catalogue.spans[0])
    table = set_aside(source.read(main_layout), main_layout)
    table = select_rows(table, main_layout, main_layout.conditions)
    if not others:
        return table, layout
    sides = [_read_join(*parts, layout) for parts in zip(options.join, others, catalogue.spans[1:], strict=True)]
    table = join_tables(table, layout, sides, catalogue, options)
    later = {position: wanted for position, wanted in layout.conditions.items() if position not in catalogue.spans[0]}
    return select_rows(table, layout, later), layout


def _open_join(join: Join, title: str, options: Options) -> _Opened:
    described = quoted(pathlib.PurePath(join.source).name if join.is_file else title)
    described += f" as {quoted(title)}" * (join.is_file and title != _stem(join.source))
    with from_file(described), about("join"):
        if join.is_file:
            sources = open_tables(join.source, options, join.encoding, join.sheet)
        else:
            sources = {"": frame_source(join.source, options)}
        return _Opened(*choose_source(sources, join.sheet, lambda source: find_keys(source, join, options)), described)


def _read_join(join: Join, opened: _Opened, span: range, layout: Layout) -> Side:
    trials = [twin - span.start for first, twin in layout.twins if first == layout.roles.get("trial") and twin in span]
    side_layout = with_keys(layout.within(span), opened.keys, next(iter(trials), None))
    with from_file(opened.described), about("join"):
        # A patient who lacks the row is reported by the join, as unmatched.
        table = select_rows(opened.source.read(side_layout), Layout(), side_layout.conditions)
    return Side(table, side_layout, join.where, opened.described)


def _titles(origin: Any, options: Options) -> list[str]:
    """A distinct title for the main table and each joined one, to prefix shared column names: "adtte.AVAL"."""
    sources = [origin, *(join.source for join in options.join)]
    titles = [_stem(source) or (f"join{place}" if place else "main") for place, source in enumerate(sources)]
    times = Counter(title.casefold() for title in titles)
    for place, join in enumerate(options.join, start=1):
        values = [
            str(value)
            for wanted in (join.where or {}).values()
            for value in as_list("where", "" if wanted is None else wanted)
        ]
        if join.name or times[titles[place].casefold()] > 1:
            titles[place] = join.name or join.sheet or "_".join(values) or f"join{place}"
    for place, title in enumerate(titles):
        if title.casefold() in map(str.casefold, titles[:place]):
            if options.join[place - 1].name:
                with about("join"):
                    raise DataError(f"Two tables are called {quoted(title)}. Give each its own {option('name')}.")
            titles[place] = f"join{place}"
    return titles


def _stem(source: Any) -> str:
    return pathlib.PurePath(source).name.partition(".")[0] if isinstance(source, str | os.PathLike) else ""
