"""The verdict on a table of effects, its figure, and the two views side by side."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.stats
from analysis.altering import clean
from matplotlib.figure import Figure
from support import saved_result

import psjax as ps
from psjax import cli
from psjax.analysis.questions.across import beside

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
X = 0.2 + 0.3 * scipy.stats.norm.ppf(np.linspace(0.04, 0.96, 16))
NOISE = np.tile([1, -1, -1, 1], 4) * np.repeat([0.5, 1.3, 1.3, 0.5], 4)


def effects(slope, scatter, intercept=0.0, se=0.02, correlation=0.5, x=X):
    return ps.TrialEffects(x, intercept + slope * x + scatter * NOISE, se, se, correlation, outcome_better="higher")


@pytest.mark.parametrize(
    ("table", "conclusion", "answer", "statuses"),
    [
        (effects(0.6, 0.015), "inconclusive", "yes", "met,met,met,met,met,met"),
        (effects(0.6, 0.04, intercept=0.1), "inconclusive", "yes", "not met,met,not met,met,met,met"),
        (effects(0.6, 0.12), "inconclusive", "yes", "met,met,not met,met,undecided,undecided"),
        (effects(0, 0.2), "invalid", "no", "undecided,undecided,not met,undecided,not met,not met"),
        (effects(0, 0.015), "inconclusive", "unknown", "undecided,undecided,undecided,undecided,undecided,undecided"),
        (effects(-0.6, 0.015), "paradox", "no", "undecided,not met,undecided,undecided,not met,not met"),
    ],
)
def test_the_verdict_and_the_criteria(table, conclusion, answer, statuses):
    analysis = ps.analyze(table, progress=False)
    answers = [each.answer for each in analysis.verdict.answers.values()]
    assert (analysis.verdict.conclusion, answers) == (conclusion, ["unknown", "unknown", answer])
    assert ",".join(analysis.trial_level.criteria()["status"]) == statuses
    assert analysis.verdict.coded_caveats[-1].code == "effects_cannot_show"
    assert analysis.verdict.evidence == ("predictive" if answer == "yes" else "none")


def test_an_endpoint_that_does_not_move_is_not_blamed_on_the_trials():
    verdict = ps.analyze(effects(0, 0.015), progress=False).verdict
    assert verdict.coded_headline.code == "effects_unrelated" and verdict.answers["prediction"].would_settle is None


def test_a_default_direction_never_makes_a_paradox():
    """More responses and fewer deaths: both are benefits, though one ratio is over 1 and the other under."""
    scales = {"surrogate_scale": "log_odds_ratio", "outcome_scale": "log_hazard_ratio", "outcome_better": None}
    table = dataclasses.replace(effects(-0.6, 0.015), **scales)
    assert ps.analyze(table, progress=False).verdict.coded_headline.values == {"variable": "surrogate"}
    told = ps.analyze(dataclasses.replace(table, surrogate_better="higher"), progress=False)
    assert told.verdict.answers["prediction"].answer == "yes"


def test_a_grade_that_turns_on_the_unknown_correlation_is_a_caveat_and_is_not_called_high():
    verdict = ps.analyze(effects(0.6, 0.06, se=0.06, correlation=None), progress=False).verdict
    assert verdict.coded_evidence.values["grade"] == "varies" and verdict.coded_caveats[0].values["decides"]


@pytest.mark.parametrize(
    ("table", "conclusion", "codes"),
    [
        (effects(0.6, 0.015), "valid", []),
        (effects(0, 0.2), "invalid", []),
        (effects(0.6, 0.12), "valid", ["views_differ_by_scatter"]),
        (
            effects(1, 0.05, se=0.1, correlation=0.9, x=X / 3),
            "valid",
            ["plain_regression_flatters", "views_differ_by_information"],
        ),
        (effects(0.6, 0.015, intercept=0.1), "invalid", ["views_differ_by_route", "effect_without_surrogate"]),
        (effects(0.6, 0.015), "inconclusive", ["views_differ_by_question"]),
    ],
)
def test_a_disagreement_of_the_views_is_explained(table, conclusion, codes):
    evidence = dataclasses.replace(clean(), trial_level=ps.trial_level(table))._evidence
    evidence = dataclasses.replace(evidence, decision=evidence.decision._replace(conclusion=conclusion))
    assert [finding.code for finding in beside(evidence)] == ["across_trials", *codes]


def test_the_figure_has_names_ratio_axes_the_band_and_the_threshold():
    labels = ["_$\\frac{$", "a\x1b", *"CDEFGHIJKLMNOP"]
    table = dataclasses.replace(
        effects(0.6, 0.03),
        labels=labels,
        surrogate_scale="log_odds_ratio",
        surrogate_better="higher",
        outcome_name="$x$",
    )
    meta, ax = ps.trial_level(table), Figure().subplots()
    ps.plots.trial_level(meta, ax=ax).draw_without_rendering()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear") and "Difference in $x$" in ax.get_ylabel()
    assert {"_$\\frac{$", "a\\x1b", "P"} <= {text.get_text() for text in ax.texts}
    band, circles = ax.collections
    np.testing.assert_allclose(circles.get_offsets(), np.column_stack([np.exp(X), table.outcome]))
    x, y = band.get_paths()[0].vertices[15]
    assert y == pytest.approx(meta.predict(np.log(x)).lower)
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(meta.threshold_effect().ratio)


def test_the_command_takes_a_table_of_effects_to_a_report(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(ps, "configure", lambda: None)
    effects(0.6, 0.015).to_frame().replace("1", "<b>x</b>").to_csv(table := tmp_path / "effects.csv")
    page, kept = tmp_path / "report.html", tmp_path / "analysis.nc"
    assert cli.main(["analyze", str(table), "--json", "--html", str(page), "--save", str(kept)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result == ps.load(kept).to_dict() and result["verdict"]["coded_headline"]["code"] == "effects_predict"
    assert result["trial_level"]["summary"][7]["estimate"] == pytest.approx(0.6, abs=0.01)
    text = page.read_text(encoding="utf-8")
    assert "&lt;b&gt;x" in text and "<b>x" not in text and text.count("<img") == 2
    assert cli.main(["analyze", str(table), "--margin", "0.1"]) == 2
    assert "margin is for patients or counts" in capsys.readouterr().err


def test_a_saved_fit_keeps_its_draws_and_its_warning():
    meta = saved_result("trial_level_v2")
    assert meta.summary().at["slope", "estimate"] == pytest.approx(meta.draws["slope"].median())
    assert not meta.converged and meta.warnings[0].code == "trial_level_not_converged"
