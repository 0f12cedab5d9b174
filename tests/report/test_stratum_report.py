"""The analyses of survivors and of an intercurrent event, and what one trial shows in the other settings."""

import json
import re

import numpy as np
import pytest
from support import saved_result
from weighting.cases import frame, read, survivors

import psjax as ps
from psjax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::psjax.DataWarning")


def headline(patients, **options):
    return ps.analyze(patients, **options).verdict.coded_headline.values


def test_survivors_get_their_own_question_and_only_their_own_effect():
    analysis = ps.analyze(survivors(frame(), covariates=None))
    text, side = " ".join(analysis.to_text(full=True).split()), analysis.side_by_side
    assert isinstance(analysis, ps.StratumAnalysis) and analysis.verdict.conclusion == "not_assessed"
    assert "who would survive in both arms?" in text and "stand in" not in text and "never-survivor" not in text
    assert list(side.effects.index) == [("randomisation", "always"), ("monotonicity", "always")]
    assert side.effects["estimate"].isna().all() and list(side.as_randomised.index) == ["surrogate"]
    expected = ps.bounds(analysis.trials, monotone=True).iloc[0][:4].astype(float)
    np.testing.assert_allclose(
        side.of("always").loc["monotonicity", ["lower_bound", "upper_bound", "lower", "upper"]], expected
    )


@pytest.mark.slow
def test_the_answer_rests_on_the_weakest_assumptions_that_give_a_sign():
    table = frame(4000, shift=0.5).assign(s=lambda rows: rows["s"] | (rows.index % 3 > 0))
    found = [
        headline(survivors(table.eval(f"score = score + {more} * z"), "score"))["assumed"] for more in (3, 0, -0.35)
    ]
    assert found == ["randomisation", "monotonicity", "ignorability"]


@pytest.mark.slow
def test_a_treatment_that_costs_lives_mirrors_one_that_saves_them():
    table = frame()
    saving, costing = (ps.analyze(survivors(each)).side_by_side for each in (table, table.eval("z = 1 - z")))
    assert (saving.moved, costing.moved) == ("helped", "harmed")
    mirrored = -costing.effects[["estimate", "upper", "lower", "upper_bound", "lower_bound"]].to_numpy()
    np.testing.assert_allclose(saving.effects, mirrored, atol=1e-8)


@pytest.mark.slow
def test_an_intercurrent_event_is_about_those_free_of_it_unless_another_stratum_is_named():
    patients = read(frame())
    assert headline(patients, setting="intercurrent")["stratum"] == "never"
    analysis = ps.analyze(patients, setting="intercurrent", stratum="helped", surrogate_name="rescue medication")
    assert "would have rescue medication only on treatment?" in " ".join(str(analysis).split())
    assert 'stratum="helped"' in analysis.to_text(full=True)
    harmed = analysis.side_by_side.shares.loc[("randomisation", "harmed")]
    control, treated = frame().groupby("z")["s"].mean()
    assert np.isnan(harmed["estimate"]) and harmed["lower_bound"] == 0
    assert harmed["upper_bound"] == pytest.approx(min(control, 1 - treated), abs=0.01)


@pytest.mark.slow
def test_principal_scores_that_are_refused_leave_the_bounds_and_a_caveat():
    analysis = ps.analyze(read(frame().eval("x = s + x / 100")), setting="intercurrent")
    assert analysis.side_by_side.scores is None and "monotonicity" in analysis.side_by_side.effects.index
    assert "scores_separated" in {caveat.code for caveat in analysis.verdict.coded_caveats}


@pytest.mark.slow
def test_no_answer_rests_on_monotonicity_that_a_subgroup_contradicts():
    table = frame(4000).eval("score = score - 0.5 * z - 0.4 * s + 2 * w")
    table["s"] = 1 * (np.random.default_rng(0).uniform(size=4000) < np.where(table["z"] == table["w"], 0.9, 0.6))
    verdict = ps.analyze(survivors(table, "score", covariates="w")).verdict
    assert verdict.coded_headline.values["assumed"] == "randomisation"
    assert "monotonicity_refuted" in {caveat.code for caveat in verdict.coded_caveats}


@pytest.mark.slow
def test_an_analysis_has_the_bounds_that_covariates_tighten_and_no_estimate_outside_them():
    patients = ps.example_patients("intercurrent")
    side, columns = ps.analyze(patients, setting="intercurrent").side_by_side, ["lower_bound", "upper_bound"]
    np.testing.assert_allclose(
        side.effects.loc["monotonicity", columns], ps.bounds(patients, monotone=True)[["lower", "upper"]]
    )
    assert "exclusion" not in side.effects.index and side.warnings[-1].code == "exclusion_contradicted"


