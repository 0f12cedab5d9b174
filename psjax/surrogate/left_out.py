"""What every cross-validation by trials shares."""

import pandas as pd
import scipy.special

FOLDS = 10
"""The number of refits, where trials are not left out one by one."""
_COVERAGE_LEVEL = 0.01


def misses_too_often(covered: pd.Series, level: float) -> bool:
    """Whether fewer left-out trials are inside their intervals than chance explains."""
    return bool(scipy.special.bdtr(covered.sum(), len(covered), level) < _COVERAGE_LEVEL)
