"""Every sampler on every kind of model, against each other and against the reference."""

import itertools

import numpy as np
import pytest
from bayes.test_engines import COUNTS, MODELS
from bayes.test_many import COUNTS as MANY
from bayes.test_sample import METHODS, QUICK, REFERENCE, assert_compiles_once, assert_matches_the_reference
from support import MONOTONE, disagreement, random_counts

import psjax as ps

pytestmark = [pytest.mark.release, pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")]


@pytest.mark.parametrize("case", [case for case in itertools.product(REFERENCE, METHODS) if case not in QUICK])
def test_acct_matches_the_reference_within_four_standard_errors(acct, case):
    assert_matches_the_reference(acct, *case)


def test_new_counts_seed_sigma_and_prior_compile_nothing_for_nuts(example):
    assert_compiles_once(example, "nuts")


@pytest.mark.parametrize("model", MODELS, ids=ps.Model.describe)
def test_gibbs_agrees_with_nuts_and_hmc_within_four_standard_errors(model):
    trials = ps.Trials(COUNTS)
    reference = ps.sample(trials, model, method="gibbs", thin=8).draws.ace
    for method in ("nuts", "hmc"):
        assert disagreement(reference, ps.sample(trials, model, method=method).draws.ace) < 4


@pytest.mark.parametrize("method", ["nuts", "gibbs"])
def test_the_smallest_concentration_allowed_gives_finite_draws(method):
    post = ps.sample(ps.Trials(COUNTS), ps.Model(prior=ps.Prior(strata=(0.02,) * 4)), method=method, draws=100)
    assert all(np.isfinite(values).all() for values in post.draws.values())


@pytest.mark.filterwarnings("ignore::psjax.IdentificationWarning")
@pytest.mark.parametrize("empty", [(0, ..., 1), (slice(None), slice(None), 0, 1)], ids=["no events", "no s0 y1"])
def test_empty_cells_give_finite_results_from_every_engine(empty):
    counts = COUNTS.copy()
    counts[empty] = 0
    for model in MODELS[:2]:
        for method in ("nuts", "hmc", "gibbs"):
            post = ps.sample(ps.Trials(counts), model, method=method, draws=100)
            assert np.isfinite(post.summary()).all(axis=None) and all(np.isfinite(v).all() for v in post.draws.values())
        for method in ("newton", "em"):
            fit = ps.fit(ps.Trials(counts), model, method=method)
            assert np.isfinite(fit.log_likelihood) and fit.converged and np.isfinite(fit.summary()).all(axis=None)
    assert fit.on_boundary and np.isfinite(ps.simulate(ps.Scenario(model, fit.params), replicates=20)).all()


def test_quantiles_agree_with_long_gibbs_runs_including_a_rerun_table():
    result = ps.sample_many(MANY, ps.Model())
    chosen = [0, 39, int(result.passes.argmax("replicate"))]
    assert result.passes.max() > 1
    reference = ps.sample_many(MANY[chosen], ps.Model(), method="gibbs")
    for position, replicate in enumerate(chosen):
        assert disagreement(result.ace[replicate], reference.ace[position]) < 4


def test_vectorised_nuts_keeps_each_table_with_its_draws(monkeypatch):
    counts = random_counts(MONOTONE, 200, 0, tables=2)
    counts[1] = counts[1, ..., ::-1]  # reverses the second table's effects
    by_hmc = ps.sample_many(counts, ps.Model(monotone=True))
    monkeypatch.setattr("psjax.bayes.engines.Nuts.width", lambda self, job, many: 8)  # under vmap, as on an accelerator
    by_nuts = ps.sample_many(counts, ps.Model(monotone=True), method="nuts")
    assert all(disagreement(by_nuts.ace[k], by_hmc.ace[k]) < 4 for k in (0, 1))
    assert by_nuts.ace[0].mean() > 0.3 and by_nuts.ace[1].mean() < -0.3


@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
def test_a_label_switching_posterior_is_multimodal():
    """Trials that all have half of S = 1 from each stratum cannot say which of the two has the events."""
    prior = ps.Prior(strata=(300, 300, 300, 300), outcome="logit_uniform")
    post = ps.sample(ps.Trials(np.full((3, 2, 2, 2), 100)), ps.Model(prior=prior), method="hmc")
    result = ps.posterior_modes(post)
    assert result.multimodal and "several modes" in str(result)


def test_gibbs_agrees_with_hmc_on_the_general_density_within_four_standard_errors():
    """Every switch at once."""
    model = ps.Model(sigma=0.3, exclusion=True, prior=ps.Prior(strata=(2, 0.5, 1, 1)))
    by_gibbs = ps.sample(ps.Trials(COUNTS), model, method="gibbs", chains=2, thin=8).draws.ace
    assert disagreement(by_gibbs, ps.sample(ps.Trials(COUNTS), model, method="hmc").draws.ace) < 4
