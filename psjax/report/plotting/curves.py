"""The figure of posterior survival curves for a time-to-event endpoint."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from psjax.bayes.draws.points import points_by
from psjax.bayes.posterior import Posterior, check_posterior
from psjax.core.errors import check_choice, check_level, visible
from psjax.inference.inputs import effect_strata
from psjax.model.families.family import family_of
from psjax.model.families.survival import Curves
from psjax.report.plotting.drawing import COLOURS, LITERAL, Names, figure_of, panels_of, stratum_name, subplots

_ARMS: Any = (("control", "dashed"), ("treatment", "solid"))
_TIMES, _DRAWS = 120, 2000
_LATEST = 0.98  # of the pooled cumulative incidence, after which a long flat tail would crowd the figure


def survival(
    posterior: Posterior, *, by: str | None = None, ax: Axes | None = None, level: float = 0.95, names: Names = None
) -> Figure:
    """Plot each stratum's survival curves with credible bands, and below them the fitted curves over Kaplan-Meier.

    Args:
        posterior: A posterior for a `Survival` endpoint.
        by: "stratum" for the strata's curves alone, or "surrogate" for the check against Kaplan-Meier alone.
        ax: Axes to replace with the panels.
        level: The probability of the pointwise credible bands.
        names: Other names for the strata.
    """
    check_posterior(posterior)
    endpoint = family_of(posterior.trials)
    tail = (1 - check_level(level)) / 2
    if not isinstance(endpoint, Curves):
        raise ValueError("This figure is for a survival time. Read the patients with outcome=Survival(...).")
    if by is not None:
        check_choice("by", by, ("stratum", "surrogate"))
    kinds = ("stratum", "surrogate") if by is None else (by,)
    ax = subplots((8.5, 3.1 * len(kinds)))[1] if ax is None else ax
    figure = figure_of(ax)
    incidence = -np.expm1(-endpoint.clock)
    strata = effect_strata(posterior.trials, posterior.model)
    rows = panels_of(ax, [len(strata) if kind == "stratum" else len(_ARMS) for kind in kinds])
    last = min(
        max(endpoint.times[np.searchsorted(incidence, _LATEST * incidence[-1])], 1.05 * endpoint.at), endpoint.end
    )
    times = np.linspace(0, last, _TIMES)
    for kind, panels in zip(kinds, rows, strict=True):
        points, index = points_by(posterior.draws, posterior.trials, posterior.model, kind)
        curves = endpoint.curves(points[:: max(len(points) // _DRAWS, 1)], times)
        bands = dict(zip(index, np.quantile(curves, [0.5, tail, 1 - tail], axis=0).swapaxes(0, 1), strict=True))
        titles = strata if kind == "stratum" else [name.capitalize() for name, _ in _ARMS]
        for panel, title in zip(panels, titles, strict=True):
            panel.axvline(endpoint.at, color="0.6", linewidth=0.8, linestyle="dotted", zorder=0)
            panel.set(xlim=(0, last), ylim=(0, 1.02))
            panel.set_title(stratum_name(title, names), fontsize="medium", **LITERAL)
            panel.set_xlabel("Time" if "quantity" in (names or ()) else visible(endpoint.name), **LITERAL)
            panel.tick_params(labelleft=panel is panels[0])
        panels[0].set_ylabel(f"Event-free, with {level:.0%} band")
        if kind == "stratum":
            _strata(panels, times, bands)
        else:
            _check(panels, times, bands, endpoint, names)
    return figure


def _band(panel: Axes, times: Float[np.ndarray, " time"], band: Float[np.ndarray, "3 time"], **style: Any) -> None:
    panel.fill_between(times, band[1], band[2], color=style["color"], alpha=0.2, linewidth=0)
    panel.plot(times, band[0], linewidth=1.5, **style)


def _strata(panels: list[Axes], times: np.ndarray, bands: dict[Any, np.ndarray]) -> None:
    for panel, stratum in zip(panels, dict.fromkeys(stratum for _, stratum in bands), strict=True):
        for z, (name, line) in enumerate(_ARMS):
            _band(panel, times, bands[z, stratum], color=COLOURS[stratum] if z else "0.35", linestyle=line, label=name)
    keys = [Line2D([], [], color="0.2", linestyle=line, label=name) for name, line in _ARMS]
    panels[0].legend(handles=keys, frameon=False, fontsize="small", handlelength=1.4, borderaxespad=0)


def _check(panels: list[Axes], times: np.ndarray, bands: dict[Any, np.ndarray], endpoint: Curves, names: Names) -> None:
    groups = ("without", "with") if "surrogate" in (names or ()) else ("S = 0", "S = 1")
    for (z, s), band in bands.items():
        style = {"color": ("#D55E00", "#0072B2")[s], "linestyle": _ARMS[s][1]}
        _band(panels[z], times, band, label=f"fitted, {groups[s]}", **style)
        label = "Kaplan-Meier" if s else None
        panels[z].plot(endpoint.times, endpoint.observed[z, s], color="black", linewidth=0.7, label=label)
    panels[1].legend(frameon=False, fontsize="small")
