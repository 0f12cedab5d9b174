"""What makes a result immutable below its top level, also after copying or pickling."""

import copy
import dataclasses
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np
import pandas as pd

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_T = TypeVar("_T")


class Once(Generic[_T]):
    """A value that is computed when it is first called for, by one thread. An interrupted attempt is made again."""

    def __init__(self, compute: Callable[[], _T]) -> None:
        self._compute, self._lock, self._found = compute, threading.RLock(), list[_T]()

    def __call__(self) -> _T:
        with self._lock:
            if not self._found:
                self._found.append(self._compute())
                del self._compute  # and with it whatever the value was computed from
        return self._found[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> _T:
        return copy.deepcopy(self(), memo)

    @property
    def done(self) -> bool:
        """Whether it has been computed."""
        return bool(self._found)


def later(compute: Callable[[], _T]) -> _T:
    """For a field of a `Frozen`, or a value in a dict there. It is computed when the field is first read."""
    return cast(_T, compute if isinstance(compute, Once) else Once(compute))


class Frozen:
    """Base of a frozen dataclass. Its arrays are read-only, and its containers are handed out as copies."""

    def __post_init__(self) -> None:
        _lock(vars(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: resolved(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _lock(state)

    if not TYPE_CHECKING:  # a type checker would take every attribute to exist

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            return value if name.startswith("_") else _shallow_copy(resolved(value))


def replaced(value: _T, **changes: Any) -> _T:
    """`dataclasses.replace`, which would compute what was left for `later`."""
    kept = {field.name: vars(value)[field.name] for field in dataclasses.fields(value)}  # type: ignore[arg-type]
    return type(value)(**kept | changes)


def resolved(value: Any) -> Any:
    """With all that was left for `later` computed."""
    if isinstance(value, dict):
        return {key: resolved(part) for key, part in value.items()}
    return value() if isinstance(value, Once) else value


def copy_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table to hand out: no change to it reaches the original."""
    if _COPY_ON_WRITE:
        return table.copy(deep=False)
    own = table.copy()
    # Even a deep copy shares its labels, which `own.columns.values[0] = ...` would change.
    own.index, own.columns = table.index.copy(deep=True), table.columns.copy(deep=True)
    return own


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
    """A dataset's numbers are not copied, as they are read-only."""
    if isinstance(value, dict):
        return {key: _shallow_copy(part) for key, part in value.items()}
    if isinstance(value, pd.DataFrame):
        return copy_table(value)
    return value.copy(deep=False) if _is_dataset(value) else value
