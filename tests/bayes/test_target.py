import itertools

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from support import PAPER, random_counts

import psjax as ps
from psjax.bayes import coordinates, target
from psjax.bayes.diagnostics import diagnose

MODELS = [
    ps.Model(monotone=monotone, sigma=sigma, exclusion=exclusion, prior=ps.Prior(strata=(2, 0.7, 1.5, 0.3), outcome=on))
    for (monotone, exclusion), (sigma, on) in zip(
        itertools.product((True, False), repeat=2),
        [(0.3, None), (0, "logit_uniform"), (0.3, "uniform"), (0, None)],
        strict=True,
    )
]


@pytest.mark.parametrize("model", MODELS, ids=ps.Model.describe)
def test_density_is_the_numpyro_models_after_a_change_of_variables(model):
    """Jacobian and gradient come from finite differences, so the hand-written derivatives are checked too."""
    counts, structure = random_counts(PAPER, 10, 0), model.structure
    problem = target.Problem.of(counts[None], [model])
    starts = target.dispersed_starts(structure, counts[None].repeat(3, axis=0), np.random.default_rng(0))
    steps = 1e-5 * np.hstack([np.eye(len(starts)), -np.eye(len(starts)), np.zeros((len(starts), 1))])
    differences = []
    with jax.enable_x64(True):
        density = jax.jit(lambda x: target.log_density(structure, target.split(structure, x, 3), problem))
        gradient = jax.jit(
            jax.grad(lambda x: target.log_density(structure, target.split(structure, x, 3), problem).sum())
        )
        parameters = jax.jit(lambda x: target.parameters(structure, target.split(structure, x, 3), problem))
        natural = jax.jit(lambda at: numpyro.infer.util.log_density(ps.numpyro_model(model, counts), (), {}, at)[0])
        for x in starts.T:
            values = np.asarray(density(x[:, None] + steps))
            up, down = np.split(values[:-1], 2)
            np.testing.assert_allclose(gradient(x[:, None])[:, 0], (up - down) / 2e-5, rtol=1e-5, atol=1e-6)
            pi, centre, by_trial = jax.tree.map(np.asarray, parameters(x[:, None] + steps))
            mu = np.log(centre / (1 - centre))
            sites = {"mu_free": mu} if structure.logit_uniform else {"delta_free": centre}
            if model.hierarchical:
                sites["departure"] = (np.log(by_trial / (1 - by_trial)).swapaxes(0, 1) - mu) / model.sigma
            flat = np.vstack([site.reshape(-1, steps.shape[1]) for site in (pi[1:], *sites.values())])
            up, down = np.split(flat[:, :-1], 2, axis=1)
            at = {name: site[..., -1] for name, site in sites.items()} | {"pi": pi[..., -1].T}
            differences.append(values[-1] - float(natural(at)) - np.linalg.slogdet((up - down) / 2e-5)[1])
    assert np.ptp(differences) < 1e-5


def test_tiny_shares_keep_their_digits_in_float32():
    x = np.random.default_rng(0).uniform(-1, 1, (3, 1, 500)) * np.array([6, 6, 25])[:, None, None]
    shares = jax.jit(lambda x: jnp.stack(coordinates.shares(x, jnp.ones((4, 1), x.dtype))[0]))
    always, helped, never, harmed = np.asarray(shares(x.astype(np.float32)), float)
    np.testing.assert_allclose(np.log(always * never / (helped * harmed)), x[2], atol=1e-3)
    np.testing.assert_allclose(always + helped, 1 / (1 + np.exp(-x[0])), rtol=1e-4)
    np.testing.assert_allclose(always + harmed, 1 / (1 + np.exp(-x[1])), rtol=1e-4)


@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.6, 0.97])
@pytest.mark.parametrize("length", [200, 301])
def test_diagnostics_equal_arviz(correlation, length):
    rng = np.random.default_rng(1)
    draws = rng.standard_normal((3, 4, length))
    for t in range(1, length):
        draws[..., t] += correlation * draws[..., t - 1]
    draws[1] = draws[1].round(1)  # ties, as after rejections
    draws[2, 0] = 2 * draws[2, 0] + 1  # a chain that disagrees
    ess, r_hat = diagnose(draws)
    np.testing.assert_allclose(ess, [arviz.ess(each, method="bulk") for each in draws], rtol=0.01)
    np.testing.assert_allclose(r_hat, [arviz.rhat(each) for each in draws], atol=1e-4)


def test_diagnostics_of_constant_stuck_and_broken_chains():
    draws = np.zeros((3, 2, 50))
    draws[1, 0], draws[2, 0, 0] = 1, np.nan
    ess, r_hat = diagnose(draws)
    assert (ess[0], r_hat[0]) == (100, 1) and ess[1] < 10 and r_hat[1] > 2 and (ess[2], r_hat[2]) == (0, np.inf)
