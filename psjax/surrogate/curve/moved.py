"""What the two arms' distributions of the surrogate say: each trial's level, and the share of patients who improve."""

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from psjax.data.cohort import Data, Records, records_of
from psjax.data.effects import TrialEffects
from psjax.model.families.family import Family, family_of
from psjax.model.families.kaplan_meier import kaplan_meier
from psjax.surrogate.effects.comparisons import SMALL_ARM, split

CORRELATIONS = (0.0, 0.5, 0.8, 0.95)
_GRID = np.linspace(-4.5, 4.5, 451)


def trial_levels(data: Data, effects: TrialEffects) -> Float[np.ndarray, " trial"]:
    """For each comparison, the surrogate's quantity in both arms of its trial together.

    That is all but uncorrelated with the error of the comparison's effect, as the control arm's level would not be.
    """
    family, rows = family_of(data, "surrogate"), records_of(data).of("surrogate").known()
    levels = {data.labels[rows.trial[each[0]]]: family.influences(rows.take(each))[0] for each in split(rows.trial)}
    return np.array([levels[label] for label in effects.control_id or effects.labels])


def shares_moved(data: Data) -> pd.DataFrame:
    """The shares of all patients whose surrogate is `improved` and `worsened`, at several values of what no data show.

    That is the correlation of a patient's two potential values within a trial, in a Gaussian copula. Small trials are
    taken together, since their own quantiles are too noisy. A time counts up to its horizon.
    """
    family, rows = family_of(data, "surrogate"), records_of(data).of("surrogate").known()
    arms = np.bincount(2 * rows.trial + rows.z, rows.weight, 2 * len(data)).reshape(-1, 2)
    rows = rows.take(arms.min(axis=1)[rows.trial] > 0)
    rows = rows._replace(weight=rows.weight * arms.sum(axis=1)[rows.trial] / arms[rows.trial, rows.z])
    moved = np.zeros((2, len(_GRID), len(_GRID)))
    for trial in map(rows.take, split(np.where(arms.min(axis=1)[rows.trial] >= SMALL_ARM, rows.trial, -1))):
        control, treated = (family.sign * _quantiles(family, trial.take(trial.z == z)) for z in (0, 1))
        moved += (
            trial.weight.sum() / rows.weight.sum() * np.array([treated[:, None] > control, treated[:, None] < control])
        )
    shares = []
    for correlation in CORRELATIONS:
        density = np.exp(
            (2 * correlation * np.outer(_GRID, _GRID) - np.add.outer(_GRID**2, _GRID**2)) / (2 - 2 * correlation**2)
        )
        shares.append((moved * density).sum(axis=(1, 2)) / density.sum())
    return pd.DataFrame(shares, pd.Index(CORRELATIONS, name="correlation"), ["improved", "worsened"])


def _quantiles(family: Family, rows: Records) -> Float[np.ndarray, " point"]:
    """An arm's quantiles at the normal scores of the grid."""
    curve = kaplan_meier(family.ordering(rows), rows.y if family.timed else np.ones(len(rows.y)), rows.weight)
    horizon = getattr(family, "at", curve.times.max(initial=-np.inf))
    place = np.searchsorted(1 - curve.survival, scipy.special.ndtr(_GRID))
    return np.minimum(np.append(curve.times, horizon)[place], horizon)
