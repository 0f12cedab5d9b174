"""How a message spells an option: as a Python keyword, or as a flag when the command line is in use."""

import contextlib
import contextvars
import datetime
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from psjax.core.errors import DataError
from psjax.data.quoting import quoted

_AS_FLAGS = contextvars.ContextVar("as_flags", default=False)
_ROLE = contextvars.ContextVar("role", default="")
# Each of these keywords has two flags, such as --surrogate-at and --outcome-at.
_BY_ROLE = (
    *("at", "event", "censor", "event_value", "censor_value", "censor_time", "start"),
    *("above", "at_least", "below", "at_most"),
    *("order", "scores", "unknown"),
)
# These are the endpoint's as they stand, and have a second flag for the surrogate, such as --surrogate-better.
_OF_THE_SURROGATE = (*_BY_ROLE, "better", "exposure")
# And each of these has a second flag for a joined file, such as --join-where.
_OF_A_JOIN = ("where", "name", "patient", "encoding", "sheet")


@contextlib.contextmanager
def _holding(variable: contextvars.ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def as_flags() -> contextlib.AbstractContextManager[None]:
    """A context in which messages name command-line flags instead of Python keywords."""
    return _holding(_AS_FLAGS, True)


def about(role: str) -> contextlib.AbstractContextManager[None]:
    """A context in which the options that messages name are those of the "surrogate", "outcome" or a "join"."""
    return _holding(_ROLE, role)


@contextlib.contextmanager
def from_file(described: str) -> Iterator[None]:
    """A context that prefixes any `DataError` with the name of the table that it is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In {described}: {error}") from None


def spelled(*, python: str, command_line: str) -> str:
    """Choose between a message's wording for Python and for the command line, by which of them is in use."""
    return command_line if _AS_FLAGS.get() else python


def option(name: str, value: object = ...) -> str:
    """An option as a message spells it: `treated="A"` or `--treated A`; with no value, `treated=` or `--treated`."""
    role = _ROLE.get()
    prefixed = name in {"join": _OF_A_JOIN, "surrogate": _OF_THE_SURROGATE}.get(role, _BY_ROLE)
    flag = "--" + (f"{role}_{name}" if prefixed else name).replace("_", "-")
    place = " in its Join" * (prefixed and role == "join")
    if value is ...:
        return spelled(python=f"{name}={place}", command_line=flag)
    if value is True:
        return spelled(python=f"{name}=True", command_line=flag)
    if value is False:
        return spelled(python=f"{name}=False", command_line=f"--no-{name}")
    flags = " ".join(f"{flag} {shlex.quote(argument)}" for argument in _arguments(value))
    return spelled(
        python=f"{name}={_literal(value)}{place}", command_line=flags + " after that file's --join" * bool(place)
    )


def for_patients() -> str:
    """Advice on reading the data as `Patients` instead of `Trials`, to follow "To keep them," in a message."""
    return spelled(python="use read_patients or Patients.from_frame", command_line="pass --missing keep")


def _literal(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, datetime.timedelta):
        return f"timedelta(days={value.total_seconds() / 86400:.15g})"
    return quoted(value) if isinstance(value, str) else repr(value)


def _arguments(value: object) -> list[str]:
    """An option's value as command-line arguments, one for each time that its flag must be given."""
    if isinstance(value, Mapping):
        return [f"{key}={argument}" for key, item in value.items() for argument in _arguments(item)]
    if isinstance(value, list | tuple):
        return [str(item) for item in value]
    return [f"{value.total_seconds() / 86400:.15g}d" if isinstance(value, datetime.timedelta) else str(value)]


def counted(number: float, noun: str) -> str:
    """A number with its noun: "1 row", "1,200 rows"."""
    return f"{round(float(number), 2):,.15g} {noun}{'s' * bool(number != 1)}"


def check_option(name: str, value: object, *choices: str) -> None:
    """Raise a `DataError` that lists an option's choices, unless its value is one of them."""
    if not isinstance(value, str) or value not in choices:
        known = " or ".join(option(name, choice) for choice in choices)
        raise DataError(f"{option(name, value)} is not known. Pass {known}.")


def check_name(keyword: str, value: object) -> None:
    """Raise a `DataError` unless the value of a keyword is text or None."""
    if not isinstance(value, str | None):
        raise DataError(f"{option(keyword, value)} is not a name. Pass the name as text.")


def check_where(where: object) -> None:
    """Raise a `DataError` unless the row filter `where=` is None or a mapping keyed by columns."""
    if where is not None and not (isinstance(where, Mapping) and all(isinstance(name, str | int) for name in where)):
        raise DataError(
            f"{option('where')} was given a {type(where).__name__}. Pass a value or a list for each column, as in "
            f"{option('where', {'AVISIT': 'Week 12'})}."
        )
