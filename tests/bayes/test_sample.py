import arviz
import jax
import numpy as np
import pytest
from support import compilations, quantile_error

import psjax as ps
from psjax.bayes.cautions import beyond_log_odds_prior, warn_about_data
from psjax.bayes.draws.records import drawn_parameters
from psjax.model.families.family import BINARY
from psjax.model.parameters import Packed

METHODS = ["nuts", "hmc"]
REFERENCE = {  # median, lower and upper by stratum, from at least 4,000 effective draws
    ps.Model(monotone=True): [(0.031, 0.015, 0.050), (0.597, 0.268, 0.801), (-0.009, -0.042, 0.032)],
    ps.Model(): [(0.015, -0.009, 0.037), (0.771, 0.681, 0.840), (-0.006, -0.089, 0.075), (-0.740, -0.836, -0.613)],
    ps.Model(sigma=0.2): [
        (0.019, -0.011, 0.049),
        (0.774, 0.68, 0.853),
        (-0.001, -0.122, 0.123),
        (-0.769, -0.893, -0.621),
    ],
    ps.Model(sigma=0.5): [
        (0.020, -0.026, 0.065),
        (0.795, 0.659, 0.906),
        (-0.003, -0.181, 0.166),
        (-0.792, -0.931, -0.588),
    ],
}


QUICK = [(ps.Model(), "nuts"), *((model, "hmc") for model in list(REFERENCE)[:3])]


@pytest.fixture(scope="module")
def posterior(example):
    return ps.sample(example, ps.Model())


@pytest.mark.parametrize(("model", "method"), QUICK)
def test_acct_matches_the_reference_within_four_standard_errors(acct, model, method):
    assert_matches_the_reference(acct, model, method)


def assert_matches_the_reference(acct, model, method):
    post = ps.sample(acct, model, method=method)
    assert post.diagnostics().r_hat.max() < 1.01 and post.converged
    assert post.divergences == 0 or method == "hmc"
    for stratum, quantiles in zip(model.strata, REFERENCE[model], strict=True):
        draws = post.draws.ace.sel(stratum=stratum).values
        for value, probability in zip(quantiles, (0.5, 0.025, 0.975), strict=True):
            nearest = np.clip(np.quantile(draws, probability), value - 0.0005, value + 0.0005)  # it is rounded
            assert quantile_error(draws, nearest, probability, other_ess=4000) < 4


def test_draws_have_the_documented_variables(posterior, example):
    draws = posterior.draws
    assert draws.ace.dims == ("chain", "draw", "stratum") and draws.ace.shape == (4, 1000, 4)
    assert list(draws.trial.values) == list(example.labels)
    assert not jax.config.jax_enable_x64 and all(variable.dtype == np.float64 for variable in draws.values())
    np.testing.assert_allclose(draws.ace, draws.delta.sel(z=1) - draws.delta.sel(z=0))
    np.testing.assert_allclose(draws.ace_surrogate, draws.pi.sel(stratum="helped") - draws.pi.sel(stratum="harmed"))
    np.testing.assert_allclose(draws.ace_outcome, (draws.pi * draws.ace).sum("stratum"))
    arms = example.counts.sum(axis=(2, 3))
    for name, mean in (("p", (arms.sum(1) + 1) / (arms.sum() + 10)), ("alpha", (arms[:, 1] + 1) / (arms.sum(1) + 2))):
        values = draws[name].values.reshape(4000, -1)
        assert (abs(values.mean(axis=0) - mean) < 4 * values.std(axis=0) / np.sqrt(4000)).all()
    with pytest.raises(ValueError, match="read-only"):
        draws.ace.values[0] = 0


