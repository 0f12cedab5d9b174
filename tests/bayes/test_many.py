import numpy as np
import pytest
from support import PAPER, compilations, random_counts

import psjax as ps
from psjax.bayes.diagnostics import diagnose

COUNTS = random_counts(PAPER, 100, 0, tables=40)


@pytest.fixture(scope="module")
def result():
    return ps.sample_many(COUNTS, ps.Model())


def test_every_replicate_has_its_own_draws_and_diagnostics(result):
    assert result.ace.dims == ("replicate", "chain", "draw", "stratum") and result.ace.dtype == np.float64
    ess, r_hat = diagnose(np.ascontiguousarray(result.ace.transpose("replicate", "stratum", ...)))
    np.testing.assert_allclose(result.ess_bulk, ess)
    np.testing.assert_allclose(result.r_hat, r_hat, atol=1e-4)  # folding in float32 makes other ties
    assert result.converged.all() and result.ess_bulk.min() >= 400


def test_failures_are_counted_and_kept():
    with pytest.warns(ps.ConvergenceWarning, match="40 of 40 replicates"):
        short = ps.sample_many(COUNTS, ps.Model(), draws=20)
    assert short.sizes["replicate"] == 40 and not short.converged.any() and np.isfinite(short.ace).all()


def test_a_seed_repeats_and_another_batch_size_compiles_nothing(result):
    with compilations() as compiled:
        assert ps.sample_many(COUNTS, ps.Model()).identical(result)
        ps.sample_many(COUNTS[:3], ps.Model(), seed=1, chains=6)
    assert not compiled


def test_no_chain_is_left_in_a_mode_without_mass():
    from psjax.simulation.examples import EXAMPLE_PARAMS

    params = ps.Params(EXAMPLE_PARAMS.pi, [[0.9, 0.3, 0.1, 0.8], [0.9, 0.7, 0.1, 0.2]])
    post = ps.sample(ps.Trials(random_counts(params, 5000, 0)), ps.Model(), method="hmc")
    assert post.converged and np.ptp(post.sample_stats.lp.mean("draw").values) < 5
