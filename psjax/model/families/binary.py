"""A binary endpoint, as in the paper."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.model.arrays import Array, added, logistic, logit, namespace
from psjax.model.families.outcome import Outcome, Values
from psjax.model.shares.plackett import plackett


class Binary(Outcome):
    """P(Y = 1 | z, stratum) = `delta`, with a logit link."""

    def mean(self, predictor: Values) -> Values:
        return scipy.special.expit(predictor) if namespace(predictor) is np else logistic(predictor)[0]

    def predictor(self, mean: Values) -> Values:
        xp = namespace(mean)
        return logit(xp.clip(mean, 1e-300, 1 - xp.finfo(mean.dtype).epsneg))

    def with_complement(self, predictor: Values) -> tuple[Values, Values]:
        event, none, *_ = logistic(predictor)
        return event, none

    def apart(self, group: Values, contrast: Values, part: Values, rest: Values) -> tuple[Values, Values]:
        rate, not_rate, log_rate, log_not_rate = logistic(group)
        (a, b, c, d), _, _ = plackett(part, rest, rate, not_rate, contrast)
        return jnp.log(a / b), log_rate + log_not_rate - jnp.log(a * b / part + c * d / rest)


def joint(y: int | Float[Array, " row"], shares: Sequence[Values], means: Sequence[Values]) -> Values:
    """The probability of `y` and of being in one of these strata."""

    def chance(mean: Values) -> Values:
        return (mean if y else 1 - mean) if isinstance(y, int) else y * mean + (1 - y) * (1 - mean)

    return added(share * chance(mean) for share, mean in zip(shares, means, strict=True))
