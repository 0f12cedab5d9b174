"""Which value of a two-valued column is 1. Order never decides: a coding is known, or it is asked for."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Int8

from psjax.data.quoting import quoted, quoted_list
from psjax.errors import DataError
from psjax.reading.cells.blocks import look_up
from psjax.reading.cells.table import Column
from psjax.reading.cells.values import as_text, is_missing, is_scalar, meaning, natural_order
from psjax.reading.wording import option, spelled

MISSING, UNNAMED = -1, -2
Meaning = float | str
_KNOWN: dict[Meaning, int] = {
    **dict.fromkeys((1.0, "yes", "y", "true", "t"), 1),
    **dict.fromkeys((0.0, "no", "n", "false", "f"), 0),
}


@dataclasses.dataclass(frozen=True)
class Question:
    """What 1 stands for in a column, and the keywords that name its 1 and its 0."""

    subject: str
    one: str
    zero: str | None


QUESTIONS = {
    "treatment": Question("the treatment", "treated", "control"),
    "surrogate": Question("surrogate = 1", "surrogate_positive", "surrogate_negative"),
    "outcome": Question("outcome = 1", "outcome_positive", "outcome_negative"),
}


@dataclasses.dataclass(frozen=True)
class Coded:
    """A column as 0, 1, MISSING or UNNAMED, and the texts that went to each code."""

    codes: Int8[np.ndarray, " row"]
    texts: Mapping[int, list[str]]

    def describe(self) -> str:
        """The coding, as in `1 for "Drug", 0 for "Placebo"`."""
        if (self.texts[0], self.texts[1]) == (["0"], ["1"]):
            return "0/1 as given"
        return ", ".join(f"{code} for {quoted_list(self.texts[code])}" for code in (1, 0) if self.texts[code])


def distinct_values(column: Column) -> dict[Meaning, str]:
    """The values that a column holds, missing ones aside, each with one of its spellings."""
    texts = sorted((column.values[i] for i in column.present), key=natural_order)
    values: dict[Meaning, str] = {}
    for text in texts:
        if not is_missing(text):
            values.setdefault(meaning(text), text)
    return values


def code_binary(column: Column, question: Question, one: object = None, zero: object = None) -> Coded:
    """A column as 0 and 1. When both sides are named, any other value is UNNAMED."""
    values = distinct_values(column)
    ones = _named(column, values, question.one, one)
    zeros = _named(column, values, question.zero or "", zero)
    if ones is None and zeros is None:
        return recode(column, _understood(values) or _ask(column, values, question))
    if ones is not None and zeros is not None:
        if both := ones & zeros:
            raise DataError(
                f"{quoted_list(values[key] for key in both)} in column {quoted(column.name)} is given as both "
                f"{option(question.one)} and {option(question.zero or '')}. Give each value to one of them."
            )
        return recode(column, dict.fromkeys(ones, 1) | dict.fromkeys(zeros, 0))
    named, code = (ones, 1) if ones is not None else (zeros or set(), 0)
    rest = [key for key in values if key not in named]
    # A flag has no keyword for its 0: there can be many reasons for censoring.
    if question.zero is not None and len({_KNOWN.get(key, key) for key in rest}) > 1:
        _ask(column, values, question)
    return recode(column, dict.fromkeys(named, code) | dict.fromkeys(rest, 1 - code))


def recode(column: Column, coding: Mapping[Meaning, int]) -> Coded:
    """Apply a code for each value."""
    codes = [MISSING if is_missing(text) else coding.get(meaning(text), UNNAMED) for text in column.values]
    values = distinct_values(column)
    texts = {code: [values[key] for key in values if coding.get(key, UNNAMED) == code] for code in (0, 1, UNNAMED)}
    return Coded(look_up(np.array(codes, np.int8), column.codes), texts)


def as_list(keyword: str, given: object) -> list[object]:
    """One value, or several, as a list."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    values = list(given) if isinstance(given, Iterable) and not is_scalar(given) else [given]
    if not values or not all(map(is_scalar, values)):
        raise DataError(f"{option(keyword)} was given {given!r}. Pass a value of the column, or a list of them.")
    return values


def _understood(values: Mapping[Meaning, str]) -> dict[Meaning, int] | None:
    if all(key in _KNOWN for key in values):
        return _KNOWN
    numbers = [key for key in values if isinstance(key, float)]
    if len(values) == len(numbers) == 2 and numbers[0] == -numbers[1]:
        return {number: int(number > 0) for number in numbers}
    return None


def _named(column: Column, values: Mapping[Meaning, str], keyword: str, given: object) -> set[Meaning] | None:
    if given is None:
        return None
    named: set[Meaning] = set()
    for value in as_list(keyword, given):
        key = meaning(as_text(value))
        labelled = {meaning(column.values[i]) for i in column.present if meaning(column.stored[i]) == key}
        if key not in values and labelled & set(values):
            named |= labelled
        elif key in _KNOWN and all(other in _KNOWN for other in values):
            # "yes" is no slip of the pen in a column where everyone happens to have "no".
            named |= {other for other in values if _KNOWN[other] == _KNOWN[key]}
        elif key in values:
            named.add(key)
        else:
            several = spelled(python="Pass several as a list.", command_line="Repeat the flag for several.")
            raise DataError(
                f"{option(keyword, value)} matches nothing in column {quoted(column.name)}, which has the values "
                f"{quoted_list(values.values())}. Pass one of them." + f" {several}" * ("," in as_text(value))
            )
    return named


def _ask(column: Column, values: Mapping[Meaning, str], question: Question) -> dict[Meaning, int]:
    texts = list(values.values())
    found = f"Column {quoted(column.name)} has the value{'s' * (len(texts) > 1)} {quoted_list(texts)}."
    if len(texts) <= 2:
        choices = " or ".join(option(question.one, text) for text in texts)
        raise DataError(f"{found} Say which is {question.subject}: {choices}.")
    remedy = f"Say which is {question.subject} with {option(question.one)}"
    if question.zero == "control":
        remedy += f" and which is the control with {option('control')}. Other arms are then left out"
    elif question.zero is not None:
        remedy += f" and which is 0 with {option(question.zero)}; each may be given several values"
        if len(texts) > 8:
            remedy += ". A measurement needs a threshold instead, and a survival time a landmark"
    raise DataError(f"{found} {remedy}.")
