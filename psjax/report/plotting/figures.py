"""Figures of principal effects, stratum shares, bounds, sensitivity, cross-validation and simulation studies."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from psjax.bayes.posterior import Posterior, check_posterior
from psjax.checks.sensitivity import ARM_WORDS, MEANINGS, Sensitivity
from psjax.core.display import shortened
from psjax.core.errors import check_choice, check_level, check_type, visible
from psjax.report.plotting.drawing import (
    COLOURS,
    LITERAL,
    MARKERS,
    Names,
    effect_on,
    figure_of,
    plain_axes,
    stratum_name,
    subplots,
)
from psjax.report.plotting.one_trial import score_sensitivity
from psjax.simulation.study import Study
from psjax.surrogate.validation import CrossValidation
from psjax.weighting.sensitivity import ScoreSensitivity


def _legend(ax: Axes, lines: Sequence[Line2D] = ()) -> None:
    """Draw a legend above the axes. The labels of `lines` are a user's text, and are shown literally."""
    others = [pair for pair in zip(*ax.get_legend_handles_labels(), strict=True) if pair[0] not in lines]
    # The user's labels are set afterwards, since matplotlib leaves out one that starts with an underscore.
    handles, labels = zip(*others, *((line, "-") for line in lines), strict=True)
    legend = ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1,
        handletextpad=0.3,
        fontsize=9,
    )
    for text, line in zip(legend.get_texts()[len(others) :], lines, strict=True):
        text.set(text=line.get_label(), **LITERAL)


def _label_trials(ax: Axes, labels: Sequence[str]) -> None:
    shown = range(0, len(labels), 1 + len(labels) // 32)
    texts = [shortened(labels[at]) for at in shown]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    crowded = len(texts) * (1 + max(map(len, texts))) > 64
    ax.set_xticks(shown, texts, **LITERAL, **(slant if crowded else {}))
    ax.set(xlabel="Trial", xlim=(-0.6, len(labels) - 0.4))


def _side_by_side(ax: Axes, table: pd.DataFrame, names: Names) -> list[Any]:
    """Draw a table of intervals indexed by (group, stratum), with strata side by side, and return the groups."""
    groups, present = list(table.index.unique(0)), list(table.index.unique("stratum"))
    for position in range(1, len(groups), 2):
        ax.axvspan(position - 0.5, position + 0.5, color="0.96", linewidth=0, zorder=0)
    lines = []
    for order, stratum in enumerate(present):
        rows = table.xs(stratum, level="stratum").reindex(groups)
        x, colour = np.arange(len(groups)) + 0.18 * (order - (len(present) - 1) / 2), COLOURS[stratum]
        if "estimate" in rows:
            ax.vlines(x, rows["lower"], rows["upper"], colour, linewidth=1.4)
            lines += ax.plot(x, rows["estimate"], MARKERS[stratum], color=colour, markersize=4.5)
            continue
        if "ci_lower" in rows:
            ax.vlines(x, rows["ci_lower"], rows["ci_upper"], colour, linestyles="dotted", linewidth=1.2)
        ax.vlines(x, rows["lower"], rows["upper"], colour, linewidth=2.4)
        ends = np.concatenate([rows["lower"], rows["upper"]])
        lines += ax.plot(np.tile(x, 2), ends, MARKERS[stratum], color=colour, markersize=4)
        for at in x[rows["lower"].isna()]:
            ax.annotate("none", (at, 0), color="0.35", fontsize=6.5, rotation=90, ha="center", va="bottom")
    for line, stratum in zip(lines, present, strict=True):
        line.set_label(stratum_name(stratum, names))
    _legend(ax, lines)
    return groups


def _zero_line(ax: Axes, label: str) -> None:
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)
    ax.set_ylabel(textwrap.fill(label, 28), **LITERAL)


def effects(posterior: Posterior, *, ax: Axes | None = None, level: float = 0.95, names: Names = None) -> Figure:
    """Plot each principal effect's posterior density, median and credible interval. `names` renames the strata."""
    check_posterior(posterior)
    table = posterior.summary(level=level)
    ax = plain_axes(ax)
    for row, (stratum, estimate, lower, upper) in enumerate(table[["estimate", "lower", "upper"]].itertuples()):
        draws, colour = posterior.draws["ace"].sel(stratum=stratum).values.ravel(), COLOURS[stratum]
        if upper > lower:
            counts, edges = np.histogram(draws, 200, tuple(np.quantile(draws, [0.0005, 0.9995])))
            height = scipy.ndimage.gaussian_filter1d(counts.astype(float), 4)
            x, y = (edges[1:] + edges[:-1]) / 2, 0.72 * height / height.max() - row
            ax.fill_between(x, -row, y, color=colour, alpha=0.45, linewidth=0)
        ax.hlines(-row, lower, upper, colour, linewidth=2.5)
        ax.plot(estimate, -row, MARKERS[stratum], color=colour, markeredgecolor="black", markeredgewidth=0.6)
    ax.axvline(0, color="0.4", linewidth=0.8, zorder=0)
    ax.set_yticks(-np.arange(len(table)), [stratum_name(name, names) for name in table.index], **LITERAL)
    ax.set_xlabel(f"{effect_on(posterior.trials, names)}: posterior, median and {level:.0%} interval", **LITERAL)
    ax.set_ylim(0.7 - len(table), 0.9)
    return figure_of(ax)


