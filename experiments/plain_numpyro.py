"""Baseline: the paper's three models, random effects and covariates, in plain NumPyro and without psjax.

Run on its own, it draws the three posteriors for a CSV of cells: `python plain_numpyro.py FILE`.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS

SURROGATE = np.array([[1, 0, 0, 1], [1, 1, 0, 0]])
SEEN = np.stack([1 - SURROGATE, SURROGATE], axis=1).astype(float)  # [z, s, stratum]


def model(counts, strata, sigma):
    pi = numpyro.sample("pi", dist.Dirichlet(jnp.ones(strata)).expand([len(counts)]))
    if sigma:
        mu = numpyro.sample("mu", dist.Uniform(-5, 5).expand([2, strata]))
        departure = numpyro.sample("departure", dist.Normal().expand([len(counts), 2, strata]))
        centre, delta = jax.nn.sigmoid(mu), jax.nn.sigmoid(mu + sigma * departure)
    else:
        centre = delta = numpyro.sample("delta", dist.Uniform().expand([2, strata]))
    numpyro.deterministic("ace", centre[1] - centre[0])
    observe(counts, pi, delta)


def observe(counts, pi, delta):
    outcome = jnp.stack([1 - delta, delta], axis=-1)[..., None, :, :]
    cells = (SEEN[..., : pi.shape[1], None] * pi[:, None, None, :, None] * outcome).sum(axis=-2)
    numpyro.factor("counts", (counts * jnp.log(cells)).sum())


def random_effects(counts, robust=False):
    def normal(name, mean=0.0, sd=1.0, shape=()):
        return numpyro.sample(name, dist.Normal(mean, sd).expand(shape))

    n = (len(counts),)
    tau_a, tau_t, tau_psi, tau_b = numpyro.sample("tau", dist.HalfNormal(1.0).expand([4]))
    a = normal("a", normal("a0", sd=2.0), tau_a, n)
    t = normal("t0", sd=2.0) + tau_t * normal("t", shape=n)
    odds = jnp.exp(normal("psi0", 2.0, 2.0) + tau_psi * normal("psi", shape=n))

    def both(p, q, ratio):  # the root of Plackett's quadratic
        linear = 1 + (p + q) * (ratio - 1)
        return 2 * ratio * p * q / (linear + jnp.sqrt(linear**2 - 4 * ratio * (ratio - 1) * p * q))

    p, q = jax.nn.sigmoid(a + t / 2), jax.nn.sigmoid(a - t / 2)
    pi = jnp.stack([both(p, q, odds), both(p, 1 - q, 1 / odds), both(1 - p, 1 - q, odds), both(1 - p, q, 1 / odds)], 1)
    prognosis = normal("gamma") * (a - a.mean()) + tau_b * normal("eta", shape=n)
    departures = numpyro.sample("sigma", dist.HalfNormal(0.25)) * normal("e", shape=(*n, 2, 4))
    mu = numpyro.sample("mu", dist.Logistic(0, 1).expand([2, 4]))
    if robust:
        gain, x, d = p - q - jnp.average(p - q, weights=counts.sum(axis=(1, 2, 3))), normal("x"), normal("d", shape=n)
        dose = numpyro.deterministic("dose", 0.6 * x * jnp.exp(x**2 / 4))
        direct = dose * gain + numpyro.sample("tau_d", dist.HalfNormal(0.1)) * d * jnp.exp(d**2 / 8)
        prognosis += normal("selection", sd=2.0) * gain
        departures = departures.at[:, 1].add(direct[:, None])
    delta = jax.nn.sigmoid(mu + prognosis[:, None, None] + departures)
    patients = counts.sum(axis=(1, 2, 3))[:, None] * pi
    numpyro.deterministic("ace", (patients * (delta[:, 1] - delta[:, 0])).sum(axis=0) / patients.sum(axis=0))
    observe(counts, pi, delta)


@jax.jit
def robust_chain(counts, key):
    """One chain of the robust model: 1,000 draws after 500 of warm-up, by name."""
    mcmc = MCMC(NUTS(random_effects, target_accept_prob=0.95), num_warmup=500, num_samples=1000, progress_bar=False)
    mcmc.run(key, counts, robust=True)
    return mcmc.get_samples()


def effects(counts, key, strata=4, sigma=0.0, chain_method="vectorized"):
    """Four chains of 1,000 draws after 1,000 of warm-up, as [chain, draw, stratum]."""
    mcmc = MCMC(
        NUTS(model), num_warmup=1000, num_samples=1000, num_chains=4, chain_method=chain_method, progress_bar=False
    )
    mcmc.run(key, counts, strata, sigma)
    return mcmc.get_samples(group_by_chain=True)["ace"]


def with_covariates(x, z, s, y, count):
    """One trial under monotonicity and exclusion, with a row for like patients. Strata: always, helped, never."""
    normal, shape = dist.Normal(), (3, x.shape[1])
    pi = numpyro.sample("pi", dist.Dirichlet(jnp.ones(3)))
    shares = jax.nn.softmax(jnp.log(pi) + x @ numpyro.sample("B", normal.expand(shape)).T)
    slopes = numpyro.sample("b", normal.expand(shape[1:])) + 0.5 * numpyro.sample("own", normal.expand(shape))
    mu = numpyro.sample("mu", dist.Logistic(0, 1).expand([4]))
    control, treated = (jax.nn.sigmoid(mu[np.array(arm)] + x @ slopes.T) for arm in ([0, 1, 2], [0, 3, 2]))
    numpyro.deterministic("ace", jnp.average(treated[:, 1] - control[:, 1], weights=count * shares[:, 1])[None])
    means = jnp.where(z[:, None] == 1, treated, control)
    chances = SEEN[z, s, :3] * shares * jnp.where(y[:, None] == 1, means, 1 - means)
    numpyro.factor("patients", count @ jnp.log(chances.sum(axis=1)))


def four_chains(program, key, *arguments, draws=1000, **options):
    """One after another, each with a warm-up as long as its draws, as [chain, draw, stratum]."""
    mcmc = MCMC(NUTS(program, **options), num_warmup=draws, num_samples=draws, progress_bar=False)

    def chain(key):
        mcmc.run(key, *arguments)
        return mcmc.get_samples()["ace"]

    return jax.lax.map(chain, jax.random.split(key, 4))


def read_cells(path):
    return pd.read_csv(path).sort_values(["trial", "z", "s", "y"])["count"].to_numpy(float).reshape(-1, 2, 2, 2)


if __name__ == "__main__":
    numpyro.enable_x64()
    for strata, sigma in ((3, 0.0), (4, 0.0), (4, 0.2)):
        print(np.median(effects(read_cells(sys.argv[1]), jax.random.key(0), strata, sigma), axis=(0, 1)))
