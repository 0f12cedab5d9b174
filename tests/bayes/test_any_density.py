"""The general engines on a density that has nothing to do with trials."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from support import quantile_error

from psjax.bayes.samplers import hmc, nuts
from psjax.bayes.samplers.chains import Chains, Run
from psjax.core.runtime import float64
from psjax.mle.lbfgs import ascend

CHAINS = 8


def log_density(shape, x):
    """A gamma variable's logarithm, and a pair of normals. `sum` would mix up lanes that were not under vmap."""
    return shape * x["log"] - jnp.exp(x["log"]) - jnp.sum((x["pair"] / jnp.array([0.1, 3.0])) ** 2) / 2


def by_hmc(density, x, run):
    return hmc.run_hmc(density, x, jax.tree.map(np.ones_like, x), run, hmc.Tuning(), width=16)


def by_nuts(density, x, run):
    return nuts.run_nuts(nuts.Chain(density, x, np.full(CHAINS, 0.8)), run, width=CHAINS)


@pytest.mark.parametrize("sampler", [by_hmc, by_nuts])
@pytest.mark.slow
def test_quantiles_and_energy_are_right(sampler):
    rng, shapes = np.random.default_rng(0), np.repeat([2.0, 9.0], CHAINS // 2)
    x = {"log": rng.normal(size=CHAINS), "pair": rng.normal(size=(CHAINS, 2))}
    with float64():
        draws, statistics = sampler(jax.tree_util.Partial(log_density, shapes), x, Run(CHAINS // 2, 1000, 200, 1, rng))
    for probability in (0.05, 0.5, 0.95):
        for lanes, shape in zip(np.split(draws["log"].T, 2), (2, 9), strict=True):
            assert quantile_error(lanes, scipy.stats.loggamma(shape).ppf(probability), probability) < 4
        assert quantile_error(draws["pair"][:, 1].T, 3 * scipy.stats.norm.ppf(probability), probability) < 4
    # Energy less potential energy is the kinetic energy of three coordinates: half a chi-square.
    kinetic = (statistics["energy"] + statistics["lp"]).T
    assert kinetic.min() > 0 and quantile_error(kinetic, scipy.stats.chi2(3).median() / 2, 0.5) < 4


def test_the_optimiser_finds_the_mode():
    with float64():
        start = {"log": np.array(0.0), "pair": np.ones(2)}
        mode = jax.device_get(jax.jit(ascend)(jax.tree_util.Partial(log_density, 9.0), start, 1e-8))
    np.testing.assert_allclose([mode["log"], *mode["pair"]], [np.log(9), 0, 0], atol=1e-6)


def test_the_energy_after_a_rejection_is_that_of_the_state_kept():
    rng = np.random.default_rng(0)
    x = {"log": np.zeros(CHAINS), "pair": np.zeros((CHAINS, 2))}
    scale = jax.tree.map(np.ones_like, x)  # ten times too wide, and with no warm-up to mend it
    with float64():
        density = jax.tree_util.Partial(log_density, np.full(CHAINS, 2.0))
        _, statistics = hmc.run_hmc(density, x, scale, Run(CHAINS, 100, 0, 1, rng), hmc.Tuning(), width=16)
    kinetic = (statistics["energy"] + statistics["lp"])[statistics["diverging"]]
    assert len(kinetic) > 100 and 0 < kinetic.min() < kinetic.max() < scipy.stats.chi2(3).isf(1e-6) / 2


def test_a_divergence_between_kept_draws_is_counted():
    diverging = np.array([True, False, False, False, False, True])[:, None]
    kept = Chains(np.arange(6)[:, None], {"diverging": diverging}).thinned(Run(1, 3, 0, 2, None))
    assert kept.draws.ravel().tolist() == [1, 3, 5] and kept.statistics["diverging"].ravel().tolist() == [1, 0, 1]
