"""What makes a result immutable below its top level, also after copying or pickling."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd


class Frozen:
    """Base of a frozen dataclass. Its arrays are read-only, and its containers are handed out as copies."""

    def __post_init__(self) -> None:
        _lock(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _lock(state)

    if not TYPE_CHECKING:  # a type checker would take every attribute to exist

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            return value if name.startswith("_") else _shallow_copy(value)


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
    """No numbers are copied: pandas does so on a write, and a dataset's are read-only."""
    if isinstance(value, dict):
        return {key: _shallow_copy(part) for key, part in value.items()}
    return value.copy(deep=False) if isinstance(value, pd.DataFrame) or _is_dataset(value) else value
