"""Coding of two-valued columns as 0 and 1. Order never decides: a coding is recognised, or it is asked for."""

import dataclasses
import re
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Int8

from psjax.core.errors import DataError
from psjax.data.quoting import quoted, quoted_list
from psjax.reading.cells.blocks import look_up
from psjax.reading.cells.table import Column
from psjax.reading.cells.values import (
    DECLARED_MISSING,
    as_text,
    folded,
    is_blank,
    is_missing,
    is_scalar,
    meaning,
    natural_order,
)
from psjax.reading.notes import caution
from psjax.reading.wording import option, spelled

MISSING, UNNAMED = -1, -2
Meaning = float | str
_KNOWN: dict[Meaning, int] = {
    **dict.fromkeys((1.0, "yes", "y", "true", "t"), 1),
    **dict.fromkeys((0.0, "no", "n", "false", "f"), 0),
}
_ARM_SIGNS = (r"placebo|control|sham|standard|usual|comparator|^no |^un", "drug|active|treat|experimental|intervention")


@dataclasses.dataclass(frozen=True)
class Question:
    """What 1 and 0 stand for in a column, and the keywords that name them.

    Attributes:
        signs: Patterns of the labels that suggest 0, and of those that suggest 1. They never decide, but can refuse.
        many_zeros: Whether all values but those named as 1 may be 0, as there are many reasons for censoring.
    """

    subject: str
    other: str
    one: str
    zero: str
    signs: tuple[str, ...] = ()
    many_zeros: bool = False


QUESTIONS = {
    "treatment": Question("the treatment", "the control", "treated", "control", _ARM_SIGNS),
    "surrogate": Question("surrogate = 1", "no", "surrogate_positive", "surrogate_negative"),
    "outcome": Question("outcome = 1", "no", "outcome_positive", "outcome_negative"),
}


@dataclasses.dataclass(frozen=True)
class Coded:
    """A column coded as 0, 1, MISSING or UNNAMED, with the texts that were given each code."""

    codes: Int8[np.ndarray, " row"]
    texts: Mapping[int, list[str]]

    def describe(self) -> str:
        """A column's binary coding in words, as in `1 for "Drug", 0 for "Placebo"`."""
        if (self.texts[0], self.texts[1]) == (["0"], ["1"]):
            return "0/1 as given"
        return ", ".join(f"{code} for {quoted_list(self.texts[code])}" for code in (1, 0) if self.texts[code])


def says_yes(text: str) -> bool | None:
    """True if text is a usual word for yes (1, y, true), False if it is one for no, and otherwise None."""
    code = _KNOWN.get(meaning(text))
    return None if code is None else bool(code)


def distinct_values(column: Column) -> dict[Meaning, str]:
    """The values that a column holds, missing ones aside, each with one of its spellings."""
    texts = sorted((column.values[i] for i in column.present), key=natural_order)
    values: dict[Meaning, str] = {}
    for text in texts:
        if not is_missing(text):
            values.setdefault(meaning(text), text)
    return values


def code_binary(column: Column, question: Question, one: object = None, zero: object = None) -> Coded:
    """Code a column as 0 and 1. If both sides are named, any other value is UNNAMED. A blank may be named."""
    values = distinct_values(column)
    ones = named_values(column, question.one, one)
    zeros = named_values(column, question.zero, zero)
    if ones is None and zeros is None:
        return recode(column, _understood(values) or _as_stored(column, question) or _ask(column, values, question))
    if ones is not None and zeros is not None:
        if both := ones & zeros:
            raise DataError(
                f"{quoted_list(values.get(key, key) for key in both)} in column {quoted(column.name)} is given as both "
                f"{option(question.one)} and {option(question.zero)}. Give each value to one of them."
            )
        return recode(column, dict.fromkeys(ones, 1) | dict.fromkeys(zeros, 0))
    named, code = (ones, 1) if ones is not None else (zeros or set(), 0)
    rest = [key for key in values if key not in named]
    if code == 0 and named and not named & set(values) and (known := _understood(values)):
        # That a blank is a no leaves yes and no as they are.
        return recode(column, known | dict.fromkeys(named, 0))
    if len({_KNOWN.get(key, key) for key in rest}) > 1 and not (question.many_zeros and code == 1):
        _ask(column, values, question)
    return recode(column, dict.fromkeys(named, code) | dict.fromkeys(rest, 1 - code))


def recode(column: Column, coding: Mapping[Meaning, int]) -> Coded:
    """Code a column by a mapping from its values. A value not in the mapping is MISSING if blank, else UNNAMED."""
    codes = [coding.get(meaning(text), MISSING if is_missing(text) else UNNAMED) for text in column.values]
    spellings: dict[int, dict[Meaning, str]] = {code: {} for code in (0, 1, MISSING, UNNAMED)}
    for place in sorted(column.present, key=lambda place: natural_order(column.values[place])):
        spellings[codes[place]].setdefault(meaning(column.values[place]), column.values[place])
    texts = {code: list(by_value.values()) for code, by_value in spellings.items()}
    return Coded(look_up(np.array(codes, np.int8), column.codes), texts)


def code_digit(name: str, question: Question, one: object, zero: object) -> list[int]:
    """The codes, [0, 1] or reversed by the keywords, of a variable that the layout implies, as in n000 to n111."""
    codes = code_binary(Column(name, np.arange(2), ["0", "1", ""], ["0", "1", ""]), question, one, zero).codes.tolist()
    if sorted(codes) != [0, 1]:
        raise DataError(
            f"Both digits are given to {option(question.one)} or {option(question.zero)}. Name only 0 or only 1."
        )
    return codes


