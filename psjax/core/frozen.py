"""What makes a result immutable below its top level, also after copying or pickling."""

import dataclasses
import functools
import os
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_T = TypeVar("_T")


class Once(Generic[_T]):
    """A value that is computed when it is first called for, by one thread. An interrupted attempt is made again."""

    def __init__(self, compute: Callable[..., _T]) -> None:
        self._compute = compute
        self._lock = threading.RLock()
        self._found: list[_T] = []
        self._process = os.getpid()

    def __call__(self, *arguments: Any) -> _T:
        if self._found:
            return self._found[0]
        self.check_process()
        with self._lock:
            if not self._found:
                self._found.append(self._compute(*arguments))
                del self._compute  # and with it whatever the value was computed from
        return self._found[0]

    @property
    def done(self) -> bool:
        """Whether the value has been computed."""
        return bool(self._found)

    def check_process(self) -> None:
        """Refuses to compute the value in a forked child process, where JAX would hang."""
        if os.getpid() != self._process:
            raise RuntimeError(
                "This part of the result was not yet computed when the process was forked, and JAX cannot run in a "
                "forked process. Pass full=True to analyze, or start processes with "
                'multiprocessing.get_context("spawn").'
            )


@dataclasses.dataclass(frozen=True)
class Deferred:
    """Stands in a public field of a `Frozen` result, and gives way to the value of `read()` when the field is read."""

    read: Callable[[], Any]


class Frozen:
    """Base of a frozen dataclass. Its arrays are read-only, and its containers are handed out as copies."""

    def __post_init__(self) -> None:
        _guard_fields(type(self))  # type: ignore[arg-type]
        _lock(vars(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: _stored(self, name) for name in list(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Frozen.__post_init__(self)


@dataclasses.dataclass(frozen=True)
class _Field:
    """The descriptor of a public field, which hands out a copy of any dict, table or dataset."""

    name: str
    default: Any

    def __get__(self, result: Frozen | None, kind: type | None = None) -> Any:
        if result is not None and self.name in vars(result):
            return _shallow_copy(_stored(result, self.name))
        if self.default is dataclasses.MISSING:
            raise AttributeError(self.name)
        return self.default

    def __set__(self, result: Frozen, value: Any) -> None:
        vars(result)[self.name] = value  # only a constructor gets here: a frozen dataclass refuses assignment


@functools.cache
def _guard_fields(kind: Any) -> None:
    """Gives a result class a descriptor for each public field, on first use, as `dataclass` would overwrite them."""
    for field in dataclasses.fields(kind):
        if not field.name.startswith("_"):
            setattr(kind, field.name, _Field(field.name, field.default))


def _stored(result: Frozen, name: str) -> Any:
    if isinstance(value := vars(result)[name], Deferred):
        value = vars(result)[name] = value.read()
    return value


def copy_table(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of a table to hand out: no change to the copy reaches the original."""
    if _COPY_ON_WRITE:
        return table.copy(deep=False)
    copied = table.copy()
    # Even a deep copy shares its labels, which `copied.columns.values[0] = ...` would change.
    copied.index = table.index.copy(deep=True)
    copied.columns = table.columns.copy(deep=True)
    return copied


def _is_dataset(value: object) -> bool:
    return type(value).__name__ == "Dataset"  # reading a file need not import xarray


def _lock(value: Any) -> None:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif _is_dataset(value):
        _lock({name: variable.values for name, variable in value.data_vars.items()})
    elif isinstance(value, dict):
        for part in value.values():
            _lock(part)
    elif dataclasses.is_dataclass(value) and not isinstance(value, Frozen):
        _lock(vars(value))


def _shallow_copy(value: Any) -> Any:
    """A copy of a dict, table or dataset. A dataset's numbers are shared, as they are read-only."""
    if isinstance(value, dict):
        return {key: _shallow_copy(part) for key, part in value.items()}
    if isinstance(value, pd.DataFrame):
        return copy_table(value)
    return value.copy(deep=False) if _is_dataset(value) else value