def test_scales_and_levels(posterior):
    control, treated = (posterior.draws.delta.sel(z=z, stratum="helped").values for z in (0, 1))
    odds = treated / (1 - treated) / (control / (1 - control))
    for scale, values in (("risk_ratio", treated / control), ("odds_ratio", odds)):
        row = posterior.summary(scale=scale, level=0.8).loc["helped"]
        np.testing.assert_allclose(row[["lower", "estimate", "upper"]], np.quantile(values, [0.1, 0.5, 0.9]))
    with pytest.raises(ValueError, match="level is 95"):
        posterior.summary(level=95)


def test_no_probability_that_rounded_to_one_has_infinite_odds():
    ones = np.ones((1, 8, 3, 1), np.float32)  # draw, outcome, trial, chain
    points = drawn_parameters(Packed(ones[:, :4] / 4, ones[:, :, 0], ones), ps.Model(sigma=0.2).structure, BINARY)
    assert (points.centre == 1 - 2.0**-24).all() and (points.by_trial == 1 - 2.0**-24).all()


def test_arviz_gets_every_group(posterior, example):
    data = posterior.to_arviz()
    np.testing.assert_allclose(arviz.ess(data, var_names=["ace"])["ace"], posterior.summary().ess_bulk, rtol=0.01)
    np.testing.assert_array_equal(data.observed_data["counts"], example.counts)
    assert data.sample_stats["diverging"].shape == (4, 1000)
    first = posterior.draws.isel(chain=1, draw=7)
    expected = ps.log_likelihood(ps.Params(first.pi.values, first.delta.values), example.counts)
    assert float(data.log_likelihood["counts"][1, 7].sum()) == pytest.approx(expected)


def test_a_seed_or_its_key_repeats_a_run(posterior, example):
    assert ps.sample(example, ps.Model(), seed=jax.random.key(0)).draws.equals(posterior.draws)
    assert not ps.sample(example, ps.Model(), seed=1).draws.ace.equals(posterior.draws.ace)


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
def test_new_counts_seed_sigma_and_prior_compile_nothing(example):
    assert_compiles_once(example, "hmc")


def assert_compiles_once(example, method):
    ps.sample(example, ps.Model(sigma=0.2), method=method, draws=50)
    with compilations() as compiled:
        model = ps.Model(sigma=1, prior=ps.Prior(strata=(2, 2, 2, 1)))
        post = ps.sample(ps.Trials(example.counts[::-1] + 1), model, method=method, draws=60, seed=3)
    assert not compiled
    mu = post.draws.mu
    np.testing.assert_allclose(
        post.draws.ace, 1 / (1 + np.exp(-mu.sel(z=1))) - 1 / (1 + np.exp(-mu.sel(z=0))), atol=1e-12
    )
    assert post.draws.ace_by_trial.dims == ("chain", "draw", "trial", "stratum") and abs(mu).max() <= 5.0001


def test_a_short_run_warns_in_plain_words(example):
    with pytest.warns(ps.ConvergenceWarning, match="effective draws|disagree"):
        post = ps.sample(example, ps.Model(), draws=20)
    assert not post.converged and "Warning:" in str(post)


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
def test_too_few_trials_warn_that_the_prior_decides(example):
    with pytest.warns(ps.IdentificationWarning, match="reflects the prior"):
        ps.sample(ps.Trials(example.counts[:1]), ps.Model(monotone=True), method="hmc")


def test_an_endpoint_rarer_than_the_log_odds_prior_allows_is_warned_of():
    counts = np.full((3, 2, 2, 2), 100.0)
    for patients, beyond in ((440, False), (450, True)):  # (1 - 0.006693) ** 446 is 0.05
        counts[:, 1, 1] = [patients / 3, 0]
        assert beyond_log_odds_prior(counts) == beyond_log_odds_prior(counts[..., ::-1]) == beyond
    with pytest.warns(ps.DataWarning, match='outcome="uniform"'):
        assert warn_about_data(counts[None], ps.Model(sigma=0.2), rounds=False)
    assert not warn_about_data(counts[None], ps.Model(sigma=0.2, prior=ps.Prior(outcome="uniform")), rounds=False)
