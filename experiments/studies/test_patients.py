"""Patients against the reference posteriors, closed forms, the table's own engines and worlds with a known truth."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.special
from cohorts import Cohort, simulate
from support import MONOTONE, plain_cells, quantile_error, random_counts

import psjax as ps
from psjax.cli import main
from psjax.data.cohort import Cohort as Aggregate
from psjax.inference.inputs import people
from psjax.mle.patients.profile import standardised_intervals
from psjax.mle.patients.search import find_maxima

INSTRUMENT = ps.Model(monotone=True, exclusion=True)
pytestmark = pytest.mark.filterwarnings("ignore::psjax.IdentificationWarning")


def assert_matches(draws, reference, digits=3):
    """The median and limits, within four Monte Carlo errors of both runs and the reference's rounding."""
    for probability, value in zip((0.5, 0.025, 0.975), reference, strict=False):
        half = 0.5 * 10**-digits
        nearest = np.clip(np.quantile(draws, probability), value - half, value + half)
        assert quantile_error(draws, nearest, probability, 2800) < 4


@pytest.mark.parametrize("method", ["hmc", "nuts"])
def test_flu_matches_the_reference(data_dir, method):
    columns = {"treatment": "assign", "surrogate": "receive", "outcome": "outcome"}
    flu = ps.read_patients(data_dir / "flu.csv", trial=False, covariates="age + copd", **columns)
    posterior = ps.sample(flu, INSTRUMENT, method=method)
    assert posterior.converged and ps.predictive_check(posterior, replicates=200).p_value > 0.05
    assert_matches(posterior.draws["ace"].sel(stratum="helped").values, (-0.085, -0.248, 0.040))
    for stratum, share in zip(INSTRUMENT.strata, (0.192, 0.113, 0.695), strict=True):
        assert_matches(posterior.draws["share"].sel(stratum=stratum).values, [share])


@pytest.mark.release
def test_siponimod_matches_the_reference_and_says_what_identifies_it(data_dir):
    columns = {"treatment": "siponimod", "surrogate": "relapse_free", "outcome": "progressed"}
    trial = ps.read_patients(data_dir / "siponimod.csv", trial=False, covariates="C(group)", **columns)
    with pytest.warns(ps.IdentificationWarning, match="only the additive form"):
        posterior = ps.sample(trial, ps.Model(monotone=True), method="hmc")
    control, treated = np.moveaxis(posterior.draws["delta"].sel(stratum="always").values, -1, 0)
    assert_matches(treated / control, (0.82, 0.60, 1.09), digits=2)
    assert posterior.summary(scale="risk_ratio").at["always", "estimate"] == np.median(treated / control)
    for stratum, share in zip(INSTRUMENT.strata, (0.888, 0.028, 0.083), strict=True):
        assert_matches(posterior.draws["share"].sel(stratum=stratum).values, [share])
    assert set(posterior.identified_by.values()) == {"covariates"}
    # Two levels give 12 frequencies for 13 parameters.
    two = ps.Patients.from_frame(trial.to_frame().assign(a=lambda own: own["group"] == "A"), covariates="a")
    with pytest.raises(ps.IdentificationError, match="needs at least 2 trials"):
        ps.fit(two, ps.Model(monotone=True))


@pytest.mark.release
def test_all_27_epidural_trials_match_the_reference(data_dir):
    epidural = ps.read_patients(data_dir / "epidural_incomplete.csv")
    posterior = ps.sample(epidural, INSTRUMENT.replace(random_effects=True), method="hmc")
    assert posterior.converged and ps.predictive_check(posterior, replicates=200).p_value > 0.05
    assert_matches(posterior.draws["ace"].sel(stratum="helped").values, (0.017, -0.001, 0.037))


def test_plain_patients_get_the_very_posterior_of_their_table(example):
    patients = ps.Patients.from_frame(example.to_frame())
    first, second = (ps.sample(data, ps.Model(), method="hmc", draws=250) for data in (patients, example))
    np.testing.assert_array_equal(first.draws["ace"], second.draws["ace"])


