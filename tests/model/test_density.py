"""The general density against independent statements of the model, and the table's fast paths against it."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
import scipy.stats
from support import PAPER, patients_of, random_counts, rows_of

import psjax as ps
from psjax.core.runtime import float64
from psjax.mle.table import em, score
from psjax.model import strata
from psjax.model.density import density_of, table_density
from psjax.model.families.bernoulli import Bernoulli
from psjax.model.hierarchies.paper import effect_variance
from psjax.model.shares.free import Margins, Softmax

COUNTS = random_counts(PAPER, 10, 0)
MODELS = [
    ps.Model(monotone=monotone, sigma=sigma, exclusion=exclusion, prior=ps.Prior(strata=(2, 0.7, 1.5, 0.3), outcome=on))
    for (monotone, exclusion), (sigma, on) in zip(
        itertools.product((True, False), repeat=2),
        [(0.3, None), (0, "logit_uniform"), (0.3, "uniform"), (0, None)],
        strict=True,
    )
]


@pytest.fixture(autouse=True)
def double_precision():
    with float64():
        yield


@pytest.mark.parametrize(("model", "logits"), [*((m, False) for m in MODELS), (MODELS[1], True), (MODELS[3], True)])
@pytest.mark.slow
def test_density_is_the_numpyro_models_after_a_change_of_variables(model, logits):
    """Jacobian and gradient come from finite differences, so the hand-written derivatives are checked too."""
    density, rng = table_density(model, COUNTS, logits=logits), np.random.default_rng(0)
    starts = [density.flatten(density.initial(rng.random)) for _ in range(3)]
    size = len(starts[0])
    steps = 1e-5 * np.vstack([np.eye(size), -np.eye(size), np.zeros(size)])

    @jax.jit
    def around(x):
        positions = jax.vmap(density.unflatten)(x + steps)
        gradient = jax.grad(lambda at: density(density.unflatten(at)))(x)
        return jax.vmap(density)(positions), gradient, jax.vmap(density.parameters)(positions)

    natural = jax.jit(lambda at: numpyro.infer.util.log_density(ps.numpyro_model(model, COUNTS), (), {}, at)[0])
    differences = []
    for x in starts:
        values, gradient, (pi, centre, by_trial, *_) = jax.device_get(around(x))
        up, down = np.split(values[:-1], 2)
        np.testing.assert_allclose(gradient, (up - down) / 2e-5, rtol=1e-5, atol=1e-6)
        mu = np.log(centre / (1 - centre))
        sites = {"mu_free": mu} if model.structure.logit_uniform else {"delta_free": centre}
        if model.hierarchical:
            sites["departure"] = (np.log(by_trial / (1 - by_trial)).swapaxes(1, 2) - mu[:, None]) / model.sigma
        flat = np.hstack([site.reshape(len(steps), -1) for site in (pi[:, 1:], *sites.values())])
        up, down = np.split(flat[:-1], 2)
        at = {name: site[-1] for name, site in sites.items()} | {"pi": pi[-1].T}
        differences.append(values[-1] - float(natural(at)) - np.linalg.slogdet((up - down) / 2e-5)[1])
    assert np.ptp(differences) < 1e-5


def _constant(density):
    """What scaling the rows adds to the log-likelihood."""
    blocks = density.rows.blocks.value
    return (blocks.weight * np.log(blocks.scale)).sum()


def test_the_fast_paths_climb_the_general_densitys_likelihood():
    assert_fast_paths_climb_the_general_likelihood(ps.Model())  # `experiments/studies` has the other switches


def assert_fast_paths_climb_the_general_likelihood(model):
    """The table's rows, `log_likelihood`, the score and EM, against the same patients one row each."""
    general = density_of(model, rows_of(*patients_of(COUNTS)), Bernoulli(), logits=True)
    table, lanes = table_density(model, COUNTS, logits=True), score.to_lanes(COUNTS[None])
    free = general.flatten(general.initial(np.random.default_rng(0).random))
    likelihood = jax.jit(jax.value_and_grad(lambda at: general.terms(general.unflatten(at))[0]))
    (value, gradient), params = jax.device_get(likelihood(free)), ps.constrain(model, free)
    point = score.Point(params.pi.T[..., None], params.delta[..., None])
    saturated = scipy.special.xlogy(COUNTS, COUNTS / 10).sum()
    relative = float(jax.jit(lambda x: table.terms(x)[0])(table.unflatten(free)))
    value = value - _constant(general)
    assert relative + saturated == pytest.approx(value, rel=1e-12)
    assert ps.log_likelihood(params, COUNTS) == pytest.approx(value, rel=1e-12)
    assert score.lane_log_likelihood(point, lanes)[0] == pytest.approx(value, rel=1e-12)

    tuned = score.score(point, score.by_stratum(score.per_probability(lanes, score.lane_cells(point))))
    slopes = jax.tree.unflatten(jax.tree.structure(params), [tuned.pi[..., 0].T, tuned.delta[..., 0]])
    chained = jax.jit(lambda at: jax.vjp(lambda x: ps.constrain(model, x), at)[1](slopes)[0])(free)
    np.testing.assert_allclose(chained, gradient, atol=1e-9)

    stepped = em.em_step(point, lanes, model.exclusion)
    assert (
        likelihood(ps.unconstrain(model, ps.Params(stepped.pi[..., 0].T, stepped.delta[..., 0])))[0]
        - _constant(general)
        > value
    )
    for method in ("newton", "em"):
        large = random_counts(PAPER, 10, 0) + 3  # no empty cell
        fit = ps.fit(ps.Trials(large), model, method=method)
        there = density_of(model, rows_of(*patients_of(large)), Bernoulli(), logits=True)
        value, gradient = jax.jit(jax.value_and_grad(lambda at, d: d.terms(d.unflatten(at))[0]))(
            ps.unconstrain(model, fit.params), there
        )
        assert (
            float(value) - _constant(there) == pytest.approx(fit.log_likelihood, abs=1e-6)
            and abs(gradient).max() < 1e-3
        )


