"""The random-effects model against the reference, another sampler and NumPyro, and wherever a posterior is used."""

import calibration
import jax
import numpy as np
import operating
import pytest
from numpyro.infer import MCMC, NUTS
from support import compilations, disagreement, quantile_error
from worlds import World, simulate

import psjax as ps
from psjax.bayes.engines import Engine
from psjax.checks.information import linearised

MODEL = ps.Model(random_effects=True)
# Medians and 95% limits from 16,000 draws of plain NumPyro, at least 2,800 of them effective.
REFERENCE = {
    ("acct", MODEL): [(0.022, -0.021, 0.054), (0.594, -0.067, 0.899), (0.009, -0.157, 0.154), (-0.362, -0.907, 0.631)],
    ("acct", MODEL.replace(monotone=True)): [(0.025, 0.005, 0.053), (0.383, -0.389, 0.857), (0.031, -0.029, 0.112)],
    ("epidural", MODEL): [
        (-0.053, -0.132, 0.066),
        (0.034, 0.001, 0.067),
        (-0.007, -0.063, 0.024),
        (0.004, -0.706, 0.717),
    ],
    ("epidural", MODEL.replace(monotone=True, exclusion=True)): [(), (0.023, -0.004, 0.050), ()],
    ("colorectal", MODEL): [
        (-0.083, -0.615, 0.292),
        (0.525, 0.048, 0.845),
        (-0.009, -0.101, 0.097),
        (-0.259, -0.856, 0.518),
    ],
}


@pytest.fixture(scope="module")
def real(data_dir):
    survival = ps.Landmark(time="surv", event="SURVIND", at=1, censored="drop")
    columns = {
        "colorectal": {"treatment": "TREAT", "surrogate": "responder", "surrogate_positive": 2, "outcome": survival}
    }
    return lambda name: ps.read_trials(data_dir / f"{name}.csv", **columns.get(name, {}))


@pytest.fixture(scope="module")
def acct(real):
    return ps.sample(real("acct"), MODEL, method="hmc", draws=250)


@pytest.mark.parametrize(("name", "model"), REFERENCE)
def test_real_trials_match_the_reference_and_pass_the_predictive_check(real, name, model):
    posterior = ps.sample(real(name), model, method="hmc", draws=250)
    assert posterior.converged and ps.predictive_check(posterior).p_value > 0.05
    for ace, values in zip(np.moveaxis(posterior.draws["ace"].values, -1, 0), REFERENCE[name, model], strict=True):
        assert values or not ace.any()
        for value, probability in zip(values, (0.5, 0.025, 0.975), strict=False):
            unrounded = np.clip(np.quantile(ace, probability), value - 0.0005, value + 0.0005)
            assert quantile_error(ace, unrounded, probability, 2800) < 4


@pytest.mark.release
def test_nuts_agrees_with_the_hmc(acct):
    posterior = ps.sample(acct.trials, MODEL)
    assert posterior.summary()["r_hat"].max() < 1.01 and disagreement(posterior.draws.ace, acct.draws.ace) < 4


def test_a_run_that_diverges_is_repeated_with_shorter_steps(acct, monkeypatch):
    judged, judge = [], Engine.needs_shorter_steps

    def all_diverged(engine, run):
        judged.append(run.statistics["step_size"].mean())
        statistics = run.statistics | {"diverging": np.ones_like(run.statistics["diverging"])}
        return judge(engine, run._replace(statistics=statistics))

    monkeypatch.setattr(Engine, "needs_shorter_steps", all_diverged)
    again = ps.sample(acct.trials, MODEL, method="hmc", draws=100)
    (first_step,) = judged
    assert again.sample_stats.step_size.mean() < 0.8 * first_step
    assert disagreement(again.draws.ace, acct.draws.ace) < 4


