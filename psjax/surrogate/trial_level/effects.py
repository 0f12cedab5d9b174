"""`trial_effects`: each trial's two effects and their covariance, from its patients."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from psjax.core.errors import DataError, DataWarning, check_choice, warn
from psjax.data.cohort import Cohort, Data, Records, comparing, design_of, labels_where, records_of
from psjax.data.effects import TrialEffects
from psjax.data.origin import Origin, origin_of, spell_call, with_origin
from psjax.data.quoting import quoted_list
from psjax.data.trials import UNSEEN
from psjax.inference.inputs import as_data, followed_trials
from psjax.model.families.family import Family, family_of, measured
from psjax.model.families.kaplan_meier import log_hazard_ratio
from psjax.model.params import SCALES

_ADDED = 0.25  # to each of an arm's four cells, which is the usual half to each side of either variable
_SMALL = 5  # patients with the rarer value in an arm, below which estimates are far from normal
ByArm = Float[np.ndarray, "trial z"]


class _Arms(NamedTuple):
    """Each arm's estimates of P(S = 1) and of the endpoint's quantity, and their covariance."""

    s: ByArm
    y: ByArm
    ss: ByArm
    sy: ByArm
    yy: ByArm


def trial_effects(
    data: Data, *, scale: str = "difference", surrogate_scale: str | None = None, at: float | None = None
) -> TrialEffects:
    """Each trial's effects on the surrogate and on the endpoint, with their within-trial correlation.

    They compare the arms as randomised, without covariates. Errors are the usual large-sample ones.

    Empty cells: if an arm has only one value of a binary variable, or S and Y always agree, a quarter is added to each
    of the trial's eight cells. That gives its errors and any ratio, and a difference stays as observed. With another
    endpoint, an arm whose values are all alike takes that arm's variance in all trials, and a trial that has no finite
    ratio is left out with a warning. The notes name all such trials.

    Args:
        data: `Trials` or `Patients`. Missing values are taken to be missing at random; but with an endpoint that is not
            binary, lacking S is taken to be unrelated to it.
        scale: For a binary endpoint, "difference", "risk_ratio" or "odds_ratio". For a score or a count, "difference"
            or "ratio". For a survival time, those two of survival `at` a time; "rmst"; or Cox's "hazard_ratio".
        surrogate_scale: "difference", "risk_ratio" or "odds_ratio". By default a difference beside a difference,
            a risk ratio beside a risk ratio, and otherwise an odds ratio.
        at: For a survival time, as for `sample`.

    >>> trial_effects(ps.example_trials(), scale="odds_ratio").outcome_scale
    'log_odds_ratio'
    """
    if isinstance(data, TrialEffects):
        raise TypeError("data are already TrialEffects. Pass them to trial_level.")
    origin, given = origin_of(data), {"scale": scale, "surrogate_scale": surrogate_scale, "at": at}
    family = family_of(data := as_data(data))
    check_choice("scale", scale, (*family.contrasts, *family.scales, *["hazard_ratio"] * family.timed))
    if at is not None and scale == "hazard_ratio":
        raise ValueError("at has no meaning for a hazard ratio, which takes all of follow-up. Leave it out.")
    data = measured(data, at, scale if scale in family.scales else None)
    scale = "difference" if scale in family.scales else scale
    if surrogate_scale is None:
        surrogate_scale = scale if scale in SCALES else "odds_ratio"
    check_choice("surrogate_scale", surrogate_scale, SCALES)
    notes = list(data.notes)
    kept, arms, filled = _of_table(data, notes) if family.tabular else _of_patients(data, scale, notes)
    (x, x_slope), (y, y_slope) = _contrast(arms.s, surrogate_scale, filled.s), _contrast(arms.y, scale, filled.y)
    xx, xy, yy = np.sum([x_slope**2 * arms.ss, x_slope * y_slope * arms.sy, y_slope**2 * arms.yy], axis=-1)
    notes += _small(data, kept) + ["These effects ignore the covariates."] * bool(design_of(data))
    better, name = family.better, family.name if scale == "hazard_ratio" else family_of(data).quantity
    effects = TrialEffects(
        *(x, y, xx**0.5, yy**0.5, (xy / np.sqrt(xx * yy)).clip(-1, 1), labels_where(data, kept)),
        surrogate_scale=_logged(surrogate_scale),
        outcome_scale=_logged(scale),
        surrogate_better="higher",
        outcome_better={"higher": "lower", "lower": "higher"}[better] if scale == "hazard_ratio" else better,
        outcome_name=None if family.tabular else name,
        notes=notes,
        checked=True,
    )
    call = spell_call(
        "ps.trial_effects", origin.call, **{key: value for key, value in given.items() if value is not None}
    )
    return with_origin(effects, Origin(origin.call and call, origin.files))


def _logged(scale: str) -> str:
    return scale if scale == "difference" else f"log_{scale}"


def _contrast(observed: ByArm, scale: str, filled: ByArm) -> tuple[Float[np.ndarray, " trial"], ByArm]:
    """Each trial's treatment effect on a scale, with its derivative in each arm's estimate for the delta method."""
    if scale in ("difference", "hazard_ratio"):
        return np.diff(observed)[:, 0], np.ones_like(observed)
    rest = 1 - filled if scale == "odds_ratio" else 1
    return np.diff(np.log(filled / rest))[:, 0], 1 / (filled * rest)


def _keep(data: Data, kept: Bool[np.ndarray, " trial"], usable: np.ndarray, lack: str, notes: list[str]) -> np.ndarray:
    """Leaves out, with a warning, the trials whose effects cannot be used, and returns a mask of those that remain."""
    if not (kept & usable).any():
        raise DataError(f"No trial gives an effect: each lacks {lack}.")
    if (lost := kept & ~usable).any():
        notes.append(
            f"Left out of the trial-level effects for lack of {lack}: {quoted_list(labels_where(data, lost))}."
        )
        warn(notes[-1], DataWarning)
    return kept & usable


def _comparable(data: Data, notes: list[str]) -> np.ndarray:
    return _keep(data, np.ones(len(data), bool), comparing(data), "patients with both values in each arm", notes)


def _name(data: Data, kept: np.ndarray, which: np.ndarray, text: str, notes: list[str]) -> None:
    if which.any():
        notes.append(f"{text}: {quoted_list(np.array(labels_where(data, kept))[which])}.")


def _of_table(data: Data, notes: list[str]) -> tuple[np.ndarray, _Arms, _Arms]:
    kept = _comparable(data, notes)
    counts = data.to_trials().counts if isinstance(data, Cohort) else data.counts
    if data.cells[kept].sum() > counts.sum() + 1e-6:
        notes.append("Each arm's rates allow for its missing values, and its errors count only its complete rows.")
    # Two empty cells of four leave a variable with one value, or the two with a correlation of 1.
    empty = ((counts == 0).sum(axis=(2, 3)) >= 2).any(axis=1)
    _name(data, kept, empty, "For empty cells, a quarter of a patient was added to each cell in", notes)
    filled = _rates(counts + _ADDED * empty[:, None, None, None])
    observed = _rates(counts)
    return kept, filled._replace(s=observed.s, y=observed.y), filled


def _rates(counts: Float[np.ndarray, "trial z s y"]) -> _Arms:
    n = counts.sum(axis=(2, 3))
    s, y, both = counts[:, :, 1].sum(axis=-1) / n, counts[..., 1].sum(axis=-1) / n, counts[..., 1, 1] / n
    return _Arms(s, y, s * (1 - s) / n, (both - s * y) / n, y * (1 - y) / n)


def _of_patients(data: Data, scale: str, notes: list[str]) -> tuple[np.ndarray, _Arms, _Arms]:
    family, rows = family_of(data), records_of(data)
    kept = _comparable(data, notes)
    if scale == "hazard_ratio":
        kept = _keep(data, kept, data.cells[..., 1].sum(axis=-1).min(axis=1) > 0, "an event in each arm", notes)
    else:
        kept = _keep(data, kept, followed_trials(data), "follow-up for long enough in each arm", notes)
    order = np.argsort(rows.trial, kind="stable")
    each = np.split(order, np.searchsorted(rows.trial[order], np.arange(1, len(data))))
    found = np.full((len(data), 2, len(_Arms._fields)), np.nan)
    for trial in np.flatnonzero(kept):
        found[trial] = _trial(rows.take(each[trial]), family, scale == "hazard_ratio")
    usable = np.minimum(*(found[..., 1] > 0 if scale == "ratio" else np.isfinite(found[..., 1])).T)
    kept = _keep(data, kept, usable, "a finite ratio, which a difference does not need", notes)
    arms, sizes = _Arms(*np.moveaxis(found[kept], -1, 0)), data.cells[kept].sum(axis=-1)
    if sizes[..., UNSEEN].any():
        notes.append("The surrogate's effects are of those who have it: biased, if lacking it goes with the endpoint.")
    empty = (sizes[..., :UNSEEN] == 0).any(axis=(1, 2))
    _name(data, kept, empty, "For an arm with one surrogate value, half a patient was added to each in", notes)
    groups = sizes[..., :UNSEEN] + 2 * _ADDED * empty[:, None, None]
    s, n = groups[..., 1] / groups.sum(axis=-1), sizes.sum(axis=-1)
    alike = arms.yy <= 1e-20 * arms.y**2
    _name(data, kept, alike.any(axis=1), "An arm whose values are all alike has the variance of all trials in", notes)
    pooled = (n**2 * arms.yy).sum(axis=0) / n.sum(axis=0)
    if not pooled.any():
        raise DataError(f"{family.quantity} does not vary within any arm, so its effects have no errors.")
    yy = np.where(alike, np.where(pooled > 0, pooled, pooled.max()) / n, arms.yy)
    arms = arms._replace(ss=s * (1 - s) / groups.sum(axis=-1), yy=yy)
    return kept, arms, arms._replace(s=s)


def _trial(rows: Records, family: Family, by_hazard: bool) -> Float[np.ndarray, "z part"]:
    """One trial's estimates in each arm with their covariance, from the patients' influence functions.

    Those who have the endpoint also stand for those of their arm and value of S who lack it.
    """
    known, group, weight = ~np.isnan(rows.y), rows.group() % 6, rows.weight
    seen = np.bincount(group, weight * known, 6)[group] / np.bincount(group, weight, 6)[group]
    standing, on_y = rows._replace(weight=weight / np.where(known, seen, 1)), np.zeros(len(weight))
    if by_hazard:
        timed = standing.take(known)
        log_ratio, on_y[known] = log_hazard_ratio(timed.amounts[:, 0], timed.y, timed.z, timed.weight)
        on_y, values = on_y * (2 * rows.z - 1), [0.0, log_ratio]
    else:
        values = []
        for arm in (known & (rows.z == z) for z in (0, 1)):
            value, influence = family.influences(standing.take(arm))
            on_y[arm] = influence / standing.weight[arm].sum()
            values.append(value)
    typical = (np.bincount(group, weight * on_y, 6) / np.maximum(np.bincount(group, weight * known, 6), 1e-300))[group]
    on_y = typical + known * (on_y - typical) / np.where(known, seen, 1)
    parts = []
    for z, value in enumerate(values):
        arm, told = rows.z == z, (rows.z == z) & ~np.isnan(rows.s)
        s, n = np.average(rows.s[told], weights=weight[told]), weight[arm & known].sum()
        unbiased = n / (n - 1) if n >= 2 and not family.timed else 1
        with_s = (weight * on_y)[told] @ (rows.s[told] - s) / weight[told].sum()
        parts.append((s, value, np.nan, unbiased**0.5 * with_s, unbiased * weight[arm] @ on_y[arm] ** 2))
    return np.array(parts)


def _small(data: Data, kept: Bool[np.ndarray, " trial"]) -> list[str]:
    """A note if the standard errors of most trials' effects rest on only a few patients."""
    cells, binary = data.cells[kept], family_of(data).tabular
    by_y = cells[..., :UNSEEN].sum(axis=2)
    rarer = np.minimum(cells[:, :, :UNSEEN].sum(axis=-1).min(axis=-1), by_y.min(axis=-1) if binary else by_y[..., 1])
    if 2 * (small := int((rarer.min(axis=1) < _SMALL).sum())) <= len(cells):
        return []
    return [
        f"In {small:,} of the trials an arm has under {_SMALL} patients with the rarer value of a variable. Their "
        "estimates are far from normal, so their intervals and any trial-level model are rough."
    ]
