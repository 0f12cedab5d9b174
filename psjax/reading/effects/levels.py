"""The confidence level of published limits, as a column, a header, a title or a footnote gives it."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psjax.core.errors import DataError
from psjax.data.effects import ROLES
from psjax.data.quoting import quoted
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.cells.texts import cell_texts
from psjax.reading.cells.values import name_key
from psjax.reading.effects.layout.headers import variable_in
from psjax.reading.effects.printed import CI, MARKS, ONE_SIDED, PERCENT, is_absent, level_in, parse, two_sided
from psjax.reading.notes import Note, caution
from psjax.reading.wording import option

USUAL = 0.95
_IN_HEADER = re.compile(r"(?<![\d.])([89]\d(?:[.,]\d+)?)(?!\d)")
_QUANTILE = re.compile(r"(?i)(?:(?<![\d.])|(?<=[a-z]\.))(\d{1,2}(?:[.,]\d+)?)(?= ?%|\.*$|th| ?q)")
_INTERVAL = re.compile(rf"(?i)\b(?:{CI}|confidence|intervals?\b|limits\b)")
_NO_LEVEL = re.compile(rf"(?i)\bI.?(?:2|\u00b2|squared)\W*{PERCENT}|{PERCENT}\W*(?:prediction|PI\b|power|of\b)\W*\w*")
_STATED_AFTER = re.compile(
    rf"(?i)(?:{CI}|intervals?|limits|level)\W+(?:(?:are|is|was|were|at|of|the|all|\w+-sided)\W+)*{PERCENT}"
)
# Words that limit a statement to some trials. In a footnote, so does "for" or "in" something.
_LIMITING = re.compile(r"(?i)\b(except|some|only|phase|interim|where|when|if|others?)\b")
_LIMITING_BELOW = re.compile(r"(?i)\b(for|in|by|from)\b(?! (the )?(paren|brack|all|each|both|every|hazard|odds|HR|#))")


class _Statement(NamedTuple):
    """A level that a clause of a title or a footnote mentions.

    Attributes:
        roles: The effects that it is about.
        mark: The footnote's mark, such as "*", if it has one.
        applies: Whether it can only be about all of those effects' limits, or all that bear its mark.
    """

    level: float
    text: str
    roles: tuple[str, ...]
    mark: str
    applies: bool


def level_between(lower: str, upper: str) -> float | None:
    """The confidence level between two headers that are quantiles, as 2.5% and 97.5% are; otherwise None."""
    matches = [_QUANTILE.search(name) for name in (lower, upper)]
    low, high = (float(match[1].replace(",", ".")) if match else math.nan for match in matches)
    return round((high - low) / 100, 6) if math.isclose(low + high, 100) and 0 < low <= 25 else None


def levels_of(
    table: Table, places: Mapping[str, int], role: str, rows: Sequence[str], in_cells: ByRow, given: float | None
) -> ByRow:
    """The two-sided confidence level of an effect's limits in each row. The statement nearest to a cell decides."""
    statements = [each for each in _statements(table, places, rows) if each.applies and role in each.roles]
    limits = [places[key] for key in (role, *_limit_keys(role)) if key in places]
    candidates = [in_cells, _in_column(table, places, role, rows)]
    for each in (each for each in statements if each.mark):
        marked = [[each.mark in MARKS.findall(text) for text in _texts(table, at)] for at in limits]
        candidates.append(np.where(np.any(marked, axis=0), each.level, np.nan))
    marks = {mark for at in limits for mark in MARKS.findall(table.names[at])}
    of_all = {each.level for each in statements if not each.mark or each.mark in marks}
    in_captions = next(iter(of_all)) if len(of_all) == 1 else np.nan
    candidates += [np.array(level) for level in (given or np.nan, _in_headers(table, places, role), in_captions, USUAL)]
    levels = np.full(len(table), np.nan)
    for level in candidates:
        levels = np.where(np.isnan(levels), level, levels)
    return levels


def doubt_levels(table: Table, places: Mapping[str, int], rows: Sequence[str], used: Mapping[str, ByRow]) -> list[Note]:
    """Warn of a confidence level that the table mentions and that was not `used`, which is NaN without limits."""
    mentions = [(each.level, each.text, each.roles, slice(None)) for each in _statements(table, places, rows)]
    mentions += [(_in_headers(table, places, role), "its header", (role,), slice(None)) for role in used]
    mentions += [(level, text, ROLES, slice(row, row + 1)) for row, level, text in _in_other_cells(table, places)]
    for level, text, roles, which in mentions:
        levels = np.concatenate([[np.nan], *(used[role][which] for role in roles if role in used)])
        if not (math.isnan(level) or np.isnan(levels).all() or np.isclose(levels, level).any()):
            where = f"the header of {quoted(table.names[places[roles[0]]])}" if text == "its header" else quoted(text)
            finding = f"The table mentions a confidence level of {100 * level:g}%, in {where}, which was not used."
            remedy = (
                f"If it is that of all limits, pass {option('level', level)}; for some, write it in their cells or "
                f"in a column named with {option('outcome_level')} or {option('surrogate_level')}."
            )
            return [caution(finding, remedy)]
    return []