@pytest.mark.release
def test_the_numpyro_program_is_the_same_model_and_its_run_predicts(acct):
    mcmc = MCMC(
        NUTS(ps.numpyro_model(MODEL, acct.trials), target_accept_prob=0.95),
        num_warmup=500,
        num_samples=2000,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    posterior = ps.Posterior.from_numpyro(mcmc, acct.trials, MODEL)
    np.testing.assert_allclose(posterior.draws.ace[0], mcmc.get_samples()["ace"], atol=1e-5)
    assert set(posterior.draws) == set(acct.draws) and disagreement(posterior.draws.ace, acct.draws.ace) < 4
    ours, theirs = (ps.predict(each, treated=(700, 1000), control=(600, 1000)) for each in (acct, posterior))
    assert theirs.estimate == pytest.approx(ours.estimate, abs=0.005)
    with pytest.raises(ValueError, match="random_effects is not False"):
        ps.Posterior.from_numpyro(mcmc, acct.trials, ps.Model())


def test_the_effects_are_those_in_all_of_a_stratums_patients(acct, tmp_path):
    draws, sizes = acct.draws, acct.trials.counts.sum(axis=(1, 2, 3))
    patients = draws.pi * sizes[:, None]
    np.testing.assert_allclose(
        draws.ace, (patients * draws.ace_by_trial).sum("trial") / patients.sum("trial"), atol=1e-5
    )
    np.testing.assert_allclose(draws.share, patients.sum("trial") / sizes.sum(), atol=1e-5)
    treated, control = ((patients * draws.delta.sel(z=z)).sum("trial") for z in (1, 0))
    np.testing.assert_allclose(acct.summary(scale="risk_ratio").estimate, (treated / control).median(["chain", "draw"]))
    acct.save(tmp_path / "posterior.nc")
    assert ps.load(tmp_path / "posterior.nc").draws.identical(draws) and "tau_b" in acct.to_arviz().posterior


def test_the_kernels_take_the_model(acct):
    key, counts = jax.random.key(0), acct.trials.counts
    free = ps.kernels.initial(key, MODEL, counts)
    assert np.isfinite(ps.kernels.log_density(MODEL, counts, free))
    ace, params = ps.kernels.parameters(MODEL, counts, free)
    np.testing.assert_allclose(
        ace, np.average(params.ace, 0, counts.sum(axis=(1, 2, 3))[:, None] * params.pi), atol=1e-5
    )
    assert ps.kernels.maximize(key, MODEL, counts).status == ps.kernels.Status.NO_MAXIMUM
    broken = jax.jit(lambda scale: ps.kernels.log_density(MODEL.replace(prior=ps.Prior(departure=scale)), counts, free))
    assert np.isnan(broken(-1.0))


@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
@pytest.mark.release
def test_the_truths_rank_is_uniform():
    assert calibration.uniformity(calibration.ranks(MODEL, "hmc", 192, trials=10)) > 1e-3


@pytest.mark.release
def test_a_useless_surrogate_is_covered_and_never_called_valid_where_the_papers_model_fails():
    counts, truth = simulate(World("useless", 10, 1000), 48, seed=3)
    found = ps.analyze_many(counts)
    assert ((found.helped_lower < 0) & (found.helped_upper > 0)).mean() > 0.85 and not truth.any()
    assert not (found.conclusion == "valid").any() and (found.sufficiency == "yes").mean() < 0.1
    assert (operating.limits(ps.sample_many(counts)["ace"])[0, :, 1] > 0).mean() > 0.4


@pytest.mark.release
def test_left_out_trials_are_covered_alone_or_in_folds():
    tables = [ps.Trials(table) for table in simulate(World("direct", 10, 2000), 8, seed=3)[0]]
    results = [ps.cross_validate(trials, MODEL, folds=folds) for trials in tables for folds in (None, 5)]
    assert [result.folds for result in results[:2]] == [None, 5] and np.mean([each.coverage for each in results]) > 0.87
    assert all(result.rmse < 0.05 for result in results)


@pytest.mark.parametrize("kind", ["valid", "useless", "direct", "paradox"])
def test_each_example_is_called_what_it_is(kind):
    (conclusion,) = ps.analyze_many(ps.example_trials(kind=kind).counts[None]).conclusion
    assert conclusion == {"useless": "invalid", "direct": "invalid"}.get(kind, kind)


def test_the_linearised_model_has_the_posteriors_spread_in_the_strata_that_are_large():
    posterior = ps.sample(ps.example_trials(kind="valid"), MODEL, method="hmc", draws=100)
    linear = linearised(posterior)
    variance = linear.variance(linear.information(posterior.trials.counts.sum(axis=(2, 3))), linear.effects)
    np.testing.assert_allclose(
        np.median(variance, axis=0)[:3] ** 0.5, posterior.draws.ace.std(["chain", "draw"])[:3], rtol=0.3
    )


@pytest.mark.release
def test_a_study_resumes_only_under_its_own_prior_and_a_plan_needs_no_harmed_effect(tmp_path):
    control, helped = np.linspace(0.2, 0.7, 9), np.tile([0.02, 0.25, 0.12], 3)
    params = ps.Params(
        np.column_stack([control - 0.005, helped, 1 - control - helped, [0.005] * 9]),
        [[0.9, 0.2, 0.1, 0.5], [0.9, 0.8, 0.1, 0.5]],
    )
    scenario = ps.Scenario(MODEL, params, n=20_000)
    assert ps.study(scenario, replicates=16, checkpoint=tmp_path).summary()["coverage"].min() > 0.75
    other = ps.Scenario(MODEL.replace(prior=ps.Prior(departure=0.5)), params, n=20_000)
    with pytest.raises(ps.DataError, match="different study"):
        ps.study(other, replicates=16, checkpoint=tmp_path)
    (row,) = ps.plan(scenario, replicates=16).summary().itertuples()
    assert row.width_harmed > 0.5 and row.power_sufficiency > 0.9 and row.power_no_paradox > 0.5


@pytest.mark.release
def test_centres_with_empty_cells_are_ordinary_input():
    (counts,), (truth,) = simulate(World("valid", 150, 30), 1, seed=3)
    posterior = ps.sample(ps.Trials(counts), MODEL, method="hmc")
    assert (counts == 0).any(axis=(1, 2, 3)).mean() > 0.3 and posterior.converged
    table = posterior.summary(level=0.999)
    assert ((table.lower < truth) & (truth < table.upper)).all() and "always" not in ps.weak_identification(
        posterior
    ).weak


@pytest.mark.release
def test_empty_trials_save_a_compilation_and_change_no_effect(acct):
    model = ps.Model(random_effects=True)
    ps.sample(acct.trials, model, method="hmc", draws=50)
    few = ps.Trials(acct.trials.counts[:4])
    with compilations() as compiled:
        filled = ps.sample(few, model, method="hmc")
    assert not compiled and filled.draws["pi"].shape[2] == filled.draws["delta"].shape[2] == 4
    plain = ps.sample_many(few.counts[None], model, chains=64)["ace"].values[0]
    assert disagreement(filled.draws["ace"].values, plain) < 4
