import dataclasses

import numpy as np
import pytest
import scipy.stats

import psjax as ps
from psjax.surrogate.new_trial import Arm, draw_shares


@pytest.fixture(scope="module")
def posterior(example):
    return ps.sample(example, ps.Model(), method="hmc", draws=250)


def certain(posterior, delta):
    """A posterior that is sure of these outcome probabilities."""
    return dataclasses.replace(
        posterior, draws=posterior.draws.assign(delta=0 * posterior.draws.delta + np.array(delta))
    )


def test_acct_matches_the_reference(acct):
    result = ps.predict(ps.sample(acct, ps.Model(), method="hmc"), treated=(375, 500), control=(325, 500))
    # Rounding, and three standard errors of a 2.5% quantile from 4,000 draws with a deviation of 0.024.
    assert (result.estimate, result.lower, result.upper) == pytest.approx((0.086, 0.039, 0.134), abs=0.0005 + 0.0034)
    assert result.worst_lower < result.lower and result.upper < result.worst_upper
    assert result.worst_p_benefit <= result.p_benefit


@pytest.mark.parametrize(
    "model",
    [
        ps.Model(),
        ps.Model(prior=ps.Prior(strata=(2, 1, 3, 0.3))),
        ps.Model(monotone=True, prior=ps.Prior(strata=(2, 0.7, 1, 1))),
    ],
)
def test_new_shares_equal_rejection_sampling_from_the_prior(model):
    rng, size = np.random.default_rng(0), len(model.strata)
    prior = np.pad(rng.dirichlet(model.prior.strata[:size], 600_000), ((0, 0), (0, 4 - size)))
    kept = prior[(rng.binomial(8, prior[:, 0] + prior[:, 1]) == 5) & (rng.binomial(6, prior[:, 0] + prior[:, 3]) == 3)]
    drawn = draw_shares(model, Arm(5, 8), Arm(3, 6), 20_000, rng)
    error = kept.std(axis=0) * np.sqrt(1 / len(kept) + 3 / 20_000)  # resampling keeps at least a third
    assert (abs(drawn.mean(axis=0) - kept.mean(axis=0)) <= 4 * error).all()


def test_the_worst_case_and_threshold_have_their_closed_forms(posterior):
    """With Example 2's effects, the endpoint moves by 0.4 * gain - 0.2 * harmed."""
    known = certain(posterior, [[0.5, 0.3, 0.5, 0.8], [0.5, 0.7, 0.5, 0.2]])
    result = ps.predict(known, treated=(6e8, 1e9), control=(5e8, 1e9))
    assert (result.worst_lower, result.worst_upper) == pytest.approx((-0.04, 0.04), abs=1e-4)
    assert result.p_benefit == pytest.approx(0.5, abs=4 * np.sqrt(0.25 / 16_000))
    threshold = ps.threshold_effect(known, control_rate=0.5)  # harmed is uniform from 0 to 0.5 - gain
    assert threshold.estimate == pytest.approx(0.0975 / 0.595, abs=1e-3)
    assert threshold.worst_estimate == pytest.approx(1 / 6, abs=1e-4)


def test_the_threshold_is_where_predict_crosses_zero(posterior):
    gain = ps.threshold_effect(posterior, control_rate=0.6, n=400).estimate
    assert ps.predict(posterior, treated=(400 * (0.6 + gain), 400), control=(240, 400)).lower == pytest.approx(
        0, abs=2e-3
    )


def test_no_threshold_and_a_needless_one_are_said_plainly(posterior):
    none = ps.threshold_effect(certain(posterior, [[0.5] * 4, [0.4] * 4]), control_rate=0.6)
    assert not none.exists and np.isnan(none.estimate) and "no threshold effect" in none.reason
    free = ps.threshold_effect(certain(posterior, [[0.5] * 4, [0.6] * 4]), control_rate=0.6)
    assert free.estimate == 0 and "no effect on the surrogate" in free.reason


def test_bad_new_trials_are_refused(posterior):
    for treated in ((500, 300), (0.6, 500)):
        with pytest.raises(ps.DataError, match="all patients in the arm"):
            ps.predict(posterior, treated=treated, control=(200, 500))
    with pytest.raises(ps.DataError, match="contradict monotonicity"):
        draw_shares(ps.Model(monotone=True), Arm(200, 500), Arm(300, 500), 1000, np.random.default_rng(0))


def test_cross_validation_never_sees_the_endpoint_it_predicts(example):
    counts = example.counts.copy()
    counts[0, 1] = counts[0, 1, :, ::-1]
    honest, spoiled = (ps.cross_validate(each, ps.Model()) for each in (example, ps.Trials(counts, example.labels)))
    before, after = honest.summary().iloc[0], spoiled.summary().iloc[0]
    assert after.observed < -0.2 and not after.covered and spoiled.summary().influence.idxmax() == "sim-01"
    assert after.estimate == pytest.approx(before.estimate, abs=4 * 1.25 * 0.02 * np.sqrt(2 / 400))
    table, sizes = honest.summary(), example.counts.sum(axis=(1, 2, 3))
    assert honest.coverage >= 0.8
    line = np.polyfit(table.surrogate_effect, table.observed, 1, w=np.sqrt(sizes))
    covariance = np.cov(table.surrogate_effect, table.observed, aweights=sizes)
    assert (honest.regression.slope, honest.regression.intercept) == pytest.approx(tuple(line))
    assert honest.regression.r_squared == pytest.approx(covariance[0, 1] ** 2 / covariance.diagonal().prod())
    with pytest.raises(ps.IdentificationError, match="too few trials"):
        ps.cross_validate(ps.Trials(example.counts[:3]), ps.Model())


def test_a_monotone_prediction_warns_unless_the_new_surrogate_shows_a_gain(example):
    post = ps.sample(example, ps.Model(monotone=True), method="hmc")
    for positive in (235, 250, 275):  # the last has z = 1.58
        with pytest.warns(ps.DataWarning, match="optimistic"):
            result = ps.predict(post, treated=(positive, 500), control=(250, 500))
        assert "optimistic" in str(result)
    assert ps.predict(post, treated=(277, 500), control=(250, 500)).warnings == ()  # z = 1.71
    for direct, doubtful in ((0.5, True), (0.4, False)):  # a direct harm of 0.1 takes a gain of 0.25 to offset
        known = certain(post, [[0.5, 0.3, 0.5], [direct, 0.6, direct]])
        assert ("could be chance" in ps.threshold_effect(known, control_rate=0.5, n=500).reason) == doubtful


def test_what_is_derived_from_a_posterior_keeps_its_warnings(posterior):
    doubtful = dataclasses.replace(posterior, notes=("Too few trials.",))
    for result in (
        ps.surrogacy(doubtful),
        ps.predict(doubtful, treated=(300, 500), control=(250, 500)),
        ps.threshold_effect(doubtful, control_rate=0.5),
    ):
        assert result.warnings == ("Too few trials.",) and "Warning: Too few trials." in str(result)


def test_equal_known_rates_under_a_steep_prior_have_their_beta_distribution():
    model = ps.Model(prior=ps.Prior(strata=(1, 1, 1, 0.05)))
    harmed = draw_shares(model, Arm(0.6, None), Arm(0.6, None), 20_000, np.random.default_rng(0))[:, 3]
    assert scipy.stats.kstest(harmed / 0.4, scipy.stats.beta(0.05, 1).cdf).pvalue > 1e-3
