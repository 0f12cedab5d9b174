"""Survival times, scores and counts from end to end, against closed forms and worlds that are not the model."""

import json

import numpy as np
import pytest
from endpoint_worlds import OUTCOMES, simulate
from report.browsing import check_in_browser
from support import disagreement

import psjax as ps
from psjax import cli

INSTRUMENT = ps.Model(monotone=True, exclusion=True)


@pytest.mark.parametrize("world", ["skewed", "counts"])
@pytest.mark.release
def test_the_maximum_is_the_instrumental_variable_estimate_with_its_sandwich_interval(world):
    frame = simulate(world, np.random.default_rng(0), 1, 40_000)[0].assign(years=1.0)
    patients = ps.Patients.from_frame(frame, outcome=OUTCOMES[world])
    gain, effect = (frame.groupby("z")[name].mean().diff().iloc[1] for name in "sy")
    residual = (frame.y - effect / gain * frame.s).groupby(frame.z)
    error = (residual.var() / residual.size()).sum() ** 0.5 / gain
    fit = ps.fit(patients, INSTRUMENT, starts=2)
    estimate, lower, upper = fit.summary().loc["helped"]
    assert fit.converged and estimate == pytest.approx(effect / gain, abs=1e-4)
    assert upper - lower == pytest.approx(2 * 1.96 * error, rel=0.02)
    assert ps.identification(INSTRUMENT, fit.params, patients=patients).identified


@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
@pytest.mark.release
def test_both_samplers_agree_and_another_unit_changes_only_the_unit(tmp_path):
    frame, truth = simulate("skewed", np.random.default_rng(0), 1, 6000, frailty=1.0)
    frame["y"] = frame.y.mask(np.random.default_rng(1).random(len(frame)) < 0.1 + 0.4 * frame.older * frame.z)
    read = {"outcome": OUTCOMES["skewed"], "covariates": "older"}
    first, second = (ps.Patients.from_frame(frame.assign(y=own), **read) for own in (frame.y, 32 + 1.8 * frame.y))
    hmc, other = (ps.sample(own, INSTRUMENT, method="hmc") for own in (first, second))
    np.testing.assert_allclose(other.draws["ace"], 1.8 * hmc.draws["ace"], atol=1e-9)
    np.testing.assert_allclose(other.means()[["lower", "upper"]], 32 + 1.8 * hmc.means()[["lower", "upper"]])
    slopes = other.coefficients()["estimate"].sort_index()["outcome"]
    np.testing.assert_allclose(slopes, 1.8 * hmc.coefficients()["estimate"].sort_index()["outcome"])
    np.testing.assert_allclose(slopes, -1.8, atol=0.6)
    assert (
        disagreement(ps.sample(first, INSTRUMENT, method="nuts", draws=500, warmup=300).draws["ace"], hmc.draws["ace"])
        < 4
    )
    assert abs(hmc.summary().at["helped", "estimate"] - truth["difference"][1]) < 3 * hmc.draws["ace"][..., 1].std()
    hmc.save(tmp_path / "scores.nc")
    over = {"over": {"older": True}}
    assert ps.load(tmp_path / "scores.nc").summary(**over).equals(hmc.summary(**over))


def test_a_count_where_lower_is_better_is_planned_judged_and_reported():
    rng = np.random.default_rng(0)
    pi = np.pad(rng.dirichlet([1.5, 1.5, 1.5], 8), ((0, 0), (0, 1)))
    params, model = ps.Params(pi, [[0.5, 2.0, 2.5, 1], [0.5, 0.6, 2.5, 1]]), ps.Model(monotone=True)
    outcome = ps.Count("relapses", exposure="years")
    scenario = ps.Scenario(model, params, n=8000, outcome=outcome, spread=3, follow_up=(0.5, 2))
    (patients,) = ps.simulate(scenario, replicates=1)
    analysis = ps.analyze(patients, model=model, margin=0.3, bootstrap=200, progress=False)
    assert analysis.verdict.conclusion == "valid" and analysis.cross_validation.coverage >= 0.75
    assert analysis.verdict.answers["sufficiency"].numbers["upper"] < -1 and "under -0.3" in str(
        analysis.verdict.answers["sufficiency"]
    )
    assert "the rate of &#34;relapses&#34; per unit of &#34;years&#34;" in analysis.to_html()
    plan = ps.plan(scenario, margin=0.3, n=(100, 8000), replicates=16).summary()
    assert plan["power_both"].tolist() == [0, 1]
    width = analysis.posterior.summary().eval("upper - lower")["helped"]
    assert plan["width_helped"].iloc[1] == pytest.approx(width, rel=0.1)
    study = ps.study(scenario, replicates=48).summary()
    assert study["coverage"].min() > 0.85 and (abs(study["bias"]) < 4 * study["bias_se"]).all()
    wrong = patients.to_frame().assign(y=lambda own: own.y * (1 + (own.trial == "3") * own.z))
    posterior = ps.sample(
        ps.Patients.from_frame(wrong, outcome=ps.Count("y", exposure="exposure")), model, method="hmc"
    )
    check = ps.predictive_check(posterior, replicates=200)
    assert check.p_value < 0.01 and check.by_trial["deviance"].idxmax() == "3"


@pytest.mark.release
def test_colorectal_goes_from_survival_times_to_a_verdict_in_one_command(data_dir, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(ps, "configure", lambda: None)
    flags = "--trial TRIAL --treatment TREAT --surrogate responder --surrogate-positive 2"
    flags += " --outcome surv --outcome-event SURVIND --at 1 --json"
    files = ["--html", str(tmp_path / "report.html"), "--save", str(tmp_path / "analysis.nc")]
    assert cli.main(["analyze", str(data_dir / "colorectal.csv"), *flags.split(), *files]) == 0
    out, err = capsys.readouterr()
    result, analysis = json.loads(out), ps.load(tmp_path / "analysis.nc")
    assert "immortal time" in err and "immortal_time" in [each["code"] for each in result["verdict"]["coded_caveats"]]
    assert result["verdict"]["coded_headline"]["code"] == "questions_open" and analysis.trials.n_patients == 3943
    # The reference's landmark analysis at the same time gives 0.525 (0.048 to 0.845) and -0.009 (-0.101 to 0.097).
    effects = analysis.posterior.summary()["estimate"]
    assert 0.048 < effects["helped"] < 0.845 and -0.101 < effects["never"] < 0.097
    assert not analysis.primary.modes.multimodal and analysis.posterior.converged
    assert analysis.cross_validation.coverage > 0.85 and analysis.to_dict() == result
    assert (
        analysis.to_html() == (tmp_path / "report.html").read_text(encoding="utf-8")
        and "Kaplan-Meier" in analysis.to_html()
    )
    assert "(PROVISIONAL: SEE THE MAIN CAVEAT)" in " ".join(str(analysis).split()) and "--assessed" in str(analysis)
    check_in_browser(tmp_path / "report.html")
