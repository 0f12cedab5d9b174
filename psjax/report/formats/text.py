"""The report as plain text for a terminal: the summary alone, or every section."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence

from psjax.core.display import WIDTH
from psjax.core.errors import visible
from psjax.report.document import Code, Fold, Heading, Items, Part, Section, Table, unfolded
from psjax.report.short.summary import Summary

MOST_LINES = 35
_USUAL_LINES, _MOST_CAVEATS = 27, 3
_MOST_ROWS, _FEW_ROWS = 10, 4
_GAP = "  "


def _wrapped(text: str, mark: str = "", most: int | None = None) -> list[str]:
    """Wrap a paragraph to at most `most` lines, escaping control characters so that it cannot act on the terminal."""
    hanging = " " * len(mark)
    layout = {"initial_indent": mark, "subsequent_indent": hanging, "placeholder": " ...", "max_lines": most}
    return textwrap.wrap(visible(text), WIDTH, break_on_hyphens=False, **layout)  # type: ignore[arg-type]


def short(summary: Summary) -> str:
    """The report's summary in at most `MOST_LINES`. Only data-specific caveats are added past its usual length."""
    usual = _with_rows(summary, _MOST_ROWS)
    for shown in range(min(len(summary.caveats), _MOST_CAVEATS), 1, -1):
        if len(lines := _short(usual, shown, None)) <= (MOST_LINES if shown <= summary.n_specific else _USUAL_LINES):
            return "\n".join(lines)
    # Sentences stay whole at the cost of the table's later rows, then of the key, and then of its other rows. Only very
    # long names cost paragraphs their ends.
    with_key = (_with_rows(summary, n_rows) for n_rows in range(_MOST_ROWS, _FEW_ROWS - 1, -1))
    without_key = (_with_rows(summary, n_rows)._replace(key="") for n_rows in range(_MOST_ROWS, -1, -1))
    whole = (_short(each, 1, None) for each in itertools.chain(with_key, without_key))
    cut = (_short(each, 1, most) for most in (4, 3, 2, 1) for each in (usual, _with_rows(summary, 0)))
    return "\n".join(next(lines for lines in itertools.chain(whole, cut) if len(lines) <= MOST_LINES))


def _with_rows(summary: Summary, n_rows: int) -> Summary:
    """A summary with at most so many rows in its table, whose caption says if it has more."""
    table = summary.effects
    if n_rows >= len(table.rows):
        return summary
    columns = {heading: column._replace(cells=column.cells[:n_rows]) for heading, column in table.columns.items()}
    caption = f"{table.caption} ({n_rows} of {len(table.rows):,} rows)"
    return summary._replace(effects=table._replace(caption=caption, columns=columns))


def _short(summary: Summary, shown: int, most: int | None) -> list[str]:
    caveats, lines = summary.caveats[:shown], _answer(summary, most)
    if caveats:
        part = f" ({len(caveats)} of {summary.n_caveats})" * (summary.n_caveats > len(caveats))
        lines += ["", f"Main caveat{'s' * (len(caveats) > 1)}{part}:"]
        lines += (line for text in caveats for line in _wrapped(text, "- ", most))
    lines += _next(summary, most)
    return [*lines, "For everything: --full or to_text(full=True). For a page to send: --html or to_html(path)."]


def _next(summary: Summary, most: int | None) -> list[str]:
    return [*_wrapped(f"Next: {summary.advice}", most=most), *_wrapped(summary.code, "    ")]


