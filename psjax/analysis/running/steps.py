"""Steps that run side by side, or one at a time when they are first needed."""

import os
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from psjax.core.batching import parallel_map
from psjax.core.errors import is_quiet, quietly
from psjax.core.frozen import Once

_T = TypeVar("_T")
Bars = Callable[[bool], Any]
"""Makes a progress bar, or if given False one that stays hidden."""
_unfinished: "weakref.WeakSet[Steps]" = weakref.WeakSet()


class Steps:
    """The parts of an analysis. Each runs when it is first needed, and keeps its warnings for the verdict."""

    def __init__(self, bars: Bars) -> None:
        self.bars, self.first, self.rest = bars, list[Once[Any]](), list[Once[Any]]()

    def add(self, compute: Callable[..., _T], *arguments: Any, first: bool = False) -> Once[_T]:
        """A step. Those that the short answer always needs come `first`."""

        def step() -> _T:
            with self.bars(not is_quiet()), quietly():
                return compute(*arguments)

        (self.first if first else self.rest).append(once := Once(step))
        return once

    def run(self, steps: list[Once[Any]]) -> None:
        """Side by side, in order. Neighbours should use different programs, so that those compile side by side too."""
        waiting = [step for step in steps if not step.done]

        def reported(step: Once[Any]) -> None:
            with quietly():
                step()
            bar.update(1 / len(waiting))

        with self.bars(True) as bar:
            parallel_map(reported, waiting)

    def leave_the_rest(self) -> Once[None]:
        """What runs the steps that remain. A fork does so too: JAX would hang if they ran in the child."""
        _unfinished.add(self)
        return Once(self._finish)

    def _finish(self) -> None:
        self.run(self.rest)
        _unfinished.discard(self)


def _finish_all() -> None:
    for steps in list(_unfinished):
        steps._finish()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_finish_all)
