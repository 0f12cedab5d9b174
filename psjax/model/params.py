"""`Params`: the strata's shares and outcome probabilities, and the effects they imply."""

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.errors import check_choice, check_type
from psjax.model.arrays import Array, as_float
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, HARMED, TREATED, UNMOVED, in_order

SCALES = ("difference", "risk_ratio", "odds_ratio")
ABSENT = 0.5
"""The outcome probability stored for `harmed` under monotonicity, where it has no meaning."""


class Params(eqx.Module):
    """A point of the parameter space. Batch axes go in front. Labelled strata may come in any order.

    Args:
        pi: `pi[trial, stratum]`, the shares of always, helped, never and harmed. Under
            monotonicity the last is 0.
        delta: P(Y = 1 | z, stratum) as `delta[z, stratum]`, or as `delta[trial, z, stratum]` where
            it differs between trials. z = 0 is control.

    >>> Params(pi=[[0.5, 0.25, 0.25, 0]], delta=[[0.5, 0.25, 0, 0.5], [0.5, 0.75, 0, 0.5]]).ace
    array([0. , 0.5, 0. , 0. ])
    """

    pi: Float[Array, "*batch trial stratum"]
    delta: Float[Array, "... z stratum"]

    def __init__(self, pi: ArrayLike, delta: ArrayLike) -> None:
        self.pi, self.delta = as_float(in_order("pi", pi)), as_float(in_order("delta", delta))
        if self.pi.ndim < 2 or self.pi.shape[-1] != 4:
            raise ValueError(
                f"pi has the shape {self.pi.shape}. Pass it as [trial, 4], in the order always, helped, "
                "never, harmed; under monotonicity the last column is 0."
            )
        if self.delta.shape[-2:] != (2, 4) or (self.by_trial and self.delta.shape[-3] != self.pi.shape[-2]):
            raise ValueError(
                f"delta has the shape {self.delta.shape}. Pass it as [2, 4] (control then treated, by "
                f"stratum) or as [{self.pi.shape[-2]}, 2, 4] (by trial)."
            )

    @property
    def by_trial(self) -> bool:
        """Whether `delta` has a trial axis."""
        return self.delta.ndim > self.pi.ndim

    @property
    def ace(self) -> Float[Array, "... stratum"]:
        """The average causal effect on the endpoint within each stratum."""
        return self.delta[..., TREATED, :] - self.delta[..., CONTROL, :]


def effect(delta: Float[Array, "... z stratum"], scale: str) -> Float[np.ndarray, "... stratum"]:
    """Treated against control on one of `SCALES`; NaN where a ratio is 0/0."""
    check_choice("scale", scale, SCALES)
    control, treated = np.moveaxis(np.asarray(delta), -2, 0)
    if scale == "difference":
        return treated - control
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale == "risk_ratio":
            return treated / control
        return treated * (1 - control) / (control * (1 - treated))


def check_params(params: object) -> None:
    """Refuse anything but `Params`."""
    check_type("params", params, Params, "Pass Params(pi=..., delta=...), or fit.params.")


def checked_params(params: Params, model: Model | None = None) -> Params:
    """One point as float64 NumPy, refused unless it is made of probabilities that obey `model`."""
    check_params(params)
    pi, delta = np.array(params.pi, np.float64), np.array(params.delta, np.float64)
    if pi.ndim != 2 or delta.ndim > 3:
        raise ValueError(f"pi has the shape {pi.shape}. Pass one point, without batch axes.")
    for name, values in (("pi", pi), ("delta", delta)):
        if not ((values >= 0) & (values <= 1)).all():
            raise ValueError(f"{name} has values outside [0, 1], or missing ones. Pass probabilities.")
    totals = pi.sum(axis=1)
    if (wrong := np.flatnonzero(abs(totals - 1) > 1e-5)).size:
        raise ValueError(f"pi[{wrong[0]}] sums to {totals[wrong[0]]:g}. A trial's shares must sum to 1.")
    if model is not None:
        if model.monotone and pi[:, HARMED].any():
            raise ValueError("The model is monotone but pi has a harmed share. Set it to 0, or use Model().")
        if model.exclusion and (abs(effect(delta, "difference")[..., UNMOVED]) > 1e-9).any():
            raise ValueError(
                "The model has exclusion=True but delta has an effect in always or never. Make the "
                "two arms equal there, or drop the restriction."
            )
    pi /= totals[:, None]
    pi.flags.writeable = delta.flags.writeable = False
    return Params(pi, delta)
