"""The figure of the causal effect predictiveness curve."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psjax.core.errors import check_level, check_number, check_type, visible
from psjax.report.plotting.drawing import BLUE, LITERAL, VERMILION, figure_of, plain_axes
from psjax.report.plotting.scatter import circles, padded_span
from psjax.surrogate.curve.result import Predictiveness


def predictiveness(
    curve: Predictiveness,
    *,
    ax: Axes | None = None,
    level: float = 0.95,
    margin: float | None = None,
    titles: Sequence[str] | None = None,
) -> Figure:
    """Plot the benefit on the endpoint against the gain on the surrogate: the curve, its band, and each trial.

    The direct effect is where the curve meets a gain of zero. The dashed line has the slope within trials, through the
    mean effects. A curve that is not estimable is left out.

    Args:
        curve: The result of `predictiveness`.
        ax: Axes to draw on.
        level: The probability of the pointwise band, which is for the curve itself and not for a new trial.
        margin: If given, the benefits under this size are shaded as negligible.
        titles: The labels of the two axes.
    """
    check_type("curve", curve, Predictiveness, "Pass the result of psjax.predictiveness, or analysis.predictiveness.")
    effects, (x_sign, y_sign), level = curve.trial_level.effects, curve.signs, check_level(level)
    table, ax = curve.summary(level=level), plain_axes(ax, (7.5, 5.2))
    gains, benefits = x_sign * effects.surrogate, y_sign * effects.outcome
    x_span, y_span = padded_span(gains, effects.surrogate_se), padded_span(benefits, effects.outcome_se)
    if margin is not None:
        ax.axhspan(-check_number("margin", margin, 0, np.inf), margin, color="0.92", zorder=0)
    ax.axhline(0, color="0.55", linewidth=0.8, zorder=1)
    ax.axvline(0, color="0.55", linewidth=0.8, zorder=1)
    if curve.estimable:
        band = curve.band(np.linspace(*x_span, 31), level=level)  # type: ignore[call-overload]
        ax.fill_between(band.index, band["lower"], band["upper"], color=BLUE, alpha=0.15, linewidth=0)
        ax.plot(band.index, band["estimate"], color=BLUE, linewidth=1.8, label=f"curve, with its {100 * level:g}% band")
        ax.plot(0, table.at["direct", "estimate"], "D", color=BLUE, markersize=6, zorder=4, label="direct effect")
    if np.isfinite(within := table.at["within_slope", "estimate"]):
        means = curve.trial_level.summary()["estimate"]
        line = y_sign * means["mean_outcome"] + within * (x_span - x_sign * means["mean_surrogate"])
        ax.plot(x_span, line, "--", color=VERMILION, linewidth=1.4, label="slope within trials")
    circles(ax, effects, np.column_stack([gains, benefits]))
    ax.set(xlim=x_span, ylim=y_span)
    x_title, y_title = titles or (
        f"{word} in {axis.noun}" for word, axis in zip(("Gain", "Benefit"), effects.axes, strict=True)
    )
    ax.set_xlabel(textwrap.fill(visible(x_title), 58), **LITERAL)
    ax.set_ylabel(textwrap.fill(visible(y_title), 40), **LITERAL)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.2, markerscale=0.7)
    return figure_of(ax)
