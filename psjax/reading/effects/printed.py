"""Parsing of a treatment effect as a paper prints it, such as "HR 0.78 (95% CI 0.65-0.94)"."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from psjax.reading.cells.values import is_missing

_NOT_GIVEN = re.compile(r"n[.\-/ ]?[rea]\.?|not (reported|estimable|available|reached|applicable)|-+", re.IGNORECASE)
_PLAIN = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u00b7\u2219\u22c5[]\u2009\u202f", "------...()  ")
_CI = r"(?:c\.?r?i|ic|ki|cls?|(?:confidence|credible) (?:interval|limits))(?![a-z])\.?"
_PERCENT = r"(?<![\d.])([5-9]\d(?:[.,]\d+)?) ?(?:%|per ?cent)"
_LEVEL = re.compile(rf"{_PERCENT}[ -]?{_CI}(?: \(ci\))?|\b{_CI} ?{_PERCENT}", re.IGNORECASE)
_HEADER_LEVEL = re.compile(r"(?<![\d.])([89]\d(?:[.,]\d+)?)(?!\d)")
_P_VALUE = re.compile(
    r"[;, ]*\(?(?:(?:log-?rank|one-sided|two-sided) )*\bp(?:[ -]value)? ?[<=>\u2264] ?[\d.,]+"
    r"(?:e-?\d+| ?[x\u00d7] ?10\^?-\d+)?\)?",
    re.IGNORECASE,
)
_MEASURE = r"(?:hr|or|rr|irr|md|rd|smd|(?:hazard|odds|risk|rate) ratio|relative risk|(?:mean |risk )?difference)"
_FOOTNOTE = r"(?:[*\u2020\u2021\u00a7\u00b6#\u00b9\u00b2\u00b3\u2070-\u2079\u1d43-\u1d9c]+|(?<=\))[a-z](?:,[a-z])*)?"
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


def level_in(text: str) -> float:
    """The confidence level in text such as "90% CI", as a proportion; NaN if the text gives none."""
    match = _LEVEL.search(text.translate(_PLAIN))
    return float((match[1] or match[2]).replace(",", ".")) / 100 if match else math.nan


def level_in_headers(estimates: str, limits: Sequence[str]) -> float:
    """The confidence level in the limits' headers, as in lower90 and upper90, or in the estimates'; else NaN."""
    in_estimates = {*_HEADER_LEVEL.findall(estimates)}
    shared = set.intersection(*({*_HEADER_LEVEL.findall(name)} - in_estimates for name in limits)) if limits else set()
    last = re.search(
        rf"(?i){_HEADER_LEVEL.pattern}(?: ?%\)|[ _%]*{_CI}\)?)$|{_CI}[ _]?{_HEADER_LEVEL.pattern}", estimates
    )
    percents = [*shared, *filter(None, last.groups() if last else ())]
    said = [level for level in map(level_in, (*limits, estimates)) if not math.isnan(level)]
    return said[0] if said else float(percents[0].replace(",", ".")) / 100 if percents else math.nan


def may_group_digits(texts: Sequence[str]) -> bool:
    """Whether every comma in some cells could part thousands, as in 1,200, as well as be a decimal mark."""
    return any(map(_GROUPED.search, texts)) and not any(re.search(r"\d,\d", _GROUPED.sub("", text)) for text in texts)


def is_absent(text: str) -> bool:
    """Whether a cell's text says that no value is given, as a blank, "NR" and "not estimable" do."""
    return is_missing(text) or _NOT_GIVEN.fullmatch(text.translate(_PLAIN)) is not None


def parse(text: str, mark: str, *, limits_alone: bool = False) -> Printed | None:
    """Parse a printed effect, or a pair of limits alone, with `mark` as the decimal mark; None if unreadable."""
    if is_absent(text):
        return Printed()
    plain = " ".join(_LEVEL.sub(" ", _P_VALUE.sub("", _CITATION.sub("", text).translate(_PLAIN))).split())
    plain = f"({plain.lstrip('(:, ')}" if limits_alone else plain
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
