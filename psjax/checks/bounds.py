"""Bounds on the effects from one trial at a time, without homogeneity (Appendix A).

A stratum is a fraction f of each observed group that it falls in. If the group's event rate is Q,
the stratum's lies between max(0, 1 - (1 - Q) / f) and min(1, Q / f) (Lemma 1), which is widest where
the stratum is smallest. That one statement gives all fourteen bounds, three of which are misprinted.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from psjax.core.display import listing
from psjax.core.errors import DataWarning, check_level, check_replicates, warn
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Data
from psjax.inference.inputs import as_table
from psjax.model.shares.rates import harmed_range, shares_from_rates
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, HELPED, SURROGATE, TREATED
from psjax.model.table.making import draw_from_cells
from psjax.model.table.rows import proportions

_TIE = 1e-12
EMPTY, CONTRADICTED = "the stratum is empty", "the trial contradicts monotonicity"
"""The values of the column `note` where there is no bound."""
BOOTSTRAP_CAVEAT = (
    "Bootstrap intervals for bounds are only a rough guide: the bootstrap is inconsistent where a bound "
    "switches formula or a stratum may be empty (Andrews, 2000), and they can then cover too rarely."
)


def bounds(
    trials: Data,
    *,
    monotone: bool = False,
    replicates: int | None = None,
    bootstrap: int = 0,
    level: float = 0.95,
    seed: Seed = 0,
) -> pd.DataFrame:
    """The sharp large-sample bounds on each trial's effects, assuming randomisation alone.

    Args:
        trials: The data. One trial is enough. Of `Patients` it takes `to_trials()`.
        monotone: Also assume that nobody is `harmed`.
        replicates: Resamples for the columns `ci_lower` and `ci_upper`, which add sampling error.
        bootstrap: Another name for that.
        level: The confidence level of those columns.
        seed: For the resamples.

    Returns:
        `lower` and `upper` by trial and stratum. They are NaN only where the stratum is empty or the
        trial contradicts monotonicity; the column `note` and a warning then say which.

    >>> trial = ps.Trials([[[[30, 10], [5, 55]], [[20, 5], [10, 65]]]])
    >>> bounds(trial, monotone=True).loc["1", ["lower", "upper"]].round(2)
             lower  upper
    stratum
    always   -0.08   0.08
    helped   -0.33   1.00
    never    -0.20   0.20
    """
    trials = as_table(trials)
    strata, tail = Model(monotone=monotone).strata, (1 - check_level(level)) / 2
    observed = proportions(trials.counts)
    lower, upper, empty, contradicted = _limits(observed, monotone)
    columns = {"lower": lower, "upper": upper}
    if bootstrap := check_replicates(replicates, bootstrap, 0, 0):
        arms = np.broadcast_to(trials.counts.sum(axis=(2, 3)), (bootstrap, len(trials), 2))
        lows, highs, _, _ = _limits(
            proportions(draw_from_cells(generator(as_seed(seed), "bounds"), observed, arms)), monotone
        )
        columns["ci_lower"] = np.minimum(np.quantile(lows, tail, axis=1), lower)
        columns["ci_upper"] = np.maximum(np.quantile(highs, 1 - tail, axis=1), upper)
        warn(BOOTSTRAP_CAVEAT)

    index = pd.MultiIndex.from_product([trials.labels, strata], names=["trial", "stratum"])
    undefined = empty | contradicted
    table = pd.DataFrame({name: np.where(undefined, np.nan, ends).T.ravel() for name, ends in columns.items()}, index)
    notes = np.where(contradicted, CONTRADICTED, np.where(empty, EMPTY, ""))
    table["note"] = notes.T.ravel()
    if contradicted.any():
        warn(
            f"Trial {listing(np.array(trials.labels)[contradicted])}: S = 1 is rarer under treatment than under "
            "control, which contradicts monotonicity (perhaps by chance), so there are no monotone bounds. "
            "Use monotone=False.",
            DataWarning,
        )
    if vacant := [f"{strata[u]} in trial {trials.labels[r]}" for r, u in np.argwhere((empty & ~contradicted).T)]:
        warn(f"These strata are empty, so they have no effect to bound: {listing(vacant)}.", DataWarning)
    return table


def _limits(
    observed: Float[np.ndarray, "*batch trial z s y"], monotone: bool
) -> tuple[
    Float[np.ndarray, "stratum *batch trial"],
    Float[np.ndarray, "stratum *batch trial"],
    Bool[np.ndarray, "stratum *batch trial"],
    Bool[np.ndarray, "*batch trial"],
]:
    """The lower and upper bounds, which strata are empty, and which trials contradict monotonicity.

    The bounds are finite even then, as those of the nearest possible shares, which the bootstrap needs.
    """
    groups = observed.sum(axis=-1)
    treated, control = groups[..., TREATED, 1], groups[..., CONTROL, 1]
    extremes = (0 * treated,) if monotone else harmed_range(treated, control)
    shares = np.array([shares_from_rates(treated, control, harmed) for harmed in extremes])[:, : 3 if monotone else 4]
    smallest = np.maximum(shares.min(axis=0), 0)
    lows, highs = [], []
    for z in (CONTROL, TREATED):
        cells = np.stack([observed[..., z, s, :] for s in SURROGATE[z][: len(smallest)]])
        share = np.maximum(np.minimum(smallest, cells.sum(axis=-1)), _TIE)
        # A stratum that may vanish spans [0, 1], unless its group has only one outcome.
        most = np.where(cells.sum(axis=-1, keepdims=True) > 0, np.minimum(cells / share[..., None], 1), 1)
        lows.append(np.minimum(1 - most[..., 0], most[..., 1]))
        highs.append(most[..., 1])
    lower, upper = lows[TREATED] - highs[CONTROL], highs[TREATED] - lows[CONTROL]
    return lower, upper, shares.max(axis=0) <= _TIE, shares[0, HELPED] < -_TIE
