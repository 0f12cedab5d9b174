"""The effects under each set of assumptions, side by side. What is only bounded is shown as its bounds."""

import math
from collections.abc import Sequence

import pandas as pd

from psjax.analysis.findings import from_message
from psjax.core.display import interval
from psjax.data.quoting import quoted
from psjax.report.document import ABSENT, Column, Heading, Part, Picture, Table, bullets, intervals, percentages, texts
from psjax.report.sections.one_trial import scores
from psjax.report.sections.subject import Subject, figure_names
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import Setting
from psjax.report.words.topics.stratum import ASSUMED, one_direction, span
from psjax.weighting.side_by_side import SideBySide

BRACKETS = ", with bounds in square brackets"
_SUFFIXES = {
    "estimate": "",
    "lower": ", lower limit",
    "upper": ", upper limit",
    "lower_bound": ", lower bound",
    "upper_bound": ", upper bound",
}


def _column(rows: pd.DataFrame, cells: list[str]) -> Column:
    return Column(
        cells, {suffix: rows[name].tolist() for name, suffix in _SUFFIXES.items() if rows[name].notna().any()}
    )


def effects(rows: pd.DataFrame) -> Column:
    """A column of estimates with their intervals, and of bounds in square brackets."""

    def cell(estimate: float, lower: float, upper: float, lower_bound: float, upper_bound: float) -> str:
        if not math.isnan(estimate):
            return interval(estimate, lower, upper)
        if math.isnan(lower_bound):
            return ABSENT
        return "unbounded" if math.isinf(lower_bound) else f"[{span(lower_bound, upper_bound, ', ')}]"

    return _column(rows, [cell(*row) for row in rows[list(_SUFFIXES)].to_numpy()])


def shares(rows: pd.DataFrame) -> Column:
    """A column of shares, and of bounds on shares in square brackets."""
    bounded = (f"[{low:.0%}, {high:.0%}]" for low, high in rows[["lower_bound", "upper_bound"]].to_numpy())
    cells = [ABSENT if "nan" in text else text for text in bounded]
    known = zip(rows["estimate"].notna(), percentages(rows).cells, cells, strict=True)
    return _column(
        rows, [estimated.removesuffix(" (nan% to nan%)") if is_known else cell for is_known, estimated, cell in known]
    )


def under(table: pd.DataFrame, assumed: str, strata: Sequence[str]) -> pd.DataFrame:
    """The rows of `effects` or `shares` under one set of assumptions, with NaN for any stratum that has none."""
    return table.reindex(pd.MultiIndex.from_product([[assumed], strata]))


def key(side: SideBySide, words: Setting) -> str:
    """The note that says what bounds are, and what monotonicity means here."""
    monotone = f" Monotonicity means that {one_direction(words, side.ruled_out)}." * (not side.by_design)
    ignorable = " Principal ignorability means that the covariates explain how the strata differ in prognosis."
    return f"Bounds give the range of effects that even a huge trial could not narrow.{monotone}" + ignorable * (
        "ignorability" in side.effects.index.unique("assumed")
    )


def overview(side: SideBySide, words: Setting, stratum: str | None) -> Table:
    """The short answer's table: a row for each set of assumptions in the `stratum` asked about, or for each stratum."""
    if stratum in side.strata or len(side.strata) < 2:
        return _by_assumption(side, words, "overview", [stratum] if stratum in side.strata else side.strata)
    assumed = [name for name in side.effects.index.unique("assumed") if name != "exclusion"]
    columns = {
        "Stratum": texts(map(words.name, side.strata)),
        "Share": shares(under(side.shares, "randomisation", side.strata)),
    }
    columns |= {ASSUMED[name]: effects(under(side.effects, name, side.strata)) for name in assumed}
    return Table("overview", f"Effects on {words.quantity}, by what is assumed{BRACKETS}", columns)


