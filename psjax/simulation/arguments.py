"""Checks of the arguments that every kind of scenario takes."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike


def follow_up_range(given: ArrayLike | None) -> tuple[float, float] | None:
    """The shortest and the longest follow-up, from one time or two."""
    if given is None:
        return None
    ends = np.array(given, float)
    if ends.shape not in {(), (2,)} or not 0 <= ends.flat[0] <= ends.flat[-1] < np.inf or not ends.any():
        raise ValueError(f"follow_up is {given!r}. Pass a time above 0, or the shortest and the longest.")
    return float(ends.flat[0]), float(ends.flat[-1])


def per_trial(name: str, given: ArrayLike, n_trials: int, low: float, high: float) -> Float[np.ndarray, " trial"]:
    """A value for each trial, from one for all or one for each."""
    values = np.array(given, float)
    if values.shape not in {(), (n_trials,)} or not ((values > low) & (values < high)).all():
        raise ValueError(f"{name} is {given!r}. Pass one number or {n_trials}, strictly between {low:g} and {high:g}.")
    return np.broadcast_to(values, n_trials)
