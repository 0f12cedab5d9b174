"""The optimisers on hard tables, and the tests of fit that refit hundreds of them."""

import jax
import numpy as np
import pytest
from mle.test_fit import assert_ends_are_on_the_profile
from mle.test_many import HARD
from model.test_density import assert_fast_paths_climb_the_general_likelihood
from support import PAPER

import psjax as ps
from psjax.core.runtime import float64

pytestmark = pytest.mark.release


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


@pytest.mark.parametrize("method", ["optax", "em", "newton", "moments"])
def test_one_trial_with_exclusion_gives_the_instrumental_variable_estimate(method):
    counts = np.array([[[[52, 18], [12, 18]], [[20, 10], [31, 59]]]])
    rates = counts[0] / counts[0].sum(axis=(1, 2), keepdims=True)
    wald = (rates[1, :, 1].sum() - rates[0, :, 1].sum()) / (rates[1, 1].sum() - rates[0, 1].sum())
    fit = ps.fit(ps.Trials(counts), ps.Model(monotone=True, exclusion=True), method=method)
    np.testing.assert_allclose(fit.params.ace[:3], [0, wald, 0], atol=1e-4)
    if method == "newton":
        test, table = ps.goodness_of_fit(fit), fit.summary()
        assert test.df == 0 and np.isnan(test.p_value) and test.statistic < 1e-6
        assert (table.loc["always"] == 0).all() and table.lower["helped"] < wald < table.upper["helped"]


@pytest.mark.parametrize(
    ("monotone", "bootstrap", "predictive"),
    [(True, (0.054, 0.009), (0.053, 0.008)), (False, (0.35, 0.024), (0.33, 0.024))],
)
def test_acct_p_values_match_the_reference_within_three_standard_errors(acct, monotone, bootstrap, predictive):
    model = ps.Model(monotone=monotone)
    found = (
        ps.goodness_of_fit(ps.fit(acct, model, method="newton"), bootstrap=600).bootstrap_p_value,
        ps.predictive_check(ps.sample(acct, model, method="hmc"), replicates=600).p_value,
    )
    for p, (expected, error) in zip(found, (bootstrap, predictive), strict=True):
        assert abs(p - expected) < 3 * np.sqrt(error**2 + expected * (1 - expected) / 600)


def test_the_fast_paths_climb_the_general_densitys_likelihood_under_both_assumptions():
    with float64():
        assert_fast_paths_climb_the_general_likelihood(ps.Model(monotone=True, exclusion=True))
