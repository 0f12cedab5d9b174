"""The trial-level model against metafor, closed forms, and sums over a grid."""

import dataclasses
import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import psjax as ps

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
X = np.array([-0.31, 0.05, 0.12, 0.44, 0.58, 0.93, 0.27])
Y = np.array([-0.12, 0.09, -0.02, 0.31, 0.22, 0.51, 0.2])
PRECISE = ps.TrialEffects(X, Y, 1e-4, 1e-4, 0.3)
NOISY = ps.TrialEffects(X, Y, np.linspace(0.05, 0.2, 7), np.linspace(0.12, 0.04, 7), np.linspace(0.2, 0.8, 7))


@pytest.fixture(scope="module")
def periodontal(data_dir):
    return ps.read_effects(data_dir / "periodontal.csv", surrogate="PD", outcome="AL")


@pytest.fixture(scope="module")
def meta():
    return ps.trial_level(NOISY)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("ml", [0.34484, -0.33794, 0.04946, 0.07976, 0.00700, 0.02614, 0.69923]),
        ("reml", [0.35343, -0.33922, 0.05885, 0.08791, 0.01173, 0.03265, 0.60880]),
    ],
)
def test_the_maxima_are_metafors(periodontal, method, expected):
    fit = ps.trial_level(periodontal, method=method)
    found = fit.summary()["estimate"].to_numpy()
    assert [*found[:2], *fit.standard_errors, *found[2:4] ** 2, found[4]] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_precise_trials_give_students_intervals(method):
    fit, line, n = ps.trial_level(PRECISE, method=method), scipy.stats.linregress(X, Y), len(X)
    table, t = fit.summary(level=0.9), scipy.stats.t.ppf([0.5, 0.05, 0.95], n - 2)
    assert table.loc["slope"].tolist() == pytest.approx(line.slope + t * line.stderr, abs=1e-4)
    assert table.loc["intercept"].tolist() == pytest.approx(line.intercept + t * line.intercept_stderr, abs=1e-4)
    assert table.loc["mean_outcome"][1:].tolist() == pytest.approx(
        scipy.stats.ttest_1samp(Y, 0).confidence_interval(0.9), abs=1e-4
    )
    variance = line.stderr**2 * (n * X.var() * (1 + 1 / n) + (0.8 - X.mean()) ** 2)
    expected = line.intercept + 0.8 * line.slope + t * variance**0.5
    assert fit.predict(0.8, level=0.9).summary().loc["effect"].tolist() == pytest.approx(expected, abs=1e-4)


def on_a_grid(effects, sd_x, sd_y, correlation, within=np.nan):
    """The restricted log likelihood, the means and their covariance, by whole matrices."""
    between = np.stack([sd_x**2, *[correlation * sd_x * sd_y] * 2, sd_y**2], axis=-1).reshape(-1, 1, 2, 2)
    x, y = effects.surrogate_se, effects.outcome_se
    shared = np.where(effects.unknown, np.reshape(within, (-1, 1)), effects.correlation) * x * y
    total = between + np.stack(np.broadcast_arrays(x**2, shared, shared, y**2), axis=-1).reshape(-1, len(x), 2, 2)
    precision, seen = np.linalg.inv(total), np.column_stack([effects.surrogate, effects.outcome])
    covariance = np.linalg.inv(precision.sum(axis=1))
    means = np.einsum("gij,gtjk,tk->gi", covariance, precision, seen)
    errors = seen - means[:, None]
    misfit = np.einsum("gti,gtij,gtj->g", errors, precision, errors) + np.linalg.slogdet(total)[1].sum(axis=1)
    return (np.linalg.slogdet(covariance)[1] - misfit) / 2, means, covariance


def from_the_prior(effects, size):
    """Evenly spread points of a narrower prior, with the log weights that make it the one in the manual."""
    even = scipy.stats.qmc.Sobol(4, seed=0).random(size).T
    scales = []
    for values, se in ((effects.surrogate, effects.surrogate_se), (effects.outcome, effects.outcome_se)):
        weights = 1 / (se**2 + np.median(se) ** 2 + scipy.stats.median_abs_deviation(values) ** 2)
        scales.append(np.sqrt(np.cov(values, aweights=weights, ddof=0) * len(se) / (len(se) - 1)))
    low, high = effects.correlation_range
    spreads = np.tan(np.pi / 2 * even[:2].T)
    weights = (scipy.stats.halfcauchy.logpdf(spreads, scale=2.5) - scipy.stats.halfcauchy.logpdf(spreads)).sum(axis=1)
    return *(scales * spreads).T, np.cos(np.pi * even[2]), low + (high - low) * even[3], weights


