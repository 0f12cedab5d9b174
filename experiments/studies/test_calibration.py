"""A small, seeded run of experiments/calibration.py."""

import calibration
import jax
import numpy as np
import pytest

import psjax as ps

pytestmark = [pytest.mark.release, pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")]


@pytest.mark.parametrize(
    ("method", "model", "size"),
    [
        ("hmc", "monotone", 300),
        ("hmc", "sigma = 0.2", 150),
        ("nuts", "non-monotone", 100),
        ("gibbs", "non-monotone", 100),
    ],
)
def test_the_truths_rank_is_uniform(method, model, size):
    assert calibration.uniformity(calibration.ranks(calibration.MODELS[model], method, size)) > 1e-3


@pytest.mark.parametrize("factor", [0, 4], ids=["ignores the data", "counts every patient four times"])
def test_a_wrong_sampler_fails(factor):
    assert calibration.uniformity(calibration.ranks(ps.Model(), "hmc", 300, lambda counts: factor * counts)) < 1e-3


def test_tests_keep_their_size_and_intervals_cover_within_three_standard_errors():
    scenario, size = next(calibration.truths()), 40
    tables = ps.simulate(scenario, replicates=size)
    rows = [calibration.frequentist_row(scenario, counts, seed) for seed, counts in enumerate(tables)]
    for name in rows[0]:
        expected = 0.95 if name in scenario.model.strata else 0.05
        assert abs(np.mean([row[name] for row in rows]) - expected) < 3 * np.sqrt(0.05 * 0.95 / size), name


@pytest.mark.parametrize("model", ["monotone", "non-monotone"])
def test_the_truths_rank_is_uniform_in_one_chain_of_the_kernel(model):
    model, size = calibration.MODELS[model], 200
    truth, _, counts = calibration.from_prior(model, np.random.default_rng(1), size)
    chains = jax.jit(jax.vmap(lambda key, table: ps.kernels.sample(key, model, table, draws=5 * calibration.DRAWS).ace))
    draws = np.asarray(chains(jax.random.split(jax.random.key(0), size), counts))[:, ::5]
    assert calibration.uniformity((draws < truth[:, None]).sum(axis=1)) > 1e-3
