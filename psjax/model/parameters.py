"""`Parameters`, the one pytree in which every engine, check and summary holds a point of the model or its draws."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from psjax.data.cohort import Data, design_of
from psjax.model.arrays import Array
from psjax.model.families.family import family_of
from psjax.model.params import Params
from psjax.model.patients.covariates import Slopes
from psjax.model.spec import Structure
from psjax.model.strata import FOUR, Strata
from psjax.model.transforms import by_arm_and_stratum, with_four_strata


class Parameters(NamedTuple):
    """The parameters of a model's strata, for a patient with the mean covariates. Batch axes go in front.

    Attributes:
        pi: Each trial's shares of the strata.
        centre, by_trial: The outcome's means in standard units: in a typical trial, and in each where trials differ.
        shape, tilt: For a curve, each interval's hazard at a mean of 1, and each trial's tilt.
        hyperparameters: What the hierarchy has learned of how trials differ, by name.
    """

    pi: Float[Any, "*batch trial stratum"]
    centre: Float[Any, "*batch z stratum"]
    by_trial: Float[Any, "*batch trial z stratum"] | None = None
    slopes: Slopes = Slopes()
    shape: Float[Any, "*batch z stratum point"] | None = None
    tilt: Float[Any, "*batch trial"] | None = None
    hyperparameters: dict[str, Any] | None = None

    @property
    def trial_means(self) -> Float[Array, "... z stratum"]:
        """Each trial's outcome means, which are the typical trial's unless trials differ."""
        return self.centre if self.by_trial is None else self.by_trial

    @classmethod
    def from_params(cls, params: Params, data: Data, strata: Strata = FOUR) -> "Parameters":
        """One point that a user gave as `Params`, refused unless it has the trials and the covariates of these data."""
        given = Slopes(params.strata_slopes, params.outcome_slopes)
        wanted = (len(design.strata.names), len(design.outcome.names)) if (design := design_of(data)) else (0, 0)
        found = tuple(0 if slopes is None else slopes.shape[-1] for slopes in given)
        if (params.pi.shape[:-1], found) != ((len(data),), wanted):
            raise ValueError(
                f"The patients have {len(data)} trials, with {wanted[0]} and {wanted[1]} terms for the strata and the "
                f"outcome, but pi has the shape {params.pi.shape}, with {found[0]} and {found[1]} slopes. Pass one "
                "point for them, such as fit.params."
            )
        delta: Any = params.delta[..., strata.span]
        means, slopes = family_of(data).standard(delta), jax.tree.map(lambda values: values[strata.span], given)
        centre, by_trial = (means.mean(axis=0), means) if params.by_trial else (means, None)
        return cls(params.pi[:, strata.span], centre, by_trial, slopes)

    def to_params(self, strata: Strata) -> Params:
        """The shares, means and slopes as `Params`, which has all four strata. One that the model lacks has 0s."""
        params = with_four_strata(strata, self.pi, self.trial_means)
        of_shares, of_outcome = jax.tree.map(lambda slopes: strata.among_four(slopes.T).T, self.slopes)
        return Params(params.pi, params.delta, strata_slopes=of_shares, outcome_slopes=of_outcome)


class Packed(NamedTuple):
    """`Parameters` as a sampler records them: only the free outcomes, with the trial last so that XLA fuses the loop.

    A hierarchy that pools also records each stratum's `share` of all patients and its `pooled` means. A large batch
    then need not keep `pi` and `by_trial`.
    """

    pi: Float[Any, "*batch stratum trial"]
    centre: Float[Array, "*batch outcome"]
    by_trial: Float[Any, "*batch outcome trial"]
    shape: Float[Array, "*batch outcome point"] | None = None
    share: Float[Any, "*batch stratum"] = None
    pooled: Float[Array, "*batch outcome"] | None = None
    hyperparameters: dict[str, Any] | None = None
    slopes: Slopes | None = None
    tilt: Float[Array, "*batch trial"] | None = None

    @property
    def compared(self) -> Float[Array, "*batch outcome"]:
        """The outcome means whose contrasts are the principal effects."""
        return self.centre if self.pooled is None else self.pooled

    def unpacked(self, structure: Structure) -> Parameters:
        """A sampler's record rearranged as `Parameters`, with a mean for every arm and stratum."""
        pi, by_trial = jax.tree.map(lambda values: values.swapaxes(-2, -1), (self.pi, self.by_trial))
        centre, by_trial = jax.tree.map(lambda free: by_arm_and_stratum(structure, free), (self.centre, by_trial))
        shape = None if self.shape is None else self.shape[..., np.array(structure.outcome_index), :]
        return Parameters(pi, centre, by_trial, self.slopes or Slopes(), shape, self.tilt, self.hyperparameters)
