"""Rank correlations within trial and arm. They are U-statistics, so they assume no model, and suit tiny centres too."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.core.batching import checkpoint
from psjax.data.cohort import Records
from psjax.data.effects import ROLES
from psjax.model.families.family import ByRow, Family
from psjax.surrogate.association.pairs import arm_groups

_LARGEST_GROUP = 1000  # A larger arm is split at random, since its further pairs add next to nothing.
Signs = Float[np.ndarray, "row row"]


class Estimated(NamedTuple):
    """An estimate with its standard error."""

    estimate: float
    error: float


def rank_correlations(
    rows: Records, families: Sequence[Family], measurements: bool
) -> tuple[Estimated, Estimated, Estimated]:
    """Goodman and Kruskal's gamma, Kendall's tau-b, and Spearman's rho with mid-ranks.

    Gamma is the share of concordant less that of discordant pairs, among those that ties and censoring leave in a
    known order. Tau and rho are NaN unless the variables are two `measurements`.
    """
    ordered, pairs, triples = [], [], []
    for members in arm_groups(rows):
        if len(members) > _LARGEST_GROUP:
            members = np.random.default_rng(0).permutation(members)
        for part in np.array_split(members, math.ceil(len(members) / _LARGEST_GROUP)):
            checkpoint()
            group = rows.take(part)
            first, second = (_signs(family, group.of(role)) for role, family in zip(ROLES, families, strict=True))
            weight, n, both = group.weight, group.weight.sum(), first * second
            agree = both @ weight
            ordered.append([weight, agree / n, abs(both) @ weight / n])
            if not measurements:
                continue
            twos = [(first, second, agree), *((signs, signs, abs(signs) @ weight) for signs in (first, second))]
            pairs.append([weight, *(total / n for *_, total in twos)])
            if n > 2:
                sums = (_over_triples(*two, weight) for two in twos)
                triples.append([weight, *(each / (n * (n - 2)) for each in sums)])
    weight, agree, in_order = np.hstack(ordered)
    return _ratio(weight, agree, in_order, 2), _correlation(pairs, 2), _correlation(triples, 3)


def _over_triples(first: Signs, second: Signs, agree: ByRow, weight: ByRow) -> ByRow:
    """Each patient's sum of sign(x1 - x2) sign(y1 - y3), over their triples and their places in those."""
    across, up = first @ weight, second @ weight
    return across * up - first @ (weight * up) - second @ (weight * across) - 3 * agree


def _signs(family: Family, rows: Records) -> Signs:
    """For each two rows, 1 if the first is known to have the larger value, -1 if the second is, and otherwise 0."""
    values = family.ordering(rows)
    smaller = values[:, None] < values
    if family.timed:  # a patient who is censored at the time of an event outlived it
        exact = rows.y == 1
        smaller = exact[:, None] & (smaller | ((values[:, None] == values) & ~exact))
    return smaller.T.astype(np.int8) - smaller


def _correlation(parts: list[list[ByRow]], degree: int) -> Estimated:
    """A U-statistic of two variables, over the geometric mean of the same statistic of each variable with itself."""
    weight, top, first, second = np.hstack(parts) if parts else np.zeros((4, 1))
    if min(weight @ first, weight @ second) <= 0:
        return Estimated(math.nan, math.nan)
    balance = math.sqrt((weight @ second) / (weight @ first))
    return _ratio(weight, top, (first * balance + second / balance) / 2, degree)


def _ratio(weight: ByRow, top: ByRow, bottom: ByRow, degree: int) -> Estimated:
    """A ratio of two U-statistics of some degree, from each row's weight and its parts of the two."""
    if not (total := weight @ bottom):
        return Estimated(math.nan, math.nan)
    estimate = weight @ top / total
    return Estimated(float(estimate), float(degree * np.sqrt(weight @ (top - estimate * bottom) ** 2) / total))
