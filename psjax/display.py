"""How results print, in a terminal and in a notebook, and how long runs show progress."""

import html
import math
import sys
import textwrap
from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd
from tqdm import tqdm

from psjax.frozen import Frozen

Block: TypeAlias = str | pd.DataFrame
WIDTH = 100
_WHOLE_COLUMNS = ("ess_bulk", "ess_tail", "ess_median")


class Result(Frozen):
    """Base of everything printable: a subclass lists its paragraphs and tables once."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def number(value: float) -> str:
    """Three decimals, without the sign of a rounded zero."""
    return f"{round(value, 3) + 0.0:.3f}"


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
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def warning_blocks(warnings: Iterable[str]) -> list[str]:
    """A result's warnings, as they are printed after it."""
    return [f"Warning: {text}" for text in warnings]


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    whole = [name for name in _WHOLE_COLUMNS if name in table]
    shown = table.assign(**{name: table[name].map("{:.0f}".format) for name in whole})
    if shown.index.nlevels > 1:
        return shown
    # The index's name shares the header's line, instead of taking one of its own.
    return shown.rename_axis(index=None, columns=shown.index.name)


def as_text(blocks: Iterable[Block]) -> str:
    """Paragraphs wrapped and tables aligned for a terminal."""
    return "\n".join(
        textwrap.fill(block, WIDTH, subsequent_indent="  " if block.startswith("- ") else "", break_on_hyphens=False)
        if isinstance(block, str)
        else _rounded(block).to_string(float_format=number, na_rep="-")
        for block in blocks
    )


def as_html(blocks: Iterable[Block]) -> str:
    """The same blocks as HTML, with all text escaped."""
    return "\n".join(
        f"<p>{html.escape(block)}</p>"
        if isinstance(block, str)
        else _rounded(block).to_html(float_format=number, na_rep="-", border=0, escape=True)
        for block in blocks
    )


def progress_bar(description: str, show: bool) -> tqdm:
    """A bar on standard error, updated in fractions of the whole. It appears after two seconds."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
    # The total has room for rounding in the sum of the fractions.
    style = {"delay": 2, "leave": False, "bar_format": layout, "miniters": 0}
    pause = 0.2 if sys.stderr and sys.stderr.isatty() else 2  # a log or a notebook keeps every update
    return tqdm(total=1 + 1e-9, desc=description, disable=not show, mininterval=pause, **style)
