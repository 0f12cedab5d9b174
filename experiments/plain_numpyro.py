"""Baseline: the paper's three models as one would first write them in NumPyro, without psjax.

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
    outcome = jnp.stack([1 - delta, delta], axis=-1)[..., None, :, :]
    cells = (SEEN[..., :strata, None] * pi[:, None, None, :, None] * outcome).sum(axis=-2)
    numpyro.factor("counts", (counts * jnp.log(cells)).sum())


def effects(counts, key, strata=4, sigma=0.0, chain_method="vectorized"):
    """Four chains of 1,000 draws after 1,000 of warm-up, as [chain, draw, stratum]."""
    mcmc = MCMC(
        NUTS(model), num_warmup=1000, num_samples=1000, num_chains=4, chain_method=chain_method, progress_bar=False
    )
    mcmc.run(key, counts, strata, sigma)
    return mcmc.get_samples(group_by_chain=True)["ace"]


def read_cells(path):
    return pd.read_csv(path).sort_values(["trial", "z", "s", "y"])["count"].to_numpy(float).reshape(-1, 2, 2, 2)


if __name__ == "__main__":
    numpyro.enable_x64()
    for strata, sigma in ((3, 0.0), (4, 0.0), (4, 0.2)):
        print(np.median(effects(read_cells(sys.argv[1]), jax.random.key(0), strata, sigma), axis=(0, 1)))
