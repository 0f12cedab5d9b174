"""The outcome of a binary endpoint, as in the paper."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.model.arrays import Array, added, logistic, logit, namespace
from psjax.model.families.outcome import InStratum, Outcome, Statistics, Values
from psjax.model.shares.plackett import plackett


class Bernoulli(Outcome):
    """The Bernoulli likelihood of a binary endpoint, whose P(Y = 1 | z, stratum) has a logit link."""

    additive = True

    def mean(self, predictor: Values) -> Values:
        return scipy.special.expit(predictor) if namespace(predictor) is np else logistic(predictor)[0]

    def predictor(self, mean: Values) -> Values:
        xp = namespace(mean)
        return logit(xp.clip(mean, 1e-300, 1 - xp.finfo(mean.dtype).epsneg))

    def mixture(self, rows: Statistics, shares: Sequence[Values], strata: Sequence[InStratum]) -> list[Values]:
        means = [stratum.mean for stratum in strata]
        if rows.y_chances is not None:
            probability = added(chance * joint(y, shares, means) for y, chance in enumerate(rows.y_chances))
        else:
            probability = joint(rows.y, shares, means)
            if rows.y_seen is not None:  # a missing Y counts as 1
                probability = jnp.where(rows.y_seen > 0, probability, added(shares))
        return [rows.log_probability(probability)]

    def with_complement(self, predictor: Values) -> tuple[Values, Values]:
        event, none, *_ = logistic(predictor)
        return event, none

    def unmix(self, group: Values, contrast: Values, part: Values, rest: Values) -> tuple[Values, Values]:
        rate, not_rate, log_rate, log_not_rate = logistic(group)
        (a, b, c, d), _, _ = plackett(part, rest, rate, not_rate, contrast)
        return jnp.log(a / b), log_rate + log_not_rate - jnp.log(a * b / part + c * d / rest)


def joint(y: int | Float[Array, " row"], shares: Sequence[Values], means: Sequence[Values]) -> Values:
    """P(Y = y, and the patient is in one of these strata), given their shares and their chances of Y = 1."""

    def chance(mean: Values) -> Values:
        return (mean if y else 1 - mean) if isinstance(y, int) else y * mean + (1 - y) * (1 - mean)

    return added(share * chance(mean) for share, mean in zip(shares, means, strict=True))
