"""The effects of a table of counts, in closed form for all trials at once."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from psjax.data.cohort import Cohort, Data, comparing, labels_where
from psjax.surrogate.effects.covariance import Parts
from psjax.surrogate.effects.remarks import BOTH_VALUES, Remarks
from psjax.surrogate.effects.scales import Scale, contrasted

_ADDED = 0.25  # to each of an arm's four cells, which is the usual half to each side of either variable


def of_table(data: Data, scales: Sequence[Scale], remarks: Remarks) -> tuple[Float[np.ndarray, "trial 2"], Parts]:
    """Both effects and each arm's part of their covariance, in the trials that have both values in each arm."""
    kept = comparing(data)
    remarks.leave_out({BOTH_VALUES: labels_where(data, ~kept)}, int(kept.sum()))
    counts = data.to_trials().counts if isinstance(data, Cohort) else data.counts
    if data.cells[kept].sum() > counts.sum() + 1e-6:
        remarks.notes.append(
            "Each arm's rates allow for its missing values, and its errors count only its complete rows."
        )
    # Two empty cells of four leave a variable with one value, or the two with a correlation of 1.
    empty = ((counts == 0).sum(axis=(2, 3)) >= 2).any(axis=1)
    remarks.name("For empty cells, a quarter of a patient was added to each cell in", labels_where(data, kept), empty)
    observed, _ = _rates(counts)
    filled, covariance = _rates(counts + _ADDED * empty[:, None, None, None])
    contrasts = [contrasted(observed[..., at], scale.contrast, filled[..., at]) for at, scale in enumerate(scales)]
    effects, slopes = (np.stack(parts, axis=-1) for parts in zip(*contrasts, strict=True))
    return effects, slopes[..., :, None] * covariance * slopes[..., None, :]


def _rates(counts: Float[np.ndarray, "trial z s y"]) -> tuple[Float[np.ndarray, "trial z 2"], Parts]:
    """Each arm's shares with S = 1 and with Y = 1, and their multinomial covariance."""
    n = counts.sum(axis=(2, 3))
    s, y, both = counts[:, :, 1].sum(axis=-1) / n, counts[..., 1].sum(axis=-1) / n, counts[..., 1, 1] / n
    covariance = np.array([[s * (1 - s), both - s * y], [both - s * y, y * (1 - y)]]) / n
    return np.stack([s, y], axis=-1), covariance.transpose(2, 3, 0, 1)
