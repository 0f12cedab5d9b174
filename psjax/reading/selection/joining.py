"""Left-join other tables to the main one by patient, adding columns and never a row."""

import dataclasses
import decimal
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from psjax.core.errors import DataError
from psjax.data.notes import warnings_among
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.identifiers import Identifiers, as_identifiers, combined, repeated
from psjax.reading.cells.layout import Layout
from psjax.reading.cells.table import Codes, Column, Rows, Table
from psjax.reading.cells.texts import as_column, trial_column
from psjax.reading.cells.values import is_missing, meaning, name_key
from psjax.reading.notes import Note, caution
from psjax.reading.options import Options
from psjax.reading.selection.catalogue import Catalogue
from psjax.reading.selection.names import names_a_trial
from psjax.reading.selection.repeats import Where, check_one_parameter, refuse_repeats
from psjax.reading.wording import about, counted, from_file, option

_WHOLE_NUMBER = re.compile(r"^0*(\d+?)(?:\.0+)?$")
_ROUND_NUMBER = re.compile(r"[1-9](\.\d{1,4})?e\+(0[5-9]|1[0-5])")
_NAMED = 3  # ids in a message


class Side(NamedTuple):
    """A table to be joined, with its rows already selected: its layout, its filter and its name in messages."""

    table: Table
    layout: Layout
    where: Where
    described: str


def join_tables(table: Table, layout: Layout, sides: Sequence[Side], catalogue: Catalogue, options: Options) -> Table:
    """Left-join other tables to the main one by patient, and refuse namesake columns that disagree."""
    main_layout = layout.within(catalogue.spans[0])
    columns = {position: table.cells(position).array for position in table.held}
    traits, notes, matched = dict(table.traits), [], [np.ones(len(table), bool)]
    for side, span in zip(sides, catalogue.spans[1:], strict=True):
        with from_file(side.described), about("join"):
            match, strangers = _match(table, main_layout, side)
        for position in side.table.held:
            columns[span.start + position] = _taken(side.table.cells(position), match)
        ids = span.start + (side.layout.patient or 0)
        traits |= {at: dataclasses.replace(side.table.traits_of(at - span.start), joined_by=ids) for at in span}
        notes += _account(table, main_layout, side, match, strangers, options)
        matched.append(match >= 0)
    index = table.frame.index
    series = {at: pd.Series(cells, index, cells.dtype, copy=False) for at, cells in columns.items()}
    frame = pd.concat(series, axis=1) if index.is_unique else pd.DataFrame(columns).set_axis(index)
    joined = Table(frame, catalogue.names, table.decimal, traits, (*table.notes, *notes), named_by=layout.patient)
    for first, twin in layout.twins:
        if first != layout.roles.get("trial") or catalogue.table_of(first) > 0:
            both = matched[catalogue.table_of(first)] & matched[catalogue.table_of(twin)]
            _check_agreement(joined, first, twin, both, catalogue.bare_names[first])
    return joined


def _taken(cells: pd.Series, match: Codes) -> pd.api.extensions.ExtensionArray:
    # A gap would turn whole numbers into floats, which cannot hold a long id.
    cells = cells.convert_dtypes() if cells.dtype.kind in "iu" else cells
    return cells.array.take(match, allow_fill=True)


def _match(table: Table, layout: Layout, side: Side) -> tuple[Codes, Rows]:
    """Each main row's index in the table to be joined (or -1), and a mask of that table's unmatched rows."""
    assert layout.patient is not None and side.layout.patient is not None
    ids = as_identifiers(table, layout.patient), as_identifiers(side.table, side.layout.patient)
    key, rows = _common_codes(*ids), len(table)
    for pair in _trial_columns(table, layout, side):
        candidates = (combined(key, codes) for codes in _trial_codes(*pair))
        key = max(candidates, key=lambda keys: np.isin(keys[:rows], keys[rows:]).sum())  # the one with most matches
    if "trial" in layout.roles:
        within = combined(key[:rows], trial_column(table, layout.roles).codes)
        if (repeated(key[:rows]) & ~repeated(within)).any():
            raise DataError(
                "The same id is used in several trials, and this table cannot tell those patients apart. Add the "
                f"column {quoted(table.names[layout.roles['trial']])} to it."
            )
    ours, theirs = key[:rows], key[rows:]
    wanted = (theirs >= 0) & np.isin(theirs, ours)
    if not wanted.any():
        examples = [quoted_list(table_ids.texts[:_NAMED]) or "none" for table_ids in ids]
        raise DataError(
            f"No patient matches. The ids here begin {examples[1]}, and those of the first table {examples[0]}. Name a "
            f"column of the same ids with {option('patient')}, and check that the trials have the same labels."
        )
    refuse_repeats(side.table, side.layout, np.where(wanted, theirs, -1), side.where, "so a join would multiply them")
    check_one_parameter(side.table.without(~wanted), side.layout, side.where)
    place = np.full(int(key.max()) + 2, -1)
    place[theirs[wanted]] = np.flatnonzero(wanted)
    return place[ours], ~wanted & (theirs >= 0)


