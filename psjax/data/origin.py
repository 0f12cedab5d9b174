"""`Origin`: the provenance of a data set, kept so that a report can say how to reproduce it."""

import contextvars
import dataclasses
import datetime
import functools
import hashlib
import inspect
import itertools
import json
import math
import os
import pathlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from psjax.core.atomic import expanded

_Data = TypeVar("_Data")
_Arguments = ParamSpec("_Arguments")
_OPENED: contextvars.ContextVar[list["File"] | None] = contextvars.ContextVar("opened", default=None)


@dataclasses.dataclass(frozen=True)
class File:
    """An input file's name (as `file_names` shortens it), size and SHA-256 checksum."""

    name: str
    size: int
    sha256: str


@dataclasses.dataclass(frozen=True)
class Origin:
    """The provenance of a data set: the call, files and rows that it came from. What is not known is empty.

    Attributes:
        call: The Python expression that makes them again.
        files: The files that were read, the main one first.
        rows_used: How many of the main table's rows went into the data.
        left_out: Its other rows, by the reason.
        landmarks: For the "surrogate" and the "outcome", the time at which a survival time was cut in two.
        thresholds: For each of those two, the comparison by which a measurement was cut in two, as in "below 7".
        weighted: Whether patients censored before a landmark were weighted for, so that the counts are effective sizes.
        checksum: The SHA-256 of the labels and the numbers that were analysed.
        configured: Whether `configure` had been called by then.
        command: The command line that analysed them.
    """

    call: str = ""
    files: tuple[File, ...] = ()
    rows_used: int | None = None
    left_out: dict[str, int] = dataclasses.field(default_factory=dict, hash=False)
    landmarks: dict[str, str] = dataclasses.field(default_factory=dict, hash=False)
    weighted: bool = False
    checksum: str = ""
    configured: bool = False
    command: str = ""
    thresholds: dict[str, str] = dataclasses.field(default_factory=dict, hash=False, repr=False)

    @property
    def rows_read(self) -> int:
        """The number of rows in the main table, whether used or left out."""
        return (self.rows_used or 0) + sum(self.left_out.values())


def origin_of(data: object) -> Origin:
    """A data set's provenance. That is no field, so `dataclasses.replace` cannot copy it to other numbers."""
    return getattr(data, "_origin", Origin())


def with_origin(data: _Data, origin: Origin) -> _Data:
    """Attach provenance to a data set that has just been made, in place, and return the data set."""
    vars(data)["_origin"] = origin
    return data


