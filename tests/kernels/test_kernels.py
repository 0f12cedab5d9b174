"""The kernels under jit and vmap, in JAX's default single precision unless a test says otherwise."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from support import PAPER, plain_cells, random_counts

import psjax as ps
from psjax.bayes.samplers import nuts
from psjax.core.runtime import float64

kernels, Status = ps.kernels, ps.kernels.Status
KEY = jax.random.key(0)
COUNTS = random_counts(PAPER, 100, 0)


def keys(n):
    return jax.random.split(KEY, n)


def spoiled(counts):
    """The table, then with a NaN, with a negative count, and with a control arm in only one trial."""
    tables = np.repeat(counts[None], 4, axis=0)
    tables[1, 0, 0, 0, 0], tables[2, 0, 0, 0, 0], tables[3, 1:, 0] = np.nan, -1, 0
    return tables


SPOILED = [Status.OK, Status.INVALID_COUNTS, Status.INVALID_COUNTS, Status.NOT_IDENTIFIED]
simulate_many = jax.jit(jax.vmap(kernels.simulate, in_axes=(0, None, None)))


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.slow
def test_simulated_tables_are_multinomial(scale):
    sizes, cells = scale * np.array([[30, 50], [80, 20], [45, 45]]), plain_cells(PAPER.pi, PAPER.delta)
    tables = np.asarray(simulate_many(keys(2000), PAPER, sizes), float)
    assert (tables.sum(axis=(3, 4)) == sizes).all()
    expected = sizes[..., None, None] * cells
    scores = (tables - expected) / np.sqrt(expected * (1 - cells))
    assert abs(scores.mean(axis=0)).max() < 4 / np.sqrt(2000)
    assert abs(scores.var(axis=0) - 1).max() < 4 * np.sqrt(3 / 2000)  # a small count's kurtosis is under 4


def test_simulate_takes_edges_and_marks_bad_arms():
    edges = ps.Params([[1, -0.0, 0, 0], [0, 1, 0, 0], [0.5, 0.6, 0, 0]], [[0, 1, 0.5, 0.5], [1, 0, 0.5, 0.5]])
    table = np.asarray(simulate_many(keys(2000), edges, np.array([[7, 0], [5, -1], [5, 5]])))[0].reshape(3, 2, 4)
    np.testing.assert_array_equal(table[0], [[0, 0, 7, 0], [0, 0, 0, 0]])
    assert table[1, 0].tolist() == [0, 5, 0, 0] and np.isnan(table[1, 1]).all() and np.isnan(table[2]).all()
    with pytest.raises(ValueError, match=r"\[trial, z\], here \(3, 2\)"):
        kernels.simulate(KEY, PAPER, np.array([50, 50]))


def test_log_density_is_likelihood_plus_prior_in_the_coordinates_of_unconstrain():
    concentration = np.array([2, 0.7, 1.5, 0.3])
    model, differences = ps.Model(prior=ps.Prior(strata=concentration)), []
    with float64():
        for free in np.asarray(jax.jit(jax.vmap(kernels.initial, (0, None, None)))(keys(3), model, COUNTS)):
            params = ps.constrain(model, free)
            prior = (concentration * np.log(params.pi)).sum() + np.log(params.delta * (1 - params.delta)).sum()
            expected = (COUNTS * np.log(plain_cells(params.pi, params.delta))).sum() + prior
            differences.append(float(jax.jit(kernels.log_density)(model, COUNTS, free)) - expected)
        draw = jax.device_get(jax.jit(kernels.parameters)(model, COUNTS, free))
    assert np.ptp(differences) < 1e-9
    np.testing.assert_allclose(draw.ace, params.ace)
    np.testing.assert_allclose(draw.params.pi, params.pi)


@pytest.mark.slow
def test_sigma_can_be_traced_and_is_never_ignored():
    free = jax.jit(kernels.initial)(KEY, ps.Model(sigma=0.2), COUNTS)
    sigmas = jnp.array([0.1, 0.5, -1])
    values = jax.jit(jax.vmap(lambda sigma: kernels.log_density(ps.Model(sigma=sigma), COUNTS, free)))(sigmas)
    swapped = eqx.tree_at(lambda model: model.sigma, ps.Model(), 0.5)
    assert jax.jit(kernels.log_density)(swapped, COUNTS, free) == pytest.approx(float(values[1]), rel=1e-5)
    assert abs(values[0] - values[1]) > 1 and np.isnan(values[2])
    assert kernels.log_density(swapped, COUNTS, np.full(free.shape, -30.0)) == -np.inf
    with pytest.raises(ValueError, match=r"kernels\.parameters"):
        ps.constrain(swapped, free)

    def smuggled(sigma):  # a traced value cannot change which model is compiled
        model = eqx.tree_at(lambda model: model.sigma, ps.Model(), sigma)
        return kernels.log_density(model, COUNTS, jnp.zeros(17))

    assert np.isnan(jax.jit(jax.vmap(smuggled))(jnp.array([0, 0.5]))).tolist() == [False, True]


def test_a_traced_concentration_out_of_range_gives_nan():
    def value(harmed):
        return kernels.log_density(ps.Model(prior=ps.Prior(strata=(1, 1, 1, harmed))), COUNTS, jnp.zeros(17))

    assert np.isnan(jax.jit(jax.vmap(value))(jnp.array([0.5, 0, 1e7]))).tolist() == [False, True, True]


def test_hierarchical_parameters_have_each_trials_outcomes_and_a_typical_trials_effects():
    free = np.r_[np.zeros(9 + 8), np.tile([-1.0, 0, 1], 8)]  # departures that average 0, about log-odds of 0
    draw = kernels.parameters(ps.Model(sigma=0.5), COUNTS, free)
    expected = np.broadcast_to(scipy.special.expit([-0.5, 0, 0.5])[:, None, None], (3, 2, 4))
    np.testing.assert_allclose(draw.params.delta, expected, rtol=1e-5)
    np.testing.assert_allclose(draw.ace, np.zeros(4), atol=1e-6)


@pytest.mark.parametrize(("acceptance", "status"), [(0.9, Status.DIVERGED), (0.0, Status.NOT_CONVERGED)])
@pytest.mark.slow
def test_divergences_after_warm_up_and_a_stuck_chain_are_reported(monkeypatch, acceptance, status):
    def iterate(chain, warmup, state, iterations):
        positions = jax.tree.map(lambda leaf: jnp.stack([leaf] * iterations), chain.start)
        statistics = {"diverging": jnp.arange(iterations) % 2 == 0, "acceptance_rate": jnp.full(iterations, acceptance)}
        return state, (positions, statistics)

    monkeypatch.setattr(nuts, "iterate", iterate)
    chain = kernels.sample(KEY, ps.Model(), COUNTS, draws=4, warmup=int(status))  # a program of its own
    assert (chain.divergences, chain.status) == (2, status)


def test_a_hierarchical_model_has_no_maximum():
    found = kernels.maximize(KEY, ps.Model(sigma=0.2), COUNTS)
    assert found.status == Status.NO_MAXIMUM and not found.converged and np.isnan(found.params.pi).all()
    assert "Use sample" in Status(int(found.status)).message and all(status.message for status in Status)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.slow
def test_every_kernel_follows_its_inputs_precision(dtype):
    def study(key, model, params):
        counts = kernels.simulate(key, params, 100)
        free = kernels.initial(key, model, counts)
        gradient = jax.grad(kernels.log_density, argnums=2)(model, counts, free)
        return counts, free, gradient, kernels.maximize(key, model, counts), kernels.sample(key, model, counts)

    with float64():
        shapes = jax.eval_shape(study, KEY, ps.Model(exclusion=True), jax.tree.map(dtype, PAPER))
    assert {leaf.dtype for leaf in jax.tree.leaves(shapes) if leaf.dtype.kind == "f"} == {np.dtype(dtype)}


def test_wrong_shapes_are_refused_while_tracing():
    with pytest.raises(ValueError, match="vmap over a batch"):
        kernels.sample(KEY, ps.Model(), COUNTS[None])
    with pytest.raises(ValueError, match="has 17 coordinates"):
        kernels.log_density(ps.Model(), COUNTS, np.zeros(5))
    with pytest.raises(TypeError, match="must be a psjax Model"):
        kernels.maximize(KEY, COUNTS, ps.Model())
    with pytest.raises(TypeError, match='static_argnames="draws"'):
        jax.jit(kernels.sample)(KEY, ps.Model(), COUNTS, draws=10)
    with pytest.raises(ps.DataError, match="the array itself"):
        jax.jit(ps.Trials)(COUNTS)
    with pytest.raises(ValueError, match=r"\[trial, z, s, y\]"):
        ps.numpyro_model(ps.Model(), COUNTS[:, 0])
