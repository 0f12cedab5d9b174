"""Parsing of a treatment effect as a paper prints it, such as "HR 0.78 (95% CI 0.65-0.94)"."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from psjax.reading.cells.values import is_missing

_NOT_GIVEN = r"n[.\-/ ]?[reac]\.?|not (?:reported|estimable|evaluable|calculable|available|reached|applicable)"
_ABSENT = re.compile(rf"(?i)\(?(?:{_NOT_GIVEN}|-+(?![\d. ]*\d))(?: ?(?:[(,;-]|to ).*)?")
# Limits of which one has no finite value. "NR", for not reached, is left out: it marks a median, which is no effect.
_OPEN_LIMITS = re.compile(r"(?i)\([^()]*(?:\b(?:n\.?[ec]|not estimable|inf|infinity)\b|\u221e)[^()]*\)")
_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u00b7\u2219\u22c5[]\u2009\u202f", "------...()  ")
CI = r"(?:c\.?r?is?|ic|ki|cls?|(?:confidence|credible) (?:intervals?|limits?|bounds?))(?![a-z])\.?"
PERCENT = r"(?<![\d.])([5-9]\d(?:[.,]\d+)?) ?(?:%|per ?cent)"
_SIDES = r"(?:one|two|[12])[- _]?(?:sided|tailed)"
ONE_TAIL = re.compile(r"(?i)(?<![a-z\d.])(?:one|1)[- _]?(?:sided|tailed)")
ONE_SIDED = re.compile(rf"{ONE_TAIL.pattern}(?![ -]?(?:p\b|log|test|alpha|signif))")
"""A pattern for the words that make limits one-sided, and not a test."""
_LEVEL = re.compile(
    rf"(?i)(?:{_SIDES} )?(?:{PERCENT}[ -]?(?:{_SIDES} )?{CI}(?: \(ci\))?|\b{CI} ?{PERCENT})(?: \({_SIDES}\))?"
)
_P_NUMBER = r"(?P<digits>\d*[.,]?\d+)(?:(?:e| ?[x\u00d7] ?10\^?)(?P<power>-?\d+))?"
_P_VALUE = re.compile(
    rf"(?i)[;, ]*\(?(?:(?:log-?rank|{_SIDES}) )*\bp(?:[ -]value)? ?(?P<relation>[<=>\u2264]) ?{_P_NUMBER}"
    rf"(?:,? {_SIDES}| \({_SIDES}\))?\)?"
)
_MEASURE = r"(?:hr|or|rr|irr|md|rd|smd|(?:hazard|odds|risk|rate) ratio|relative risk|(?:mean |risk )?difference)"
_MARK = r"[*\u2020\u2021\u00a7\u00b6#\u00b9\u00b2\u00b3\u2070-\u2079\u1d43-\u1d9c]"
MARKS = re.compile(rf"\*+|{_MARK}")
"""A pattern for each mark that refers to a footnote."""
_FOOTNOTE = rf"(?:{_MARK}+|(?<=\))[a-z](?:,[a-z])*)?"
_CITATION = re.compile(r"(?<=\)) ?\[\d+(?:[,\u2013-] ?\d+)*\]$")
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:,\d{3})+(?![\d,])")


class Printed(NamedTuple):
    """The estimate, confidence limits and standard error in one printed cell, with NaN for any that it lacks.

    Attributes:
        level: The confidence level of its limits, if it says.
        step: One unit in the last digit of its coarsest number.
        measure: The words before the estimate, such as "HR".
    """

    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    se: float = math.nan
    level: float = math.nan
    step: float = 0.0
    measure: str = ""
    percent: bool = False


def _pattern(mark: str) -> re.Pattern[str]:
    def number(name: str) -> str:
        return rf"(?P<{name}>[+-]? ?(?:\d+(?:[{mark}]\d+)?|\.\d+)(?:e[+-]?\d+)?) ?%?"

    comma = "," if mark == "." else ", "
    limits = rf"{number('lower')} ?(?:-|to|;|~|{comma}) ?{number('upper')}"
    spread = rf"(?:(?:ci)?[:,= ]*\(?{limits}|s\.?e\.?[:= ]*{number('se')})"
    estimate = rf"(?:(?:a|adjusted |stratified )?(?P<measure>{_MEASURE})[:,= ]*)?{number('estimate')}{_FOOTNOTE}"
    return re.compile(
        rf"(?:{estimate}(?:$|(?=[ ;(]|{comma})[ ;,(]+))?(?:\(? ?{spread})?[ )]*{_FOOTNOTE}", re.IGNORECASE
    )


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def two_sided(level: float, one_sided: bool) -> float:
    """The confidence level of the interval between two limits, each of which has `level` if it is `one_sided`."""
    return round(2 * level - 1 if one_sided else level, 6)


def level_in(text: str) -> float:
    """The two-sided confidence level in text such as "90% CI", as a proportion; NaN if the text gives none."""
    plain = _P_VALUE.sub("", text.translate(_PLAIN))
    if not (match := _LEVEL.search(plain)):
        return math.nan
    return two_sided(float((match[1] or match[2]).replace(",", ".")) / 100, bool(ONE_SIDED.search(plain)))


def p_value_in(text: str, *, alone: bool = False, one_sided: bool = False) -> tuple[float, float]:
    """The exact two-sided p-value in a cell, and the unit of its last digit; NaN for none, or for one such as <0.001.

    A cell of a column of p-values has the number `alone`. It is `one_sided` if that is said elsewhere.
    """
    plain = text.translate(_PLAIN)
    match = _P_VALUE.search(f"p={plain.lstrip('= ')}" if alone and not plain[:1].isalpha() else plain)
    if not match or match["relation"] != "=":
        return math.nan, math.nan
    digits, power = match["digits"].replace(",", "."), max(min(int((match["power"] or "0")[:5]), 0), -300)
    p, step = float(digits) * 10.0**power, 10.0 ** (power - len(digits.partition(".")[2]))
    if ONE_TAIL.search(match[0]) or (one_sided and not re.search(f"(?i){_SIDES}", match[0])):
        p, step = 2 * min(p, 1 - p), 2 * step
    return (p, step) if 0 < p < 1 else (math.nan, math.nan)


def may_group_digits(texts: Sequence[str]) -> bool:
    """Whether every comma in some cells could part thousands, as in 1,200, as well as be a decimal mark."""
    return any(map(_GROUPED.search, texts)) and not any(re.search(r"\d,\d", _GROUPED.sub("", text)) for text in texts)


def is_absent(text: str) -> bool:
    """Whether a cell's text says that no value is given, as a blank, "NR" and "NE (NE-NE)" do."""
    return is_missing(text) or _ABSENT.fullmatch(text.translate(_PLAIN)) is not None


