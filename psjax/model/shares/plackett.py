"""A 2 x 2 table from its two margins and its odds ratio (Plackett, 1965, JASA 60, 516-522)."""

from typing import Any

import jax
import jax.numpy as jnp

from psjax.model.arrays import Array, added, namespace

_Values = tuple[Array, ...]


def plackett_cells(p: Array, not_p: Array, q: Array, not_q: Array, log_ratio: Array) -> tuple[_Values, Array]:
    """The four shares with P(S(1) = 1) = p and P(S(0) = 1) = q, and d always / d log_ratio.

    Only the smaller cell of each diagonal is solved for, in a form with no subtraction, so that a
    tiny share keeps its digits in float32.
    """
    xp = namespace(p, q, log_ratio)
    ratio = xp.exp(log_ratio)
    both, neither, only_p, only_q = p * q, not_p * not_q, p * not_q, not_p * q
    lean, gain = both - neither, only_p - only_q
    root = xp.sqrt((ratio * gain) ** 2 + 2 * ratio * (p * not_p + q * not_q) + lean**2)
    rare_same = 2 * ratio * xp.minimum(both, neither) / (abs(lean) + ratio * (1 - abs(lean)) + root)
    rare_moved = 2 * xp.minimum(only_p, only_q) / (ratio * abs(gain) + 1 - abs(gain) + root)
    always, never = rare_same + xp.maximum(lean, 0), rare_same + xp.maximum(-lean, 0)
    helped, harmed = rare_moved + xp.maximum(gain, 0), rare_moved + xp.maximum(-gain, 0)
    return (always, helped, never, harmed), always * never / root


@jax.custom_jvp
def plackett(p: Array, not_p: Array, q: Array, not_q: Array, log_ratio: Array) -> tuple[_Values, _Values, Array]:
    """The shares of `plackett_cells`, their logarithms and the log of its slope, with a cheap derivative."""
    pi, slope = plackett_cells(p, not_p, q, not_q, log_ratio)
    return pi, tuple(map(jnp.log, pi)), jnp.log(slope)


@plackett.defjvp
def _plackett_jvp(primals: _Values, tangents: _Values) -> tuple[Any, Any]:
    # Differentiates always * never / (helped * harmed) = ratio with the margins held to p and q.
    values, (dp, _, dq, _, dlog) = plackett(*primals), tangents
    a, h, n, m = inverse = [1 / share for share in values[0]]
    slope = 1 / (a + h + n + m)
    changes = (
        slope * (dlog + dp * (n + h) + dq * (n + m)),
        slope * (dp * (a + m) - dq * (n + m) - dlog),
        slope * (dlog - dp * (a + m) - dq * (a + h)),
        slope * (dq * (a + h) - dp * (n + h) - dlog),
    )
    relative = tuple(over * change for over, change in zip(inverse, changes, strict=True))
    log_slope_change = added(slope * over * change for over, change in zip(inverse, relative, strict=True))
    return values, (changes, relative, log_slope_change)
