"""Sharp bounds on a stratum's effect for any endpoint, by trimming (Zhang and Rubin 2003; Lee 2009).

A stratum that is a share f of patients lies in one observed group of each arm. Its effect is least if it holds the
lowest f of the treated group and the highest f of the control group. With risk groups of patients, that is done
within each. Where f is itself only bounded, it is chosen in each risk group to make the effect least.

The least mean of a share f is the greatest value over c of c - E(c - Y)+ / f, which gives the standard error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special
from jaxtyping import Float, Int

from psjax.data.cohort import Records
from psjax.inference.responses import Responses
from psjax.model.families.family import ByRow
from psjax.model.strata import CONTROL, SURROGATE, TREATED, UNMOVED

TIE = 1e-12
ByValue = Float[np.ndarray, " value"]


class Group(NamedTuple):
    """The patients of one risk group, arm and value of S.

    Attributes:
        share, share_variance: Their share of the arm, and its variance.
        least_variance: A floor on the variance of their mean.
        values, chances: The distribution of their endpoint, in ascending order.
        squares: The weights that turn squared deviations into the variance of a mean.
    """

    share: float
    share_variance: float
    least_variance: float
    values: ByValue
    chances: ByValue
    squares: ByValue

    def signed(self, sign: int) -> "Group":
        """The group with its values times a sign, and still in ascending order."""
        return Group(*self[:3], sign * self.values[::sign], self.chances[::sign], self.squares[::sign])

    def shortfall(self, cut: float) -> tuple[float, float]:
        """The mean of how far the values fall below a cut, and the variance of that mean."""
        below = np.maximum(cut - self.values, 0)
        mean = float(self.chances @ below)
        return mean, max(float(self.squares @ (below - mean) ** 2), self.least_variance)


class RiskGroup(NamedTuple):
    """Patients who are alike at baseline: their share of everyone, and their groups as `groups[z][s]`."""

    share: float
    groups: list[list[Group]]


class Bound(NamedTuple):
    """One bound on an effect, its standard error, and the stratum's share with its standard error at that bound."""

    value: float
    se: float
    share: float
    share_se: float


def risk_groups_of(
    rows: Records, responses: Responses, represents: ByRow, risk: Int[np.ndarray, " row"], span: float
) -> list[RiskGroup]:
    """The distributions of the endpoint in rows whose S is known, by risk group, arm and S.

    Patients are weighted by the inverse of their arm's share of their trial, so that trials can be pooled, and by
    the number of patients that each `represents`. `span` is a large difference in the endpoint.
    """
    patients = rows.weight * represents
    arms = np.bincount(2 * rows.trial + rows.z, patients, 2 * rows.trial.max() + 2).reshape(-1, 2)
    standing = represents * arms.sum(axis=1)[rows.trial] / arms[rows.trial, rows.z]

    def group(in_arm: Int[np.ndarray, " member"], s: int) -> Group:
        weight, inside = rows.weight[in_arm], rows.s[in_arm] == s
        parts = standing[in_arm] / (weight @ standing[in_arm])
        share, seen = float(weight @ (parts * inside)), in_arm[inside & (responses.mass[in_arm] > 0)]
        values, place = np.unique(responses.value[seen], return_inverse=True)
        mass: ByRow = standing[seen] * responses.mass[seen]
        mass = mass / max(rows.weight[seen] @ mass, 1e-300)
        chances, squares = (np.bincount(place, rows.weight[seen] * mass**power) for power in (1, 2))
        # A group with one value, such as no events, gets the variance of Agresti and Coull's interval.
        n = 1 / squares.sum() if len(values) == 1 else np.inf
        least = span**2 * 2 * (1 - 2 / (n + 4)) / (n + 4) ** 2
        return Group(share, float(weight @ (parts * (inside - share)) ** 2), least, values, chances, squares)

    found = []
    for each in np.unique(risk):
        by_arm = [np.flatnonzero((risk == each) & (rows.z == z)) for z in (CONTROL, TREATED)]
        share = patients[risk == each].sum() / patients.sum()
        found.append(RiskGroup(share, [[group(in_arm, s) for s in (0, 1)] for in_arm in by_arm]))
    return found


class _Pairing(NamedTuple):
    """A risk group's lowest treated values paired with its highest control values, in slices of patients.

    Attributes:
        groups: The two groups, with the control's values negated so that a pair's effect is the sum of its values.
        n_certain: The number of slices that the stratum must hold.
    """

    groups: tuple[Group, Group]
    sizes: Float[np.ndarray, " slice"]
    values: Float[np.ndarray, "z slice"]
    n_certain: int


