"""The model as a NumPyro program, for users to extend."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpy.typing import ArrayLike

from psjax.data.trials import Trials
from psjax.model.likelihood import log_likelihood
from psjax.model.params import Params
from psjax.model.spec import MU_LIMIT, Model, as_model
from psjax.model.transforms import by_arm_and_stratum, with_four_strata


def numpyro_model(model: Model, counts: ArrayLike | Trials) -> Callable[[], Params]:
    """A NumPyro model function, without arguments, for the posterior that `sample` draws from.

    It samples `pi[trial, stratum]`; `delta_free` or `mu_free` (the free outcome parameters, by the
    prior's `outcome`); and with `sigma` > 0 the standard normal `departure`. It records `delta`,
    `ace` and with `sigma` > 0 `mu`, and returns the `Params`, so that a larger model can call it and
    add to it. `sample` gives NUTS the same density in coordinates where it mixes faster.

    >>> program = numpyro_model(Model(), ps.example_trials().counts)
    >>> numpyro.handlers.trace(numpyro.handlers.seed(program, 0)).get_trace()["ace"]["value"].shape
    (4,)
    """
    model = as_model(model)
    structure = model.structure

    def program() -> Params:
        table = jnp.asarray(counts.counts if isinstance(counts, Trials) else counts)
        concentration = jnp.array(model.prior.strata[: structure.n_strata])
        pi = numpyro.sample("pi", dist.Dirichlet(concentration).expand([len(table)]).to_event())
        if structure.logit_uniform:
            mu = numpyro.sample("mu_free", dist.Uniform(-MU_LIMIT, MU_LIMIT).expand([structure.n_outcomes]).to_event())
            free = jax.nn.sigmoid(mu)
        else:
            free = numpyro.sample("delta_free", dist.Uniform(0, 1).expand([structure.n_outcomes]).to_event())
            mu = jax.scipy.special.logit(free)
        control, treated = by_arm_and_stratum(structure, free)
        numpyro.deterministic("ace", treated - control)
        if structure.hierarchical:
            numpyro.deterministic("mu", by_arm_and_stratum(structure, mu))
            departure = numpyro.sample("departure", dist.Normal().expand([len(table), structure.n_outcomes]).to_event())
            free = jax.nn.sigmoid(mu + model.sigma * departure)
        params = with_four_strata(pi, numpyro.deterministic("delta", by_arm_and_stratum(structure, free)))
        numpyro.factor("counts", log_likelihood(params, table))
        return params

    return program
