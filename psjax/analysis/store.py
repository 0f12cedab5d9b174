"""The store of an analysis: named parts, each computed once, when it is first needed."""

import contextlib
import copy
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from psjax.core.batching import checkpoint, ignore, interruptibly, parallel_map
from psjax.core.errors import is_quiet, quietly
from psjax.core.frozen import Once

When = Literal["first", "later", "inside"]
Bars = Callable[[bool], Any]
"""Makes a progress bar, which stays hidden if it is given False."""


class Step(NamedTuple):
    """How to compute one part, from the store that holds the others.

    `when` is "first" for a part that the short answer rests on, "later" for one that can wait until it is read, and
    "inside" for an intermediate result that only other steps read. A step draws its random numbers from the seed
    alone, so neither the order of the steps nor an interruption changes a value.
    """

    compute: Callable[["Store"], Any]
    when: When = "later"


Steps = dict[str, Step]


def _no_bar(show: bool) -> Any:
    return contextlib.nullcontext(types.SimpleNamespace(update=ignore))


class Store:
    """Computes a part when it is read, unless it is already `known`. Warnings stay on the parts, for the verdict."""

    def __init__(self, steps: Steps, known: Mapping[str, Any] | None = None, bars: Bars = _no_bar) -> None:
        self._known = dict(known or {})
        self._parts = {name: Once(step.compute) for name, step in steps.items() if name not in self._known}
        self._when = {name: steps[name].when for name in self._parts}
        self._bars = bars
        self.names = (*self._known, *self._parts)

    def __getitem__(self, name: str) -> Any:
        if name in self._known:
            return self._known[name]
        if (part := self._parts[name]).done:
            return part()
        part.check_process()
        checkpoint()
        with self._bars(not is_quiet()), quietly():
            return interruptibly(lambda: part(self))

    def get(self, name: str, default: Any = None) -> Any:
        """The part of that name, or the default if the plan has no such step."""
        return self[name] if name in self.names else default

    def knowing(self, **parts: Any) -> "Store":
        """A store with some more parts that are known. It shares the others with this one."""
        store = copy.copy(self)
        store._known, store.names = self._known | parts, (*self.names, *parts)
        return store

    def waiting(self, when: When) -> list[str]:
        """The names of the parts of one kind that are yet to be computed."""
        return [name for name, part in self._parts.items() if self._when[name] == when and not part.done]

    def compute(self, *, everything: bool = True) -> None:
        """Computes the waiting parts side by side on every core: all of them, or only those that come first."""
        first = self.waiting("first")
        later = self.waiting("later") if everything else []
        # The first steps share a compiled program, so the later ones run while it compiles.
        if not (names := [*first[:1], *later, *first[1:]]):
            return
        self._parts[names[0]].check_process()

        def compute_one(name: str) -> None:
            with quietly():
                self[name]
            bar.update(1 / len(names))

        with self._bars(True) as bar:
            interruptibly(lambda: parallel_map(compute_one, names))


class Group(Mapping[str, Any]):
    """The parts of a store that are named "prefix/key", by key. Only a part whose value is read is computed."""

    def __init__(self, store: Store, prefix: str) -> None:
        self._store = store
        self._names = {name.partition("/")[2]: name for name in store.names if name.startswith(f"{prefix}/")}

    def __getitem__(self, key: str) -> Any:
        return self._store[self._names[key]]

    def __contains__(self, key: object) -> bool:
        return key in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
