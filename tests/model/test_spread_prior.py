"""A NumPyro distribution as the prior of a spread."""

import json

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import scipy.stats
from support import PAPER, random_counts, saved_result

import psjax as ps
from psjax.core.runtime import float64
from psjax.model.density import table_density

COUNTS = random_counts(PAPER, 100, 0)
PAIRS = [
    (dist.HalfCauchy(0.1), scipy.stats.halfcauchy(scale=0.1)),
    (dist.Exponential(4.0), scipy.stats.expon(scale=0.25)),
    (dist.Gamma(2.0, 8.0), scipy.stats.gamma(2, scale=1 / 8)),
    (dist.InverseGamma(3.0, 0.5), scipy.stats.invgamma(3, scale=0.5)),
    (dist.LogNormal(-1.5, 0.7), scipy.stats.lognorm(0.7, scale=np.exp(-1.5))),
]


def with_departure(prior):
    return ps.Model(random_effects=True, prior=ps.Prior(departure=prior))


@pytest.mark.parametrize(("given", "same"), PAIRS)
def test_its_density_and_its_median_are_scipys(given, same):
    prior = ps.Prior(departure=given).departure
    assert scipy.stats.halfnorm(scale=prior.scale).median() == pytest.approx(same.median())
    np.testing.assert_allclose(prior.log_density(np.array([0.05, 0.6])), same.logpdf([0.05, 0.6]), rtol=1e-4)


@pytest.mark.slow
def test_it_takes_the_half_normals_place_in_the_posterior():
    given, same = PAIRS[0]
    half_normal = scipy.stats.halfnorm(scale=(scale := ps.Prior(departure=given).departure.scale))
    with float64():
        ours, usual = (table_density(with_departure(prior), COUNTS) for prior in (given, scale))
        both = jax.jit(lambda x: (ours(x) - usual(x), ours.parameters(x).hyperparameters["sigma"]))
        change, sigma = np.transpose([both(ours.initial(np.random.default_rng(seed).random)) for seed in range(4)])
    np.testing.assert_allclose(np.diff(change), np.diff(same.logpdf(sigma) - half_normal.logpdf(sigma)), atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
def test_it_is_sampled_saved_and_varied(tmp_path):
    model = with_departure(dist.LogNormal(0.0, 0.02))  # so narrow that the data cannot move it
    posterior = ps.sample(ps.Trials(COUNTS), model, method="hmc", draws=50, progress=False)
    assert float(posterior.draws["sigma"].median()) == pytest.approx(1, abs=0.02)
    posterior.save(tmp_path / "posterior.nc")
    assert ps.load(tmp_path / "posterior.nc").model == model != with_departure(dist.LogNormal(0.0, 0.03))
    assert model.prior.replace(departure=0.25) == ps.Prior()


def test_a_half_normal_is_its_scale_and_other_distributions_are_refused():
    assert ps.Prior(direct=dist.HalfNormal(0.5)) == ps.Prior(direct=0.5)
    for given, message in [
        (dist.Normal(), "HalfCauchy"),
        (dist.HalfCauchy(np.ones(2)), "one fixed number"),
        (dist.HalfCauchy(100.0), "median"),
    ]:
        with pytest.raises(ValueError, match=message):
            ps.Prior(departure=given)
    with pytest.raises(ValueError, match="random_effects=True"):
        ps.Model(prior=ps.Prior(departure=dist.HalfCauchy(0.1)))


def test_its_score_in_the_scale_is_the_closed_form():
    spreads = np.array([0.05, 0.6])
    found = ps.Prior(departure=dist.Exponential(4.0)).departure.scale_score(spreads)
    np.testing.assert_allclose(found, 4 * spreads, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
def test_an_analysis_reports_it_and_prints_a_call_that_has_it():
    model = with_departure(dist.HalfCauchy(0.1))
    analysis = ps.analyze(ps.example_trials(), model=model, replicates=100, progress=False)
    text = " ".join(analysis.to_text(full=True).split())
    assert "HalfCauchy with scale 0.1" in text and "import numpyro" in text and "HalfCauchy(0.1)" in text
    assert json.dumps(analysis.to_dict())


def test_a_saved_file_keeps_it():
    assert saved_result("spread_prior_v3").model == with_departure(dist.HalfCauchy(0.1))
