"""Figures of one trial's estimates: the effects under each set of assumptions, and the balance of covariates."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from psjax.core.display import shortened
from psjax.core.errors import check_type, visible
from psjax.report.plotting import MOST_COVARIATES
from psjax.report.plotting.drawing import (
    COLOURS,
    LITERAL,
    MARKERS,
    Names,
    effect_on,
    figure_of,
    panels_of,
    plain_axes,
    stratum_name,
    subplots,
)
from psjax.report.words.topics.stratum import ASSUMED
from psjax.weighting.balance import NEGLIGIBLE_IMBALANCE
from psjax.weighting.result import PrincipalScores
from psjax.weighting.sensitivity import PARAMETERS, ScoreSensitivity
from psjax.weighting.side_by_side import SideBySide

_AXES = {
    "difference": "Difference between the two strata's means in a group",
    "ratio": "Ratio of the two strata's means in a group",
    "odds_ratio": "Odds ratio between a patient's values under the two arms",
    "exclusion": "Direct effect of assignment",
}


def assumptions(result: SideBySide, *, ax: Axes | None = None, names: Names = None) -> Figure:
    """Plot each stratum's effect under each set of assumptions, from `analysis.side_by_side`.

    A bar is a pair of bounds, a point is an estimate, and a thin line is the 95% interval.
    """
    check_type("result", result, SideBySide, "Pass analysis.side_by_side.")
    table = result.effects
    ax = plain_axes(ax, (6.5, 1.2 + 0.27 * (len(table) + len(result.strata))))
    # Bounds that span the whole range must not squeeze the rest, and run off the edge.
    widths = (table["upper"] - table["lower"]).replace(np.inf, np.nan)
    ends = [0.0, *table.loc[widths <= 4 * widths.median(), ["lower", "upper"]].to_numpy().ravel()]
    left, right = np.array([min(ends), max(ends)]) + 0.06 * (np.ptp(ends) or 1) * np.array([-1, 1])
    y, labels = 0, {}
    for stratum in result.strata:
        place: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", "ha": "right"}
        ax.annotate(stratum_name(stratum, names), (0, y), (-4, 0), va="center", fontweight="bold", **place, **LITERAL)
        for assumed, row in result.of(stratum).iterrows():
            y, colour = y - 1, COLOURS[stratum]
            labels[y] = ASSUMED[assumed]
            ax.hlines(y, max(row["lower"], left), min(row["upper"], right), colour, linewidth=1.3)
            least, most = row[["lower_bound", "upper_bound"]].clip(left, right)
            ax.hlines(y, least, most, colour, linewidth=7, alpha=0.55)
            ax.plot(row["estimate"], y, MARKERS[stratum], color=colour, markeredgecolor="black", markeredgewidth=0.7)
            for edge, arrow, beyond in ((left, "<", row["lower"] < left), (right, ">", row["upper"] > right)):
                ax.plot([edge] * int(beyond), [y] * int(beyond), arrow, color=colour, markersize=7, clip_on=False)
        y -= 1
    ax.axvline(0, color="0.3", linewidth=0.9, zorder=1)
    ax.set(xlim=(left, right), ylim=(y + 0.3, 0.6))
    ax.set_yticks(list(labels), list(labels.values()), fontsize=9)
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=5)
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(textwrap.fill(effect_on(result.trials, names), 46), **LITERAL)
    return figure_of(ax)


def balance(result: PrincipalScores, *, ax: Axes | None = None, names: Names = None) -> Figure:
    """Plot each covariate's standardised difference between the arms in each stratum, before and after weighting.

    The grey band holds the differences under 0.1. Of many covariates, the 30 least balanced are drawn.
    """
    check_type("result", result, PrincipalScores, "Pass the result of psjax.principal_scores.")
    table = result.balance()
    worst = table["after"].abs().groupby(level="covariate", sort=False).max()
    shown = worst.index[worst.rank(method="first", ascending=False) <= MOST_COVARIATES]
    ax = subplots((7.5, 1.5 + 0.2 * len(shown)))[1] if ax is None else ax
    figure, y = figure_of(ax), -np.arange(len(shown))
    (panels,) = panels_of(ax, [len(result.strata)])
    reach = 1.1 * max(table[["before", "after"]].abs().to_numpy().max(), 1.5 * NEGLIGIBLE_IMBALANCE)
    for panel, stratum in zip(panels, result.strata, strict=True):
        rows = table.xs(stratum, level="stratum").loc[shown]
        panel.axvspan(-NEGLIGIBLE_IMBALANCE, NEGLIGIBLE_IMBALANCE, color="0.9", linewidth=0, zorder=0)
        panel.hlines(y, rows["before"], rows["after"], "0.65", linewidth=0.8, zorder=1)
        panel.plot(rows["before"], y, "o", color="0.35", markerfacecolor="white", markersize=4.5)
        panel.plot(rows["after"], y, "o", color=COLOURS[stratum], markersize=4.5)
        panel.set(xlim=(-reach, reach), ylim=(0.4 - len(shown), 0.6), yticks=[])
        panel.set_title(textwrap.fill(stratum_name(stratum, names), 18), fontsize="medium", **LITERAL)
        panel.spines["left"].set_visible(False)
    panels[0].set_yticks(y, list(map(shortened, shown)), fontsize=9, **LITERAL)
    panels[0].tick_params(axis="y", length=0)
    panels[len(panels) // 2].set_xlabel("Standardised difference")
    keys = [
        Line2D([], [], marker="o", linestyle="", color="0.35", markerfacecolor=fill, label=label)
        for fill, label in (("white", "before"), ("0.35", "after weighting"))
    ]
    panels[-1].legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, handlelength=1)
    return figure


def score_sensitivity(result: ScoreSensitivity, ax: Axes | None, names: Mapping[str, str] | None) -> Figure:
    """Plot the effects against a departure from an assumption, with their 95% bands, in a panel for each stratum."""
    table, null = result.summary(), PARAMETERS[result.parameter].null
    values, strata = table.index.unique(0), table.xs(null).index
    x = dict(zip(values, range(len(values)) if result.parameter == "odds_ratio" else values, strict=True))
    ax = subplots((7.5, 3.0))[1] if ax is None else ax
    figure, (panels,) = figure_of(ax), panels_of(ax, [len(strata)])
    for panel, stratum in zip(panels, strata, strict=True):
        rows = table.xs(stratum, level="stratum")
        places = [x[value] for value in rows.index]
        panel.fill_between(places, rows["lower"], rows["upper"], color=COLOURS[stratum], alpha=0.25, linewidth=0)
        panel.plot(places, rows["estimate"], color=COLOURS[stratum])
        panel.plot(
            x[null], rows.at[null, "estimate"], MARKERS[stratum], color=COLOURS[stratum], markeredgecolor="black"
        )
        panel.axhline(0, color="0.4", linewidth=0.8, zorder=1)
        panel.set_title(textwrap.fill(stratum_name(stratum, names), 18), fontsize="medium", **LITERAL)
        if result.parameter == "odds_ratio":
            ticks = values[::-2][::-1] if len(values) > 5 else values
            panel.set_xticks([x[value] for value in ticks], [f"{value:g}".replace("inf", "∞") for value in ticks])
    panels[0].set_ylabel(textwrap.fill(effect_on(result.trials, names), 28), **LITERAL)
    panels[len(panels) // 2].set_xlabel(textwrap.fill(visible(_AXES[result.parameter]), 100 // (1 + (len(panels) > 1))))
    return figure
