"""Bounds on the effects from one trial at a time, without homogeneity (Appendix A).

A stratum is a fraction f of each observed group that it falls in. If the group's event rate is Q,
the stratum's lies between max(0, 1 - (1 - Q) / f) and min(1, Q / f) (Lemma 1), which is widest where
the stratum is smallest. That one statement gives all fourteen bounds, three of which are misprinted. `trimming`
extends it to any endpoint, and to covariates.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from psjax.checks.patient_bounds import COLUMNS, EMPTY, UNSEEN_GROUP, patient_bounds
from psjax.core.display import listing, trials_named
from psjax.core.errors import DataWarning, check_level, check_replicates, warn
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Cohort, Data, design_of, is_truncated
from psjax.data.trials import Trials
from psjax.inference.gains import surrogate_rises
from psjax.inference.inputs import as_data, as_table, effect_strata, two_arm_rows
from psjax.model.families.family import family_of, measured
from psjax.model.shares.rates import harmed_range, shares_from_rates
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, HELPED, SURROGATE, TREATED
from psjax.model.table.making import draw_from_cells
from psjax.model.table.rows import proportions

_TIE = 1e-12
CONTRADICTED = "the trial contradicts monotonicity"
"""A value of the column `note` where there is no bound."""
_WITHOUT_BOUNDS = {
    EMPTY: "These strata are empty, so they have no effect to bound",
    UNSEEN_GROUP: "These strata have no bounds, since one of their groups was not followed or lacks the endpoint",
}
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
    at: float | None = None,
    scale: str | None = None,
    seed: Seed = 0,
) -> pd.DataFrame:
    """The sharp large-sample bounds on each trial's effects, assuming randomisation alone.

    `Patients` may have any endpoint. Their covariates tighten the bounds, and missing values are taken to be missing at
    random. If the endpoint is truncated, only `always` is bounded.

    Args:
        trials: The data. One trial is enough.
        monotone: Also assume that nobody is `harmed`.
        replicates: For `Trials`, bootstrap resamples for the columns `ci_lower` and `ci_upper`, which add sampling
            error. `Patients` need none: for them those columns always hold the Imbens-Manski interval for the effect.
        bootstrap: Another name for that.
        level: The confidence level of those columns.
        at, scale: For a `Survival` endpoint, what the effects compare: "survival" at that time, or the restricted mean
            ("rmst") up to it.
        seed: For the resamples.

    Returns:
        `lower` and `upper` by trial and stratum. They are NaN only where the stratum is empty, a group's endpoint is
        never seen, or the trial contradicts monotonicity; the column `note` and a warning then say which.

    >>> trial = ps.Trials([[[[30, 10], [5, 55]], [[20, 5], [10, 65]]]])
    >>> bounds(trial, monotone=True).loc["1", ["lower", "upper"]].round(2)
             lower  upper
    stratum
    always   -0.08   0.08
    helped   -0.33   1.00
    never    -0.20   0.20
    """
    strata, level = Model(monotone=monotone).strata, check_level(level)
    bootstrap, data = check_replicates(replicates, bootstrap, 0, 0), measured(as_data(trials), at, scale)
    if isinstance(trials, Cohort):
        table = _of_patients(data, Model(monotone=monotone), level)
    else:
        table = _of_table(as_table(data), strata, monotone, bootstrap, level, seed)
    noted = {note: rows.index for note, rows in table.groupby("note")}
    if CONTRADICTED in noted:
        warn(
            f"Trial {listing(noted[CONTRADICTED].unique('trial'))}: S = 1 is rarer under treatment than under "
            "control, which contradicts monotonicity (perhaps by chance), so there are no monotone bounds. "
            "Use monotone=False.",
            DataWarning,
        )
    for note, opening in _WITHOUT_BOUNDS.items():
        if note in noted:
            warn(f"{opening}: {listing(f'{stratum} in trial {label}' for label, stratum in noted[note])}.", DataWarning)
    return table


def _of_patients(data: Data, model: Model, level: float) -> pd.DataFrame:
    """Each trial's bounds by trimming. A binary endpoint without covariates has its missing values summed out first."""
    if family_of(data).tabular and not (design_of(data) or is_truncated(data)):
        data = as_table(data)
    (rows, left_out), strata = two_arm_rows(data), effect_strata(data, model)
    if left_out:
        warn(f"There are no bounds for {trials_named(left_out)}, without two arms that can be compared.", DataWarning)
    tables = {}
    for trial in np.unique(rows.trial):
        members = rows.take(rows.trial == trial) if len(data) > 1 else rows
        table = patient_bounds(family_of(data), members, range(len(strata)), model.monotone, level)
        if model.monotone and not surrogate_rises(members):
            table = (table[COLUMNS[:-1]] * np.nan).assign(note=CONTRADICTED)
        tables[data.labels[trial]] = table
    return pd.concat(tables, names=["trial"])


def _of_table(
    trials: Trials, strata: Sequence[str], monotone: bool, bootstrap: int, level: float, seed: Seed
) -> pd.DataFrame:
    observed, tail = proportions(trials.counts), (1 - level) / 2
    lower, upper, empty, contradicted = _limits(observed, monotone)
    columns = {"lower": lower, "upper": upper}
    if bootstrap:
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
    return table.assign(note=np.where(contradicted, CONTRADICTED, np.where(empty, EMPTY, "")).T.ravel())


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