@pytest.mark.parametrize("correlation", [NOISY.correlation, [np.nan] * 6 + [0.5]], ids=["known", "unknown"])
def test_the_posterior_is_that_of_a_sum_over_the_prior(correlation):
    effects = dataclasses.replace(NOISY, correlation=correlation, correlation_range=(-0.2, 0.9))
    fit, (sd_x, sd_y, rho, within, prior) = ps.trial_level(effects, draws=1000), from_the_prior(effects, 2**17)
    log_weight, means, covariance = on_a_grid(effects, sd_x, sd_y, rho, within)
    weight = scipy.special.softmax(log_weight + prior)
    values = {"sd_surrogate": sd_x, "sd_outcome": sd_y, "correlation": rho, "slope": rho * sd_y / sd_x}
    values |= {"within_correlation": within} if effects.unknown.any() else {}
    for (name, own), chance in itertools.product(values.items(), (0.1, 0.5, 0.9)):
        assert weight @ (own < np.quantile(fit.draws[name], chance)) == pytest.approx(chance, abs=0.015), name
    # A new trial: its true effect on the endpoint, given an estimate of 0.7 with an error of 0.15.
    slope = rho * sd_x * sd_y / (sd_x**2 + 0.15**2)
    contrast = np.column_stack([-slope, 1 + 0 * slope])
    variance = sd_y**2 - slope * rho * sd_x * sd_y + np.einsum("gi,gij,gj->g", contrast, covariance, contrast)
    normal, new = scipy.stats.norm(means[:, 1] + slope * (0.7 - means[:, 0]), variance**0.5), fit.predict(0.7, 0.15)
    chances = [weight @ normal.cdf(at) for at in (new.lower, new.estimate, new.upper, 0)]
    assert chances == pytest.approx([0.025, 0.5, 0.975, 1 - new.p_benefit], abs=0.006)


@pytest.mark.parametrize("correlation", [NOISY.correlation, None], ids=["known", "unknown"])
@pytest.mark.slow
def test_a_profile_limit_has_the_cutoffs_deviance_and_no_point_of_a_grid_is_beyond_it(correlation):
    effects = dataclasses.replace(NOISY, correlation=correlation)
    table, (*grid, _) = ps.trial_level(effects, method="reml").summary(), from_the_prior(effects, 2**15)
    top = on_a_grid(effects, *table["estimate"].to_numpy()[2:5, None], np.linspace(-0.95, 0.95, 1001))[0].max()
    (sd_x, sd_y, rho, _), deviance = grid, 2 * (top - on_a_grid(effects, *grid)[0])
    cutoff = 6 * np.log1p(scipy.stats.t.ppf(0.975, 5) ** 2 / 5)
    assert deviance.min() > 0
    for name, own in {
        "correlation": rho,
        "slope": rho * sd_y / sd_x,
        "residual_sd": sd_y * (1 - rho**2) ** 0.5,
    }.items():
        assert (
            table.at[name, "lower"]
            <= own[deviance < cutoff].min()
            < own[deviance < cutoff].max()
            <= table.at[name, "upper"]
        )

    def at_slope(free, slope):
        sd_x, residual, within = free[:, None]
        sd_y = np.hypot(slope * sd_x, residual)
        return 2 * (top - on_a_grid(effects, sd_x, sd_y, slope * sd_x / sd_y, within)[0][0])

    for slope in table.loc["slope"][1:]:
        bounds = [(1e-3, 3), (1e-6, 3), (-0.95, 0.95)]
        least = min(
            scipy.optimize.minimize(at_slope, [0.3, 0.1, within], (slope,), bounds=bounds).fun for within in (-0.8, 0.8)
        )
        assert least == pytest.approx(cutoff, abs=0.01)


@pytest.mark.parametrize("method", ["bayes", "reml"])
@pytest.mark.slow
def test_intervals_reach_a_boundary_only_where_the_data_allow_it(method):
    line = ps.trial_level(ps.TrialEffects(X, 0.5 * X, 0.05, 0.05, 0.5), method=method).summary()
    assert (line.at["correlation", "upper"], line.at["r2", "upper"], line.at["residual_sd", "lower"]) == (1, 1, 0)
    scattered = ps.trial_level(PRECISE, method=method).summary()
    assert scattered.at["correlation", "upper"] < 1 and scattered.at["residual_sd", "lower"] > 0.03
    flat = ps.trial_level(ps.TrialEffects(0.01 * X, Y, 0.1, 0.05, 0.5), method=method)
    assert flat.summary().at["sd_surrogate", "lower"] == flat.summary().at["r2", "lower"] == 0
    assert "effects_alike" in [note.code for note in flat.warnings] and not flat.threshold_effect().exists