def _answer(summary: Summary, most: int | None) -> list[str]:
    lines = [*_wrapped(summary.question, most=most), *_wrapped(summary.read, most=most), ""]
    lines += (line for text in summary.warnings for line in _wrapped(f"WARNING. {text}", most=most and 2 * most))
    lines += _wrapped(f"{summary.answer.upper()}. {summary.reason}", most=most and most + 2)
    for question, answer, numbers, reservation in summary.points:
        but = f", but {reservation}" * bool(reservation)
        asked, mark = f"{question} {answer.upper()}{but}{'.' * bool(answer)}", "- "
        separate = [*_wrapped(asked, mark), *_wrapped(numbers, " " * len(mark), most)]
        together = _wrapped(f"{asked} {numbers}", mark, most and max(2 * most, len(_wrapped(asked, mark)) + 1))
        lines += together if len(together) < len(separate) else separate
    lines += _wrapped(summary.unaddressed, most=most)
    lines += _wrapped(summary.key, most=most)
    lines += ["", *_table(summary.effects, most)] if summary.effects.rows else []
    lines += _wrapped(summary.beneath, most=most)
    return (
        [*lines, "", *_wrapped(f"FORECAST. {summary.forecast}", most=most and 3 * most + 2)]
        if summary.forecast
        else lines
    )


def full(summary: Summary, sections: Sequence[Section]) -> str:
    """The whole report as plain text: the answer, and then every section without its figures."""
    lines = [*_answer(summary, None), "", *_next(summary, None)]
    for title, parts in sections:
        lines += ["", "", title.upper()]
        worded = (part for part in parts if not isinstance(part, Fold) or any(map(_part, part.parts)))
        for block in filter(None, map(_part, unfolded(worded))):
            lines += ["", *block]
    return "\n".join(lines)


def _part(part: Part) -> list[str]:
    match part:
        case str():
            return _wrapped(part)
        case Heading(text):
            return [visible(text), "-" * len(text)]
        case Items(items):
            return [line for item in items for line in _wrapped(" ".join(item).strip(), "- ")]
        case Code(lines):
            return [f"    {visible(line)}".rstrip() for line in lines]
        case Table():
            return _table(part)
    return []


def _table(table: Table, most: int | None = None) -> list[str]:
    lines = _wrapped(f"{table.caption}:", most=most)
    if not table.prose:
        return [*lines, *_aligned(table, most)]
    _, *headings = table.columns
    for name, *cells in table.rows:
        if len(cells) == 1:
            lines += _wrapped(f"{name}: {cells[0]}", "- ")
            continue
        lines += _wrapped(name, "- ")
        lines += (line for pair in zip(headings, cells, strict=True) for line in _wrapped(": ".join(pair), "    "))
    return lines


def _aligned(table: Table, most: int | None) -> Iterator[str]:
    """A table's lines, with aligned columns and wrapped headings. Excess columns go below, beside the first again."""
    cells = [[visible(cell) for cell in column.cells] for column in table.columns.values()]
    headings = [visible(heading) for heading in table.columns]
    least = [
        min(max(map(len, [*column, *heading.split()])), 2 * WIDTH // 3)
        for heading, column in zip(headings, cells, strict=True)
    ]
    for widest in (WIDTH, 32, 24, 16, 12):
        widths = [max(width, min(len(heading), widest)) for width, heading in zip(least, headings, strict=True)]
        if sum(widths) + len(_GAP) * (len(widths) - 1) <= WIDTH:
            break
    groups = [[0]]
    for place in range(1, len(widths)):
        if groups[-1][1:] and sum(widths[at] + len(_GAP) for at in groups[-1]) + widths[place] > WIDTH:
            groups.append([0])
        groups[-1].append(place)
    pads = [str.rjust if column.right else str.ljust for column in table.columns.values()]
    for group in groups:
        for row, limit in ((headings, most), *((body_row, None) for body_row in zip(*cells, strict=True))):
            stacks = [textwrap.wrap(row[at], widths[at], max_lines=limit, placeholder="...") for at in group]
            height = max(map(len, stacks))
            for stack in stacks:
                blanks = [""] * (height - len(stack))
                stack[:] = blanks + stack if row is headings else stack + blanks
            for line in zip(*stacks, strict=True):
                yield _GAP.join(pads[at](text, widths[at]) for at, text in zip(group, line, strict=True)).rstrip()
