"""The traced search for a maximum, and the traced sampler, against the batched ones."""

import jax
import numpy as np
import pytest
from kernels.test_kernels import COUNTS, SPOILED, Status, kernels, keys, spoiled
from support import MONOTONE, PAPER, compilations, disagreement, random_counts

import psjax as ps

pytestmark = pytest.mark.release


def test_maxima_agree_with_fit_many_and_faults_are_codes():
    tables = np.concatenate([spoiled(COUNTS), random_counts(PAPER, 300, 1, tables=28)])
    found = jax.device_get(jax.jit(jax.vmap(kernels.maximize, (0, None, 0)))(keys(32), ps.Model(), tables))
    assert found.status.tolist() == SPOILED + [Status.OK] * 28 and found.converged[4:].all()
    assert np.isnan(found.params.delta[1:3]).all() and np.isnan(found.log_likelihood[1:3]).all()
    assert not found.converged[1:3].any() and found.log_likelihood.dtype == np.float32
    reference = ps.fit_many(tables[4:], ps.Model(), starts=96)
    np.testing.assert_allclose(found.log_likelihood[4:], reference.log_likelihood, atol=2e-3)
    np.testing.assert_allclose(found.params.ace[4:], reference.ace, atol=5e-3)


def test_chains_under_vmap_agree_with_sample_and_faults_are_codes():
    counts, model = random_counts(MONOTONE, 100, 0), ps.Model(monotone=True)
    chains = jax.jit(jax.vmap(lambda key, table: kernels.sample(key, model, table, draws=500, warmup=300)))
    found = jax.device_get(chains(keys(8), np.concatenate([spoiled(counts), [counts] * 4])))
    assert found.ace.shape == (8, 500, 3) and found.ace.dtype == np.float32 and not found.divergences[4:].any()
    assert found.status.tolist() == SPOILED + [Status.OK] * 4 and np.isnan(found.ace[1:3]).all()
    assert disagreement(found.ace[4:], ps.sample(ps.Trials(counts), model, method="hmc").draws.ace) < 4
    np.testing.assert_allclose(found.params.ace[4:, :, :3], found.ace[4:], atol=1e-6)
    with compilations() as compiled:
        again = chains(keys(8), np.concatenate([spoiled(counts + 1), [counts] * 4]))
    assert not compiled and (np.asarray(again.ace)[4:] == found.ace[4:]).all()
