"""A user's own NumPyro run, and the export to ArviZ."""

import dataclasses

import arviz
import jax
import numpy as np
import numpyro
import pytest
import scipy.stats
from numpyro.infer import MCMC, NUTS, Predictive
from support import MONOTONE, PAPER, disagreement, plain_cells, random_counts

import psjax as ps

TRIALS, MODEL = ps.Trials(random_counts(MONOTONE, 100, 0)), ps.Model(monotone=True)


@pytest.fixture(scope="module")
def ours():
    return ps.sample(TRIALS, MODEL, method="hmc", chains=16)


@pytest.fixture(scope="module")
def mcmc():
    def larger():
        params = numpyro.handlers.scope(ps.numpyro_model(MODEL, TRIALS), "trials")()
        numpyro.sample("mine", numpyro.distributions.Normal(params.ace[1]))

    run = MCMC(NUTS(larger), num_warmup=300, num_samples=2000, progress_bar=False)
    run.run(jax.random.key(0), extra_fields=("energy",))
    return run


def test_the_observed_site_has_our_likelihood_for_fractional_counts():
    counts, at = random_counts(PAPER, 20, 0) * 0.37, {"pi": PAPER.pi, "delta_free": PAPER.delta.ravel()}
    site = numpyro.handlers.trace(numpyro.handlers.substitute(ps.numpyro_model(ps.Model(), counts), at)).get_trace()
    assert site["counts"]["is_observed"] and (counts == 0).any()
    expected = (counts * np.log(plain_cells(PAPER.pi, PAPER.delta))).sum()
    assert site["counts"]["fn"].log_prob(site["counts"]["value"]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_predictive_draws_tables_of_the_same_arms():
    counts = random_counts(PAPER, 20, 0) * np.array([1, 2, 3.01])[:, None, None, None]
    at = {"pi": np.tile(PAPER.pi, (500, 1, 1)), "delta_free": np.tile(PAPER.delta.ravel(), (500, 1))}
    tables = np.asarray(
        jax.jit(Predictive(ps.numpyro_model(ps.Model(), counts), at))(jax.random.key(0))["counts"], float
    )
    arms = np.array([[20], [40], [60]])
    assert tables.shape == (500, 3, 2, 2, 2) and (tables.sum(axis=(3, 4)) == arms).all()
    expected = 500 * arms[..., None, None] * plain_cells(PAPER.pi, PAPER.delta)
    assert scipy.stats.chisquare(tables.sum(axis=0).ravel(), expected.ravel(), ddof=5).pvalue > 1e-3


@pytest.mark.slow
def test_a_users_run_becomes_a_posterior(mcmc, ours, tmp_path):
    post = ps.Posterior.from_numpyro(mcmc, TRIALS, MODEL, scope="trials")
    np.testing.assert_allclose(post.draws.ace, mcmc.get_samples(group_by_chain=True)["trials/ace"], atol=1e-6)
    np.testing.assert_allclose(post.draws.pi[0], mcmc.get_samples()["trials/pi"], atol=1e-6)
    assert disagreement(post.draws.ace, ours.draws.ace) < 4 and set(post.draws) == set(ours.draws)
    assert post.converged and set(post.sample_stats) == {"diverging", "energy"}
    np.testing.assert_array_equal(post.sample_stats.energy[0], mcmc.get_extra_fields()["energy"])
    assert ps.surrogacy(post).sufficiency_shown and ps.predict(post, treated=(90, 100), control=(30, 100)).lower > 0
    post.save(tmp_path / "own.nc")
    assert str(ps.load(tmp_path / "own.nc")) == str(post)


@pytest.mark.parametrize(
    ("trials", "model", "scope", "message"),
    [
        (TRIALS, MODEL, None, "scope="),
        (TRIALS, ps.Model(), "trials", "3 strata, not 3 and 4"),
        (ps.Trials(TRIALS.counts[:2]), MODEL, "trials", "not 2 and 3"),
        (TRIALS, MODEL.replace(sigma=0.2), "trials", "sigma or exclusion"),
        (TRIALS, MODEL.replace(exclusion=True), "trials", "sigma or exclusion"),
        (TRIALS, MODEL.replace(prior=ps.Prior(outcome="logit_uniform")), "trials", "outcome prior"),
    ],
)
@pytest.mark.slow
def test_a_run_of_another_model_is_refused(mcmc, trials, model, scope, message):
    with pytest.raises(ValueError, match=message):
        ps.Posterior.from_numpyro(mcmc, trials, model, scope=scope)


def test_a_hierarchical_run_keeps_each_trials_outcomes_and_its_own_sigma():
    class Run:  # any draws have the sites of a run, and need no compiled sampler
        last_state = "finished"

        def get_samples(self, group_by_chain):
            return jax.tree.map(lambda site: np.reshape(site, (2, 10, *site.shape[1:])), sites)

        def get_extra_fields(self, group_by_chain):
            return {}

    model = ps.Model(sigma=0.3, exclusion=True)
    rng, names = np.random.default_rng(0), ["pi", "mu_free", "departure", "ace", "mu", "delta"]
    at = dict(
        zip(
            names,
            [rng.dirichlet([1] * 4, (20, 3)), rng.normal(size=(20, 6)), rng.normal(size=(20, 3, 6))],
            strict=False,
        )
    )
    sites = jax.jit(Predictive(ps.numpyro_model(model, TRIALS), at, return_sites=names))(jax.random.key(0))
    with pytest.warns(ps.ConvergenceWarning):
        post = ps.Posterior.from_numpyro(Run(), TRIALS, model)
    for name in ("ace", "delta", "mu", "pi"):
        np.testing.assert_allclose(post.draws[name].values.reshape(sites[name].shape), sites[name], atol=1e-4)
    with pytest.raises(ValueError, match=r"sigma is not 0\.5"):
        ps.Posterior.from_numpyro(Run(), TRIALS, model.replace(sigma=0.5))
    with pytest.raises(TypeError, match=r"mcmc\.run"):
        ps.Posterior.from_numpyro(MCMC(NUTS(ps.numpyro_model(model, TRIALS)), num_warmup=1, num_samples=1), TRIALS)


@pytest.mark.slow
def test_loo_by_patient_is_sound_and_equals_refitting(ours):
    """Without a patient, the posterior mean of that patient's cell is what leave-one-out estimates."""
    data = ours.to_arviz(unit="patient")
    pointwise, loo = data.log_likelihood["counts"], arviz.loo(data, pointwise=True)
    assert pointwise.shape == (16, 500, 600) and float(loo.pareto_k.max()) < 0.7
    np.testing.assert_allclose(pointwise.sum("patient"), ours.to_arviz().log_likelihood["counts"].sum("trial"))
    scores = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
    for cell in ((0, 0, 0, 1), (2, 1, 1, 0)):
        without = TRIALS.counts.copy()
        without[cell] -= 1
        draws = ps.sample(ps.Trials(without), MODEL, method="hmc", chains=16).draws
        params = ps.Params(*(np.insert(draws[name].values, 3, 0, axis=-1) for name in ("pi", "delta")))
        chance = ps.cell_probabilities(params)[(..., *cell)]
        own = (pointwise.trial == TRIALS.labels[cell[0]]) & (pointwise.z == cell[1]) & (pointwise.s == cell[2])
        error = chance.std() * np.sqrt(2 / float(arviz.ess(chance, method="mean")))
        assert abs(np.exp(scores[(own & (pointwise.y == cell[3])).values]) - chance.mean()).max() < 4 * error


def test_patients_are_refused_where_there_are_none_or_too_many(ours):
    with pytest.raises(ps.DataError, match="cross_validate"):
        dataclasses.replace(ours, trials=ps.Trials(TRIALS.counts + 0.5)).to_arviz(unit="patient")
    with pytest.raises(ValueError, match="the limit is 4"):
        dataclasses.replace(ours, trials=ps.Trials(TRIALS.counts * 1000)).to_arviz(unit="patient")
    assert ours.to_arviz().sample_stats["energy"].shape == (16, 500)


def test_the_predictive_counts_keep_the_arms_and_average_to_the_fitted_cells(ours):
    new = ours.to_arviz().posterior_predictive["counts"].values.reshape(-1, *TRIALS.counts.shape)
    sizes, draws = TRIALS.counts.sum(axis=(2, 3), keepdims=True), ours.draws
    params = ps.Params(*(np.insert(draws[name].values, 3, 0, axis=-1) for name in ("pi", "delta")))
    residuals = new - sizes * ps.cell_probabilities(params).reshape(new.shape)
    np.testing.assert_allclose(new.sum(axis=(3, 4), keepdims=True) - sizes, 0, atol=1e-9)
    assert (abs(residuals.mean(axis=0)) < 4 * residuals.std(axis=0) / np.sqrt(len(new))).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
def test_numpyros_own_sampler_on_patients_agrees_with_sample():
    rows = ps.example_patients().to_frame()[:800]
    patients, model = ps.Patients.from_frame(rows, covariates="age"), ps.Model(monotone=True, exclusion=True)
    kernel = numpyro.infer.NUTS(ps.numpyro_model(model, patients))
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=300, num_samples=600, progress_bar=False)
    mcmc.run(jax.random.key(0))
    theirs, ours = ps.Posterior.from_numpyro(mcmc, patients, model), ps.sample(patients, model, method="hmc", draws=100)
    np.testing.assert_allclose(theirs.draws["ace"][0], mcmc.get_samples()["ace"], atol=1e-4)
    first, second = (each.draws["ace"].values[..., 1] for each in (theirs, ours))
    error = np.hypot(*(each.std() / np.sqrt(float(arviz.ess(each, method="mean"))) for each in (first, second)))
    assert abs(first.mean() - second.mean()) < 4 * error
    new = theirs.to_arviz().posterior_predictive["counts"].values[0]
    assert (new[..., 2].sum(axis=-1) == patients.cells[..., 2].sum(axis=-1)).all()  # as many lack Y in each arm
    assert (abs(new.mean(axis=0) - patients.cells)[..., :2] <= 3 * new.std(axis=0)[..., :2]).all()
    with pytest.raises(ValueError, match="not of these patients"):
        ps.Posterior.from_numpyro(mcmc, patients, ps.Model(monotone=True))
