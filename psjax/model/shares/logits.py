"""The logits `a`, `t` and `psi`, in which trials' shares are drawn from a population.

    P(S = 1) = expit(a + t / 2) under treatment and expit(a - t / 2) under control
    psi = the log odds ratio between S(1) and S(0)

Under monotonicity `helped` = expit(t), `always` is expit(a) of the rest, and there is no psi. A one-sided design has
no `a` either.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.model.arrays import Array, logistic, logit, namespace
from psjax.model.shares.free import Patients
from psjax.model.shares.plackett import plackett, plackett_cells
from psjax.model.strata import ALWAYS, CONTROL, HARMED, TREATED, Strata


def logit_names(strata: Strata) -> tuple[str, ...]:
    """The names of the logits that fix the shares of these strata."""
    return (*["a"] * (ALWAYS in strata), "t", *["psi"] * (HARMED in strata))


def shares_at(*, t: Array, a: Array | None = None, psi: Array | None = None) -> tuple[Array, ...]:
    """Each stratum's share at these logits: of four strata, of three without `psi`, and of two without `a` as well."""
    if a is None:
        return _rates(t)
    if psi is None:
        (helped, rest), (always, never) = _rates(t), _rates(a)
        return rest * always, helped, rest * never
    margins = (*_rates(a + t / 2), *_rates(a - t / 2))
    return (plackett if namespace(a, t, psi) is jnp else plackett_cells)(*margins, psi)[0]


def logits_of(strata: Strata, pi: Float[np.ndarray, "stratum ..."]) -> tuple[Float[np.ndarray, "..."], ...]:
    """The logits that give these shares of the strata, in the order of `logit_names`."""
    if ALWAYS not in strata:
        helped, never = pi
        return (np.log(helped / never),)
    if HARMED not in strata:
        always, helped, never = pi
        return np.log(always / never), np.log(helped / (always + never))
    always, helped, never, harmed = pi
    treated, control = np.log((always + helped) / (never + harmed)), np.log((always + harmed) / (never + helped))
    return (treated + control) / 2, treated - control, np.log(always / helped) + np.log(never / harmed)


def logit_estimates(strata: Strata, patients: Patients) -> dict[str, tuple[Any, Any]]:
    """Each trial's own estimates of `a` and `t`, with their variances. No trial says anything of its own `psi`."""
    xp, arms = namespace(patients), patients.sum(axis=-1) + 1
    rates = (patients[..., 1] + 0.5) / arms
    p, q, n_treated, n_control = rates[..., TREATED], rates[..., CONTROL], arms[..., TREATED], arms[..., CONTROL]
    if ALWAYS not in strata:
        return {"t": (logit(p), 1 / (n_treated * p * (1 - p)))}
    if HARMED in strata:
        variance = 1 / (n_treated * p * (1 - p)) + 1 / (n_control * q * (1 - q))
        return {"a": ((logit(p) + logit(q)) / 2, variance / 4), "t": (logit(p) - logit(q), variance)}
    variance = p * (1 - p) / n_treated + q * (1 - q) / n_control
    helped = xp.maximum(p - q, variance**0.5 / 2)
    a = xp.log(q / (1 - p)), (1 - q) / (n_control * q) + p / (n_treated * (1 - p))
    return {"a": a, "t": (logit(helped), variance / (helped * (1 - helped)) ** 2)}


def _rates(x: Array) -> tuple[Array, Array]:
    xp = namespace(x)
    return logistic(x)[:2] if xp is jnp else (1 / (1 + xp.exp(-x)), 1 / (1 + xp.exp(x)))  # type: ignore[return-value]
