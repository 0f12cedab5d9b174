"""How results print, in a terminal and in a notebook, and how long runs show progress."""

import dataclasses
import html
import math
import re
import sys
import textwrap
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import pandas as pd
from tqdm import tqdm

from psjax.core.cores import exiting
from psjax.core.errors import Message, visible
from psjax.core.frozen import Frozen

Block: TypeAlias = str | pd.DataFrame
WIDTH = 100
_WHOLE_COLUMNS = ("ess_bulk", "ess_tail", "ess_median")
_EFFECT_COLUMNS = ("estimate", "median", "lower", "upper", "mle", "profile_lower", "profile_upper", "observed")
_ROUNDING = 1e-9
_DELAY = 2


class Result(Frozen):
    """Base of everything printable: a subclass lists its paragraphs and tables once."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


@dataclasses.dataclass(frozen=True)
class Vocabulary:
    """What a text calls the strata and the surrogate's rates. By default, the package's own names.

    Attributes:
        names: For each stratum that goes by another name, that name: "complier".
        plurals: The same for its patients: "compliers".
        given: The user's names for any of the "treatment", the "surrogate" and the "outcome".
    """

    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    plurals: Mapping[str, str] = dataclasses.field(default_factory=dict)
    rates: str = "surrogate rates"
    given: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def surrogate(self) -> str:
        """S, in a sentence."""
        return self.given.get("surrogate", "the surrogate")

    @property
    def outcome(self) -> str:
        """Y, in a sentence."""
        return self.given.get("outcome", "the endpoint")

    @property
    def positive(self) -> str:
        """To follow "with"."""
        return "S = 1"

    def noun(self, role: str) -> str:
        """The "surrogate" or the "outcome"."""
        return self.surrogate if role == "surrogate" else self.outcome

    def name(self, stratum: str) -> str:
        """A stratum as a label."""
        return self.names.get(stratum, stratum)

    def patients(self, *strata: str) -> str:
        """Strata as groups of patients, to follow "the effect in"."""
        return listing(self.plurals.get(stratum, stratum) for stratum in strata)

    def describe(self, model: Any) -> str:
        """A `Model`, to follow "the"."""
        return model.describe()

    def term(self, variable: str) -> str:
        """A variable of the draws, or what a sensitivity analysis varies."""
        return variable

    def effect_in(self, stratum: str) -> str:
        """An effect, as a parameter."""
        return f"ace[{stratum}]"

    def outcome_in(self, z: int, stratum: str) -> str:
        """An outcome's probability, as a parameter."""
        return f"delta[z={z}, {stratum}]"

    def share_in(self, trial: str, stratum: str) -> str:
        """A share, as a parameter."""
        return f"pi[{trial}, {stratum}]"

    def remedy(self, code: str, plain: str) -> str:
        """Of two ways to say something, the one that names arguments."""
        return code


OWN_WORDS = Vocabulary()


class Phrasebook(dict[str, Callable[..., str]]):
    """For each code, the function that words it: it takes a `Vocabulary`, and then the code's values by name."""

    def add(self, wording: Callable[..., str]) -> Callable[..., str]:
        """A decorator. The function's name is the code."""
        self[wording.__name__] = wording
        return wording

    def message(self, code: str, **values: Any) -> Message:
        """A code in the package's own words, which a report can word afresh in others."""
        return Message(visible(self[code](OWN_WORDS, **values)), code, values)


def number(value: float, decimals: int = 3) -> str:
    """Without the sign of a rounded zero."""
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _decimals(values: Iterable[float]) -> int:
    """Three, or as many as give the largest two digits, so that the effects on a rare endpoint keep theirs."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return max(3, 1 - math.floor(math.log10(largest))) if largest > _ROUNDING else 3


def numbers(*values: float) -> list[str]:
    """Numbers that belong together, as an estimate and its limits do, with the same decimals."""
    return [number(value, _decimals(values)) for value in values]


def decimals_for(width: float) -> int:
    """As many as give an interval's width two digits."""
    return max(1 - math.floor(math.log10(width)), 0) if _ROUNDING < width < math.inf else 3


def rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """An estimate and its limits, to the `decimals_for` their width.

    A limit keeps up to two more if it would otherwise read as 0 or 1, which are the values of no effect.
    """
    width = upper - lower
    if not (math.isfinite(width) and width > _ROUNDING):
        return numbers(estimate, lower, upper)
    fewest = decimals_for(width)

    def limit(value: float) -> str:
        telling = (decimals for decimals in range(fewest, fewest + 3) if round(value, decimals) not in (0, 1))
        return number(value, next(telling, fewest))

    return [number(estimate, fewest), limit(lower), limit(upper)]


