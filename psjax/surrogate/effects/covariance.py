"""The covariance of a comparison's two estimates: its own, that pooled over all trials, or a blend of the two.

A small centre's own covariance is noisy, and goes with its estimates when values are skewed. A model that takes it as
known then has intervals that are too short.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.surrogate.effects.comparisons import SMALL_ARM, Comparison
from psjax.surrogate.effects.remarks import Remarks
from psjax.surrogate.effects.scales import Scale

COVARIANCES = ("own", "shrunken", "pooled")
TINY_ARM = 10
"""With no more patients or events than this in an arm, a comparison takes the pooled covariance alone."""
Parts = Float[np.ndarray, "trial z 2 2"]
"""Each arm's part of the covariance of the estimates for the surrogate and for the endpoint."""
ByVariable = Float[np.ndarray, "trial z 2"]


def arm_covariances(comparisons: Sequence[Comparison], scales: Sequence[Scale], kind: str, remarks: Remarks) -> Parts:
    """Each arm's part of each comparison's covariance. `kind` is one of `COVARIANCES`."""
    labels = [each.label for each in comparisons]
    sandwich = np.array(list(map(_sandwich, comparisons)))
    known, size, added = (
        np.array([[getattr(estimate, name) for estimate in each.estimates] for each in comparisons]).swapaxes(1, 2)
        for name in ("known", "size", "added")
    )
    # A mean's variance is unbiased with n - 1. Greenwood's, Cox's and the binomial are taken as they are.
    of_means = [scale.by_arm and not (scale.family.timed or scale.family.tabular) for scale in scales]
    unbiased = np.where(np.array(of_means) & (known >= 2), known / np.maximum(known - 1, 1), 1)
    separate = sandwich * _outer(unbiased**0.5) + _diagonal(added)
    variances = separate.diagonal(axis1=-2, axis2=-1)
    alike = (variances <= 1e-20 * variances.max(axis=(0, 1))) & [scale.by_arm for scale in scales]
    typical = (known**2 * variances).sum(axis=0) / known.sum(axis=0)
    for scale, spread in zip(scales, typical.T, strict=True):
        if not spread.any():
            raise DataError(f"{scale.family.quantity} does not vary within any arm, so its effects have no errors.")
    separate += _diagonal(alike * np.where(typical > 0, typical, typical.max(axis=0)) / known)
    shares = _shares_of_own(comparisons, scales, kind)
    share = shares.min(axis=1)
    text = "An arm whose values are all alike has the variance of all trials in"
    remarks.name(text, labels, (alike.any(axis=1) & (shares > 0)).any(axis=1))
    if (share == 1).all():
        return separate
    on_log_scale = [scale.contrast != "difference" for scale in scales]
    pooled = _pooled(sandwich + _diagonal(added * on_log_scale), known, size)
    if not np.isfinite(pooled).all():  # no arm has two patients who differ
        return separate
    remarks.notes.append(
        f"The standard errors and correlation are pooled over all trials in {(share == 0).sum():,} of them"
        + f", and partly pooled in {((share > 0) & (share < 1)).sum():,}" * bool(((share > 0) & (share < 1)).any())
        + ", since a small trial's own are too noisy." * (kind == "shrunken")
        + "." * (kind == "pooled")
    )
    # The variable with less data decides how far the correlation is pooled, but not the other variable's variance.
    blend = pooled + share[:, None, None, None] * (separate - pooled)
    of_separate, of_pooled, of_blend = (each.diagonal(axis1=-2, axis2=-1) for each in (separate, pooled, blend))
    wanted = of_pooled + shares[:, None] * (of_separate - of_pooled)
    return blend * _outer(np.sqrt(wanted / np.where(of_blend > 0, of_blend, 1)))


def _sandwich(comparison: Comparison) -> Float[np.ndarray, "z 2 2"]:
    rows, influence = comparison.rows, np.array([estimate.influence for estimate in comparison.estimates])
    return np.array([(influence * rows.weight * (rows.z == arm)) @ influence.T for arm in (0, 1)])


def _pooled(sandwich: Parts, known: ByVariable, size: ByVariable) -> Parts:
    """The covariances if, in each arm, all trials had one correlation and one variance for a unit of `size`."""
    sums = (sandwich * _outer((known * size) ** 0.5)).sum(axis=0)
    freedom = (known - 1).clip(0).sum(axis=0)
    # An arm in which nothing varies, as when no control responds, has no part in the variance.
    sums = np.where(sums.diagonal(axis1=-2, axis2=-1).sum(axis=0).all(), sums, np.nan)
    return sums / _outer(np.maximum(freedom, 1) ** 0.5) / _outer(size**0.5)


def _shares_of_own(
    comparisons: Sequence[Comparison], scales: Sequence[Scale], kind: str
) -> Float[np.ndarray, "trial 2"]:
    """The weight on each effect's own variance, which grows with the patients or events in the smaller arm."""
    if kind != "shrunken":
        return np.full((len(comparisons), 2), float(kind == "own"))
    counts = [
        [
            np.bincount(rows.z, rows.weight * (events == 1)) if scale.by_hazard else estimate.known
            for scale, estimate, events in zip(scales, estimates, (rows.s, rows.y), strict=True)
        ]
        for _, _, rows, estimates in comparisons
    ]
    return np.clip((np.min(counts, axis=-1) - TINY_ARM) / (SMALL_ARM - TINY_ARM), 0, 1)


def _outer(values: Float[np.ndarray, "... 2"]) -> Float[np.ndarray, "... 2 2"]:
    return values[..., :, None] * values[..., None, :]


def _diagonal(values: Float[np.ndarray, "... 2"]) -> Float[np.ndarray, "... 2 2"]:
    return values[..., None] * np.eye(2)