@pytest.mark.parametrize("method", ["bayes", "ml"])
@pytest.mark.slow
def test_units_and_directions_change_nothing_else(method):
    fit = ps.trial_level(NOISY, method=method)
    changes = {"surrogate": 1e3 * X, "surrogate_se": 1e3 * NOISY.surrogate_se, "correlation": -NOISY.correlation}
    changes |= {"outcome": -1e-4 * Y, "outcome_se": 1e-4 * NOISY.outcome_se, "outcome_better": "lower"}
    other = ps.trial_level(dataclasses.replace(NOISY, **changes), method=method)
    tolerance = 0.05 if method == "bayes" else 1e-4
    assert other.summary()["estimate"]["slope"] == pytest.approx(-1e-7 * fit.summary()["estimate"]["slope"], tolerance)
    assert other.threshold_effect().estimate == pytest.approx(1e3 * fit.threshold_effect().estimate, tolerance)
    assert other.criteria()["status"]["slope"] == fit.criteria()["status"]["slope"] == "met"


def test_the_threshold_is_where_the_prediction_clears_zero(meta):
    for se in (0, 0.1):
        found = meta.threshold_effect(se)
        assert found.exists and meta.predict(found.estimate, se).lower == pytest.approx(0, abs=1e-5)
        assert meta.predict(found.harm, se).upper == pytest.approx(0, abs=1e-5) and found.harm < found.estimate
    assert not ps.trial_level(dataclasses.replace(NOISY, outcome_better="lower")).threshold_effect().exists


def test_a_ratio_is_taken_as_text_or_as_its_log():
    fit = ps.trial_level(dataclasses.replace(NOISY, surrogate=-X, surrogate_scale="log_ratio", surrogate_better=None))
    assert fit.predict("0.50 (0.40-0.625)").lower == pytest.approx(
        fit.predict(np.log(0.5), np.log(1.25) / 1.959964).lower
    )
    assert fit.threshold_effect().ratio == pytest.approx(np.exp(fit.threshold_effect().estimate))
    with pytest.warns(ps.DataWarning, match="did you pass the ratio itself"):
        fit.predict(0.7, 0.1)


def test_cross_validation_is_a_refit_without_the_trial():
    table = ps.trial_level(PRECISE, method="reml").cross_validate().summary()
    for place in (0, 3):
        line = scipy.stats.linregress(np.delete(X, place), np.delete(Y, place))
        row = table.iloc[place]
        assert [row.estimate, row.correlation] == pytest.approx(
            [line.intercept + line.slope * X[place], line.rvalue], abs=1e-4
        )


def test_a_left_out_trials_own_noise_is_allowed_for():
    """With no spread between trials, one estimate predicts the other by their correlation alone."""
    effects = ps.TrialEffects([0] * 11 + [0.2], [0] * 12, [1e-3] * 11 + [0.2], [1e-3] * 11 + [0.1], 0.6)
    row = ps.trial_level(effects).cross_validate().summary().iloc[-1]
    assert [row.estimate, row.upper - row.estimate] == pytest.approx([0.06, 1.96 * 0.08], abs=1e-3)


@pytest.mark.slow
def test_an_unknown_correlation_is_varied_and_said(meta):
    with pytest.warns(ps.DataWarning, match="unknown in 7 of the trials, and was allowed to lie from 0 to 0.8"):
        fit = ps.trial_level(dataclasses.replace(NOISY, correlation=None, correlation_range=(0, 0.8)), method="ml")
    known = ps.trial_level(dataclasses.replace(NOISY, correlation=0.4), method="ml").summary().loc["correlation"]
    assert fit.by_correlation.loc[0.4].tolist()[:3] == pytest.approx(known.tolist(), abs=1e-5)
    assert fit.summary().at["correlation", "lower"] <= known["lower"] and meta.by_correlation is None


def test_few_trials_are_refused_or_cautioned():
    with pytest.raises(ps.IdentificationError, match="at least 3 trials, and has 2"):
        ps.trial_level(ps.TrialEffects(X[:2], Y[:2], 0.1, 0.1, 0))
    with pytest.warns(ps.IdentificationWarning, match="only 3 trials"):
        fit = ps.trial_level(ps.TrialEffects(X[:3], Y[:3], 0.1, 0.1, 0))
    with pytest.raises(ps.IdentificationError, match="needs 4 in all"):
        fit.cross_validate()
    assert set(fit.criteria()["status"]) == {"undecided"}
    with pytest.raises(TypeError, match=r"trial_effects\(data\)"):
        ps.trial_level(ps.example_trials())


@pytest.mark.parametrize("method", ["bayes", "reml"])
@pytest.mark.slow
def test_a_fit_comes_back_as_it_was_saved(method, tmp_path):
    fit = ps.trial_level(NOISY, method=method, seed=3)
    validation = fit.cross_validate(folds=3)
    fit.save(tmp_path / "fit.nc")
    again = ps.load(tmp_path / "fit.nc")
    assert str(again) == str(fit) == str(ps.trial_level(NOISY, method=method, seed=3))
    assert str(again._validations[3, 0.95]) == str(validation) and again.warnings[0].code == "few_trials_for_a_line"
