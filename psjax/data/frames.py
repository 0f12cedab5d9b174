"""From a data frame to a table of counts."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.display import listing
from psjax.errors import DataError


def tabulate(
    frame: pd.DataFrame, trial: str, variables: tuple[str, str, str], count: str | None
) -> tuple[Float[np.ndarray, "trial z s y"], list[str]]:
    """The counts and trial labels in a frame of patients or cells, coded 0 and 1."""
    count = "count" if count is None and "count" in frame else count
    for name in (trial, *variables, *([count] if count else [])):
        if name not in frame:
            raise DataError(f'There is no column "{name}". The columns are {listing(frame.columns)}.')
        if frame[name].isna().any():
            raise DataError(f'Column "{name}" has missing values. Fill or remove those rows.')
    codes = [pd.to_numeric(frame[name], errors="coerce") for name in variables]
    for name, code in zip(variables, codes, strict=True):
        if not code.isin([0, 1]).all():
            raise DataError(f'Column "{name}" has the values {listing(frame[name].unique())}. Code it 0 and 1.')
    weights = pd.to_numeric(frame[count], errors="coerce") if count else pd.Series(1.0, index=frame.index)
    if not (weights >= 0).all():
        raise DataError(f'Column "{count}" must hold numbers that are not negative.')
    position, labels = pd.factorize(frame[trial])
    counts = np.zeros((len(labels), 2, 2, 2))
    np.add.at(counts, (position, *(code.to_numpy(int) for code in codes)), weights.to_numpy(float))
    return counts, [str(label) for label in labels]
