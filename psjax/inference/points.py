"""The effects in some patients at one point of the model, by a function that can be traced."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from psjax.data.cohort import Cohort
from psjax.inference.inputs import people
from psjax.model.density import Density
from psjax.model.estimands import averages
from psjax.model.families.family import family_of
from psjax.model.parameters import Parameters
from psjax.model.params import Params
from psjax.model.strata import ALWAYS, CONTROL, TREATED


def effects_and_params(
    density: Density, point: Parameters, patients: Cohort
) -> tuple[Float[Array, " stratum"], Params]:
    """The principal effects in these patients at one point, and that point as `Params`, in the user's units."""
    strata, outcome, measure = density.structure.strata, density.outcome, family_of(patients).measure()
    found = averages(point, people(patients), strata)
    means = outcome.value(found.pooled if density.hierarchy.pools else found.typical, measure)
    effects = means[TREATED] - means[CONTROL]
    if patients.truncated:
        effects = jnp.where(np.array(strata.members) == ALWAYS, effects, jnp.nan)

    def quantity(mean: Float[Array, "*trial z stratum"], tilt: Float[Array, " trial"] | None) -> Array:
        shape = None if point.shape is None else jnp.moveaxis(point.shape, -1, 0)
        if shape is not None and mean.ndim > 2:
            shape, tilt = shape[:, None], None if tilt is None else tilt[:, None, None]
        return outcome.value(jnp.moveaxis(outcome.points(mean, shape, tilt), 0, -1), measure)

    by_trial = None if point.by_trial is None else quantity(point.by_trial, point.tilt)
    return effects, point._replace(centre=quantity(point.centre, None), by_trial=by_trial).to_params(strata)
