"""The modules in which earlier releases defined public classes. Old imports and pickles still find those there."""

import importlib
import sys
import types
from typing import Any

_NOW_IN = {
    "errors": ("core.errors",),
    "runtime": ("core.runtime",),
    "model.outcomes": (),
    **{
        f"model.outcomes.{kind}": (f"model.families.{kind}", f"reading.endpoints.{kind}")
        for kind in ("continuous", "count", "survival")
    },
}


class _Moved(types.ModuleType):
    """Stands for a module that has moved. It imports the new ones only when a name is asked for."""

    def __getattr__(self, name: str) -> Any:
        for home in () if name.startswith("_") else _NOW_IN[self.__name__.removeprefix("psjax.")]:
            if hasattr(module := importlib.import_module(f"psjax.{home}"), name):
                return getattr(module, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


MOVED = {name: sys.modules.setdefault(f"psjax.{name}", _Moved(f"psjax.{name}")) for name in _NOW_IN}
