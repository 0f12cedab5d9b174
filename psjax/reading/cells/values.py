"""Single values as people type them: names, labels, totals, missing markers and numbers."""

import datetime
import decimal
import numbers
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

# "None" and "-" are left out: they are real answers, for an arm or a test result.
MISSING_MARKERS = ("", "NA", "N/A", "NaN", "NULL", ".", "#N/A", "#NULL!", "<NA>")
_MISSING = {marker.casefold() for marker in MISSING_MARKERS}
_SPECIAL_MISSING = re.compile(r"\.[a-z_]")  # SAS and Stata
DECLARED_MISSING = " (declared missing)"  # follows a code that its file declares so
_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ t]00:00:00$")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_EXCEL_TEXT = re.compile(r'="([^"]*)"')
_GROUP_SPACES = " \u00a0\u202f\u2009'\u2019"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUP_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _GROUP_SPACES) for mark, other in (".,", ",.")}
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?( \(.*\))?:?|gesamt|summe|totale|totaal")
# These are also the names of real trials and arms (ALL is a leukaemia), so the numbers must bear them out.
_MAYBE_TOTAL = re.compile(r"(sum|all|overall|pooled|combined)( trials| studies)?:?|.*\btotal\b.*")


def as_text(value: object) -> str:
    """A cell as trimmed text. A stored whole number has no decimals; typed text stays as typed."""
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        # Spellings that look the same on a screen must not split a trial in two.
        text = unicodedata.normalize("NFC", value).strip().strip(_INVISIBLE).strip().replace("\u00a0", " ")
        protected = _EXCEL_TEXT.fullmatch(text)
        return protected[1] if protected else text
    if value is None:
        return ""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def folded(text: str) -> str:
    """Text without the differences of letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def name_key(name: object) -> str:
    """A column name without case, spaces or punctuation, which R and SAS rewrite on export."""
    text = folded(as_text(name))
    return "".join(filter(str.isalnum, text)) or text


def is_missing(text: str) -> bool:
    """Whether text is a marker that some program writes for a missing value."""
    word = text.casefold()
    return word in _MISSING or is_declared_missing(word)


def is_declared_missing(text: str) -> bool:
    """Whether text is a code for why a value is missing. Unlike a blank or NA, it cannot be an unticked box."""
    return text.endswith(DECLARED_MISSING) or _SPECIAL_MISSING.fullmatch(text.casefold()) is not None


def is_blank(text: str) -> bool:
    """Whether text is missing without saying why, as "" and "NA" are, and so could stand for an unticked box."""
    return is_missing(text) and not is_declared_missing(text)


def parse_number(text: str, mark: str) -> float | None:
    """The number that text spells when `mark` is the decimal mark, if it spells one."""
    text = text.replace("\u2212", "-")
    return float(text.translate(_TO_PLAIN[mark])) if _NUMBER[mark].fullmatch(text) else None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark shown by the first text that is a number in only one way: 1,5 is, and 1,500 is not."""
    for text in texts:
        marks = [mark for mark in ".," if parse_number(text, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def meaning(text: str) -> float | str:
    """A cell's text as a key for comparison, so that "1" and "1.0", or "Drug" and "DRUG", are one value."""
    number = parse_number(text, decimal_mark([text]) or ".")
    return _MIDNIGHT.sub("", folded(text)) if number is None else number


def is_scalar(value: object) -> bool:
    """Whether a value is a single text, number or date, such as a table's cell could hold."""
    return isinstance(value, str | bytes | numbers.Real | decimal.Decimal | np.bool_ | datetime.date)


def natural_order(label: str) -> tuple[object, ...]:
    """A sort key that puts "2" before "10" and "Trial 2" before "Trial 10"."""
    parts = re.split(r"([0-9]+)", label.casefold())
    # Digits are compared by length and then as text, because int() refuses very long ones.
    return [(len(part.lstrip("0")), part.lstrip("0")) if i % 2 else part for i, part in enumerate(parts)], label


def is_total(text: str) -> bool:
    """Whether a row's label can only mean a total, as "Grand total" does."""
    return _TOTAL.fullmatch(folded(text)) is not None


def may_be_total(text: str) -> bool:
    """Whether a row's label could mean a total, as "Overall" and "All" could."""
    return is_total(text) or _MAYBE_TOTAL.fullmatch(folded(text)) is not None
