"""What a report is made of. The sections say what it holds, and the formats how that is written."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from psjax.core.display import decimals_for, number, percent, rounded

ABSENT = "-"


class Column(NamedTuple):
    """A column's cells as a reader sees them, and its unrounded `values` by the suffix of their CSV heading.

    Numbers and short words line up on the `right`.
    """

    cells: list[str]
    values: dict[str, list[Any]]
    right: bool = True


class Table(NamedTuple):
    """A table of the report. `key` names its CSV file, and the cells of a `prose` table are sentences."""

    key: str
    caption: str
    columns: dict[str, Column]
    prose: bool = False

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The table's cells, row by row."""
        return list(zip(*(column.cells for column in self.columns.values()), strict=True))

    def to_frame(self) -> pd.DataFrame:
        """The table's unrounded values, with each limit of an interval in its own column."""
        return pd.DataFrame(
            {name + ending: values for name, column in self.columns.items() for ending, values in column.values.items()}
        )


class Picture(NamedTuple):
    """A figure that is yet to be drawn, by the function of that name. `alternative` says what it shows, in words.

    `reword` is applied to psjax's own words in its legend and on its axes.
    """

    function: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    caption: str
    alternative: str
    height: float = 3.3
    reword: Callable[[str], str] = str


class Heading(NamedTuple):
    """The heading of a part of a section."""

    text: str


class Items(NamedTuple):
    """A list. An item may open with some words that stand out."""

    items: Sequence[tuple[str, str]]


class Code(NamedTuple):
    """Lines to be typed or compared. Only here may a name from the code appear."""

    lines: Sequence[str]


class Fold(NamedTuple):
    """Detail that a screen hides until it is asked for."""

    title: str
    parts: "list[Part]"


Part: TypeAlias = str | Table | Picture | Heading | Items | Code | Fold


class Section(NamedTuple):
    """A titled part of the report."""

    title: str
    parts: list[Part]


def unfolded(parts: Iterable[Part]) -> Iterator[Part]:
    """Lists every part of a report, with each collapsible section replaced by a heading and its contents."""
    for part in parts:
        if isinstance(part, Fold):
            yield from (Heading(part.title), *unfolded(part.parts))
        else:
            yield part


def reworded(node: Any, reword: Callable[[str], str]) -> Any:
    """Any part of a report with its sentences, captions and headings passed through a function. Code is left alone."""
    match node:
        case str():
            return reword(node)
        case Code():
            return node
        case Column():
            return node._replace(cells=reworded(node.cells, reword))
        case Table():
            columns = {reword(heading): reworded(column, reword) for heading, column in node.columns.items()}
            return node._replace(caption=reword(node.caption), columns=columns)
        case Picture():
            return node._replace(caption=reword(node.caption), alternative=reword(node.alternative), reword=reword)
        case tuple() | list():
            return getattr(node, "_make", type(node))(reworded(part, reword) for part in node)
    return node


def bullets(texts: Iterable[str]) -> list[Part]:
    """A bulleted list of sentences, or nothing if there are none."""
    items = [("", text) for text in texts]
    return [Items(items)] if items else []


def texts(values: Iterable[object]) -> Column:
    """A column of labels or sentences."""
    cells = list(map(str, values))
    return Column(cells, {"": cells}, right=False)


def figures(values: Iterable[Any], show: Callable[[Any], str]) -> Column:
    """A column of numbers, each written by `show`, with a dash for NaN."""
    listed = list(values)
    return Column([ABSENT if math.isnan(value) else show(value) for value in listed], {"": listed})


def amounts(values: Iterable[float]) -> Column:
    """A column of numbers of patients or rows, which weights for censoring can make fractional."""
    return figures(values, lambda value: f"{round(value, 2):,.10g}")


def chances(values: Iterable[float]) -> Column:
    """A column of simulated probabilities, as percentages."""
    return figures(values, percent)


def flags(values: Iterable[object]) -> Column:
    """A column of truth values, as "yes" and "no"."""
    return texts("yes" if value else "no" for value in values)._replace(right=True)


def with_limits(estimate: float, lower: float, upper: float, *, unit: str = "", decimals: int | None = None) -> str:
    """An estimate with its interval as text, allowing for missing parts. The `unit` "%" makes percentages."""
    values = [value * (100 if unit else 1) for value in (estimate, lower, upper)]
    shown = rounded(*values) if decimals is None else [number(value, decimals) for value in values]
    middle, least, most = (text + unit for text in shown)
    if math.isnan(lower) and math.isnan(estimate):
        return ABSENT
    if lower == estimate == upper:
        return f"{values[0]:.3g}{unit}"
    limits = "unbounded" if math.isinf(lower) or math.isinf(upper) else f"{least} to {most}"
    return f"{'not estimable' if math.isnan(estimate) else middle} ({limits})"


def common_decimals(table: pd.DataFrame) -> int:
    """The decimals for rows that are compared with each other: those that suit their median interval."""
    widths = (table["upper"] - table["lower"]).dropna()
    return decimals_for(widths.median() if len(widths) else math.nan)


def intervals(table: pd.DataFrame, unit: str = "", *, alike: bool = False) -> Column:
    """A column of intervals from `estimate`, `lower` and `upper`, rounded each by its width or all `alike`."""
    estimate, lower, upper = (table[name].tolist() for name in ("estimate", "lower", "upper"))
    decimals = common_decimals(table) if alike else None
    cells = [with_limits(*row, unit=unit, decimals=decimals) for row in zip(estimate, lower, upper, strict=True)]
    return Column(cells, {"": estimate, ", lower limit": lower, ", upper limit": upper})


def percentages(table: pd.DataFrame) -> Column:
    """A column of shares with their intervals, in whole percentages."""
    rows = table[["estimate", "lower", "upper"]].to_numpy()
    return intervals(table)._replace(cells=["{:.0%} ({:.0%} to {:.0%})".format(*row) for row in rows.clip(0, 1)])


def statements(key: str, caption: str, headings: Sequence[str], rows: Mapping[str, Sequence[str]]) -> Table:
    """A table of sentences, from its headings and its rows by name."""
    columns = zip(*((name, *rest) for name, rest in rows.items()), strict=True)
    return Table(key, caption, dict(zip(headings, map(texts, columns), strict=True)), prose=True)
