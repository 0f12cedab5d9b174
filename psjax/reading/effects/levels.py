"""The confidence level of published limits, as a column, a header, a title or a footnote gives it."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from psjax.core.errors import DataError
from psjax.data.effects import ROLES
from psjax.data.quoting import quoted
from psjax.reading.cells.table import ByRow, Table
from psjax.reading.cells.texts import cell_texts
from psjax.reading.cells.values import name_key
from psjax.reading.effects.captions import levels_in, statements
from psjax.reading.effects.keywords import LIMITS
from psjax.reading.effects.printed import CI, MARKS, ONE_SIDED, ONE_TAIL, is_absent, level_in, parse, two_sided
from psjax.reading.notes import Note, caution
from psjax.reading.wording import option

USUAL = 0.95
_IN_HEADER = re.compile(r"(?<![\d.])([89]\d(?:[.,]\d+)?)(?!\d)")
_QUANTILE = re.compile(r"(?i)(?:(?<![\d.])|(?<=[a-z]\.))(\d{1,2}(?:[.,]\d+)?)(?= ?%|\.*$|th| ?q)")
_OF_LEVELS = re.compile("level|(ci|conf|confidence)(pct|percent|type|width|coverage)")


def level_between(lower: str, upper: str) -> float | None:
    """The confidence level between two headers that are quantiles, as 2.5% and 97.5% are; otherwise None."""
    matches = [_QUANTILE.search(name) for name in (lower, upper)]
    low, high = (float(match[1].replace(",", ".")) if match else math.nan for match in matches)
    low, high = (100 * low, 100 * high) if math.isclose(low + high, 1) else (low, high)
    return round((high - low) / 100, 6) if math.isclose(low + high, 100) and 0 < low <= 25 else None


def levels_of(
    table: Table, places: Mapping[str, int], role: str, rows: Sequence[str], in_cells: ByRow, given: float | None
) -> ByRow:
    """The two-sided confidence level of an effect's limits in each row. The statement nearest to a cell decides."""
    stated = [each for each in statements(table, places, rows) if each.applies and role in each.roles]
    limits = [places[key] for key in (role, *_limit_keys(role)) if key in places]
    candidates = [in_cells, _in_column(table, places, role, rows)]
    for each in (each for each in stated if each.clause.mark):
        marked = [[each.clause.mark in MARKS.findall(text) for text in _texts(table, at)] for at in limits]
        candidates.append(np.where(np.any(marked, axis=0), each.level, np.nan))
    marks = {mark for at in limits for mark in MARKS.findall(table.names[at])}
    of_all = {each.level for each in stated if not each.clause.mark or each.clause.mark in marks}
    in_captions = next(iter(of_all)) if len(of_all) == 1 else np.nan
    candidates += [np.array(level) for level in (given or np.nan, _in_headers(table, places, role), in_captions, USUAL)]
    levels = np.full(len(table), np.nan)
    for level in candidates:
        levels = np.where(np.isnan(levels), level, levels)
    return levels


def doubt_levels(table: Table, places: Mapping[str, int], rows: Sequence[str], used: Mapping[str, ByRow]) -> list[Note]:
    """Warn of a confidence level that the table mentions and that was not `used`, which is NaN without limits."""
    mentions = [
        (each.level, quoted(each.clause.text), each.roles, slice(None)) for each in statements(table, places, rows)
    ]
    for role in used:
        header = f"the header of {quoted(table.names[places[role]])}"
        mentions.append((_in_headers(table, places, role), header, (role,), slice(None)))
    mentions += [
        (level, quoted(text), ROLES, slice(row, row + 1)) for row, level, text in _in_other_cells(table, places)
    ]
    for level, where, roles, which in mentions:
        levels = np.concatenate([[np.nan], *(used[role][which] for role in roles if role in used)])
        if not (math.isnan(level) or np.isnan(levels).all() or np.isclose(levels, level).any()):
            finding = f"The table mentions a confidence level of {100 * level:g}%, in {where}, which was not used."
            remedy = (
                f"If it is that of all limits, pass {option('level', level)}; for some, write it in their cells or "
                f"in a column named with {option('outcome_level')} or {option('surrogate_level')}."
            )
            return [caution(finding, remedy)]
    return []


def _limit_keys(role: str) -> list[str]:
    return [f"{role}_{part}" for part in LIMITS]


def _texts(table: Table, position: int) -> list[str]:
    return cell_texts(table, position, slice(None))


def _in_column(table: Table, places: Mapping[str, int], role: str, rows: Sequence[str]) -> ByRow:
    """The levels in an effect's column of them, written as 90, 90% or 0.9; NaN without one."""
    levels = np.full(len(table), np.nan)
    position = places.get(f"{role}_level")
    if position is None or not re.search(r"\d", "".join(_texts(table, position))):  # words grade the evidence
        return levels
    name = table.names[position]
    for row, text in enumerate(_texts(table, position)):
        if is_absent(text):
            continue
        if math.isnan(level := _as_level(text)):
            raise DataError(
                f"Column {quoted(name)} has {quoted(text)} in trial {quoted(rows[row])}, which is no confidence level. "
                "Write it as 95 or 0.95, or leave it blank for the usual one."
            )
        levels[row] = two_sided(level, bool(ONE_SIDED.search(f"{name} {text}")))
    return levels


def _as_level(text: str) -> float:
    """The level in a cell such as 90, 90% or 0.9, as a proportion; NaN if it has none."""
    numbers = re.findall(r"\d*[.,]?\d+", re.sub(r"(?i)[12][- ]?(sided|tailed)", "", text))
    level = float(numbers[0].replace(",", ".")) if len(numbers) == 1 else math.nan
    level = level / 100 if level > 1 else level
    return level if 0.5 < level < 1 else math.nan


def _in_headers(table: Table, places: Mapping[str, int], role: str) -> float:
    """The confidence level in the limits' headers, as in lower90 and upper90, or in the estimates'; else NaN."""
    estimates = table.names[places[role]]
    limits = [table.names[places[key]] for key in _limit_keys(role) if key in places]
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


def _in_other_cells(table: Table, places: Mapping[str, int]) -> Iterator[tuple[int, float, str]]:
    """The row, level and text of each remark that mentions a level, and of each cell of a column of levels."""
    for position in table.held:
        if position in places.values() and position != places.get("trial"):
            continue
        name = table.names[position]
        of_alphas, one_sided = re.search("alpha|significancelevel", name_key(name)), bool(ONE_TAIL.search(name))
        for row, text in enumerate(_texts(table, position)):
            if of_alphas and re.fullmatch(r"0?\.\d+", text):
                level = two_sided(1 - float(text), one_sided or float(text) == 0.025)
                yield row, level, f"{name} = {text}"
            elif _OF_LEVELS.fullmatch(name_key(name)) and (level := _as_level(text)) >= 0.8:
                yield row, two_sided(level, bool(ONE_TAIL.search(text))), f"{name} = {text}"
            elif "%" in text and parse(text, ".") is None:
                yield from ((row, level, text) for level in levels_in(text))
