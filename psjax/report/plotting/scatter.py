"""The scatter plot of trials' effects on the endpoint against their effects on the surrogate."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from psjax.core.display import shortened
from psjax.core.errors import check_level, check_type, visible
from psjax.data.effects import Axis, TrialEffects, Z
from psjax.report.plotting.drawing import BLUE, LITERAL, VERMILION, figure_of, plain_axes, set_scale
from psjax.surrogate.trial_level.result import TrialLevel

_MOST_NAMED, _NAMED_IN_A_CROWD = 30, 6
_BACKDROP = {"facecolor": "white", "alpha": 0.55, "linewidth": 0, "pad": 0.5}
_NAME_STYLE: dict[str, Any] = {"fontsize": 7.5, "color": "0.2", "zorder": 4, "in_layout": False, "bbox": _BACKDROP}
Span = Float[np.ndarray, " 2"]


def trial_level(
    meta: TrialLevel,
    *,
    ax: Axes | None = None,
    level: float = 0.95,
    titles: Sequence[str] | None = None,
    group: str | None = None,
) -> Figure:
    """Plot the trials' paired effects, with the regression line, prediction band and surrogate threshold effect.

    The band is for a new trial's true effect. A circle's area grows with the precision on the endpoint. Ratios have
    logarithmic axes. Up to 30 trials are named where they fit; of more, the 6 most precise. `titles` label the axes.
    With groups, it is of one `group`; or by default of all trials, with the band for a group not yet seen.
    """
    check_type("meta", meta, TrialLevel, "Pass the result of psjax.trial_level, or analysis.trial_level.")
    if not (shown := meta.effects.in_group(group) & meta.effects.complete).any():
        raise ValueError("No trial of that group has both effects. Use plots.groups, which shows its line alone.")
    effects, level = meta.effects.take(shown), check_level(level)
    (x, y), ax = effects.axes, plain_axes(ax, (7.5, 5.2))
    threshold = meta.threshold_effect(level=level, group=group)
    x_span = padded_span(np.append(effects.surrogate, threshold.estimate), effects.surrogate_se)
    y_span = padded_span(effects.outcome, effects.outcome_se)
    draw_band(ax, (x, y), meta.band(np.linspace(x_span[0], x_span[1], 31), level=level, group=group), y_span, level)
    if threshold.exists:
        at = float(x.shown(threshold.estimate))
        ax.axvline(at, color=VERMILION, linestyle="--", linewidth=1.4, label=f"threshold effect, {at:.3g}")
    places = np.column_stack([x.shown(effects.surrogate), y.shown(effects.outcome)])
    areas = circles(ax, effects, places)
    _set_axis(ax, "x", x, x_span, titles[0] if titles else None)
    _set_axis(ax, "y", y, y_span, titles[1] if titles else None)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.2, markerscale=0.6)
    _name_trials(ax, effects.labels, places, areas)
    return figure_of(ax)


def draw_band(ax: Axes, axes: tuple[Axis, Axis], band: pd.DataFrame, y_span: Span, level: float) -> None:
    """Draw a line across trials with its prediction band, and the two lines of no effect."""
    (x, y), y_clip = axes, y_span + np.ptp(y_span) * np.array([-1, 1])  # an unbounded band fills the figure
    grid, (centre, lower, upper) = x.shown(band.index.to_numpy()), y.shown(band.to_numpy().T.clip(*y_clip))
    ax.fill_between(grid, lower, upper, color=BLUE, alpha=0.13, linewidth=0, label=f"{100 * level:g}% prediction band")
    if np.isfinite(band["estimate"]).all():
        ax.plot(grid, centre, color=BLUE, linewidth=1.8, label="fitted line")
    ax.axhline(y.shown(0.0), color="0.55", linewidth=0.8, zorder=1)
    ax.axvline(x.shown(0.0), color="0.55", linewidth=0.8, zorder=1)


def circle_areas(errors: Float[np.ndarray, " trial"], largest: float) -> Float[np.ndarray, " trial"]:
    """The area of each trial's circle, which grows with its precision."""
    return 8 + (errors.min() / errors) ** 2 * largest


def circles(ax: Axes, effects: TrialEffects, places: Float[np.ndarray, "trial 2"]) -> Float[np.ndarray, " trial"]:
    """Draw a circle for each trial, and return their areas, which grow with the precision on the endpoint."""
    areas = circle_areas(effects.outcome_se, 220 / max(1, len(effects) / 25))
    style: dict[str, Any] = {"c": "white", "edgecolors": "0.15", "alpha": 0.8, "zorder": 3}
    ax.scatter(places[:, 0], places[:, 1], areas, label="trial, larger if precise", **style)
    return areas


def padded_span(values: Float[np.ndarray, " value"], errors: Float[np.ndarray, " trial"]) -> Span:
    """The limits of an axis that covers all the effects and zero, with some padding."""
    ends = np.array([np.nanmin([*values, 0]), np.nanmax([*values, 0])])
    return ends + max(0.12 * np.ptp(ends), Z * float(np.median(errors)) / 2) * np.array([-1, 1])


def _set_axis(ax: Axes, side: str, axis: Axis, span: Span, title: str | None) -> None:
    set_scale(ax, side, axis, span)
    label = title or f"{axis.measure.capitalize()} {'for' if axis.is_ratio else 'in'} {axis.noun}"
    lines = textwrap.wrap(
        visible(f"{label} ({axis.better}\N{NO-BREAK SPACE}is\N{NO-BREAK SPACE}better)"), 58 if side == "x" else 40
    )
    getattr(ax, f"{side}axis").set_label_text("\n".join(lines), **LITERAL)


def _name_trials(ax: Axes, labels: tuple[str, ...], places: Float[np.ndarray, "trial 2"], areas: np.ndarray) -> None:
    """Label the trials' circles, each on the first side where it covers no other label and the fewest circles."""
    figure = figure_of(ax)
    figure.draw_without_rendering()
    radii = areas**0.5 / 2 * figure.dpi / 72
    boxes = [
        Bbox([centre - radius, centre + radius])
        for centre, radius in zip(ax.transData.transform(places), radii, strict=True)
    ]
    taken: list[Bbox] = []
    for trial in np.argsort(-areas, kind="stable")[: _MOST_NAMED if len(labels) <= _MOST_NAMED else _NAMED_IN_A_CROWD]:
        text, radius = shortened(labels[trial]), areas[trial] ** 0.5 / 2 + 2
        name = ax.annotate(text, places[trial], (0, 0), textcoords="offset points", **_NAME_STYLE, **LITERAL)
        width, height = np.array(name.get_window_extent().size) * 72 / figure.dpi
        options: list[tuple[int, int, Any, Bbox]] = []
        for right, above in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)):
            reach = radius * (0.8 if right and above else 1)
            name.xyann = (right * reach + (right - 1) * width / 2, above * reach + (above - 1) * height / 2 + 1.5)
            box = name.get_window_extent()
            if not box.count_overlaps(taken) and all(ax.bbox.contains(*corner) for corner in box.corners()):
                options.append((box.count_overlaps(boxes), len(options), name.xyann, box))
        if options:
            *_, name.xyann, box = min(options)
            taken.append(box)
        else:
            name.remove()
