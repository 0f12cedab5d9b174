"""The optimisers on hard tables."""

import jax
import numpy as np
import pytest
from mle.test_fit import assert_ends_are_on_the_profile
from mle.test_many import HARD
from support import PAPER

import psjax as ps
from psjax.runtime import float64


@pytest.mark.filterwarnings("ignore::psjax.IdentificationWarning")
@pytest.mark.parametrize("method", ["optax", "newton"])
def test_every_hard_table_reaches_its_maximum(method):
    for table in HARD:
        fit = ps.fit(ps.Trials(table["counts"]), ps.Model(monotone=table["monotone"]), method=method)
        assert fit.log_likelihood >= table["log_likelihood"] - 1e-3 and fit.converged


@pytest.mark.parametrize("position", [3, 9, 16])
def test_the_default_search_matches_one_from_ten_times_as_many_starts(position):
    scenario = ps.paper_scenarios()[position]
    counts = ps.simulate(scenario, replicates=200)
    default, thorough = ps.fit_many(counts, scenario.model), ps.fit_many(counts, scenario.model, starts=240, seed=1)
    assert (default.log_likelihood >= thorough.log_likelihood - 1e-3).mean() >= 0.99 and default.converged.all()


def test_a_non_monotone_interval_ends_on_the_profile():
    assert_ends_are_on_the_profile(PAPER, "difference", 0.95, 0)


def test_the_kernel_finds_the_acct_maximum_in_double_precision(acct):
    with float64():
        found = jax.device_get(ps.kernels.maximize(jax.random.key(0), ps.Model(monotone=True), acct))
    assert found.log_likelihood == pytest.approx(-7594.17205, abs=1e-4) and found.status == ps.kernels.Status.OK
    np.testing.assert_allclose(found.params.ace[:3], [0.0455, 0.4282, -0.0210], atol=1e-4)