def parse(text: str, mark: str, *, limits_alone: bool = False) -> Printed | None:
    """Parse a printed effect, or a pair of limits alone, with `mark` as the decimal mark; None if unreadable."""
    if is_absent(text):
        return Printed()
    plain = " ".join(_LEVEL.sub(" ", _P_VALUE.sub("", _CITATION.sub("", text).translate(_PLAIN))).split())
    plain = f"({plain.lstrip('(:, ')}" if limits_alone else plain
    if (bounded := _OPEN_LIMITS.sub("", f"{plain})" if limits_alone else plain).strip(" )")) != plain.strip(" )"):
        return parse(bounded, mark)
    match = _PATTERNS[mark].fullmatch(plain)
    if not match and mark == ".":
        match = _PATTERNS[mark].fullmatch(_GROUPED.sub(lambda digits: digits[0].replace(",", ""), plain))
    if not match or not match["lower" if limits_alone else "estimate"]:
        return None
    typed = {name: part.replace(" ", "").replace(",", ".") for name in Printed._fields[:4] if (part := match[name])}
    places = [len(part.partition(".")[2]) for part in typed.values() if "." in part and "e" not in part.lower()]
    estimate, lower, upper, se = (float(typed.get(name, "nan")) for name in Printed._fields[:4])
    step = 10.0 ** -min(places, default=0)
    return Printed(estimate, lower, upper, se, level_in(text), step, match["measure"] or "", "%" in plain)
