"""What the titles above a table of effects, and the footnotes below it, say of its limits and its p-values."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from psjax.data.effects import ROLES
from psjax.reading.cells.table import Table
from psjax.reading.cells.values import name_key
from psjax.reading.effects.layout.headers import variable_in
from psjax.reading.effects.printed import CI, MARKS, ONE_SIDED, ONE_TAIL, PERCENT, two_sided

_INTERVAL = rf"(?:\b{CI}|confidence|intervals?\b|limits\b)"
_NEAR = r"(?:\W+[\w-]+){0,3}?\W*"
_MENTION = re.compile(
    rf"(?i){PERCENT}(?!\W*(?:prediction|PI\b|power|of\b))(?={_NEAR}{_INTERVAL})|{_INTERVAL}{_NEAR}{PERCENT}"
)
_AS_A_PROPORTION = re.compile(r"(?i)(?:(confidence level)|alpha|\u03b1)\W+(?:(?:of|is|was) )?(0?\.\d+)")
_NOT_A_LEVEL = re.compile(
    rf"(?i)\bI.?(?:2|\u00b2|squared)\W*{PERCENT}|{PERCENT}\W*prediction interval|.*(?:convert|recalc).*"
)
# A footnote is taken to be about all limits only if it has no word but these and the effects' names.
_PLAIN_WORDS = re.compile(
    r"(?i)\b(all|the|and|are|is|were|at|with|for|in|values?|numbers|data|results|estimates|shown|given|presented|"
    r"parentheses|brackets|hazard|odds|risk|ratios?|HRs?|ORs?|RRs?|CIs?|confidence|credible|intervals?|limits|levels?|"
    r"one|two|sided|per ?cent|unless|otherwise|stated|noted|indicated|notes?|table)\b"
)
_LIMITING = re.compile(r"(?i)\b(except|some|only|phase|interim|where|when|if|others?|pooled|et al)\b")
_ALL_ONE_SIDED = re.compile(
    rf"(?i)\W*(all )?(p[ -]values?|tests) (are|were) {ONE_TAIL.pattern.removeprefix('(?i)')}\W*"
)


class Clause(NamedTuple):
    """A clause of a title or a footnote, and the mark, such as "*", that ties it to some cells."""

    text: str
    mark: str
    is_title: bool


class Statement(NamedTuple):
    """A confidence level that a clause mentions.

    Attributes:
        roles: The effects that it is about.
        applies: Whether it can only be about all of those effects' limits, or all that bear its clause's mark.
    """

    level: float
    clause: Clause
    roles: tuple[str, ...]
    applies: bool


def clauses_of(table: Table) -> Iterator[Clause]:
    """The clauses of the titles and footnotes that were skipped in reading a table."""
    for note in table.notes:
        for line in note.caption.splitlines():
            is_title = not note.rows
            parts = [line] if is_title else re.split(rf"(?:^|(?<=[\s.;]))({MARKS.pattern})", line)
            for mark, part in zip(["", *parts[1::2]], parts[::2], strict=True):
                texts = (text.strip() for text in re.split(r";|(?<!\bal)\.\s", part))
                yield from (Clause(text, mark, is_title) for text in texts if text)


def levels_in(text: str) -> set[float]:
    """The two-sided confidence levels that a clause mentions, unless it says that such limits were converted."""
    words, one_sided = _NOT_A_LEVEL.sub(" ", text), bool(ONE_SIDED.search(text))
    levels = {float((before or after).replace(",", ".")) / 100 for before, after in _MENTION.findall(words)}
    if re.search(f"(?i){_INTERVAL}", words):
        levels |= {
            float(value) if is_level else 1 - float(value) for is_level, value in _AS_A_PROPORTION.findall(words)
        }
    return {two_sided(level, one_sided) for level in levels if 0.5 < level < 1}


def statements(table: Table, places: Mapping[str, int], labels: Sequence[str]) -> Iterator[Statement]:
    """Every confidence level that a table's titles and footnotes mention, and what it is about."""
    variables = {
        role: re.sub(r"(?i) (estimate|effect|yi)$", "", variable_in(table.names[places[role]])) for role in ROLES
    }
    for clause in clauses_of(table):
        if not (levels := levels_in(clause.text)):
            continue
        named = tuple(role for role, name in variables.items() if _has_word(clause.text, name))
        other_words = _PLAIN_WORDS.sub(" ", clause.text)
        for role in named:
            other_words = other_words.replace(variables[role], " ")
        if clause.mark or not re.search(r"[^\W\d]", other_words):
            applies = True
        elif clause.is_title:
            spelled_out = [name for name in variables.values() if _has_initials(clause.text, name)]
            after = clause.text.partition("%")[2]
            of_one = (len(named or spelled_out) == 1 or " for " in after) and " and " not in after
            of_some = _LIMITING.search(clause.text) or any(_has_word(clause.text, label) for label in labels)
            applies, named = not (of_one or of_some), ()
        else:
            applies = False
        yield from (Statement(level, clause, named or ROLES, applies and len(levels) == 1) for level in levels)


def sides_of_p_values(table: Table) -> float:
    """The sides of a table's p-values by its captions: 2, or 1, or NaN if some may be one-sided and others not."""
    said = [clause for clause in clauses_of(table) if ONE_TAIL.search(clause.text) and not levels_in(clause.text)]
    if any(re.fullmatch("(test)?(sides?|sidedness|tails?)", name_key(name)) for name in table.names):
        return math.nan
    if not said:
        return 2
    return 1 if all(_ALL_ONE_SIDED.fullmatch(clause.text) and not clause.mark for clause in said) else math.nan


def _has_word(text: str, word: str) -> bool:
    is_word = len(word) > 1 and not word.isdigit() and word in text
    return is_word and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text) is not None


def _has_initials(text: str, name: str) -> bool:
    """Whether some words in a row spell out an abbreviation, as "overall survival" does "OS"."""
    return len(name) > 1 and name.upper() in "".join(word[0] for word in re.findall(r"[^\W\d]+", text)).upper()