def _limit_keys(role: str) -> list[str]:
    return [f"{role}_{part}" for part in ("lower", "upper", "interval")]


def _texts(table: Table, position: int) -> list[str]:
    return cell_texts(table, position, slice(None))


def _in_column(table: Table, places: Mapping[str, int], role: str, rows: Sequence[str]) -> ByRow:
    """The levels in an effect's column of them, written as 90, 90% or 0.9; NaN without one."""
    levels = np.full(len(table), np.nan)
    if (position := places.get(f"{role}_level")) is None:
        return levels
    name = table.names[position]
    for row, text in enumerate(_texts(table, position)):
        if is_absent(text):
            continue
        numbers = re.findall(r"\d*[.,]?\d+", re.sub(r"(?i)[12][- ]?(sided|tailed)", "", text))
        level = float(numbers[0].replace(",", ".")) if len(numbers) == 1 else math.nan
        if not 0.5 < (level := level / 100 if level > 1 else level) < 1:
            raise DataError(
                f"Column {quoted(name)} has {quoted(text)} in trial {quoted(rows[row])}, which is no confidence level. "
                "Write it as 95 or 0.95, or leave it blank for the usual one."
            )
        levels[row] = two_sided(level, bool(ONE_SIDED.search(f"{name} {text}")))
    return levels


def _in_headers(table: Table, places: Mapping[str, int], role: str) -> float:
    """The confidence level in the limits' headers, as in lower90 and upper90, or in the estimates'; else NaN."""
    estimates, limits = (
        table.names[places[role]],
        [table.names[places[key]] for key in _limit_keys(role) if key in places],
    )
    if len(limits) > 1 and (between := level_between(*limits[:2])):
        return between
    if said := [level for level in map(level_in, (*limits, estimates)) if not math.isnan(level)]:
        return said[0]
    in_estimates = {*_IN_HEADER.findall(estimates)}
    in_limits = [{*_IN_HEADER.findall(name)} - in_estimates for name in limits if name_key(name) != "interval"]
    last = re.search(rf"(?i){_IN_HEADER.pattern}(?: ?%\)|[ _%]*{CI}\)?)$|{CI}[ _]?{_IN_HEADER.pattern}", estimates)
    percents = [*(set.intersection(*in_limits) if in_limits else ()), *filter(None, last.groups() if last else ())]
    one_sided = any(map(ONE_SIDED.search, (estimates, *limits)))
    return two_sided(float(percents[0].replace(",", ".")) / 100, one_sided) if percents else math.nan


def _statements(table: Table, places: Mapping[str, int], labels: Sequence[str]) -> Iterator[_Statement]:
    """Every level that the titles above a table and the footnotes below it mention."""
    variables = {role: variable_in(table.names[places[role]]) for role in ROLES}
    for note in table.notes:
        for line in note.caption.splitlines():
            mark = match[0] if note.rows and (match := MARKS.match(line)) else ""
            for clause in re.split(r";|\.\s", line):
                named = tuple(role for role, name in variables.items() if _has_word(clause, name))
                bland = re.sub("|".join(map(re.escape, filter(None, variables.values()))) or "#", "#", clause)
                limited = _LIMITING.search(clause) or (note.rows and _LIMITING_BELOW.search(bland))
                of_trials = any(_has_word(clause, label) for label in labels if not label.isdigit())
                levels, is_stated = _levels_in(clause)
                applies = is_stated and len(levels) == 1 and (bool(mark) or not (limited or of_trials))
                yield from (_Statement(level, clause.strip(), named or ROLES, mark, applies) for level in levels)


def _has_word(text: str, word: str) -> bool:
    return len(word) > 1 and word in text and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text) is not None


def _levels_in(clause: str) -> tuple[set[float], bool]:
    """The percentages in a clause about intervals, as two-sided levels, and whether one is plainly such a level."""
    words = _NO_LEVEL.sub(" ", clause)
    if not _INTERVAL.search(words):
        return set(), False
    one_sided = bool(ONE_SIDED.search(words))
    percents = (float(text.replace(",", ".")) / 100 for text in re.findall(PERCENT, words))
    levels = {two_sided(level, one_sided) for level in percents if level > 0.5}
    return levels, not math.isnan(level_in(words)) or bool(_STATED_AFTER.search(words))


def _in_other_cells(table: Table, places: Mapping[str, int]) -> Iterator[tuple[int, float, str]]:
    """The row, level and text of each remark that mentions a level, and of each unusual value in a column of alphas."""
    for position in table.held:
        if position in places.values() and position != places.get("trial"):
            continue
        of_alphas = re.search("alpha|significancelevel", name_key(table.names[position]))
        for row, text in enumerate(_texts(table, position)):
            if of_alphas and re.fullmatch(r"0?\.\d+", text) and float(text) != 0.025:  # that is one-sided
                yield row, round(1 - float(text), 6), f"{table.names[position]} = {text}"
            elif "%" in text and parse(text, ".") is None:
                yield from ((row, level, text) for level in _levels_in(text)[0])
