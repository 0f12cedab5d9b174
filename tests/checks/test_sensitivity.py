import warnings

import numpy as np
import pytest
from support import MONOTONE, exact_trials, quantile_error, random_counts

import psjax as ps


def assert_near_reference(draws, quantiles):
    for value, probability in zip(quantiles, (0.5, 0.025, 0.975), strict=True):
        nearest = np.clip(np.quantile(draws, probability), value - 0.0005, value + 0.0005)  # it is rounded
        assert quantile_error(draws, nearest, probability, other_ess=4000) < 4


def test_sigma_curve_matches_the_reference(acct):
    result = ps.sensitivity(acct, ps.Model(), sigma=(0, 0.05, 0.5))
    assert_near_reference(result.draws.ace.sel(sigma=0.05, stratum="never"), (-0.004, -0.102, 0.097))
    assert_near_reference(result.draws.ace.sel(sigma=0.5, stratum="never"), (-0.003, -0.181, 0.166))
    assert result.summary().index.names == ["sigma", "stratum"]
    spread = result.by_trial.estimate.xs("always", level="stratum").groupby(level="sigma").std()
    assert spread[0] < 1e-6 < spread[0.05] < spread[0.5]


def test_a_prior_leaning_to_monotonicity_overturns_the_interval_rule_on_acct(acct):
    result = ps.sensitivity(acct, ps.Model(), harmed=(0.25, 1))
    assert_near_reference(result.draws.ace.sel(harmed=0.25, stratum="always"), (0.021, 0.006, 0.038))
    assert_near_reference(result.draws.ace.sel(harmed=0.25, stratum="harmed"), (-0.709, -0.849, -0.278))
    points = ps.tipping_points(result)
    assert points.holds["necessity_not_rejected"] and 0.25 < points.tipping_point["necessity_not_rejected"] < 1
    assert np.isnan(points.tipping_point["sufficiency_shown"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": (0.1,), "harmed": (1,)}, "Vary one"),
        ({"sigma": ()}, "one or more"),
        ({"sigma": (-1,)}, "sigma is -1"),
        ({"model": ps.Model(monotone=True), "harmed": (1,)}, "no harmed stratum"),
        ({"sigma": (0, 0.1), "method": "gibbs"}, "cannot run sigma = 0"),
    ],
)
def test_bad_requests(example, options, message):
    with pytest.raises(ValueError, match=message):
        ps.sensitivity(example, **options)


def test_well_separated_trials_are_not_weak_and_the_standard_errors_are_the_mles():
    model = ps.Model(monotone=True)
    result = ps.weak_identification(ps.sample(exact_trials(MONOTONE, 1000), model, method="hmc"), replicates=100)
    spread = ps.fit_many(random_counts(MONOTONE, 1000, 0, tables=1000), model).ace.std("replicate")
    np.testing.assert_allclose(result.summary().data_se, spread, rtol=4 / np.sqrt(2 * 1000))
    assert result.weak == () and result.poorly_fitting == ()


@pytest.mark.parametrize("scale", ["risk_ratio", "odds_ratio"])
def test_a_curves_ratios_are_those_of_the_posterior(acct, scale):
    curve = ps.sensitivity(acct, ps.Model(), harmed=(0.25, 1)).summary(scale=scale, level=0.5).loc[1.0]
    with warnings.catch_warnings(action="ignore"):
        alone = ps.sample(acct, ps.Model(), method="hmc").summary(scale=scale, level=0.5)
    for column in ("estimate", "lower", "upper"):
        assert (abs(curve[column] - alone[column]) < 0.15 * (alone["upper"] - alone["lower"])).all()