def interval(estimate: float, lower: float, upper: float) -> str:
    """As in "0.10 (0.05 to 0.15)"."""
    return "{} ({} to {})".format(*rounded(estimate, lower, upper))


def brief(value: float) -> str:
    """A margin, which may have been computed, to three digits."""
    return f"{float(f'{value:.3g}'):g}"


def percent(probability: float) -> str:
    """A simulated probability, which is never known to be exactly 0 or 1."""
    if 0.945 <= probability < 0.95:  # rounding must not carry it over the usual threshold
        return f"{math.floor(1000 * probability) / 10}%"
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def p_text(p: float) -> str:
    """A p-value as it is reported: "p = 0.042" or "p < 0.001"."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined for a sentence; a long list ends with how many more there are."""
    words = [visible(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def a(noun: str) -> str:
    """One of the package's own nouns, with its article."""
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def trials_named(labels: Collection[str]) -> str:
    """As in "trial A", or "trials A and B"."""
    return f"trial{'s' * (len(labels) > 1)} {listing(labels)}"


def warning_blocks(warnings: Iterable[str]) -> list[str]:
    """A result's warnings, as they are printed after it."""
    return [f"Warning: {text}" for text in warnings]


def _visible_table(table: pd.DataFrame) -> pd.DataFrame:
    def escaped(value: Any) -> Any:
        return visible(value) if isinstance(value, str) else value

    shown = table.rename(index=escaped, columns=escaped).rename_axis(index=escaped, columns=escaped)
    for position, dtype in enumerate(shown.dtypes):
        if dtype.kind == "O":
            shown.isetitem(position, shown.iloc[:, position].astype(object).map(escaped))
    return shown


def _shown(blocks: Iterable[Block]) -> Iterator[Block]:
    """Every block passes here, so no user's text can act on the terminal or reorder the page."""
    return (visible(block) if isinstance(block, str) else _rounded(_visible_table(block)) for block in blocks)


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    whole = [name for name in _WHOLE_COLUMNS if name in table]
    shown = table.assign(**{name: table[name].map("{:.0f}".format) for name in whole})
    effects = [name for name in _EFFECT_COLUMNS if name in table and table[name].dtype.kind == "f"]
    rows = table[effects].to_numpy().tolist()
    if max(map(_decimals, rows), default=3) > 3:
        texts = [[text.replace("nan", "-") for text in numbers(*row)] for row in rows]
        shown = shown.assign(**dict(zip(effects, map(list, zip(*texts, strict=True)), strict=True)))
    if shown.index.nlevels > 1:
        return shown
    # The index's name shares the header's line, instead of taking one of its own.
    return shown.rename_axis(index=None, columns=shown.index.name)


def _hanging(paragraph: str) -> str:
    """The indent that lines up a list's item behind its mark."""
    mark = re.match(r"(-|\d\.) ", paragraph)
    return " " * mark.end() if mark else ""


def as_text(blocks: Iterable[Block]) -> str:
    """Paragraphs wrapped and tables aligned for a terminal."""
    return "\n".join(
        textwrap.fill(block, WIDTH, subsequent_indent=_hanging(block), break_on_hyphens=False)
        if isinstance(block, str)
        else block.to_string(float_format=number, na_rep="-")
        for block in _shown(blocks)
    )


def as_html(blocks: Iterable[Block]) -> str:
    """The same blocks as HTML, with all text escaped."""
    return "\n".join(
        f"<p>{html.escape(block)}</p>"
        if isinstance(block, str)
        else block.to_html(float_format=number, na_rep="-", border=0, escape=True)
        for block in _shown(blocks)
    )


class _Bar(tqdm):
    """It appears on time even if nothing has been reported yet, as when a program is compiling."""

    def __init__(self, **options: Any) -> None:
        self._timer = threading.Timer(_DELAY + 0.1, self.update, [0])
        super().__init__(delay=_DELAY, **options)
        if not self.disable and not exiting():
            self._timer.start()

    def close(self) -> None:
        self._timer.cancel()
        super().close()


def progress_bar(description: str, show: bool) -> tqdm:
    """A bar on standard error, updated in fractions of the whole. It appears after two seconds."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    # The total has room for rounding in the sum of the fractions.
    style = {"leave": False, "bar_format": layout, "miniters": 0}
    pause = 0.2 if sys.stderr and sys.stderr.isatty() else 2  # a log or a notebook keeps every update
    return _Bar(total=1 + 1e-9, desc=visible(description), disable=not show, mininterval=pause, **style)
