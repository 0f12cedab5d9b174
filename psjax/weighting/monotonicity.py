"""A test of monotonicity: is there a subgroup in which treatment moves S against its overall direction?"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special

from psjax.data.cohort import Data, Records, design_of
from psjax.inference.gains import gain_in, surrogate_rises
from psjax.weighting.messages import SCORE_MESSAGES

_LEVEL = 0.05


def refutation(data: Data, rows: Records) -> tuple[str, ...]:
    """The warning that a subgroup contradicts monotonicity, if one does after Bonferroni's correction."""
    sign, p_values = 1 if surrogate_rises(rows) else -1, {}
    for name, members in _subgroups(data, rows):
        gain, se = gain_in(rows, members)
        if 0 < se < np.inf:
            p_values[name] = scipy.special.ndtr(sign * gain / se)
    if not p_values or (p_value := min(p_values.values()) * len(p_values)) >= _LEVEL:
        return ()
    subgroup = min(p_values, key=p_values.__getitem__)
    return (SCORE_MESSAGES.message("monotonicity_refuted", subgroup=subgroup, p_value=float(p_value)),)


def _subgroups(data: Data, rows: Records) -> Iterator[tuple[str, Any]]:
    """Each trial, each level of a factor, and the lowest and the highest third of each numeric covariate."""
    if len(data) > 1:
        yield from ((f"trial {data.labels[trial]}", rows.trial == trial) for trial in np.unique(rows.trial))
    levels = design.levels if (design := design_of(data)) else {}
    for (name, labels), values in zip(levels.items(), rows.covariates.T, strict=True):
        if labels:
            yield from ((f"patients whose {name} is {label}", values == place) for place, label in enumerate(labels))
            continue
        low, high = np.quantile(values, [1 / 3, 2 / 3], method="inverted_cdf", weights=rows.weight)
        yield f"patients with a low {name}", values <= low if low < values.max() else values < low
        yield f"patients with a high {name}", values >= high if high > values.min() else values > high
