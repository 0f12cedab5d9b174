"""Unconstrained coordinates in which the posterior is nearly round.

The data fix each trial's two surrogate rates tightly and its `harmed` share loosely. Softmax logits
mix the three into a narrow curved ridge. Here they are separate: the logits of the two rates, and
the log odds ratio between S(1) and S(0), which together determine a 2 x 2 table (Plackett, 1965,
JASA 60, 516-522). Derivatives are written by hand where autodiff would lose digits or time.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

Value = Float[Array, "..."]
Shares = tuple[Value, ...]


@jax.custom_jvp
def logistic(x: Value) -> tuple[Value, ...]:
    """p, 1 - p and their logarithms, each to full relative precision."""
    odds_against = jnp.exp(-x)
    p = 1 / (1 + odds_against)
    log_p = jnp.log(p)
    return p, odds_against * p, log_p, log_p - x


@logistic.defjvp
def _logistic_jvp(primals: tuple[Value], tangents: tuple[Value]) -> tuple[Shares, Shares]:
    (dx,), values = tangents, logistic(*primals)
    p, q = values[:2]
    slope = p * q * dx
    return values, (slope, -slope, q * dx, -p * dx)


@jax.custom_jvp
def _table(p: Value, not_p: Value, q: Value, not_q: Value, log_odds_ratio: Value, *concentration: Value) -> Shares:
    """The shares with P(S(1) = 1) = p and P(S(0) = 1) = q, and the log prior density of (p, q, ratio).

    Only the smaller cell of each diagonal is solved for, in a form with no subtraction, so that a
    tiny share keeps its digits in float32.
    """
    ratio = jnp.exp(log_odds_ratio)
    both, neither, only_p, only_q = p * q, not_p * not_q, p * not_q, not_p * q
    lean, gain = both - neither, only_p - only_q
    root = jnp.sqrt((ratio * gain) ** 2 + 2 * ratio * (p * not_p + q * not_q) + lean**2)
    rare_same = 2 * ratio * jnp.minimum(both, neither) / (abs(lean) + ratio * (1 - abs(lean)) + root)
    rare_moved = 2 * jnp.minimum(only_p, only_q) / (ratio * abs(gain) + 1 - abs(gain) + root)
    always, never = rare_same + jnp.maximum(lean, 0), rare_same + jnp.maximum(-lean, 0)
    helped, harmed = rare_moved + jnp.maximum(gain, 0), rare_moved + jnp.maximum(-gain, 0)
    shares = (always, helped, never, harmed)
    dirichlet = sum((c - 1) * jnp.log(share) for c, share in zip(concentration, shares, strict=True))
    return (*shares, dirichlet + jnp.log(always * never / root))


@_table.defjvp
def _table_jvp(primals: Shares, tangents: Shares) -> tuple[Shares, Shares]:
    # Differentiates always * never / (helped * harmed) = ratio with the margins held to p and q.
    values, (dp, _, dq, _, dlog) = _table(*primals), tangents[:5]
    inverse = [1 / share for share in values[:4]]
    spread = 1 / (inverse[0] + inverse[1] + inverse[2] + inverse[3])
    a, h, n, m = inverse
    changes = (
        spread * (dlog + dp * (n + h) + dq * (n + m)),
        spread * (dp * (a + m) - dq * (n + m) - dlog),
        spread * (dlog - dp * (a + m) - dq * (a + h)),
        spread * (dq * (a + h) - dp * (n + h) - dlog),
    )
    terms = zip(primals[5:], inverse, changes, strict=True)
    return values, (*changes, jnp.asarray(sum((c - 1 + spread * over) * over * change for c, over, change in terms)))


def shares(
    x: Sequence[Float[ArrayLike, "trial ..."]], concentration: Float[Array, "stratum ..."]
) -> tuple[Shares, Value]:
    """Each trial's shares from its two or three coordinates, and their log prior density there.

    Under monotonicity the coordinates are the logits of `helped`, and of `always` among the rest.
    """
    first, second, *rest = map(jnp.asarray, x)
    (p, not_p, log_p, log_not_p), (q, not_q, log_q, log_not_q) = logistic(first), logistic(second)
    if rest:
        *pi, density = _table(p, not_p, q, not_q, rest[0], *jnp.unstack(concentration))
        return tuple(pi), density + log_p + log_not_p + log_q + log_not_q
    always, helped, never, _ = jnp.unstack(concentration)
    density = helped * log_p + (always + never) * log_not_p + always * log_q + never * log_not_q
    return (not_p * q, p, not_p * not_q), density
