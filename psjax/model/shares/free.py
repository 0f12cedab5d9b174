"""Shares that are free in each trial, as in the paper, from unconstrained coordinates.

The data fix each trial's two surrogate rates tightly and its `harmed` share loosely. Softmax logits
mix the three into a narrow curved ridge, so the samplers use `Margins`, where they are separate.
"""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from psjax.core.layout import computed_once
from psjax.model.arrays import Array, Declaration, Uniform, logistic, logit, namespace
from psjax.model.shares.plackett import plackett
from psjax.model.shares.rates import harmed_range, shares_from_rates, surrogate_rates
from psjax.model.strata import ALWAYS, CONTROL, HARMED, TREATED, Strata

ByTrial = Float[Array, "trial"]
Patients = Float[Array, "*batch trial z s"]


class Proportions(NamedTuple):
    """Each stratum's share in each trial, its logarithm, and the log Jacobian of the map from the coordinates."""

    pi: tuple[ByTrial, ...]
    log_pi: tuple[ByTrial, ...]
    log_jacobian: ByTrial


class Shares(Declaration):
    """A map from unconstrained coordinates to shares of the strata that are free in each trial."""

    strata: Strata

    @abc.abstractmethod
    def __call__(self, x: Any) -> Proportions:
        """The strata's shares in each trial at the unconstrained coordinates `x`."""

    @abc.abstractmethod
    def coordinates(self, pi: Float[Array, "stratum *batch trial"]) -> Any:
        """The unconstrained coordinates that give these shares."""

    @abc.abstractmethod
    def filled(self, values: Float[Array, "*batch trial"]) -> Any:
        """An array shaped like the coordinates, in which each of a trial's coordinates has that trial's value."""

    def initial(self, patients: Patients, uniform: Uniform) -> Any:
        """A start near the observed surrogate rates, and anywhere in the range that they leave to `harmed`."""
        xp, rates = namespace(patients), surrogate_rates(patients[..., None], prior=1)
        treated, control = rates[..., TREATED], rates[..., CONTROL]
        if HARMED in self.strata:
            low, high = harmed_range(treated, control)
            pi = shares_from_rates(treated, control, low + (high - low) * (0.05 + 0.9 * uniform(low.shape)))
        elif ALWAYS not in self.strata:
            pi = xp.stack([treated, 1 - treated])
        else:
            pi = xp.stack([control, xp.maximum(treated - control, 0.02), 1 - treated])
        pi = xp.maximum(pi, xp.finfo(pi.dtype).eps)
        return jax.tree.map(lambda x: x + 0.6 * uniform(x.shape) - 0.3, self.coordinates(pi / pi.sum(axis=0)))

    def scale(self, patients: Patients) -> Any:
        """Rough posterior standard deviations of the coordinates, from the numbers of patients alone."""
        return self.filled(4 / (patients.sum(axis=(-2, -1)) + 8) ** 0.5)


@jax.tree_util.register_static
class Softmax(Shares):
    """Each trial's log shares relative to its first stratum, as in `unconstrain`."""

    def __call__(self, x: Float[Array, "trial other_stratum"]) -> Proportions:
        log_pi = jax.nn.log_softmax(jnp.stack([jnp.zeros_like(x[:, 0]), *jnp.unstack(x, axis=1)]), axis=0)
        return Proportions(jnp.unstack(jnp.exp(log_pi)), jnp.unstack(log_pi), log_pi.sum(axis=0))

    def coordinates(self, pi: Float[Array, "stratum *batch trial"]) -> Float[Array, "*batch trial other_stratum"]:
        xp = namespace(pi)
        return xp.moveaxis(xp.log(pi[1:]) - xp.log(pi[:1]), 0, -1)

    def filled(self, values: Float[Array, "*batch trial"]) -> Float[Array, "*batch trial other_stratum"]:
        return values[..., None].repeat(len(self.strata) - 1, axis=-1)


@jax.tree_util.register_static
class Margins(Shares):
    """The logits of the two surrogate rates, and the log odds ratio between S(1) and S(0).

    Under monotonicity the coordinates are the logits of `helped`, and of `always` among the rest if there are
    any. They are separate arrays, because XLA does not vectorise a gradient that ends in a concatenation.
    """

    def __call__(self, x: tuple[ByTrial, ...]) -> Proportions:
        p, not_p, log_p, log_not_p = logistic(x[0])
        if ALWAYS not in self.strata:
            return Proportions((p, not_p), (log_p, log_not_p), log_p + log_not_p)
        q, not_q, log_q, log_not_q = logistic(x[1])
        log_jacobian = log_p + log_not_p + log_q + log_not_q
        if HARMED not in self.strata:
            logs = (log_not_p + log_q, log_p, log_not_p + log_not_q)
            return Proportions(computed_once((not_p * q, p, not_p * not_q), x[0]), logs, log_jacobian + log_not_p)
        pi, log_pi, log_slope = plackett(p, not_p, q, not_q, x[2])
        return Proportions(computed_once(pi, x[0]), log_pi, log_jacobian + log_slope)

    def coordinates(self, pi: Float[Array, "stratum *batch trial"]) -> tuple[Float[Array, "*batch trial"], ...]:
        log = namespace(pi).log
        if ALWAYS not in self.strata:
            return (log(pi[0] / pi[1]),)
        if HARMED not in self.strata:
            always, helped, never = pi
            return logit(helped), log(always / never)
        always, helped, never, harmed = pi
        treated, control = (always + helped) / (never + harmed), (always + harmed) / (never + helped)
        return log(treated), log(control), log(always * never / (helped * harmed))

    def filled(self, values: Float[Array, "*batch trial"]) -> tuple[Float[Array, "*batch trial"], ...]:
        return (values,) * (len(self.strata) - 1)
