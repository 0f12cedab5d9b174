"""The model as a NumPyro program, for users to extend."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.typing import ArrayLike

from psjax.bayes.interop.numpyro_hierarchy import random_effects
from psjax.data.cohort import Cohort, Data
from psjax.data.trials import Trials
from psjax.inference.inputs import as_data
from psjax.inference.points import effects_and_params
from psjax.model.density import Density, patient_density
from psjax.model.params import Params
from psjax.model.prior import MU_LIMIT
from psjax.model.spec import Model, as_model
from psjax.model.table.likelihood import cell_probabilities, weighted_log
from psjax.model.table.making import draw_table
from psjax.model.transforms import by_arm_and_stratum, with_four_strata


class Table(dist.Distribution):
    """Patients in each cell of each trial's two arms. Counts may be fractional.

    Like `log_likelihood`, it leaves out the multinomial coefficient, which no parameter changes.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.independent(dist.constraints.nonnegative, 4)
    pytree_data_fields = ("cells", "sizes")

    def __init__(self, cells: Float[Array, "trial z s y"], sizes: Float[Array, "trial z"]) -> None:
        self.cells, self.sizes = cells, sizes
        super().__init__(event_shape=cells.shape)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Float[Array, "... trial z s y"]:
        return draw_table(key, self.cells, jnp.broadcast_to(self.sizes, (*sample_shape, *self.sizes.shape)))

    def log_prob(self, value: Float[Array, "... trial z s y"], intermediates: Any = None) -> Float[Array, "..."]:
        return jnp.sum(weighted_log(value, self.cells), axis=(-4, -3, -2, -1))


def numpyro_model(model: Model, counts: ArrayLike | Data) -> Callable[[], Params]:
    """A NumPyro model function, without arguments, for the posterior that `sample` draws from.

    It samples `pi[trial, stratum]`; `delta_free` or `mu_free` (the free outcome parameters, by the
    prior's `outcome`); and with `sigma` > 0 the standard normal `departure`. It records `delta`,
    `ace` and with `sigma` > 0 `mu`, and returns the `Params`, so that a larger model can call it and
    add to it. `sample` gives NUTS the same density in coordinates where it mixes faster.

    With random effects it samples the means `a0`, `t0` and `psi0`; `gamma` and the spreads; `mu_free`; each trial's
    `a`; and the standard normal `t_raw`, `psi_raw`, `eta` and `departure`. It records `pi`, `delta`, `mu`, `mean_a`,
    `share` and `ace`. The robust model also samples `selection`, `tau_d`, and the standard normal `dose_raw` and
    `d_raw`, and records `dose` and `mean_gain`. Give NUTS `target_accept_prob=0.95`.

    The table is the observed site `counts`. Under `Predictive` it is drawn afresh, with each arm's size
    rounded to a whole number. `Posterior.from_numpyro` takes the finished run.

    For `Patients` who amount to more than a table, it samples one vector `free`, in the coordinates that `sample` uses,
    and adds their log posterior density as the factor `patients`. It records `ace`, `pi` and `delta`, the last two at
    the mean covariates. `Predictive` then draws no new patients: use `kernels.simulate` for that.

    >>> program = numpyro_model(Model(), ps.example_trials())
    >>> jax.eval_shape(numpyro.infer.Predictive(program, num_samples=5), jax.random.key(0))["counts"].shape
    (5, 10, 2, 2, 2)
    """
    model = as_model(model)
    if isinstance(counts, Cohort):
        counts = as_data(counts, model)
    if isinstance(counts, Cohort):
        return functools.partial(_of_patients, patient_density(model, counts), counts)
    given = counts.counts if isinstance(counts, Trials) else counts
    if np.shape(given)[1:] != (2, 2, 2):
        raise ValueError(f"counts has the shape {np.shape(given)}. Pass Trials, or one table as [trial, z, s, y].")
    priors = random_effects if model.random_effects else _paper

    def program() -> Params:
        table = jnp.asarray(given)
        params = with_four_strata(model.structure.strata, *priors(model, table.sum(axis=(1, 2, 3))))
        predicting = numpyro.get_mask() is False  # how Predictive shows itself
        likelihood = Table(jnp.asarray(cell_probabilities(params)), table.sum(axis=(2, 3)))
        numpyro.sample("counts", likelihood, obs=None if predicting else table)
        return params

    return program


def _of_patients(density: Density, patients: Cohort) -> Params:
    """Samples the coordinates of a density of patients, as one NumPyro site."""
    density, size = jax.tree.map(jnp.asarray, density), len(density.flatten(density.scale()))
    x = density.unflatten(jnp.asarray(numpyro.sample("free", dist.ImproperUniform(dist.constraints.real, (), (size,)))))
    numpyro.factor("patients", density(x))
    with jax.default_matmul_precision("highest"):
        ace, params = effects_and_params(density, density.parameters(x).unpacked(density.structure), patients)
    span = density.structure.strata.span
    for name, value in {"ace": ace, "pi": params.pi[:, span], "delta": params.delta[..., span]}.items():
        numpyro.deterministic(name, value)
    return params


def _paper(model: Model, sizes: Float[Array, " trial"]) -> tuple[Any, Any]:
    """Samples the shares `pi` and the outcome probabilities `delta` from the paper's priors, as NumPyro sites."""
    structure, n_outcomes = model.structure, model.structure.n_outcomes
    concentration = jnp.array(model.prior.strata[structure.strata.span])
    pi = numpyro.sample("pi", dist.Dirichlet(concentration).expand([len(sizes)]).to_event())
    if structure.logit_uniform:
        mu = numpyro.sample("mu_free", dist.Uniform(-MU_LIMIT, MU_LIMIT).expand([n_outcomes]).to_event())
        free = jax.nn.sigmoid(mu)
    else:
        free = numpyro.sample("delta_free", dist.Uniform(0, 1).expand([n_outcomes]).to_event())
        mu = jax.scipy.special.logit(free)
    control, treated = by_arm_and_stratum(structure, free)
    numpyro.deterministic("ace", treated - control)
    if structure.hierarchical:
        numpyro.deterministic("mu", by_arm_and_stratum(structure, mu))
        departure = numpyro.sample("departure", dist.Normal().expand([len(sizes), n_outcomes]).to_event())
        free = jax.nn.sigmoid(mu + model.sigma * departure)
    return pi, numpyro.deterministic("delta", by_arm_and_stratum(structure, free))
