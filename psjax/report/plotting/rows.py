"""Figures with an interval on each row: the strata's effects against the margin, and the trials' forest plot."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psjax.bayes.posterior import Posterior, check_posterior
from psjax.core.display import interval, percent, shortened, verb_for
from psjax.core.errors import visible
from psjax.data.effects import TrialEffects, Z, check_effects
from psjax.model.families.family import family_of
from psjax.report.plotting.drawing import (
    COLOURS,
    LITERAL,
    MARKERS,
    Names,
    effect_on,
    figure_of,
    panels_of,
    plain_axes,
    set_scale,
    stratum_name,
    subplots,
)
from psjax.surrogate.criteria import check_margin

_FEW = 0.02
_SIDES = {1: ("← harm", "benefit →"), -1: ("← benefit", "harm →")}


def answer(
    posterior: Posterior,
    *,
    margin: float | None = None,
    ax: Axes | None = None,
    names: Names = None,
    members: Mapping[str, str] | None = None,
    instrument: Sequence[float] | None = None,
) -> Figure:
    """Plot each stratum's effect, credible interval and share of patients against the band of negligible effects.

    This is the figure on a report's first screen.

    Args:
        posterior, ax, names: As for `effects`.
        margin: The largest effect that counts as none. Without it, there is no band and no side of benefit.
        members: For each stratum, a phrase that describes its patients.
        instrument: An instrumental-variable estimate with its lower and upper limit, for a last row.
    """
    check_posterior(posterior)
    table, shares, ax = posterior.summary(), posterior.shares()["estimate"], plain_axes(ax, (6, 3.6))
    rows: list[Any] = [
        (name, f"{percent(shares[name])} of patients", *table.loc[name, ["estimate", "lower", "upper"]])
        for name in table.index
    ]
    rows += [("helped", "instrumental variable", *instrument)] if instrument is not None else []
    # A stratum that hardly anyone is in has a wide interval, which must not squeeze the rest.
    extents = (row[2:] if row[0] == "helped" or shares[row[0]] >= _FEW else row[2:3] for row in rows)
    ends = [0.0, *(end for extent in extents for end in extent if np.isfinite(end))]
    if margin is not None:
        margin = check_margin(margin, posterior.trials)
        ax.axvspan(-margin, margin, color="0.87", linewidth=0, zorder=0)
        ends += [-1.6 * margin, 1.6 * margin]
    left, right = np.array([min(ends), max(ends)]) + 0.06 * (np.ptp(ends) or 1) * np.array([-1, 1])
    for place, (stratum, note, estimate, lower, upper) in enumerate(rows):
        colour, by_model = COLOURS[stratum], place < len(table)
        ax.hlines(-place, max(lower, left), min(upper, right), colour, linewidth=3)
        for edge, arrow, beyond in ((left, "<", lower < left), (right, ">", upper > right)):
            ax.plot([edge] * int(beyond), [-place] * int(beyond), arrow, color=colour, markersize=8, clip_on=False)
        marker = {"markerfacecolor": colour if by_model else "white", "markeredgecolor": "black", "markersize": 6.5}
        ax.plot(estimate, -place, MARKERS[stratum], color=colour, markeredgewidth=0.8, **marker)  # type: ignore[arg-type]
        assumed = by_model and not posterior.model.structure.estimated[place]
        size = "0\n(assumed)" if assumed else interval(estimate, lower, upper).replace(" (", "\n(")
        ax.annotate(size, (1, -place), (9, 0), ax.get_yaxis_transform(), "offset points", va="center", fontsize=9)
        who = (members or {}).get(stratum) if by_model else None
        _label_row(ax, -place, stratum_name(stratum, names), [*filter(None, [who]), note])
    if members and (surrogate := (names or {}).get("surrogate")):
        heading = textwrap.fill(visible(f"Would {verb_for(surrogate)}:"), 22, max_lines=3, placeholder="…")
        style: dict[str, Any] = {"ha": "right", "va": "bottom", "fontsize": 8.5, "color": "0.3", "style": "italic"}
        ax.annotate(heading, (0, 1), (-9, -4), "axes fraction", "offset points", **style, **LITERAL)
    ax.axvline(0, color="0.3", linewidth=0.9, zorder=1)
    ax.set(xlim=(left, right), ylim=(0.5 - len(rows), 0.6), yticks=[])
    ax.locator_params(axis="x", nbins=5)
    ax.spines["left"].set_visible(False)
    label = effect_on(posterior.trials, names, "" if instrument is None else " of assignment")
    ax.set_xlabel(textwrap.fill(label, 46), **LITERAL)
    sides = ("← lower", "higher →") if margin is None else _SIDES[family_of(posterior.trials).sign]
    for x, side, text in zip((0, 1), ("left", "right"), sides, strict=True):
        ax.text(x, 1.01, text, transform=ax.transAxes, ha=side, va="bottom", fontsize=9, color="0.3")
    return figure_of(ax)


def _label_row(ax: Axes, y: float, name: str, notes: list[str]) -> None:
    place = {"xy": (0, y), "xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", "ha": "right"}
    ax.annotate(name, xytext=(-9, 6), va="baseline", fontweight="bold", **place, **LITERAL)  # type: ignore[arg-type]
    text = "\n".join(map(visible, notes))
    ax.annotate(text, xytext=(-9, 3), va="top", fontsize=8.5, color="0.3", **place, **LITERAL)  # type: ignore[arg-type]


def forest(
    effects: TrialEffects,
    *,
    ax: Axes | None = None,
    rows: Sequence[int] | None = None,
    titles: Sequence[str] | None = None,
) -> Figure:
    """Draw a forest plot of the trials' effects on the surrogate and on the endpoint, with 95% confidence intervals.

    Args:
        effects: As from `trial_effects` or `read_effects`.
        ax: Axes to replace with the two panels.
        rows: The indices of the trials to draw. The axis limits still cover all trials.
        titles: The titles of the two panels.
    """
    check_effects(effects)
    shown = np.arange(len(effects)) if rows is None else np.asarray(rows)
    if shown.ndim != 1 or shown.dtype.kind not in "iu" or not np.isin(shown, range(len(effects))).all():
        raise ValueError(f"rows is {rows!r}. Pass a list of whole numbers from 0 to {len(effects) - 1}.")
    ax = subplots((7.5, 1.4 + 0.2 * len(shown)))[1] if ax is None else ax
    figure, y = figure_of(ax), -np.arange(len(shown))
    (panels,) = panels_of(ax, [2])
    for place, (panel, axis) in enumerate(zip(panels, effects.axes, strict=True)):
        centre, error = getattr(effects, axis.role), getattr(effects, f"{axis.role}_se")
        # One very small trial must not squeeze the rest. Its interval runs off the edge.
        reach = Z * np.minimum(error, 3 * np.nanmedian(error))
        span = np.array([np.nanmin([*centre - reach, 0]), np.nanmax([*centre + reach, 0])])
        span += 0.04 * np.ptp(span) * np.array([-1, 1])
        lower, upper = (axis.shown((centre + sign * Z * error).clip(*span)[shown]) for sign in (-1, 1))
        panel.hlines(y, lower, upper, "0.15", linewidth=1.1)
        areas = 9 + 50 * (np.nanmin(error) / error[shown]) ** 2
        panel.scatter(axis.shown(centre[shown]), y, areas, "#0072B2", marker="s", linewidths=0, zorder=3)
        panel.axvline(axis.shown(0.0), color="0.45", linewidth=0.8, zorder=1)
        for row in y[1::2]:
            panel.axhspan(row - 0.5, row + 0.5, color="0.96", linewidth=0, zorder=0)
        set_scale(panel, "x", axis, span, most_ticks=5)
        title = titles[place] if titles else f"{axis.measure.capitalize()} for {axis.noun}"
        panel.set_title(textwrap.fill(visible(title), 32), fontsize="medium", **LITERAL)
        panel.set(ylim=(0.4 - len(shown), 0.6), yticks=[])
        panel.spines["left"].set_visible(False)
    panels[0].set_yticks(y, [shortened(effects.labels[at]) for at in shown], fontsize=9, **LITERAL)
    panels[0].tick_params(axis="y", length=0)
    return figure
