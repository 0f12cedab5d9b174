"""A binary endpoint, as in the paper."""

from jaxtyping import Float

from psjax.model.arrays import Array, logistic
from psjax.model.outcomes.outcome import ByTrial, Nuisance, Outcome


class Binary(Outcome):
    """P(Y = 1 | z, stratum) = `delta`, with a logit link."""

    def mean(self, predictor: Float[Array, "..."]) -> Float[Array, "..."]:
        return logistic(predictor)[0]

    def likelihood(
        self, y: int | Float[Array, "row trial"], mean: ByTrial, nuisance: Nuisance
    ) -> Float[Array, "*row trial"]:
        if isinstance(y, int):
            return mean if y else 1 - mean
        return y * mean + (1 - y) * (1 - mean)
