"""The answer, the report and the saved file of an analysis with a whole surrogate."""

import json
import re

import pytest
from support import saved_result
from surrogate.whole.made import frame, read

import psjax as ps
from psjax import cli
from psjax.report.words.unit import Unit

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")


@pytest.fixture(scope="module")
def analysis():
    return saved_result("curve_v3")


def test_the_short_answer_has_both_levels_and_the_assumption_that_cannot_be_checked(analysis):
    text = " ".join(str(analysis).split())
    for part in ("Within a trial and arm", "Conventional trial-level R-squared", "allowing for sampling error"):
        assert part in text
    assert "cannot be checked here" in " ".join(analysis.verdict.caveats) and len(str(analysis).splitlines()) <= 35


def test_the_unit_takes_the_place_of_trial_but_not_in_a_label():
    unit = Unit.of("centre", ["trial 7", "other"])
    text = 'A trial, 3 trials and Trial-level effects in "trial" or trial 7, for the next trial.'
    assert unit(text) == 'A centre, 3 centres and Centre-level effects in "trial" or trial 7, for the next trial.'
    assert unit(unit(text)) == unit(text) and Unit("area")("a trial") == "an area"
    assert Unit("country")("20 trials") == "20 countries" and Unit("trial site")("trial sites") == "trial sites"


def test_a_named_unit_reaches_the_whole_report(analysis):
    text = " ".join(analysis.with_names(unit_name="centre").to_text(full=True).partition("REFERENCES")[0].split())
    assert "6 centres" in text and not re.search(r"\d trials|[Ee]ach trial|across trials", text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "pair", [("pfs", "os"), ("marker", "cured"), ("attacks", "score"), ("grade", "attacks"), ("pfs", "grade")]
)
def test_an_analysis_of_any_pair_is_the_same_after_saving(pair, tmp_path):
    analysis = ps.analyze(read(*pair), draws=200, progress=False)
    analysis.save(tmp_path / "analysis.nc")
    again = ps.load(tmp_path / "analysis.nc")
    assert again.to_text(full=True) == analysis.to_text(full=True)
    assert json.dumps(again.to_dict(), allow_nan=False) == json.dumps(analysis.to_dict())
    assert not re.search(r"\bnan\b", analysis.to_text(full=True))
    assert str(again.predictiveness.predict(0.5, 0.1)) == str(analysis.predictiveness.predict(0.5, 0.1))


@pytest.mark.slow
def test_one_command_goes_from_two_times_to_a_page_in_which_names_stay_text(tmp_path, capsys):
    table = frame().assign(trial=lambda table: "<b>" + table.trial.astype(str)).rename(columns={"pfs": "<i>pfs"})
    table.to_csv(tmp_path / "patients.csv", index=False)
    times = ["--surrogate", "<i>pfs", "--surrogate-event", "progressed", "--outcome", "os", "--outcome-event", "died"]
    others = ["--unit-name", "<u>centre", "--html", str(tmp_path / "report.html")]
    assert cli.main(["analyze", str(tmp_path / "patients.csv"), *times, *others]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Kendall's tau" in capsys.readouterr().out
    assert all(f"&lt;{text}" in page for text in ("b&gt;0", "i&gt;pfs", "u&gt;centre"))
    assert not re.search("<b>0|<i>pfs|<u>", page)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("surrogate", "phrase"),
    [
        (ps.Threshold("marker", above=0.5), "by whether it is above 0.5"),
        (ps.Landmark(time="pfs", event="progressed", at=6), "cut in two at time 6"),
    ],
)
def test_a_surrogate_that_was_cut_in_two_gets_a_caveat(surrogate, phrase):
    trials = ps.Trials.from_frame(frame().query("trial < 2"), surrogate=surrogate, outcome="cured")
    caveats = ps.analyze(trials, draws=100, replicates=100, progress=False).verdict.caveats
    assert [phrase in caveat for caveat in caveats if "To keep it whole" in caveat] == [True]