def strata(posterior: Posterior, *, ax: Axes | None = None, level: float = 0.95, names: Names = None) -> Figure:
    """Plot the posterior median and credible interval of each principal stratum's share in each trial."""
    check_posterior(posterior)
    tail = (1 - check_level(level)) / 2
    ax = plain_axes(ax)
    ends = np.quantile(posterior.draws["pi"].values, [0.5, tail, 1 - tail], axis=(0, 1)).reshape(3, -1).T
    index = pd.MultiIndex.from_product([posterior.trials.labels, posterior.model.strata], names=["trial", "stratum"])
    _label_trials(ax, _side_by_side(ax, pd.DataFrame(ends, index, ["estimate", "lower", "upper"]), names))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(ylabel=f"Share of patients ({level:.0%} interval)", ylim=(0, None))
    return figure_of(ax)


def bounds(table: pd.DataFrame, *, ax: Axes | None = None, names: Names = None) -> Figure:
    """Plot each trial's bounds on the principal effects, from `psjax.bounds`. Confidence intervals are dotted."""
    if not isinstance(table, pd.DataFrame) or list(table.index.names) != ["trial", "stratum"]:
        raise TypeError('table must be the result of psjax.bounds(trials), or analysis.bounds["non_monotone"].')
    ax = plain_axes(ax)
    _label_trials(ax, _side_by_side(ax, table, names))
    _zero_line(ax, visible(f"Bounds on the effect on {(names or {}).get('quantity', 'the endpoint')}"))
    if not (table[["lower", "upper"]].abs() > 1 + 1e-9).any(axis=None):
        ax.set_ylim(-1.07, 1.07)
    return figure_of(ax)


def sensitivity(result: Sensitivity | ScoreSensitivity, *, ax: Axes | None = None, names: Names = None) -> Figure:
    """Plot the principal effects and their intervals at each value of a sensitivity parameter."""
    if isinstance(result, ScoreSensitivity):
        return score_sensitivity(result, ax, names)
    check_type("result", result, Sensitivity, "Pass the result of psjax.sensitivity or of scores.sensitivity().")
    ax = plain_axes(ax)
    values = _side_by_side(ax, result.summary(), names)
    _zero_line(ax, effect_on(result.trials, names))
    ax.set_xticks(range(len(values)), [f"{value:g}" for value in values])
    weight = f"Prior weight on {stratum_name('harmed', names)} (1 is flat, 0 is monotonicity)"
    labels = {"sigma": "Spread between trials, sigma (0 is homogeneity)", "harmed": weight}
    if result.arms:
        letter = "Y" if result.parameter == "missing_outcome" else "S"
        labels[result.parameter] = (
            f"Log odds ratio of {letter} = 1 where it is missing (0 is at random),\n{ARM_WORDS[result.arms]}"
        )
    label = labels.get(result.parameter, MEANINGS[result.parameter].replace("the prior", "Prior"))
    if names and (custom := names.get(f"by {result.parameter}")):
        label = textwrap.fill(visible(custom), 68)
    ax.set_xlabel(label, **LITERAL)
    ax.set_xlim(-0.5, len(values) - 0.5)
    return figure_of(ax)


def validation(result: CrossValidation, *, ax: Axes | None = None, names: Names = None) -> Figure:
    """Plot each trial's observed effect on the endpoint against its leave-one-trial-out prediction interval."""
    check_type(
        "result", result, CrossValidation, "Pass the result of psjax.cross_validate, or analysis.cross_validation."
    )
    table = result.summary()
    ax = plain_axes(ax)
    x = np.arange(len(table))
    width = min(7, 300 / len(x))
    ax.vlines(x, table["lower"], table["upper"], "0.8", linewidth=width, label=f"{result.level:.0%} interval")
    ax.plot(x, table["estimate"], "_", color="0.25", markersize=min(12, 400 / len(x)), label="predicted")
    for covered, marker, colour, label in ((True, "o", "black", "observed"), (False, "X", "#D55E00", "outside")):
        if (chosen := table["covered"].to_numpy() == covered).any():
            size = 5.5 if len(x) < 60 or not covered else 2.5
            ax.plot(x[chosen], table["observed"][chosen], marker, color=colour, markersize=size, label=label)
    _label_trials(ax, list(table.index))
    _zero_line(ax, effect_on(result.trials, names))
    _legend(ax)
    return figure_of(ax)


def study(result: Study, *, stratum: str = "always", ax: Sequence[Axes] | None = None) -> Figure:
    """Plot a simulation study's bias, RMSE and coverage for one stratum, with two Monte Carlo standard errors.

    Each scenario has a row. `ax` is three axes here, one for each measure. For a `CurveScenario`, `stratum` is
    "direct" or "slope".
    """
    check_type("result", result, Study, "Pass the result of psjax.study(scenarios).")
    summary = result.summary()
    check_choice("stratum", stratum, list(summary.index.unique(1)))
    table = summary.xs(stratum, level=1)
    panels: Any = subplots((10, 1.3 + 0.21 * len(table)), ncols=3, sharey=True)[1] if ax is None else ax
    if np.shape(panels) != (3,):
        raise ValueError("This figure has three panels. Pass three axes, as from plt.subplots(ncols=3).")
    rows = -np.arange(len(table))
    measures = (("bias", f"Bias in {stratum}", 0), ("rmse", "RMSE", 0), ("coverage", "Coverage", result.level))
    for panel, (name, title, target) in zip(panels, measures, strict=True):
        style: dict[str, Any] = {
            "fmt": MARKERS.get(stratum, "o"),
            "color": COLOURS.get(stratum, "0.2"),
            "markersize": 4,
        }
        plain_axes(panel).errorbar(table[name], rows, xerr=2 * table[f"{name}_se"], **style)
        panel.axvline(target, color="0.4", linewidth=0.8, zorder=0)
        panel.set(xlabel=title, ylim=(0.4 - len(table), 0.6), yticks=rows)
        panel.tick_params(labelleft=panel is panels[0])
        panel.grid(axis="y", color="0.93")
    panels[0].set_yticks(rows, list(map(visible, table.index)), fontsize=8.5, **LITERAL)
    return figure_of(panels[0])