def _by_assumption(side: SideBySide, words: Setting, name: str, shown: Sequence[str]) -> Table:
    table = pd.concat({stratum: side.of(stratum) for stratum in shown} or {"": side.of(None)})
    strata, assumed = (table.index.get_level_values(level) for level in (0, 1))
    bases = ["randomisation" if side.by_design or each == "randomisation" else "monotonicity" for each in assumed]
    points = effects(table)
    limits = ["unbounded" if math.isinf(low) else span(low, high) for low, high in table[["lower", "upper"]].to_numpy()]
    columns = {
        **({"Stratum": texts(map(words.name, strata))} if len(shown) > 1 else {}),
        "Assuming": texts(map(ASSUMED.get, assumed)),
        "Share": shares(side.shares.reindex(pd.MultiIndex.from_arrays([bases, strata]))),
        "Effect": points._replace(cells=[cell.partition(" (")[0] for cell in points.cells]),
        "95% interval": Column(limits, {}),
    }
    whom = f" in {words.patients(*shown)}" * (len(shown) == 1)
    return Table(name, f"Effects on {words.quantity}{whom}{BRACKETS}", columns)


def picture(side: SideBySide, words: Setting) -> Picture:
    """The figure of every estimate and bound."""
    caption = (
        "The effect under each set of assumptions. A bar is a pair of bounds, between which the data cannot choose. "
        "Any point is an estimate, and a thin line is the 95% interval."
    )
    if len(side.strata) > 1 and words.stratum:
        caption += (
            f" The question is about {words.patients(words.stratum)}, labelled {quoted(words.name(words.stratum))}."
        )
    rows = (" ".join(row) for row in _by_assumption(side, words, "", side.strata).rows)
    alternative = f"Effects on {words.quantity}, with shares and 95% intervals: {'; '.join(rows)}."
    height = 1.1 + 0.25 * (len(side.effects) + len(side.strata))
    return Picture("assumptions", (side,), {"names": figure_names(words)}, caption, alternative, height)


def section(subject: Subject) -> list[Part]:
    """The section that gives the effects under each set of assumptions, and what principal scores rest on."""
    if (side := subject.side_by_side) is None:
        return []
    words, present = subject.words, side.effects.index.unique("assumed")
    meanings = {
        "randomisation": "These bounds need no other assumption, and ignore sampling error. They come from giving a "
        "stratum the lowest or the highest outcomes of the group that holds it.",
        "monotonicity": f"It means that {one_direction(words, side.ruled_out)}. Any estimate below assumes it too.",
        "ignorability": "At the same covariates, the two strata in an observed group have the same mean outcome.",
        "exclusion": "Assignment has no effect in "
        f"{words.patients(*(name for name in side.strata if name in ('always', 'never')))}. This gives the "
        "instrumental-variable estimate, by the method of moments.",
        "trials": f"A stratum's outcomes are alike across trials, so differences in their {words.rates} identify it.",
    }
    overall = side.as_randomised
    names = {"surrogate": f"The chance of {words.positive}", "outcome": words.quantity[:1].upper() + words.quantity[1:]}
    columns = {"Quantity": texts(map(names.get, overall.index)), "Difference (95% interval)": intervals(overall)}
    doubts = [] if subject.evidence is None else [word(from_message(each), words) for each in side.warnings]
    return [
        f"Patients fall into strata by whether they would {words.have} under each assignment. No patient's stratum is "
        "observed, so its effect is only bounded unless more is assumed.",
        *[_by_assumption(side, words, "side-by-side", side.strata)] * bool(len(present)),
        *bullets([*(f"{ASSUMED[name]}: {meanings[name]}" for name in present), *doubts]),
        Table("as-randomised", "The intention-to-treat effects, in all patients as randomised", columns),
        *([Heading("How far the assumptions can fail"), *scores.sensitivity(side, words)] if side.sensitivity else []),
        *([Heading("The principal scores"), *scores.diagnostics(side.scores, words)] if side.scores else []),
    ]
