"""The priors of the random-effects models as NumPyro sites: an independent statement, tested equal."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from psjax.model.hierarchies.spread_prior import SpreadPrior
from psjax.model.shares.logits import shares_at
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED
from psjax.model.transforms import by_arm_and_stratum


def _of_spread(prior: float | SpreadPrior) -> dist.Distribution:
    return prior.distribution() if isinstance(prior, SpreadPrior) else dist.HalfNormal(prior)


def random_effects(
    model: Model, sizes: Float[Array, " trial"]
) -> tuple[Float[Array, "trial stratum"], Float[Array, "trial z stratum"]]:
    """Declares the random-effects priors as NumPyro sites, and returns the shares `pi` and the outcomes `delta`."""
    structure, prior, n_trials = model.structure, model.prior, len(sizes)
    if structure.added_terms:
        raise ValueError("numpyro_model has no sites for the terms that this model adds. Use sample.")

    def sample(name: str, distribution: dist.Distribution, *shape: int) -> Array:
        return jnp.asarray(numpyro.sample(name, distribution.expand(shape).to_event()))

    def spread(name: str) -> Array:
        return sample(name, _of_spread(prior.between_trials))

    def by_trial(name: str, mean: float, sd: float) -> Array:
        centre, departures = sample(f"{name}0", dist.Normal(mean, sd)), sample(f"{name}_raw", dist.Normal(), n_trials)
        return centre + spread(f"tau_{name}") * departures

    def tukey(name: str, h: float, *shape: int) -> Array:
        normal = sample(name, dist.Normal(), *shape)
        return normal * jnp.exp(h * normal**2 / 2)

    a = (
        None
        if model.one_sided
        else sample("a", dist.Normal(sample("a0", dist.Normal(0, 2.0)), spread("tau_a")), n_trials)
    )
    t, psi = by_trial("t", 0, 2.0), None if model.monotone else by_trial("psi", *prior.association)
    pi, expected = jnp.stack(shares_at(a=a, t=t, psi=psi), axis=-1), 0.0
    if a is not None:
        mean_a = numpyro.deterministic("mean_a", jnp.average(a, weights=1.0 * (sizes > 0)))
        expected = sample("gamma", dist.Normal()) * (a - mean_a)
    direct: Array | float = 0.0
    if model.robust:
        gain = pi @ structure.strata.gains
        gain -= numpyro.deterministic("mean_gain", jnp.average(gain, weights=sizes))
        expected += sample("selection", dist.Normal(0, prior.selection)) * gain
        dose = numpyro.deterministic("dose", prior.dose * tukey("dose_raw", 1 / 2))
        by_trial_direct = dose * gain + sample("tau_d", _of_spread(prior.direct)) * tukey("d_raw", 1 / 4, n_trials)
        direct = jnp.outer(by_trial_direct, jnp.array([z == TREATED for z, _ in structure.free_pairs]))
    prognosis = expected + spread("tau_b") * sample("eta", dist.Normal(), n_trials)
    mu = sample("mu_free", dist.Logistic(), structure.n_outcomes)
    sigma, departure = (
        sample("sigma", _of_spread(prior.departure)),
        sample("departure", dist.Normal(), n_trials, len(mu)),
    )
    predictors = mu + prognosis[:, None] + direct + sigma * departure
    delta = jnp.asarray(by_arm_and_stratum(structure, jax.nn.sigmoid(predictors)))
    patients = sizes[:, None] * pi
    ace = jnp.average(delta[:, TREATED] - delta[:, CONTROL], axis=0, weights=patients)
    recorded = {"pi": pi, "delta": delta, "mu": by_arm_and_stratum(structure, mu), "ace": ace}
    for name, value in (recorded | {"share": patients.sum(axis=0) / sizes.sum()}).items():
        numpyro.deterministic(name, value)
    return pi, delta
