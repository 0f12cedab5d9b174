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
        """The range of column positions of each table, numbered on from one joined table to the next."""
        edges = itertools.accumulate((len(source.names) for source in self.sources), initial=0)
        return [range(start, stop) for start, stop in itertools.pairwise(edges)]

    @functools.cached_property
    def bare_names(self) -> list[str]:
        """The name of every column of the joined tables, without its table's title."""
        return [name for source in self.sources for name in source.names]

    @functools.cached_property
    def names(self) -> list[str]:
        """Each column's name for messages, prefixed with its table's title if another table has such a column."""
        tables = Counter(key for source in self.sources for key in set(map(name_key, source.names)))
        return [
            f"{title}.{name}" if name and tables[name_key(name)] > 1 else name
            for title, source in zip(self.titles, self.sources, strict=True)
            for name in source.names
        ]

    def table_of(self, position: int) -> int:
        """The index of the joined table that holds the column at a position."""
        return next(place for place, span in enumerate(self.spans) if position in span)

    def events_of(self, position: int) -> int | None:
        """The position of the event indicator of a column of times, if it has one built in, as R's `Surv` does."""
        place = self.table_of(position)
        events = self.sources[place].events.get(position - self.spans[place].start)
        return None if events is None else self.spans[place].start + events

    def find(self, wanted: object) -> list[int]:
        """The positions of a named column in each table that has it; or in one, for a name such as "adtte.AVAL"."""
        positions = self._in_tables(range(len(self.sources)), wanted)
        for place, title in enumerate(self.titles if len(self.sources) > 1 and not positions else ()):
            if (text := as_text(wanted)).casefold().startswith(f"{title}.".casefold()):
                positions += self._in_tables([place], text[len(title) + 1 :])
        return positions

    def _in_tables(self, places: Sequence[int], wanted: object) -> list[int]:
        positions = {place: find_column(self.sources[place].names, wanted) for place in places}
        return [self.spans[place].start + position for place, position in positions.items() if position is not None]


def find_column(names: Sequence[str], wanted: object) -> int | None:
    """The position of a column: by its exact name, or failing that whatever its case and punctuation."""
    for key in (as_text, name_key):
        target = key(wanted)
        matches = [position for position, name in enumerate(names) if key(name) == target]
        if len(matches) > 1:
            raise DataError(
                f"{quoted(wanted)} could be any of the columns {quoted_list(names[i] for i in matches)}. "
                "Give each column its own name."
            )
        if matches:
            return matches[0]
    return None
