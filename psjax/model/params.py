"""`Params`: the strata's shares and outcome probabilities, and the effects they imply."""

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.core.errors import check_choice, check_type
from psjax.model.arrays import Array, as_float
from psjax.model.spec import Model
from psjax.model.strata import ALWAYS, CONTROL, HARMED, TREATED, UNMOVED, in_order

SCALES = ("difference", "risk_ratio", "odds_ratio")
ABSENT = 0.5
"""The outcome probability stored for a stratum that the model lacks, where it has no meaning."""


class Params(eqx.Module):
    """A point of the parameter space. Batch axes go in front. Labelled strata may come in any order.

    Args:
        pi: `pi[trial, stratum]`, the shares of always, helped, never and harmed. Under
            monotonicity the last is 0.
        delta: P(Y = 1 | z, stratum) as `delta[z, stratum]`, or as `delta[trial, z, stratum]` where
            it differs between trials. z = 0 is control. For another endpoint it is the quantity that effects compare.
        strata_slopes, outcome_slopes: With covariates, their slopes as `[stratum, term]`, for columns that are centred
            and scaled. `pi`, `delta` and `ace` are then those of a patient with the mean covariates.

    >>> Params(pi=[[0.5, 0.25, 0.25, 0]], delta=[[0.5, 0.25, 0, 0.5], [0.5, 0.75, 0, 0.5]]).ace
    array([0. , 0.5, 0. , 0. ])
    """

    pi: Float[Array, "*batch trial stratum"]
    delta: Float[Array, "... z stratum"]
    strata_slopes: Float[Array, "stratum term"] | None
    outcome_slopes: Float[Array, "stratum term"] | None

    def __init__(
        self,
        pi: ArrayLike,
        delta: ArrayLike,
        *,
        strata_slopes: ArrayLike | None = None,
        outcome_slopes: ArrayLike | None = None,
    ) -> None:
        self.strata_slopes, self.outcome_slopes = (
            _slopes("strata_slopes", strata_slopes),
            _slopes("outcome_slopes", outcome_slopes),
        )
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
        """Whether the outcome probabilities `delta` differ by trial, and so have a trial axis."""
        return self.delta.ndim > self.pi.ndim

    @property
    def ace(self) -> Float[Array, "... stratum"]:
        """The average causal effect on the endpoint within each stratum."""
        return self.delta[..., TREATED, :] - self.delta[..., CONTROL, :]


def _slopes(name: str, given: ArrayLike | None) -> Float[Array, "stratum term"] | None:
    slopes = None if given is None else as_float(given)
    if slopes is not None and (slopes.ndim != 2 or len(slopes) != 4 or not slopes.size):
        raise ValueError(f"{name} has the shape {slopes.shape}. Pass it as [4, terms], or None if there are no terms.")
    return slopes


def effect(delta: Float[Array, "... z stratum"], scale: str) -> Float[np.ndarray, "... stratum"]:
    """Each stratum's treated mean against its control mean, as a difference, risk ratio or odds ratio (NaN for 0/0)."""
    check_choice("scale", scale, SCALES)
    control, treated = np.moveaxis(np.asarray(delta), -2, 0)
    if scale == "difference":
        return treated - control
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale == "risk_ratio":
            return treated / control
        return treated * (1 - control) / (control * (1 - treated))


def check_params(params: object) -> None:
    """Raises a TypeError, with the remedy, unless the argument is `Params`."""
    check_type("params", params, Params, "Pass Params(pi=..., delta=...), or fit.params.")


def checked_params(params: Params, model: Model | None = None, *, binary: bool = True) -> Params:
    """One point as float64 NumPy, refused unless it obeys `model`. Unless `binary`, delta need not be probabilities."""
    check_params(params)
    pi, delta = np.array(params.pi, np.float64), np.array(params.delta, np.float64)
    if pi.ndim != 2 or delta.ndim > 3:
        raise ValueError(f"pi has the shape {pi.shape}. Pass one point, without batch axes.")
    if not (binary or np.isfinite(delta).all()):
        raise ValueError("delta has missing or infinite values. Pass a number for every arm and stratum.")
    for name, values in (("pi", pi), ("delta", delta))[: 1 + binary]:
        if not ((values >= 0) & (values <= 1)).all():
            raise ValueError(f"{name} has values outside [0, 1], or missing ones. Pass probabilities.")
    totals = pi.sum(axis=1)
    if (wrong := np.flatnonzero(abs(totals - 1) > 1e-5)).size:
        raise ValueError(f"pi[{wrong[0]}] sums to {totals[wrong[0]]:g}. A trial's shares must sum to 1.")
    if model is not None:
        if model.monotone and pi[:, HARMED].any():
            raise ValueError("The model is monotone but pi has a harmed share. Set it to 0, or use Model().")
        if model.one_sided and pi[:, ALWAYS].any():
            raise ValueError("The model is one-sided but pi has an always share. Set it to 0, or leave one_sided out.")
        if model.exclusion and (abs(effect(delta, "difference")[..., UNMOVED]) > 1e-9).any():
            raise ValueError(
                "The model has exclusion=True but delta has an effect in always or never. Make the "
                "two arms equal there, or drop the restriction."
            )
    pi /= totals[:, None]
    pi.flags.writeable = delta.flags.writeable = False
    strata, outcome = (
        None if part is None else np.array(part, float) for part in (params.strata_slopes, params.outcome_slopes)
    )
    return Params(pi, delta, strata_slopes=strata, outcome_slopes=outcome)


def check_without_slopes(params: Params) -> None:
    """Refuse parameters that have slopes, where there are no covariates to multiply them."""
    check_params(params)
    if params.strata_slopes is not None or params.outcome_slopes is not None:
        raise ValueError(
            "These parameters have slopes, which mean nothing without the patients' covariates. Pass the patients, as "
            "in log_likelihood(params, patients) and identification(model, params, patients=patients)."
        )