def _trial_columns(table: Table, layout: Layout, side: Side) -> list[tuple[Column, Column]]:
    """Pairs of columns, one in each joined table, that name a row's trial, since ids often restart in each."""
    by_name = {name_key(table.names[at]): at for at in layout.watched if names_a_trial(table.names[at])}
    others = [at for at in side.layout.watched if names_a_trial(side.table.names[at])]
    pairs = {(by_name[key], at) for at in others if (key := name_key(side.table.names[at])) in by_name}
    if "trial" in layout.roles and "trial" in side.layout.roles:
        pairs.add((layout.roles["trial"], side.layout.roles["trial"]))
    elif "trial" in layout.roles and others and not pairs and names_a_trial(table.names[layout.roles["trial"]]):
        pairs.add((layout.roles["trial"], others[0]))
    return [(as_column(table, ours), as_column(side.table, theirs)) for ours, theirs in sorted(pairs)]


def _trial_codes(ours: Column, theirs: Column) -> Iterator[Codes]:
    """Candidate numberings of the trials in two tables, as one may have value labels and the other only codes."""
    for first, second in itertools.product((ours.values, ours.stored), (theirs.values, theirs.stored)):
        texts = (pd.Index(labels, dtype=object) for labels in (first, second))
        yield _common_codes(*map(Identifiers, (ours.codes, theirs.codes), texts))


def _loosely(text: str) -> str:
    if _ROUND_NUMBER.fullmatch(text):  # as R writes 100000
        text = str(int(decimal.Decimal(text)))
    return _WHOLE_NUMBER.sub(r"\1", text).casefold()


def _common_codes(first: Identifiers, second: Identifiers) -> Codes:
    """Number the ids of two tables in common, giving the first table's rows and then the second's.

    A file that stores ids as numbers has lost their leading zeros, so 007 matches 7, and T1 matches t1, unless
    that would make two ids of one table alike.
    """
    texts = [ids.texts.astype(object) for ids in (first, second)]
    if not texts[0].isin(texts[1]).all():
        loose = [pd.Index([*map(_loosely, index)], dtype=object) for index in texts]
        if all(new.nunique() == old.nunique() for new, old in zip(loose, texts, strict=True)):
            texts = loose
    places = texts[0].append(texts[1]).factorize()[0]
    ours, theirs = np.append(places[: len(texts[0])], -1), np.append(places[len(texts[0]) :], -1)
    return np.concatenate([ours[first.codes], theirs[second.codes]])


def _account(table: Table, layout: Layout, side: Side, match: Codes, strangers: Rows, options: Options) -> list[Note]:
    """Notes on a join: how many patients were matched, and what became of each row of the joined table."""
    unmatched, used = match < 0, len(np.unique(match[match >= 0]))
    read = len(side.table) + sum(note.rows for note in side.table.notes)
    text = f"Joined {side.described}: {(~unmatched).sum():,} of {counted(len(match), 'patient')} matched"
    text += f" (not {_some_ids(table, layout, unmatched)})." if unmatched.any() else "."
    text += f" Of its {counted(read, 'row')}, {used:,} are used."
    text += "".join(f" {note.text}" for note in side.table.notes if note.text and not warnings_among([note.text]))
    if strangers.any():
        ids = _some_ids(side.table, side.layout, strangers)
        text += f" Of patients who are not among those kept: {counted(strangers.sum(), 'row')} ({ids})."
    if nameless := len(side.table) - used - int(strangers.sum()):
        text += f" Without an id: {counted(nameless, 'row')}."
    notes = [Note(text, left_out=bool(unmatched.any()))]
    if unmatched.any() and options.names_a_blank():
        finding = (
            f"Patients without a row in {side.described} have blanks in its columns, and a blank counts as a value."
        )
        notes.append(caution(finding, f"Check that this is meant for {_some_ids(table, layout, unmatched)}."))
    return notes


def _some_ids(table: Table, layout: Layout, rows: Rows) -> str:
    assert layout.patient is not None
    ids = as_identifiers(table, layout.patient)
    return quoted_list(np.append(ids.texts.to_numpy(object), "")[pd.unique(ids.codes[rows])], _NAMED)


def _check_agreement(table: Table, first: int, twin: int, rows: Rows, name: str) -> None:
    """Refuse a column name that two joined tables share, if their values differ for any matched patient."""
    keys: dict[object, int] = {}
    values = []
    for position in (first, twin):
        column = as_column(table, position, few=False)
        numbers = [keys.setdefault("" if is_missing(text) else meaning(text), len(keys)) for text in column.values]
        values.append(np.array(numbers)[column.codes])
    if (differing := rows & (values[0] != values[1])).any():
        one, other = (quoted(table.names[position]) for position in (first, twin))
        raise DataError(
            f"Column {quoted(name)} is in several tables, which differ in {counted(differing.sum(), 'row')}, first in "
            f"{table.row_name(differing)}. Say which is meant, by calling it {one} or {other}."
        )


def with_keys(part: Layout, keys: Layout, trial: int | None) -> Layout:
    """The layout of a table to be joined: its columns in use, and the `keys` that filter and match its rows."""
    roles = {**part.roles, **({} if trial is None else {"trial": trial})}
    part = dataclasses.replace(part, roles=roles, watched=[*part.watched, *part.conditions])
    return dataclasses.replace(part, patient=keys.patient, conditions=keys.conditions, identifiers=keys.identifiers)