def test_lanes_behind_every_array_give_what_vmap_gives():
    models = [ps.Model(sigma=sigma, prior=ps.Prior(strata=(1, 2, 1, sigma + 0.5))) for sigma in (0.5, 0.1, 0, 1)]
    density = table_density(models, random_counts(PAPER, 10, 0, tables=4))
    x = density.initial(np.random.default_rng(0).random)
    last = jax.tree.map(lambda leaf: np.moveaxis(leaf, 0, -1), (density, x))
    evaluate = type(density).__call__
    np.testing.assert_allclose(jax.jit(evaluate)(*last), jax.jit(jax.vmap(evaluate))(density, x), rtol=1e-12)
    np.testing.assert_array_equal(density.prior.concentration[:, 3] - 0.5 > 0, density.prior.sigma > 0)


@pytest.mark.parametrize(
    "shares", [kind(each) for kind in (Margins, Softmax) for each in (strata.MONOTONE, strata.FOUR)], ids=repr
)
def test_coordinates_invert_the_shares(shares):
    pi = np.random.default_rng(0).dirichlet(np.ones(len(shares.strata)), 5).T
    found = jax.jit(lambda x: shares(x))(shares.coordinates(pi))
    np.testing.assert_allclose(found.pi, pi, rtol=1e-9)
    np.testing.assert_allclose(found.log_pi, np.log(pi), rtol=1e-9)


def test_tiny_shares_keep_their_digits_in_float32():
    x = np.random.default_rng(0).uniform(-1, 1, (3, 500)) * np.array([6, 6, 25])[:, None]
    pi = jax.jit(lambda x: jnp.stack(Margins(strata.FOUR)(x).pi))(x.astype(np.float32))
    always, helped, never, harmed = np.asarray(pi, float)
    assert pi.dtype == np.float32
    np.testing.assert_allclose(np.log(always * never / (helped * harmed)), x[2], atol=1e-3)
    np.testing.assert_allclose(always + helped, 1 / (1 + np.exp(-x[0])), rtol=1e-4)
    np.testing.assert_allclose(always + harmed, 1 / (1 + np.exp(-x[1])), rtol=1e-4)


def test_an_effects_prior_variance_equals_quadrature():
    uniform = (np.arange(100_000) + 0.5) / 100_000
    for sigma, delta in ((0, uniform), (0.2, scipy.special.expit(10 * uniform - 5))):
        assert effect_variance(ps.Model(sigma=sigma).structure) == pytest.approx(2 * delta.var(), rel=1e-6)


def test_an_empty_row_whose_probability_rounds_to_zero_adds_nothing():
    counts = COUNTS.copy()
    counts[..., 0] = 0
    density = table_density(ps.Model(), counts, logits=True)
    certain = np.r_[np.zeros(9), np.full(8, 40.0)]  # 1 - delta rounds to 0
    value, gradient = jax.jit(jax.value_and_grad(lambda free: density(density.unflatten(free))))(certain)
    assert np.isfinite(value) and np.isfinite(gradient).all()
