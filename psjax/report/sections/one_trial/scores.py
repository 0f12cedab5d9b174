"""The parts of a report on principal scores: their sensitivity analyses, and the checks of their weights."""

import math

from psjax.core.display import brief, number, percent
from psjax.report.document import Fold, Part, Picture, Table, amounts, figures, flags, intervals, texts
from psjax.report.plotting import MOST_COVARIATES
from psjax.report.sections.subject import figure_names
from psjax.report.words.settings import Setting, opening
from psjax.weighting.result import PrincipalScores
from psjax.weighting.sensitivity import PARAMETERS, ScoreSensitivity
from psjax.weighting.side_by_side import SideBySide

_HEADINGS = {"difference": "Difference between strata", "odds_ratio": "Odds ratio", "exclusion": "Direct effect"}


def _meaning(parameter: str, side: SideBySide, words: Setting) -> str:
    return {
        "difference": f"how far the mean outcome of {words.patients(side.moved)} exceeds that of the other stratum in "
        "their observed group under treatment, and falls short of it under control, at the same covariates",
        "odds_ratio": f"the odds ratio between a patient's values of {words.surrogate} under the two arms, which is 1 "
        "if they are independent and infinite under monotonicity",
        "exclusion": f"the direct effect of assignment in {words.unmoved}",
    }[parameter]


def tipping_point(side: SideBySide, words: Setting, stratum: str) -> str:
    """The sentence on how far principal ignorability can fail before a stratum's interval changes its message."""
    if (
        "difference" not in side.sensitivity
        or stratum not in (points := side.sensitivity["difference"].tipping_points()).index
    ):
        return ""
    excludes_zero, point = points.loc[stratum]
    table = side.sensitivity["difference"].summary()
    tried = table.index.get_level_values(0).max()
    mixed = "if the strata's mean outcomes, which it takes to be equal, differed by"
    opened = "Under principal ignorability, the interval would"
    if math.isnan(point):
        return (
            f"{opened} still {'exclude' if excludes_zero else 'include'} zero {mixed} up to {brief(tried)}"
            f"{'' if table['possible'].all() else ', or as far as their range allows'}."
        )
    return f"{opened} {'include' if excludes_zero else 'exclude'} zero {mixed} {float(f'{abs(point):.2g}'):g}."


def sensitivity(side: SideBySide, words: Setting) -> list[Part]:
    """For each assumption that can be varied, a figure, the tipping points and the numbers."""
    return [part for curve in side.sensitivity.values() for part in _curve(curve, side, words)]


def _curve(curve: ScoreSensitivity, side: SideBySide, words: Setting) -> list[Part]:
    parameter, points, table = curve.parameter, curve.tipping_points(), curve.summary()
    assumption, name = PARAMETERS[parameter].assumption, parameter.replace("_", "-")
    caption = f"Sensitivity to {assumption}, with 95% bands. The point is where the assumption holds."
    tipping = figures(points["tipping_point"], lambda value: f"{float(f'{value:.2g}'):g}")
    columns = {
        "Stratum": texts(map(words.name, points.index)),
        "Interval excludes zero": flags(points["excludes_zero"]),
        "Nearest value at which that changes": tipping._replace(
            cells=[
                "no change in range" if math.isnan(at) else cell
                for cell, at in zip(tipping.cells, points["tipping_point"], strict=True)
            ]
        ),
    }
    values, strata = (table.index.get_level_values(level) for level in (0, 1))
    numbers = {
        _HEADINGS[parameter]: figures(values, lambda value: f"{value:g}".replace("inf", "infinite")),
        "Stratum": texts(map(words.name, strata)),
        "Effect (95% interval)": intervals(table),
        "Means within range": flags(table["possible"]),
    }
    keywords = {"names": figure_names(words)}
    return [
        Picture("sensitivity", (curve,), keywords, caption, f"{caption} The tables have the numbers.", 2.6),
        Table(f"tipping-{name}", f"Tipping points for {assumption}, in {_meaning(parameter, side, words)}", columns),
        Fold(
            f"The sensitivity to {assumption} as numbers",
            [Table(f"score-sensitivity-{name}", f"The effects at each departure from {assumption}", numbers)],
        ),
    ]


def diagnostics(scores: PrincipalScores, words: Setting) -> list[Part]:
    """The weights' effective sample sizes, the share of negative scores, and the balance of the covariates."""
    sizes, table = scores.effective_sizes.round(), scores.balance()
    columns = {
        "Stratum": texts(map(words.name, sizes.index)),
        "Share of patients (95% interval)": intervals(scores.shares().loc[sizes.index], "%"),
        **{f"Effective sample size, {arm}": amounts(sizes[arm]) for arm in sizes},
    }
    negative = percent(scores.negative_share) if scores.negative_share else "none"
    said = f"The fitted share of {words.patients(scores.moved)} is negative for {negative} of the patients."
    caption = (
        "The difference in each covariate between the two observed groups that hold a stratum, in standard deviations. "
        "Weights that are right bring it near the grey band."
    )
    alternative = f"{caption} The largest after weighting is {table['after'].abs().max():.2f}."
    height = 1.3 + 0.19 * min(len(table) // len(sizes), MOST_COVARIATES)
    numbers = {
        "Covariate": texts(table.index.get_level_values("covariate")),
        "Stratum": texts(map(words.name, table.index.get_level_values("stratum"))),
        **{f"Weighted mean, {arm}": figures(table[arm], "{:.4g}".format) for arm in ("treated", "control")},
        **{
            f"{opening(when)} weighting": figures(table[when], lambda gap: number(gap, 2))
            for when in ("before", "after")
        },
    }
    return [
        Table("weights", "The strata under monotonicity, and the patients that their weights amount to", columns),
        said,
        Picture("balance", (scores,), {"names": figure_names(words)}, caption, alternative, height),
        Fold(
            "The balance as numbers", [Table("balance", "Each covariate's mean and standardised difference", numbers)]
        ),
    ]
