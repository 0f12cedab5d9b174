"""Rank correlations within trial and arm. They are U-statistics, so they assume no model, and suit tiny centres too."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.core.batching import checkpoint
from psjax.data.cohort import Records
from psjax.data.effects import ROLES
from psjax.model.families.family import Family
from psjax.surrogate.association.pairs import arm_groups

_LARGEST_GROUP = 1000  # A larger arm is split at random, since its further pairs add next to nothing.
Signs = Float[np.ndarray, "row row"]


class Estimated(NamedTuple):
    """An estimate with its standard error."""

    estimate: float
    error: float


def rank_correlations(rows: Records, families: Sequence[Family]) -> tuple[Estimated, Estimated]:
    """Goodman and Kruskal's gamma, and Spearman's rho.

    Gamma is the share of concordant less that of discordant pairs, among those that ties and censoring leave in a
    known order. Without either it is Kendall's tau. Rho is for two measurements.
    """
    pairs, triples = [], []
    for members in arm_groups(rows):
        if len(members) > _LARGEST_GROUP:
            members = np.random.default_rng(0).permutation(members)
        for part in np.array_split(members, math.ceil(len(members) / _LARGEST_GROUP)):
            checkpoint()
            group = rows.take(part)
            first, second = (_signs(family, group.of(role)) for role, family in zip(ROLES, families, strict=True))
            weight, both, n = group.weight, first * second, group.weight.sum()
            agree, ordered = both @ weight, abs(both) @ weight
            pairs.append([weight, agree / n, ordered / n])
            if n > 2:
                # Each patient's mean of sign(x1 - x2) sign(y1 - y3), over their triples and their places in those.
                across, up = first @ weight, second @ weight
                agree = across * up - first @ (weight * up) - second @ (weight * across) - 3 * agree
                triples.append([weight, agree / (n * (n - 2)), np.full(len(weight), (n - 1) / n)])
    return _ratio(pairs, 2), _ratio(triples, 3)


def _signs(family: Family, rows: Records) -> Signs:
    """For each two rows, 1 if the first is known to have the larger value, -1 if the second is, and otherwise 0."""
    values = family.ordering(rows)
    smaller = values[:, None] < values
    if family.timed:  # a patient who is censored at the time of an event outlived it
        exact = rows.y == 1
        smaller = exact[:, None] & (smaller | ((values[:, None] == values) & ~exact))
    return smaller.T.astype(np.int8) - smaller


def _ratio(parts: list[list[np.ndarray]], degree: int) -> Estimated:
    """A ratio of two U-statistics of some degree, from each row's weight and its parts of the two."""
    weight, top, bottom = np.hstack(parts) if parts else np.zeros((3, 1))
    if not (total := weight @ bottom):
        return Estimated(math.nan, math.nan)
    estimate = weight @ top / total
    return Estimated(float(estimate), float(degree * np.sqrt(weight @ (top - estimate * bottom) ** 2) / total))
