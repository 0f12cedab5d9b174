"""The columns of the first table and of those joined to it, as one list in which names are looked up."""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Sequence

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.layout import Source
from psjax.reading.cells.values import as_text, name_key


@dataclasses.dataclass(frozen=True)
class Catalogue:
    """Tables side by side, each with the title that goes before a name that several have: "adtte.AVAL"."""

    sources: Sequence[Source]
    titles: Sequence[str]

    @functools.cached_property
    def spans(self) -> list[range]:
        """The positions of each table's columns."""
        edges = itertools.accumulate((len(source.names) for source in self.sources), initial=0)
        return [range(start, stop) for start, stop in itertools.pairwise(edges)]

    @functools.cached_property
    def bare_names(self) -> list[str]:
        """The name of each column in its own table."""
        return [name for source in self.sources for name in source.names]

    @functools.cached_property
    def names(self) -> list[str]:
        """The name of each column in messages."""
        tables = Counter(key for source in self.sources for key in set(map(name_key, source.names)))
        return [
            f"{title}.{name}" if name and tables[name_key(name)] > 1 else name
            for title, source in zip(self.titles, self.sources, strict=True)
            for name in source.names
        ]

    def table_of(self, position: int) -> int:
        """The place of the table that has a column."""
        return next(place for place, span in enumerate(self.spans) if position in span)

    def events_of(self, position: int) -> int | None:
        """The position of the events, if a column of times holds its own."""
        place = self.table_of(position)
        own = self.sources[place].events.get(position - self.spans[place].start)
        return None if own is None else self.spans[place].start + own

    def find(self, wanted: object) -> list[int]:
        """The column of a name in each table that has one; or in one table, if its title comes first."""
        found = self._in_tables(range(len(self.sources)), wanted)
        for place, title in enumerate(self.titles if len(self.sources) > 1 and not found else ()):
            if (text := as_text(wanted)).casefold().startswith(f"{title}.".casefold()):
                found += self._in_tables([place], text[len(title) + 1 :])
        return found

    def _in_tables(self, places: Sequence[int], wanted: object) -> list[int]:
        own = {place: find_column(self.sources[place].names, wanted) for place in places}
        return [self.spans[place].start + position for place, position in own.items() if position is not None]


def find_column(names: Sequence[str], wanted: object) -> int | None:
    """The position of a column: by its exact name, or failing that whatever its case and punctuation."""
    for key in (as_text, name_key):
        target = key(wanted)
        found = [position for position, name in enumerate(names) if key(name) == target]
        if len(found) > 1:
            raise DataError(
                f"{quoted(wanted)} could be any of the columns {quoted_list(names[i] for i in found)}. "
                "Give each column its own name."
            )
        if found:
            return found[0]
    return None