def checksum(labels: Iterable[str], *arrays: np.ndarray) -> str:
    """The SHA-256 checksum of trial labels and arrays of numbers, in hexadecimal."""
    digest = hashlib.sha256(json.dumps(list(labels)).encode())
    for array in arrays:
        digest.update(np.where(np.isnan(array), np.nan, array + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def note_file(name: str, contents: bytes) -> None:
    """Log a file's size and checksum for the `recorded` call under way, since a pipe cannot be read twice."""
    if (files := _OPENED.get()) is not None:
        files.append(File(name, len(contents), hashlib.sha256(contents).hexdigest()))


def recorded(make: Callable[_Arguments, _Data]) -> Callable[_Arguments, _Data]:
    """Decorate a function that makes data, so that the result's provenance has the call and the files opened."""
    signature = inspect.signature(make)

    @functools.wraps(make)
    def recording(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Data:
        files: list[File] = []
        token = _OPENED.set(files)
        try:
            data = make(*arguments, **keywords)
        finally:
            _OPENED.reset(token)
        given = signature.bind(*arguments, **keywords).arguments
        joins = given.pop("join", None)
        joins = [] if joins is None else joins if isinstance(joins, list | tuple) else [joins]
        main = [given.pop(name) for name in ("path", "frame") if name in given]
        sources = _sources([*main, *(join if _is_path(join) else join.source for join in joins)])
        options = _not_default(given, signature, "cls")
        if joins:  # a path stands for a Join of that file
            pairs = zip(joins, sources[1:], strict=True)
            options["join"] = [name if _is_path(join) else _spell_object(join, source=name) for join, name in pairs]
        call = spell_call(f"ps.{make.__qualname__}", *sources[:1], **options)
        names = file_names([file.name for file in files])
        named = dict.fromkeys(dataclasses.replace(file, name=name) for file, name in zip(files, names, strict=True))
        return with_origin(data, dataclasses.replace(origin_of(data), call=call, files=tuple(named)))

    return recording


class _Verbatim(str):
    """Text that is already Python source, which `spell` must not put in quotes."""


def spell_call(function: str, /, *arguments: str, **keywords: Any) -> str:
    """Python source for a function call. Positional arguments are source already, and keywords are values."""
    return f"{function}({', '.join([*arguments, *(f'{name}={spell(value)}' for name, value in keywords.items())])})"


def spell(value: Any) -> str:
    """Python source for a value, for a program that has imported `psjax as ps` and, if needed, `datetime`."""
    if isinstance(value, _Verbatim):
        return str(value)
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        seconds = value / (np.timedelta64(1, "s") if isinstance(value, np.generic) else datetime.timedelta(seconds=1))
        length = f"seconds={spell(seconds)}" if seconds % 86400 else f"days={seconds // 86400:.0f}"
        return f"datetime.timedelta({length})"
    if isinstance(value, np.datetime64):
        return repr(value.astype("M8[us]").item())
    if isinstance(value, datetime.date):
        return repr(value.to_pydatetime() if hasattr(value, "to_pydatetime") else value)
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False) if value.isprintable() else repr(str(value))
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else f'float("{value}")'
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{spell(key)}: {spell(item)}" for key, item in value.items()) + "}"
    if isinstance(value, Iterator):  # the reader has used it up
        return "..."
    if hasattr(value, "tolist"):
        return spell(value.tolist())
    if type(value).__module__.startswith("psjax."):
        return repr(value) if getattr(value, "stands_for_another", False) else _spell_object(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        parts = [spell(item) for item in value]
        return f"[{', '.join(sorted(parts) if isinstance(value, set | frozenset) else parts)}]"
    return repr(value)


def _spell_object(value: Any, **others: Any) -> _Verbatim:
    """Python source that rebuilds a psjax object, such as a `Landmark`, whose arguments are its attributes."""
    signature = inspect.signature(type(value).__init__)
    given = {name: getattr(value, name) for name in list(signature.parameters)[1:]} | others
    if "prior" in given and given["prior"] == type(given["prior"])():
        del given["prior"]
    return _Verbatim(spell_call(f"ps.{type(value).__name__}", **_not_default(given, signature)))


def file_names(paths: Sequence[str]) -> list[str]:
    """File names without folders, since reports are shared. Namesakes keep enough folders to tell them apart."""
    parts = [pathlib.PurePath(os.path.abspath(expanded(path))).parts for path in paths]

    def name(path_parts: tuple[str, ...]) -> str:
        others = [other for other in parts if other != path_parts]
        kept = next(n for n in itertools.count(1) if all(path_parts[-n:] != other[-n:] for other in others))
        return "/".join(path_parts[-kept:])

    return list(map(name, parts))


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _sources(sources: Sequence[Any]) -> list[_Verbatim]:
    """Python source for each table read: a file's name, or for a frame a variable for the user to fill."""
    names = iter(file_names([os.fsdecode(source) for source in sources if _is_path(source)]))
    variables = ["frame", *(f"frame_{place}" for place in range(1, len(sources)))]
    return [_Verbatim(spell(next(names)) if _is_path(source) else variables[at]) for at, source in enumerate(sources)]


def _not_default(given: Mapping[str, Any], signature: inspect.Signature, *skipped: str) -> dict[str, Any]:
    def is_default(value: object, default: object) -> bool:
        plain = isinstance(value, str | float | int | tuple | None)
        return plain and isinstance(value, bool) == isinstance(default, bool) and value == default

    wanted = (name for name in given if name not in skipped)
    return {name: given[name] for name in wanted if not is_default(given[name], signature.parameters[name].default)}
