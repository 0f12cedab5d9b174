"""How a message spells an option: as a Python keyword, or as a flag when the command line is in use."""

import contextlib
import contextvars
import shlex
from collections.abc import Iterator
from typing import Any

from psjax.data.quoting import quoted
from psjax.errors import DataError

_AS_FLAGS = contextvars.ContextVar("as_flags", default=False)
_ROLE = contextvars.ContextVar("role", default="")
# Each of these keywords has two flags, such as --surrogate-at and --outcome-at.
_BY_ROLE = ("at", "event", "censor", "event_value", "above", "at_least", "below", "at_most")


@contextlib.contextmanager
def _holding(variable: contextvars.ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def as_flags() -> contextlib.AbstractContextManager[None]:
    """Within this block, messages name command-line flags."""
    return _holding(_AS_FLAGS, True)


def about(role: str) -> contextlib.AbstractContextManager[None]:
    """Within this block, a landmark or threshold is that of the "surrogate" or of the "outcome"."""
    return _holding(_ROLE, role)


def spelled(*, python: str, command_line: str) -> str:
    """Whichever of two wordings suits the reader of the message."""
    return command_line if _AS_FLAGS.get() else python


def option(name: str, value: object = ...) -> str:
    """`treated="A"` or `--treated A`; without a value, `treated=` or `--treated`."""
    flag = "--" + (f"{_ROLE.get()}_{name}" if name in _BY_ROLE else name).replace("_", "-")
    if value is ...:
        return spelled(python=f"{name}=", command_line=flag)
    if value is False:
        return spelled(python=f"{name}=False", command_line=f"--no-{name}")
    shown = quoted(value) if isinstance(value, str) else repr(value)
    return spelled(python=f"{name}={shown}", command_line=f"{flag} {shlex.quote(str(value))}")


def counted(number: float, noun: str) -> str:
    """A number with its noun: "1 row", "1,200 rows"."""
    return f"{round(float(number), 2):,.15g} {noun}{'s' * bool(number != 1)}"


def check_option(name: str, value: object, first: str, second: str) -> None:
    """Refuse a value that is neither of an option's two."""
    if not isinstance(value, str) or value not in (first, second):
        raise DataError(f"{option(name, value)} is not known. Pass {option(name, first)} or {option(name, second)}.")
