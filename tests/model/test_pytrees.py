"""psjax's values behave as JAX users expect."""

import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest
from support import PAPER, exact_trials

import psjax as ps

TRIALS = ps.Trials(exact_trials(PAPER).counts, list("abc"), notes="A note.")


def test_trials_go_under_jit_vmap_and_grad():
    expected = ps.log_likelihood(PAPER, TRIALS.counts)
    assert jax.jit(ps.log_likelihood)(PAPER, TRIALS) == pytest.approx(expected, rel=1e-5)
    both = jax.tree.map(lambda counts: np.stack([counts, 2 * counts]), TRIALS)
    np.testing.assert_allclose(jax.vmap(ps.log_likelihood, (None, 0))(PAPER, both), [expected, 2 * expected], 1e-5)
    slopes = jax.grad(ps.log_likelihood, argnums=1)(PAPER, TRIALS)
    np.testing.assert_allclose(slopes.counts, np.log(TRIALS.counts / 1000), rtol=1e-5)
    assert (slopes.labels, slopes.notes) == (TRIALS.labels, TRIALS.notes)


@pytest.mark.slow
def test_trials_are_a_pytree_even_if_jax_is_imported_after_they_are_made():
    code = "import psjax; t = psjax.Trials([[[[1] * 2] * 2] * 2]); import jax; print(jax.tree.leaves(t)[0].shape)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "(1, 2, 2, 2)"


@pytest.mark.parametrize(
    "use", [ps.fit, ps.sample, ps.bounds, ps.monotonicity_test, ps.sensitivity, ps.cross_validate, ps.analyze]
)
def test_trials_that_have_been_through_jax_are_checked_again(use):
    with pytest.raises(ps.DataError, match="not negative"):
        use(jax.tree.map(np.negative, TRIALS))


def test_results_from_device_arrays_are_float64():
    kept = ps.fit(jax.device_put(TRIALS), method="moments").trials
    assert isinstance(kept.counts, np.ndarray) and kept.counts.dtype == np.float64 and kept.labels == TRIALS.labels


@pytest.mark.parametrize(("before", "after"), [(0, 0.5), (0.5, 0.0), (0, 1), (0.5, 0), (0, np.float32(0.5))])
def test_a_replaced_sigma_makes_the_model_that_it_shows(before, after):
    model, expected = eqx.tree_at(lambda m: m.sigma, ps.Model(sigma=before), after), ps.Model(sigma=after)
    assert model == expected and hash(model) == hash(expected) and model.describe() == expected.describe()
    assert jax.tree.structure(model) == jax.tree.structure(expected)


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
@pytest.mark.slow
def test_a_replaced_leaf_is_sampled_or_refused(example):
    def draws(model):
        return ps.sample(example, model, method="hmc", draws=25, warmup=25).draws

    assert draws(eqx.tree_at(lambda m: m.sigma, ps.Model(), 0.5)).identical(draws(ps.Model(sigma=0.5)))
    assert "mu" not in draws(eqx.tree_at(lambda m: m.sigma, ps.Model(sigma=0.5), 0))
    with pytest.raises(ValueError, match="sigma is -1"):
        draws(eqx.tree_at(lambda m: m.sigma, ps.Model(), -1))
    with pytest.raises(ValueError, match="concentration of harmed is 0"):
        draws(eqx.tree_at(lambda m: m.prior.strata[3], ps.Model(), 0))


@pytest.mark.parametrize("model", [ps.Model(), ps.Model(sigma=0.2)], ids=ps.Model.describe)
def test_masks_zeros_and_gradients_of_a_model_keep_its_structure(model):
    gradient = jax.grad(lambda m: m.prior.strata[0] * m.sigma)(model)
    others = [jax.tree.map(fill, model) for fill in (lambda _: True, lambda _: 0, lambda _: 0.0, jax.numpy.zeros_like)]
    assert {jax.tree.structure(tree) for tree in (gradient, *others)} == {jax.tree.structure(model)}
    assert eqx.combine(*eqx.partition(model, eqx.is_array_like)) == model
    assert jax.jacfwd(lambda m: m.sigma * 3)(model).sigma == 3


def test_a_sigma_replaced_among_device_arrays_still_decides_the_model():
    model = eqx.tree_at(lambda m: m.sigma, jax.device_put(ps.Model()), jax.numpy.asarray(0.5))
    start = jax.eval_shape(lambda key: ps.kernels.initial(key, model, TRIALS), jax.random.key(0))
    assert model.hierarchical and start.shape == (9 + 8 + 24,)


def test_models_can_be_stacked_for_vmap():
    stacked = jax.tree.map(lambda *leaves: np.array(leaves), ps.Model(sigma=0.1), ps.Model(sigma=0.3))
    axes = jax.tree.map(lambda _: 0, stacked)
    np.testing.assert_allclose(jax.vmap(lambda m: m.sigma * m.hierarchical, (axes,))(stacked), [0.1, 0.3])