@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.release
def test_an_interior_maximum_is_the_instrumental_variable_estimate(one_sided):
    frame, _ = simulate(Cohort(1, 2000, one_sided=one_sided), np.random.default_rng(0))
    (s, y), model = frame.groupby("z")[["s", "y"]].mean().diff().iloc[1], INSTRUMENT.replace(one_sided=one_sided)
    if one_sided:  # nobody records S under control
        frame["s"] = frame["s"].where(frame["z"] == 1)
    else:  # a patient of whom nothing is known leaves the likelihood alone, and the table's fast path too
        frame = pd.concat([frame, pd.DataFrame({"trial": [0], "z": [1]})], ignore_index=True)
    fit = ps.fit(ps.Patients.from_frame(frame), model)
    assert fit.converged and not fit.on_boundary and fit.identified_by["helped"] == "assumptions"
    assert fit.params.ace[1] == pytest.approx(y / s, abs=1e-6) and fit.shares().at[
        "helped", "estimate"
    ] == pytest.approx(s, abs=1e-6)


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
@pytest.mark.release
def test_a_fit_whose_slope_runs_away_is_still_the_point_that_was_found():
    """Far from its mean, x separates the events of those who never take the treatment."""
    rng, n = np.random.default_rng(0), 600
    z, x, takes = rng.integers(2, size=n), rng.normal(size=n), rng.random(n) < 0.6
    y = np.where(takes, rng.random(n) < 0.3 + 0.3 * z, x > 0.8)
    patients = ps.Patients.from_frame(
        {"z": z, "s": z * takes, "y": y, "x": x}, trial=False, covariates={"outcome": "x"}
    )
    fit = ps.fit(patients, INSTRUMENT.replace(one_sided=True))
    assert "slopes_run_away" in [warning.code for warning in fit.warnings]
    truth = ps.Params(
        fit.params.pi, [[0.5, 0.3, 1e-6, 0.5], [0.5, 0.6, 1e-6, 0.5]], outcome_slopes=[[0], [0], [17], [0]]
    )
    assert fit.log_likelihood > ps.log_likelihood(truth, patients)
    assert fit.params.ace[1] == pytest.approx(0.3, abs=0.15)


@pytest.mark.release
def test_the_general_profile_is_that_of_the_table():
    trials, model = ps.Trials(random_counts(MONOTONE, 150, 3)), ps.Model(monotone=True)
    maxima, fit = find_maxima(trials, model, None, 0), ps.fit(trials, model, method="newton")
    for scale in ("difference", "risk_ratio", "odds_ratio"):
        expected = fit.summary(scale=scale)[["lower", "upper"]].to_numpy()
        found = standardised_intervals(maxima, people(trials), 0.95, scale)
        bounded = (lambda ends: ends) if scale == "difference" else np.arctan
        np.testing.assert_allclose(bounded(found), bounded(expected), atol=2e-3)


def test_a_one_sided_posterior_is_the_exact_one_with_a_rare_endpoint():
    """Without exclusion, the treated arm's two risks and its share have beta posteriors."""
    trials = ps.Trials([[[[99_500, 500], [0, 0]], [[39_800, 200], [59_880, 120]]]])
    posterior = ps.sample(trials, ps.Model(one_sided=True, exclusion=True), method="hmc", chains=16)
    treated = posterior.draws["delta"].sel(z=1, stratum="helped").values
    assert_matches(treated, scipy.special.betaincinv(121, 59_881, [0.5, 0.025, 0.975]), digits=9)
    assert "-0.0030" in str(posterior) and "as risk ratios" in str(posterior)
    predicted = ps.predict(posterior, treated=(5000, 10_000), control=(0, 10_000))
    assert predicted.estimate == pytest.approx(-0.0015, abs=5e-5) and "-0.0015" in str(predicted)