def blanks_of(column: Column) -> list[str]:
    """The spellings of a blank in a column, such as "" and "NA", apart from codes that say why it is missing."""
    texts = {column.values[place] for place in column.present}
    return sorted(text for text in texts if is_blank(text))


def remedy_for_blanks(column: Column, question: Question, coded: Coded | None = None) -> str:
    """Advice on coding the blanks of a column that has only one other value; empty for any other column."""
    unfilled = int(coded is not None and not coded.texts[1])
    gaps, values = blanks_of(column), list(distinct_values(column).values())
    if len(values) != 1 or not gaps or (coded is not None and coded.texts[0] and coded.texts[1]):
        return ""
    gap = " or ".join(quoted(text) if text else "blank" for text in gaps)
    remedy = option(question.one if unfilled else question.zero, gaps if gaps[1:] else gaps[0])
    return (
        f"Column {quoted(column.name)} is either {quoted(values[0])} or {gap}. If {gap} stands for "
        f"{question.subject if unfilled else question.other}, pass {remedy}."
    )


def as_list(keyword: str, given: object) -> list[object]:
    """A keyword's value or values as a list of scalars, or a `DataError` if they are anything else."""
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


def _as_stored(column: Column, question: Question) -> dict[Meaning, int] | None:
    """Code value labels by the 0 and 1 stored under them, if the file allows it and no label contradicts it."""
    places = [place for place in column.present if not is_missing(column.values[place])]
    pairs = {(column.values[place], _KNOWN.get(meaning(column.stored[place]))) for place in places}
    coding = {meaning(label): code for label, code in pairs if code is not None}
    if not column.codes_suffice or len(coding) != len(pairs):
        return None
    for label, code in pairs:
        suggested = next((side for side, words in enumerate(question.signs) if re.search(words, folded(label))), code)
        if _KNOWN.get(meaning(label), suggested) != code:
            return None
    if ones := [label for label, code in pairs if code == 1]:
        caution(
            f"In column {quoted(column.name)}, {quoted(ones[0])} is stored as 1, and is taken for {question.subject}.",
            f"Pass {option(question.one, ones[0])} to confirm it, or name the other value.",
        )
    return coding


def named_values(column: Column, keyword: str, given: object) -> set[Meaning] | None:
    """The values of a column that a keyword names, by label or by stored code. One that is absent is an error."""
    if given is None:
        return None
    values = distinct_values(column)
    shown = {meaning(column.values[place]) for place in column.present}
    behind: dict[Meaning, set[Meaning]] = {}
    for place in column.present:
        text = column.values[place]
        for other in {column.stored[place], text.removesuffix(DECLARED_MISSING)} - {text}:
            behind.setdefault(meaning(other), set()).add(meaning(text))
    all_known = all(other in _KNOWN for other in values)
    named: set[Meaning] = set()
    for value in as_list(keyword, given):
        key = meaning("" if isinstance(value, float) and np.isnan(value) else as_text(value))
        if key not in shown and key in behind:
            named |= behind[key]
        elif key in _KNOWN and all_known:
            # "yes" is no slip of the pen in a column where everyone happens to have "no".
            named |= {other for other in values if _KNOWN[other] == _KNOWN[key]}
        elif key in shown or key == "":
            named.add(key)
        else:
            several = spelled(python="Pass several as a list.", command_line="Repeat the flag for several.")
            contents = (
                f"has the values {quoted_list(values.values())}. Pass one of them" if values else "is empty. Check it"
            )
            asked = f"{quoted(as_text(value))} in {option(keyword)}" if keyword == "where" else option(keyword, value)
            raise DataError(
                f"{asked} matches nothing in column {quoted(column.name)}, which {contents}."
                + f" {several}" * ("," in as_text(value))
            )
    return named


def _ask(column: Column, values: Mapping[Meaning, str], question: Question) -> dict[Meaning, int]:
    texts = list(values.values())
    if remedy := remedy_for_blanks(column, question):
        raise DataError(f"{remedy} Otherwise fill in the gaps.")
    finding = f"Column {quoted(column.name)} has the value{'s' * (len(texts) > 1)} {quoted_list(texts)}."
    if len(texts) <= 2:
        choices = " or ".join(option(question.one, text) for text in texts)
        if (gaps := blanks_of(column)) and question.one.endswith("positive") and len(texts) == 2:
            both = f"{option(question.one, texts)} and {option(question.zero, gaps if gaps[1:] else gaps[0])}"
            finding += f" It also has blanks. If those stand for no and both values for yes, pass {both}."
        raise DataError(f"{finding} Say which is {question.subject}: {choices}.")
    remedy = f"Say which is {question.subject} with {option(question.one)}"
    if question.zero == "control":
        remedy += f" and which is the control with {option('control')}. Other arms are then left out"
    elif question.many_zeros:
        remedy += "; give it several values to count a competing event as an event too"
    else:
        remedy += f" and which is 0 with {option(question.zero)}; each may be given several values"
        numbers = all(isinstance(key, float) for key in values)
        if len(texts) > 8 or numbers:
            remedy += ". A measurement needs a threshold instead, and a survival time a landmark"
            if (role := question.one.removesuffix("_positive")) in ("surrogate", "outcome"):
                kinds = "read_patients with Continuous, Count, Ordinal or Survival"
                remedy += f"; to keep it whole, use {spelled(python=kinds, command_line=f'--{role}-kind')}"
        if numbers and question.one == "outcome_positive":
            remedy += f". A number of events needs {option('total')}"
    raise DataError(f"{finding} {remedy}.")
