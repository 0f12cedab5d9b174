"""Groups and forecasts in the short answer, the report, the command and a saved file."""

import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import saved_result

import psjax as ps
from psjax import cli
from psjax.core.display import percent

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
NEW = "0.7 (0.55-0.89)"


def flowing(text):
    return " ".join(str(text).split())


@pytest.mark.parametrize(
    ("name", "new", "size"),
    [
        ("groups_v3", NEW, {"events": 500}),
        ("analysis_v3", "375/500 vs 300/500", {"patients": 2000}),
        ("curve_v3", "0.5 (0.2 to 0.8)", {"patients": 2000}),
    ],
)
def test_every_kind_of_analysis_gives_both_probabilities_in_its_short_answer(name, new, size):
    analysis = saved_result(name).with_forecast(new, **{f"new_{unit}": value for unit, value in size.items()})
    forecast, text = analysis.forecast, flowing(analysis)
    assert f"a benefit at all is {percent(forecast.p_benefit)}" in text and len(str(analysis).splitlines()) <= 35
    assert f"significant benefit is {percent(forecast.probability_of_success(**size))}" in text
    assert "..." not in text
    assert analysis.with_names(unit_name="centre").planned == analysis.planned != saved_result(name).planned


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (ps.example_effects, {"new": 0.65}, "Pass it as text"),
        (ps.example_effects, {"new": "good"}, "is not an effect"),
        (ps.example_effects, {"new_events": 400}, "with new="),
        (ps.example_effects, {"new": NEW, "new_events": 400, "new_outcome_se": 0.1}, "Leave one out"),
        (lambda: ps.example_effects("classes"), {"new": NEW, "new_group": "Z"}, '"Class A", "Class B"'),
        (ps.example_trials, {"new": NEW}, "375/500 vs 300/500"),
        (ps.example_trials, {"new": "3/5 vs 2/5", "new_events": 9}, "new_patients"),
        (ps.example_trials, {"new": "3/5 vs 2/5", "setting": "noncompliance"}, "this setting has none"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused(data, keywords, message):
    with pytest.raises(ValueError, match=message):
        ps.analyze(data(), **keywords)


def test_the_figure_has_a_panel_for_each_group_with_its_trials():
    meta = saved_result("groups_v3").trial_level
    figure = ps.plots.groups(meta, ax=Figure().subplots(), groups=["Class B", "Class F"])
    assert [ax.get_title() for ax in figure.axes] == ["Class B (10)", "Class F (1)"]
    np.testing.assert_allclose(
        figure.axes[0].collections[-1].get_offsets()[:, 0], np.exp(meta.effects.surrogate[14:24])
    )


@pytest.mark.slow
def test_a_group_whose_slope_is_reversed_leads_the_answer():
    effects = ps.example_effects("classes")
    outcome = np.where(effects.in_group("Class A"), -1, 1) * effects.outcome
    analysis = ps.analyze(dataclasses.replace(effects, outcome=outcome), new=NEW, new_group="Class A", progress=False)
    assert 'IT CAN MISLEAD. In "Class A", the larger' in flowing(analysis) and "the worse it did" in flowing(analysis)


def test_an_unused_class_and_missing_effects_are_caveats():
    table = ps.example_effects().to_frame().assign(Class=list("ab" * 12))
    table.loc[0, "log_outcome"] = np.nan
    analysis = ps.analyze(ps.read_effects(table, missing="keep"), method="reml", new=NEW)
    assert {"groups_unused", "effects_missing"} <= {each.code for each in analysis.verdict.coded_caveats}
    assert 'pass group="Class"' in flowing(analysis) and "need the default Bayesian method" in flowing(analysis)
    assert "nan" not in analysis.to_text(full=True).split()


@pytest.mark.slow
def test_the_command_takes_groups_and_a_new_trial_to_a_report(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(ps, "configure", lambda: None)
    effects, name = ps.example_effects("classes"), "<b>$A$</b>"
    renamed = dataclasses.replace(effects, groups=[each.replace("Class A", name) for each in effects.groups])
    renamed.to_frame().to_csv(table := tmp_path / "effects.csv")
    page, kept = tmp_path / "report.html", tmp_path / "analysis.nc"
    flags = ["--group", "group", "--new", NEW, "--new-group", name, "--new-events", "400", "--new-same-trial"]
    assert cli.main(["analyze", str(table), *flags, "--json", "--html", str(page), "--save", str(kept)]) == 0
    result, analysis = json.loads(capsys.readouterr().out), ps.load(kept)
    assert result == analysis.to_dict() and result["verdict"]["coded_headline"]["values"]["groups"][0] == name
    forecast = analysis.trial_level.predict(NEW, group=name)
    assert result["forecast"]["p_success"] == forecast.probability_of_success(events=400, same_trial=True)
    text = page.read_text(encoding="utf-8")
    assert "&lt;b&gt;$A$" in text and "<b>$A$" not in text and "new_same_trial=True" in text
    assert {"groups", "success", "size-needed", "small-studies", "influence"} <= set(analysis.tables())