@pytest.mark.parametrize(("keyword", "axis"), [("missing_outcome", 3), ("missing_surrogate", 2)])
@pytest.mark.release
def test_the_true_departure_from_missing_at_random_gives_the_true_effect(keyword, axis):
    """Expected counts, with the log-odds of being missing 1.5 higher for a 1 if treated, and as much lower if not."""
    params = ps.Params([[0.2, 0.5, 0.3, 0]], [[0.8, 0.3, 0.4, 0.5], [0.8, 0.6, 0.4, 0.5]])
    counts = np.moveaxis(200_000 * plain_cells(params.pi, params.delta), axis, 3)
    lost = counts * scipy.special.expit(
        np.array([[-1, -0.5], [-2, -1]])[..., None] + 1.5 * np.outer([-1, 1], [0, 1])[:, None]
    )
    cells = np.pad(
        np.concatenate([counts - lost, lost.sum(axis=3, keepdims=True)], axis=3), ((0, 0), (0, 0), (0, 1), (0, 0))
    )
    data = Aggregate(np.moveaxis(cells, 3, axis), ("1",), (), None)
    curve = ps.sensitivity(data, INSTRUMENT, **{keyword: 1.5})
    at_random, shifted = (curve.summary().loc[(value, "helped")] for value in (0, 1.5))
    assert shifted["estimate"] == pytest.approx(0.3, abs=0.002) and not at_random["lower"] < 0.3 < at_random["upper"]


@pytest.mark.release
def test_many_patients_get_the_normal_about_their_maximum_and_a_wrong_formula_is_seen():
    rng, n = np.random.default_rng(0), 6000
    z, x, takes = rng.integers(2, size=n), rng.normal(size=n), rng.random(n) < 0.6
    y = rng.random(n) < scipy.special.expit(0.7 * x**2 + 0.5 * x - 1 + z * takes)
    patients = ps.Patients.from_frame({"z": z, "s": z * takes, "y": y, "x": x}, trial=False, covariates="x")
    model = INSTRUMENT.replace(one_sided=True)
    posterior, fit = ps.sample(patients, model, method="hmc"), ps.fit(patients, model)
    np.testing.assert_allclose(posterior.summary().iloc[:, :3], fit.summary(), atol=0.005)
    np.testing.assert_allclose(posterior.coefficients()["estimate"], fit.coefficients()["estimate"], atol=0.01)
    assert ps.log_likelihood(fit.params, patients) == pytest.approx(fit.log_likelihood)
    assert ps.identification(model, fit.params, patients=patients).identified
    assert ps.predictive_check(posterior, replicates=200).by_covariate.at["x", "p_value"] < 0.01


@pytest.mark.release
def test_the_command_takes_several_trials_with_covariates_and_gaps_to_a_report(tmp_path, capsys):
    frame, truth = simulate(Cohort(11, 1000, "y"), np.random.default_rng(0))
    frame = frame.query("trial < 10 or z == 1").assign(id=lambda own: own.index.map("patient-{}".format))
    frame.to_csv(data := tmp_path / "patients.csv")
    page, saved = tmp_path / "report.html", tmp_path / "analysis.nc"
    flags = [
        "--covariates",
        "age + severe",
        "--json",
        "--html",
        page,
        "--save",
        saved,
        "--draws",
        100,
        "--bootstrap",
        100,
    ]
    assert main(["analyze", *map(str, [data, *flags])]) == 0
    result, analysis = json.loads(capsys.readouterr().out), ps.load(saved)
    assert {"missing_at_random", "table_beside"} <= {each["code"] for each in result["verdict"]["coded_caveats"]}
    assert (len(analysis.trials), len(analysis.table)) == (11, 10) and "patient-1" not in page.read_text("utf-8")
    errors = (analysis.posterior.draws["ace"].mean(["chain", "draw"]) - truth) / analysis.posterior.draws["ace"].std(
        ["chain", "draw"]
    )
    assert abs(errors).max() < 3.5
    young, old = (
        ps.predict(
            analysis.posterior, treated=(350, 500), control=(150, 500), over=pd.DataFrame({"age": [age], "severe": 1})
        )
        for age in (58, 90)
    )
    assert young.estimate > old.estimate > 0  # the old are far from a risk of one half
