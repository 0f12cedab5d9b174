"""The errors and warnings psjax raises, the escaping of text in them, and the checks on plain arguments."""

import contextlib
import contextvars
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

# Controls, marks that reorder or break a line, and what UTF-8 or XML cannot hold. Joiners stay: scripts need them.
_UNSHOWN = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u206f\ud800-\udfff\ufffe\uffff]")


def visible(text: object) -> str:
    r"""Escape the control characters in text, giving one line that cannot act on a terminal. This is idempotent.

    >>> print(visible("Zürich\x1b[2J\n"))
    Zürich\x1b[2J\n
    """
    return _UNSHOWN.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


class _VisibleError(ValueError):
    def __str__(self) -> str:
        return visible(super().__str__())


class DataError(_VisibleError):
    """The error for input data that cannot be read or used. Its message names the cause and the remedy."""


class IdentificationError(_VisibleError):
    """The error for a model whose parameters are not identified by the trials given."""


class PsjaxWarning(UserWarning):
    """Base of every warning from psjax."""


class ConvergenceWarning(PsjaxWarning):
    """The warning that an optimiser or sampler failed its convergence diagnostics."""


class IdentificationWarning(PsjaxWarning):
    """The warning that a result reflects the prior or the starting point more than the data."""


class DataWarning(PsjaxWarning):
    """The warning that the data were read or used in a way that the user should check."""


class Message(str):
    """A message string that also carries its code and values, so that callers need not parse the text.

    It compares, hashes and prints as its text.
    """

    _code: str
    _values: dict[str, Any]

    def __new__(cls, text: str, code: str, values: Mapping[str, Any]) -> "Message":
        message = super().__new__(cls, text)
        message._code, message._values = code, dict(values)
        return message

    def __reduce__(self) -> tuple[type, tuple[str, str, dict[str, Any]]]:
        return Message, (self.text, self.code, self.values)

    @property
    def text(self) -> str:
        """The message as a plain string, without its code and values."""
        return str(self)

    @property
    def code(self) -> str:
        """The identifier of the kind of message, such as "few_trials_for_a_line"."""
        return self._code

    @property
    def values(self) -> dict[str, Any]:
        """A copy of the numbers and names that were filled into the message, by parameter name."""
        return dict(self._values)


_QUIET = contextvars.ContextVar("quiet", default=False)
is_quiet = _QUIET.get


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence psjax's warnings in this thread only, unlike Python's filters. Results still record their warnings."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str, category: type[PsjaxWarning] = PsjaxWarning) -> None:
    """Warn from the caller's own line, however deep inside the package the cause was found."""
    if is_quiet():
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(visible(message), category, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise ValueError(visible(f"{name} is {value!r}. Pass one of {listed}."))


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return an argument as an int, or raise ValueError unless it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} is {value!r}. Pass a whole number of at least {minimum}.")
    return int(value)


def check_replicates(replicates: object, bootstrap: object, default: int, minimum: int = 1) -> int:
    """The validated number of replicates, passed as `replicates` or its older alias `bootstrap` (with `default`)."""
    if replicates is None:
        return check_count("bootstrap", bootstrap, minimum)
    if bootstrap not in (default, replicates):
        raise ValueError(
            "replicates and bootstrap are two names for one number, and they differ. Pass only replicates."
        )
    return check_count("replicates", replicates, minimum)


def check_own_scale(scale: object, computed: Collection[str], remedy: str) -> None:
    """Refuse an effect scale other than the one that a result was computed on. None stands for that one."""
    if scale is not None and not (isinstance(scale, str) and scale in computed):
        raise ValueError(visible(f'scale is {scale!r}, and this result has only "{next(iter(computed))}". {remedy}'))


def check_number(name: str, value: object, low: float, high: float, *, closed: bool = True) -> float:
    """Return an argument as a float, or raise ValueError unless finite and in range (ends allowed if `closed`)."""
    try:
        number = math.nan if isinstance(value, bool | str | bytes) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not (math.isfinite(number) and (low <= number <= high if closed else low < number < high)):
        if math.isinf(high):
            span = f"of at least {low:g}" if closed else f"above {low:g}"
        else:
            span = f"from {low:g} to {high:g}" if closed else f"strictly between {low:g} and {high:g}"
        raise ValueError(f"{name} is {value!r}. Pass a number {span}.")
    return number


def check_level(level: object) -> float:
    """Validate a confidence or credible level, such as 0.95, which must be strictly between 0 and 1."""
    return check_number("level", level, 0, 1, closed=False)


def check_type(name: str, value: object, kind: type, remedy: str) -> None:
    """Refuse an argument of the wrong kind, saying how to make the right one."""
    if not isinstance(value, kind):
        actual = f"the class {value.__name__} itself" if isinstance(value, type) else type(value).__name__
        raise TypeError(f"{name} must be a psjax {kind.__name__}, not {actual}. {remedy}")
