import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import MONOTONE, PAPER, PAPER_DELTA, PAPER_PI, POTENTIAL, plain_cells, random_counts, random_params

import psjax as ps
from psjax.core.runtime import float64
from psjax.mle.table import score

MODELS = [
    ps.Model(monotone=monotone, sigma=sigma, exclusion=exclusion)
    for monotone, sigma, exclusion in itertools.product((True, False), (0, 0.2), (True, False))
]
each_model = pytest.mark.parametrize("model", MODELS, ids=ps.Model.describe)


@each_model
def test_equals_enumeration_over_every_patients_stratum(model):
    params = random_params(np.random.default_rng(0), 2, model)
    delta = np.broadcast_to(params.delta, (2, 2, 4))
    patients = [(0, 1, 1, 1), (0, 1, 1, 1), (0, 0, 0, 1), (1, 1, 0, 0), (1, 0, 1, 0), (1, 0, 0, 0)]
    total = 0.0
    for strata in itertools.product(range(4), repeat=len(patients)):
        total += np.prod(
            [
                (POTENTIAL[u][z] == s) * params.pi[r, u] * (delta[r, z, u] if y else 1 - delta[r, z, u])
                for u, (r, z, s, y) in zip(strata, patients, strict=True)
            ]
        )
    counts = np.zeros((2, 2, 2, 2))
    np.add.at(counts, tuple(np.transpose(patients)), 1)
    assert ps.log_likelihood(params, counts) == pytest.approx(np.log(total), rel=1e-12)
    assert jax.jit(ps.log_likelihood)(params, counts) == pytest.approx(np.log(total), rel=1e-5)


def test_cells_with_alpha_give_table_b32():
    printed = [  # rows (s, y) = 11, 10, 01, 00; columns z = 1, 0 within each trial
        [0.248, 0.192, 0.250, 0.035, 0.090, 0.036],
        [0.072, 0.228, 0.100, 0.065, 0.030, 0.084],
        [0.044, 0.042, 0.085, 0.100, 0.276, 0.036],
        [0.036, 0.138, 0.065, 0.300, 0.204, 0.244],
    ]
    alpha = np.array([0.4, 0.5, 0.6])
    joint = ps.cell_probabilities(PAPER) * np.stack([1 - alpha, alpha], axis=1)[..., None, None]
    np.testing.assert_allclose(joint[:, ::-1, ::-1, ::-1].reshape(6, 4).T, printed, atol=1e-12)


def test_gradients_are_finite_with_zero_cells_and_under_monotonicity():
    delta = PAPER_DELTA.copy()
    delta[1, 2] = 0  # makes the cell (z=1, s=0, y=1) impossible
    counts = random_counts(MONOTONE, 20, 0)
    counts[:, 1, 0, 1] = 0
    gradient = jax.jit(jax.grad(ps.log_likelihood))(ps.Params(MONOTONE.pi, delta), counts)
    assert np.isfinite(gradient.pi).all() and np.isfinite(gradient.delta).all()
    model = ps.Model(monotone=True)
    free = ps.unconstrain(model, ps.Params(MONOTONE.pi, delta))
    assert np.isfinite(jax.jit(jax.grad(lambda x: ps.log_likelihood(ps.constrain(model, x), counts)))(free)).all()


def test_an_observed_impossible_cell_has_no_likelihood():
    assert ps.log_likelihood(ps.Params(PAPER_PI, np.zeros((2, 4))), np.ones((3, 2, 2, 2))) == -np.inf


def test_batch_axes_agree_with_vmap_and_keep_the_dtype():
    points = [random_params(np.random.default_rng(seed), 3, ps.Model()) for seed in range(3)]
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *points)
    counts = random_counts(PAPER, 50, 0, tables=3)
    expected = [(table * np.log(plain_cells(p.pi, p.delta))).sum() for p, table in zip(points, counts, strict=True)]
    for result in (ps.log_likelihood(batch, counts), jax.vmap(ps.log_likelihood)(batch, counts)):
        assert result.dtype == np.float32
        np.testing.assert_allclose(result, expected, rtol=1e-5)


@each_model
def test_transforms_are_inverses(model):
    params = random_params(np.random.default_rng(1), 4, model)
    free = ps.unconstrain(model, params)
    assert free.shape == (model.n_parameters(4),)
    for back, tolerance in ((ps.constrain(model, free), 1e-12), (jax.jit(ps.constrain)(model, free), 1e-6)):
        np.testing.assert_allclose(back.pi, params.pi, atol=tolerance)
        np.testing.assert_allclose(back.delta, params.delta, atol=tolerance)


def test_score_and_e_step_equal_autodiff():
    counts = random_counts(PAPER, 12, 0)
    assert (counts == 0).any()
    with float64():
        gradient = jax.tree.map(np.asarray, jax.jit(jax.grad(ps.log_likelihood))(PAPER, counts))
    point, lanes = score.Point(PAPER_PI.T[..., None], PAPER_DELTA[..., None]), score.to_lanes(counts[None])
    tuned = score.score(point, score.by_stratum(score.per_probability(lanes, score.lane_cells(point))))
    np.testing.assert_allclose(tuned.pi[..., 0].T, gradient.pi)
    np.testing.assert_allclose(tuned.delta[..., 0], gradient.delta)
    complete = score.expected_counts(point, lanes)[..., 0]  # Fisher's identity gives the same score
    np.testing.assert_allclose(complete.sum(axis=(0, 1)).T / PAPER_PI, gradient.pi)
    failures, successes = complete.sum(axis=-1)
    np.testing.assert_allclose(successes / PAPER_DELTA - failures / (1 - PAPER_DELTA), gradient.delta)


@pytest.mark.parametrize(
    ("model", "parameters", "df", "fewest"),
    [
        (ps.Model(monotone=True), 26, 4 * 10 - 6, 2),
        (ps.Model(), 38, 3 * 10 - 8, 3),
        (ps.Model(monotone=True, exclusion=True), 24, 36, 1),
        (ps.Model(exclusion=True), 36, 24, 2),
    ],
)
def test_parameter_counts(model, parameters, df, fewest):
    assert (model.n_parameters(10), model.degrees_of_freedom(10), model.min_trials) == (parameters, df, fewest)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ps.Model(sigma=-1), "sigma is -1"),
        (lambda: ps.Model(sigma=float("nan")), "sigma is nan"),
        (lambda: ps.Model(monotone="no"), "True or False"),
        (lambda: ps.Prior(strata=(1, 1, 1)), "four concentrations"),
        (lambda: ps.Prior(strata=(1, 1, 1, 0.0001)), "concentration of harmed is 0.0001"),
        (lambda: ps.Prior(outcome="flat"), "logit_uniform"),
        (lambda: ps.Params(PAPER_PI[:, :3], PAPER_DELTA), "last column is 0"),
        (lambda: ps.Params(PAPER_PI, PAPER_DELTA.T), "control then treated"),
        (lambda: ps.log_likelihood(PAPER, np.ones((1, 2, 2, 2))), "same trials"),
        (lambda: ps.constrain(ps.Model(), np.zeros(12)), "fits no number of trials"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_example_says_it_is_simulated_and_states_its_true_effects(example):
    from psjax.simulation.examples import EXAMPLE_PARAMS

    assert "Simulated" in str(example) and "Simulated" in example._repr_html_()
    assert "always 0, helped 0.74, never 0, harmed -0.60" in example.notes[0]
    np.testing.assert_allclose(EXAMPLE_PARAMS.ace, [0, 0.74, 0, -0.6])
