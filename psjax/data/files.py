"""Trials from a file."""

import os
from typing import Any

import pandas as pd

from psjax.data.trials import Trials
from psjax.errors import DataError


def read_trials(path: str | os.PathLike[str], **columns: Any) -> Trials:
    """Trials from a CSV file, with the keywords of `Trials.from_frame`."""
    try:
        with open(path, encoding="utf-8") as file:
            frame = pd.read_csv(file, dtype=str)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path} as a CSV file: {error}") from None
    return Trials.from_frame(frame, **columns)