def _pairing(risk: RiskGroup, stratum: int, sign: int, monotone: bool) -> _Pairing:
    control, treated = (risk.groups[z][SURROGATE[z][stratum]] for z in (CONTROL, TREATED))
    least, most = max(control.share + treated.share - 1, 0), min(control.share, treated.share)
    if monotone:
        least = most = most if stratum in UNMOVED else least
    groups = control.signed(-sign), treated.signed(sign)
    ends = [group.share * group.chances.cumsum() for group in groups]
    edges = np.unique(np.concatenate([*ends, [0, least, most]]).clip(max=most))
    real = np.diff(edges) > TIE
    sizes, middles = np.diff(edges)[real], ((edges[1:] + edges[:-1]) / 2)[real]
    values = [group.values[np.searchsorted(end, middles)] for group, end in zip(groups, ends, strict=True)]
    return _Pairing(groups, sizes, np.array(values), int((middles < least).sum()))


def bound(risks: Sequence[RiskGroup], n_patients: float, stratum: int, sign: int, monotone: bool) -> Bound | None:
    """The lower bound (`sign` 1) or the upper bound (-1) on a stratum's effect, or None if the stratum is empty.

    With `monotone`, treatment moves S in only one direction within each risk group.
    """
    pairings = [_pairing(risk, stratum, sign, monotone) for risk in risks]
    sizes = np.concatenate([risk.share * each.sizes for risk, each in zip(risks, pairings, strict=True)])
    if not len(sizes):
        return None
    effects = np.concatenate([each.values.sum(axis=0) for each in pairings])
    certain = np.concatenate([np.arange(len(each.sizes)) < each.n_certain for each in pairings])
    order = np.lexsort((effects, ~certain))
    means = (sizes * effects)[order].cumsum() / sizes[order].cumsum()
    least = float(means[max(certain.sum() - 1, 0) :].min())
    parts = np.array([_variances(each, least, stratum, monotone) for each in pairings])
    weights = np.array([risk.share for risk in risks])
    share, excess, share_variance, variance = parts.T
    total = weights @ share
    se = np.sqrt(weights**2 @ variance + weights @ excess**2 / n_patients) / total if total > TIE else np.inf
    return Bound(sign * least, float(se), float(total), float(np.sqrt(weights**2 @ share_variance)))


def _variances(pairing: _Pairing, least: float, stratum: int, monotone: bool) -> tuple[float, float, float, float]:
    """In one risk group, the stratum's share and its summed effect less the bound, and the variance of each."""
    groups, sizes, values, n_certain = pairing
    effects = values.sum(axis=0)
    if not (taken := max(n_certain, int((effects < least - TIE).sum()))):
        return 0, 0, 0, 0
    cuts = values[:, taken - 1]
    if taken < len(sizes) and (gap := effects[taken] - effects[taken - 1]) > 0:
        cuts = cuts + np.clip((least - effects[taken - 1]) / gap, 0, 1) * (values[:, taken] - cuts)
    slack = cuts.sum() - least
    at_most = stratum in UNMOVED if monotone else slack < 0
    # At its most the stratum is the smaller group, and at its least what the two groups must have in common.
    slopes = np.eye(2)[np.argmin([group.share for group in groups])] if at_most else np.ones(2)
    variance = share_variance = 0.0
    for group, cut, slope in zip(groups, cuts, slopes, strict=True):
        shortfall, noise = group.shortfall(cut)
        variance += (slack * slope - shortfall) ** 2 * group.share_variance + group.share**2 * noise
        share_variance += slope * group.share_variance
    return sizes[:taken].sum(), sizes[:taken] @ (effects[:taken] - least), share_variance, variance


def imbens_manski(lower: Bound, upper: Bound, level: float) -> tuple[float, float]:
    """The confidence interval for an effect that lies between two estimated bounds (Imbens and Manski 2004)."""
    width = max(upper.value - lower.value, 0) / max(lower.se, upper.se, 1e-300)
    reach = scipy.optimize.brentq(lambda c: scipy.special.ndtr(c + width) - scipy.special.ndtr(-c) - level, -40, 40)
    return lower.value - max(reach, 0) * lower.se, upper.value + max(reach, 0) * upper.se