@pytest.mark.slow
def test_if_nobody_dies_the_effect_is_the_one_as_randomised():
    table = frame().assign(s=1)
    side = ps.analyze(survivors(table, "score", covariates=None)).side_by_side
    assert side.effects["estimate"].item() == pytest.approx(table.groupby("z")["score"].mean().diff()[1])
    assert side.shares["estimate"].item() == 1


def test_options_that_have_no_meaning_are_refused():
    whole, truncated = read(frame()), survivors(frame())
    for patients, options, message in (
        (whole, {"setting": "survivors"}, "Leave it blank for those who died"),
        (whole, {"stratum": "never"}, 'is for setting="intercurrent"'),
        (whole, {"setting": "intercurrent", "margin": 0.1}, "is for judging a surrogate"),
        (whole, {"setting": "intercurrent", "model": ps.Model()}, "there is only one"),
        (truncated, {"stratum": "helped"}, 'Pass one of "always"'),
        (truncated, {"setting": "noncompliance"}, "exists only where S = 1"),
        (truncated, {"model": ps.Model(exclusion=True)}, "has no meaning"),
    ):
        with pytest.raises(ValueError, match=message):
            ps.analyze(patients, **options)


def test_a_saved_analysis_gives_its_page_its_tables_and_its_values():
    analysis = saved_result("stratum_v3").with_names(surrogate_name="</td> $x$")
    page, tables = analysis.to_html(), analysis.tables()
    assert "</td> $x$" not in page and page.count("<img") >= 4
    assert {"side-by-side", "balance", "tipping-difference", "agreement", "estimand"} <= set(tables)
    assert json.loads(json.dumps(analysis.to_dict(), allow_nan=False))["agreement"]["agree"] in (True, False)


@pytest.mark.slow
def test_one_trial_shows_bounds_where_a_surrogates_posterior_has_only_its_prior():
    analysis = ps.analyze(read(frame(), "score", None), replicates=100, progress=False)
    for name in ("overview", "effects"):
        table = analysis._summary().effects.to_frame() if name == "overview" else analysis.tables()[name]
        assert all(
            "bound" in column or "limit" in column or table[column].isna().all()
            for column in table.select_dtypes("number")
        )
    assert re.search(r"harmed +\[0%, \d+%\] +unbounded", str(analysis))
    assert "The proportion of the effect explained by the surrogate" in " ".join(str(analysis).split())


@pytest.mark.slow
def test_the_multi_trial_engines_give_only_always_an_effect():
    patients, model = survivors(frame(12_000, n_trials=6), "score", covariates=None), ps.Model(monotone=True)
    posterior, fit = ps.sample(patients, model, method="hmc", progress=False), ps.fit(patients, model)
    varied = ps.sensitivity(patients, model, sigma=0.1, progress=False)
    for table in (
        posterior.summary(),
        posterior.summary(scale="ratio"),
        posterior.means(),
        fit.summary(),
        varied.summary(),
    ):
        assert set(table.index.get_level_values("stratum")) == {"always"}
    assert posterior.converged and posterior.draws["ace"].sel(stratum=["helped", "never"]).isnull().all()
    assert posterior.summary().at["always", "estimate"] == pytest.approx(
        fit.summary().at["always", "estimate"], abs=0.02
    )
    assert [label.get_text() for label in ps.plots.effects(posterior).axes[0].get_yticklabels()] == ["always"]
    with pytest.raises(ps.DataError, match="exists only where S = 1"):
        ps.surrogacy(posterior)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("ventilation", "--surrogate survived --count n --truncated", "between -0.18 and -0.02"),
        (
            "jobs2",
            "--treatment treat --surrogate comply --outcome depress2 --outcome-kind continuous --better lower "
            "--covariates depress1+econ_hard+sex+age --setting noncompliance",
            "Randomisation alone 62% (58% to 66%) [-0.4",
        ),
        (
            "actg175",
            "--treatment treat --surrogate offtrt --outcome days --outcome-event cens --at 730 "
            "--covariates age+karnof+cd40+symptom+str2 --setting intercurrent",
            "AN INCREASE, ASSUMING MONOTONICITY",
        ),
    ],
)
def test_a_real_trial_goes_to_a_report_in_one_command(data_dir, tmp_path, capsys, name, flags, expected):
    page = tmp_path / "report.html"
    assert main(["analyze", str(data_dir / f"{name}.csv"), "--no-trial", *flags.split(), "--html", str(page)]) == 0
    assert expected in " ".join(capsys.readouterr().out.split())
    assert "Effects under each assumption" in page.read_text(encoding="utf-8")
