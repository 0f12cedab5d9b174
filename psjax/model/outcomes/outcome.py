"""What the density asks of an endpoint."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

from jaxtyping import Float

from psjax.model.arrays import Array, Declaration, added

ByTrial = Float[Array, "#trial"]
Nuisance = Float[Array, "nuisance"] | None


class Outcome(Declaration):
    """How likely a row's endpoint is, given its arm and stratum.

    The prior supplies a linear predictor for each arm and stratum. An outcome may also have `n_nuisance`
    parameters that all strata share, such as a log dispersion. They have standard normal priors.
    The methods must work element by element, because the HMC puts an axis of chains behind every array.
    """

    n_nuisance: ClassVar[int] = 0

    @abc.abstractmethod
    def mean(self, predictor: Float[Array, "..."]) -> Float[Array, "..."]:
        """The inverse link. An effect is a contrast of these means."""

    @abc.abstractmethod
    def likelihood(self, y: Any, mean: ByTrial, nuisance: Nuisance) -> Float[Array, "*row trial"]:
        """The probability or density of `y` in one stratum."""

    def mixture(
        self, y: Any, shares: Sequence[ByTrial], means: Sequence[ByTrial], nuisance: Nuisance
    ) -> Float[Array, "*row trial"]:
        """The joint probability of `y` and of being in one of these strata. Override it to mix their means instead."""
        return added(share * self.likelihood(y, mean, nuisance) for share, mean in zip(shares, means, strict=True))
