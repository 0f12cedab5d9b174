"""The robust model against plain NumPyro, and its verdict in the worlds that the plain random effects get wrong."""

import pathlib

import calibration
import endpoint_worlds
import jax
import numpy as np
import plain_numpyro
import pytest
from numpyro.infer import MCMC, NUTS
from scipy.special import expit, logit
from support import disagreement
from worlds import World, simulate

import psjax as ps
from psjax.core.runtime import float64
from psjax.model.spec import ROBUST


def one_table(kind, flaw):
    return ps.Trials(simulate(World(kind, 20, 4000, flaw=flaw), 1, seed=3)[0][0])


def by_code(findings):
    return {finding.code: finding.values for finding in findings}


def effects_and_dose(draws):
    return np.concatenate([np.asarray(draws["ace"]), np.asarray(draws["dose"])[..., None]], axis=-1)


@pytest.mark.parametrize("name", ["acct", pytest.param("tied", marks=pytest.mark.release)])
def test_the_posterior_is_that_of_plain_numpyro(name, data_dir):
    trials = ps.read_trials(data_dir / "acct.csv") if name == "acct" else one_table("useless", "tied")
    with float64():
        chains = [jax.device_get(plain_numpyro.robust_chain(trials.counts, jax.random.key(k))) for k in range(4)]
    posterior = ps.sample(trials, ROBUST, method="hmc", draws=250)
    assert posterior.converged
    assert disagreement(effects_and_dose(posterior.draws), np.stack(list(map(effects_and_dose, chains)))) < 4


@pytest.mark.release
@pytest.mark.parametrize("switches", [{}, {"monotone": True, "exclusion": True}])
def test_the_numpyro_program_is_the_same_model(switches):
    model, trials = ROBUST.replace(**switches), ps.Trials(simulate(World("valid", 10, 1000, flaw="tied"), 1, 3)[0][0])
    kernel = NUTS(ps.numpyro_model(model, trials), target_accept_prob=0.95)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    theirs, ours = ps.Posterior.from_numpyro(mcmc, trials, model), ps.sample(trials, model, method="hmc", draws=250)
    free = np.append(model.structure.estimated, True)
    assert set(theirs.draws) == set(ours.draws)
    assert disagreement(*(effects_and_dose(each.draws)[..., free] for each in (theirs, ours))) < 4
    with pytest.raises(ValueError, match="robust is not False"):
        ps.Posterior.from_numpyro(mcmc, trials, model.without_robustness())


@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
@pytest.mark.release
def test_the_truths_rank_is_uniform():
    assert calibration.uniformity(calibration.ranks(ROBUST, "hmc", 192, trials=10, arm=200)) > 1e-3


@pytest.mark.release
def test_the_kernels_take_the_model_and_flag_a_scale_that_is_out_of_range():
    counts = ps.example_trials().counts
    free = ps.kernels.initial(jax.random.key(0), ROBUST, counts)
    at = jax.jit(lambda scale: ps.kernels.log_density(ROBUST.replace(prior=ps.Prior(dose=scale)), counts, free))
    assert np.isfinite(at(0.6)) and at(0.6) != at(1.2) and np.isnan(at(-1.0))


@pytest.mark.release
def test_a_plan_gives_no_power_for_sufficiency_to_a_direct_effect():
    always, helped = np.tile([0.2, 0.35, 0.5], 3), np.repeat([0.05, 0.2, 0.35], 3)
    shares = np.column_stack([always, helped, 1 - always - helped, 0 * helped])
    params = ps.Params(shares, expit(logit([0.8, 0.5, 0.25, 0.5]) + np.array([[0], [0.8]])))
    scenarios = [
        ps.Scenario(ROBUST.replace(monotone=True, robust=robust), params, n=20_000, name=str(robust))
        for robust in (False, True)
    ]
    plain, robust = ps.plan(scenarios, replicates=16, progress=False).summary()["power_sufficiency"]
    assert plain > 0.9 and robust < 0.2


def test_a_direct_effect_that_follows_the_dose_is_caught_and_not_credited_to_the_surrogate(tmp_path):
    analysis = ps.analyze(one_table("useless", "tied"), replicates=100, progress=False)
    verdict, findings = analysis.verdict, by_code(analysis.verdict.coded_findings)
    assert verdict.conclusion == "invalid" and verdict.answers["sufficiency"].answer != "yes"
    lower, upper = np.quantile(analysis.posterior.draws["dose"], [0.005, 0.995])
    assert 0 < lower < 2 < upper and "dose_trend_shown" in by_code(verdict.coded_caveats)
    assert findings["share_by_other_routes"]["lower"] < 1 < findings["share_by_other_routes"]["upper"]
    plain = ps.sample(analysis.trials, ps.Model(random_effects=True), method="hmc").summary().loc["helped"]
    assert findings["plain_model_differs"]["estimate"] == pytest.approx(plain["estimate"], abs=0.005)
    assert ps.surrogacy(analysis.posterior).p_sufficiency < 0.95 and plain["lower"] > 0.1
    analysis.to_html(tmp_path / "report.html")
    assert "Direct effects and the strength of treatment" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_harmful_outlier_is_named_and_is_no_paradox():
    verdict = ps.analyze(one_table("valid", "one harmful outlier"), replicates=100, progress=False).verdict
    assert verdict.conclusion == "inconclusive" and by_code(verdict.coded_caveats)["outlying_trials"]["trials"] == (
        "1",
    )


@pytest.mark.release
def test_a_prediction_carries_the_dose_trend():
    """The surrogate is useless, so a treatment gains only its direct effect: twice its `helped` share, as log-odds."""
    posterior = ps.sample(one_table("useless", "tied"), ROBUST, method="hmc")
    for gain, effect in ((0.05, 0.02), (0.35, 0.135)):
        prediction = ps.predict(posterior, treated=(4500 + 10_000 * gain, 10_000), control=(4500, 10_000))
        assert prediction.lower < effect < prediction.upper < prediction.lower + 0.1


@pytest.mark.release
@pytest.mark.parametrize(("world", "covariates"), [("skewed", "older"), ("counts", None), ("crossing", None)])
def test_every_endpoint_is_covered_and_a_useless_surrogate_gains_nothing_beyond_the_direct_effect(world, covariates):
    frame, truth = endpoint_worlds.simulate(world, np.random.default_rng(3), frailty=0.5, useless=True)
    patients = ps.Patients.from_frame(frame, outcome=endpoint_worlds.OUTCOMES[world], covariates=covariates)
    posterior = ps.sample(patients, ROBUST, method="hmc", **{"at": endpoint_worlds.AT} if world == "crossing" else {})
    table = posterior.summary(level=0.999)
    assert ((table.lower < truth["difference"]) & (truth["difference"] < table.upper)).all()
    assert 0.001 < (posterior.draws["ace_beyond_direct"].sel(stratum="helped") > 0).mean() < 0.999


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.release) for seed in range(1, 5))])
def test_a_verdict_on_its_threshold_is_the_same_for_every_seed_and_says_so(seed):
    trials = ps.read_trials(pathlib.Path(__file__).with_name("borderline.csv"))
    analysis = ps.analyze(trials, model=ps.Model(random_effects=True), seed=seed, progress=False)
    borderline = by_code(analysis.verdict.coded_caveats)["borderline"]
    assert analysis.verdict.conclusion == "inconclusive" and "This is borderline" in str(analysis)
    assert borderline["questions"] == ("necessity",) and borderline["effective"] > 4 * 8000
