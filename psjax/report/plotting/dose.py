"""The figure of trials' direct effects against their effects on the surrogate."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psjax.analysis.questions.draws import draws_in
from psjax.bayes.posterior import Posterior, check_posterior
from psjax.core.display import shortened
from psjax.core.errors import check_level, visible
from psjax.data.cohort import check_untruncated, comparing
from psjax.report.plotting.drawing import BLUE, LITERAL, VERMILION, Names, effect_on, figure_of, plain_axes


def dose(
    posterior: Posterior,
    *,
    margin: float | None = None,
    ax: Axes | None = None,
    level: float = 0.95,
    names: Names = None,
) -> Figure:
    """Plot the direct effect, that in `always` and `never`, against a trial's effect on the surrogate.

    The line and its band are for a typical treatment. Each trial is at its posterior medians, and outliers are named.

    Args:
        posterior: A posterior of `Model(random_effects=True, robust=True)`.
        margin: If given, the effects under this size are shaded as negligible.
        ax: Axes to draw on.
        level: The probability of the pointwise credible band.
        names: Other names for the "surrogate" and the effects' "quantity".
    """
    check_posterior(posterior)
    check_untruncated(posterior.trials)
    if not posterior.model.separates_routes:
        raise ValueError(
            f"The {posterior.model.describe()} has no trend in its direct effects to plot. Pass a posterior of "
            "Model(random_effects=True, robust=True), without exclusion."
        )
    tail, ax, draws = (1 - check_level(level)) / 2, plain_axes(ax), draws_in(posterior)
    grid = np.linspace(*draws.doses, 21)
    line, *band = np.quantile([draws.sign * draws.direct_at(gain) for gain in grid], [0.5, tail, 1 - tail], axis=1)
    if margin:
        ax.axhspan(-margin, margin, color="0.92", zorder=0)
    ax.axhline(0, color="0.55", linewidth=0.8, zorder=1)
    ax.fill_between(grid, *band, color=BLUE, alpha=0.18, linewidth=0)
    ax.plot(grid, line, color=BLUE, linewidth=1.8)

    shares, effects = (posterior.draws[name].values[..., draws.strata.unmoved] for name in ("pi", "ace_by_trial"))
    by_trial = (posterior.draws["ace_surrogate"].values, np.average(effects, axis=-1, weights=shares + 1e-12))
    (gains, direct), shown = np.median(by_trial, axis=(1, 2)), comparing(posterior.trials)
    outlying = draws.outlying >= draws.needed()
    edges = np.where(outlying, VERMILION, "0.15")
    ax.scatter(gains[shown], direct[shown], 22, c="white", edgecolors=edges[shown], zorder=3)
    for trial in np.flatnonzero(outlying):
        label, place = shortened(posterior.trials.labels[trial]), (gains[trial], direct[trial])
        ax.annotate(label, place, (6, 0), textcoords="offset points", va="center", fontsize="small", **LITERAL)
    across = visible(f"Effect on the chance of {(names or {}).get('surrogate', 'S = 1')}")
    ax.set_xlabel(textwrap.fill(across, 58), **LITERAL)
    ax.set_ylabel(textwrap.fill(effect_on(posterior.trials, names, " by other routes"), 28), **LITERAL)
    return figure_of(ax)
