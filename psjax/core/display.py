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
    """The base class of printable results. A subclass lists its paragraphs and tables once, for text and for HTML."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


@dataclasses.dataclass(frozen=True)
class Vocabulary:
    """The names that messages use for the strata, variables and parameters. By default, the package's own.

    Attributes:
        names: For each stratum that goes by another name, that name: "complier".
        plurals: The plural for each such stratum's patients: "compliers".
        given: The user's names for any of the "treatment", the "surrogate" and the "outcome".
    """

    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    plurals: Mapping[str, str] = dataclasses.field(default_factory=dict)
    rates: str = "surrogate rates"
    given: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def surrogate(self) -> str:
        """The name of the surrogate S in a sentence: the user's, or "the surrogate"."""
        return self.given.get("surrogate", "the surrogate")

    @property
    def outcome(self) -> str:
        """The name of the endpoint Y in a sentence: the user's, or "the endpoint"."""
        return self.given.get("outcome", "the endpoint")

    @property
    def positive(self) -> str:
        """The phrase for a positive surrogate (S = 1), worded to follow "with"."""
        return "S = 1"

    @property
    def have(self) -> str:
        """The verb phrase for having S = 1, worded to follow "would" or "can"."""
        return verb_for(self.positive)

    def noun(self, role: str) -> str:
        """The name in a sentence of the variable whose role is "surrogate" or "outcome"."""
        return self.surrogate if role == "surrogate" else self.outcome

    def name(self, stratum: str) -> str:
        """The display name of a principal stratum, such as "complier" for "helped"."""
        return self.names.get(stratum, stratum)

    def patients(self, *strata: str) -> str:
        """A phrase for the patients in some principal strata, worded to follow "the effect in"."""
        return listing(self.plurals.get(stratum, stratum) for stratum in strata)

    def describe(self, model: Any) -> str:
        """A phrase that names a `Model` by its assumptions, worded to follow "the"."""
        return model.describe()

    def term(self, variable: str) -> str:
        """The display name of a posterior variable, or of the parameter that a sensitivity analysis varies."""
        return variable

    def effect_in(self, stratum: str) -> str:
        """The display name of a stratum's principal effect, such as "ace[helped]"."""
        return f"ace[{stratum}]"

    def outcome_in(self, z: int, stratum: str) -> str:
        """The display name of a stratum's outcome probability in arm `z`, such as "delta[z=1, helped]"."""
        return f"delta[z={z}, {stratum}]"

    def share_in(self, trial: str, stratum: str) -> str:
        """The display name of a stratum's share of one trial, such as "pi[A, helped]"."""
        return f"pi[{trial}, {stratum}]"

    def remedy(self, code: str, plain: str) -> str:
        """Choose between two wordings of advice: here the one that names Python arguments, not the plain one."""
        return code


OWN_WORDS = Vocabulary()


class Phrasebook(dict[str, Callable[..., str]]):
    """A registry from message codes to functions that take a `Vocabulary` and named values, and return a sentence."""

    def add(self, wording: Callable[..., str]) -> Callable[..., str]:
        """Register a function that words a message, with the function's name as its code. For use as a decorator."""
        self[wording.__name__] = wording
        return wording

    def message(self, code: str, **values: Any) -> Message:
        """Word a coded message in the default vocabulary, keeping its code and values for a report to reword."""
        return Message(visible(self[code](OWN_WORDS, **values)), code, values)


def number(value: float, decimals: int = 3) -> str:
    """Format a number to fixed decimals, with no minus sign on one that rounds to zero."""
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _decimals(values: Iterable[float]) -> int:
    """The decimals to print: three, or enough to give the largest value two digits, as a rare endpoint needs."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return max(3, 1 - math.floor(math.log10(largest))) if largest > _ROUNDING else 3


def numbers(*values: float) -> list[str]:
    """Format related numbers, such as an estimate and its limits, with a common number of decimals."""
    return [number(float(value), _decimals(values)) for value in values]


def decimals_for(width: float) -> int:
    """The number of decimals that shows an interval's width to two significant digits."""
    return max(1 - math.floor(math.log10(width)), 0) if _ROUNDING < width < math.inf else 3


def rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """Format an estimate and its limits with enough decimals to show the interval's width to two digits.

    A limit keeps up to two more decimals if it would otherwise read as 0 or 1, which are the values of no effect.
    The estimate then keeps as many as it needs to stay within the printed limits.
    """
    estimate, lower, upper = float(estimate), float(lower), float(upper)  # NumPy's types round a tie differently
    width = upper - lower
    if not (math.isfinite(width) and width > _ROUNDING):
        return numbers(estimate, lower, upper)
    fewest = decimals_for(width)
    choices = range(fewest, fewest + 3)

    def limit(value: float) -> str:
        telling = (decimals for decimals in choices if round(value, decimals) not in (0, 1))
        return number(value, next(telling, fewest))

    least, most = limit(lower), limit(upper)
    inside = (decimals for decimals in choices if float(least) <= round(estimate, decimals) <= float(most))
    return [number(estimate, next(inside, fewest)), least, most]


def interval(estimate: float, lower: float, upper: float) -> str:
    """Format an estimate with its interval, as in "0.10 (0.05 to 0.15)"."""
    return "{} ({} to {})".format(*rounded(estimate, lower, upper))


def brief(value: float) -> str:
    """Format a number, such as a computed margin, to at most three significant digits."""
    return f"{float(f'{value:.3g}'):g}"


def percent(probability: float) -> str:
    """Format a Monte Carlo probability as a percentage, with "under 1%" and "over 99%" at the extremes."""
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


def shortened(label: str, most: int = 26) -> str:
    """A name cut to so many characters by dropping its middle, since names often differ only at the end."""
    text, end = visible(label), 2 * most // 5
    return text if len(text) <= most else f"{text[: most - end - 1]}…{text[-end:]}"


def a(noun: str) -> str:
    """Prefix "a" or "an" to a noun by its first letter, which is enough for the package's own nouns."""
    return f"{'an' if noun[0].lower() in 'aeiou' else 'a'} {noun}"


def verb_for(state: str) -> str:
    """The infinitive for being in a state: "have a response", or "be alive" for "being alive"."""
    first, _, rest = state.partition(" ")
    return f"be {rest}" if first == "being" else f"have {rest if first == 'having' else state}"


def trials_named(labels: Collection[str]) -> str:
    """A phrase that names trials by their labels, as in "trial A" or "trials A and B"."""
    return f"trial{'s' * (len(labels) > 1)} {listing(labels)}"


def warning_blocks(warnings: Iterable[str]) -> list[str]:
    """A result's warnings as paragraphs to print after it, each opening with "Warning:"."""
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
    """Round tables and escape control characters in printed blocks, so that no user's text can act on the display."""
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
    """The hanging indent that aligns a list item's wrapped lines after its bullet or number."""
    mark = re.match(r"(-|\d\.) ", paragraph)
    return " " * mark.end() if mark else ""


def as_text(blocks: Iterable[Block]) -> str:
    """Render paragraphs and tables as wrapped and aligned text for a terminal."""
    return "\n".join(
        textwrap.fill(block, WIDTH, subsequent_indent=_hanging(block), break_on_hyphens=False)
        if isinstance(block, str)
        else block.to_string(float_format=number, na_rep="-")
        for block in _shown(blocks)
    )


def as_html(blocks: Iterable[Block]) -> str:
    """Render paragraphs and tables as HTML for a notebook, with all text escaped."""
    return "\n".join(
        f"<p>{html.escape(block)}</p>"
        if isinstance(block, str)
        else block.to_html(float_format=number, na_rep="-", border=0, escape=True)
        for block in _shown(blocks)
    )


class _Bar(tqdm):
    """A progress bar that appears after its delay even with no update yet, as when a program is compiling."""

    def __init__(self, **options: Any) -> None:
        self._timer = threading.Timer(_DELAY + 0.1, self.update, [0])
        super().__init__(delay=_DELAY, **options)
        if not self.disable and not exiting():
            self._timer.start()

    def close(self) -> None:
        self._timer.cancel()
        super().close()


def progress_bar(description: str, show: bool) -> tqdm:
    """A progress bar on standard error, updated in fractions of the whole, that appears after two seconds."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    # The total has room for rounding in the sum of the fractions.
    style = {"leave": False, "bar_format": layout, "miniters": 0}
    pause = 0.2 if sys.stderr and sys.stderr.isatty() else 2  # a log or a notebook keeps every update
    return _Bar(total=1 + 1e-9, desc=visible(description), disable=not show, mininterval=pause, **style)
