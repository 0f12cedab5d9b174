"""The worlds of experiments/verdicts.py, each of which asserts its own verdict, and the command on real trials."""

import hashlib
import html
import re

import numpy as np
import pytest
import verdicts
from report.browsing import check_in_browser

import psjax as ps
from psjax.analysis.findings import found
from psjax.cli import main


@pytest.mark.parametrize("world", verdicts.WORLDS)
@pytest.mark.release
def test_a_simulated_world_gets_its_verdict(world):
    assert world().verdict.headline


@pytest.mark.release
def test_colorectal_matches_the_reference_and_fits_neither_model(data_dir):
    assert verdicts.colorectal(data_dir).verdict.conclusion == "undetermined"


@pytest.mark.release
def test_one_trial_of_non_compliance_leads_with_the_wald_ratio():
    counts = np.array([[[[300, 150], [20, 30]], [[70, 30], [150, 250]]]])
    analysis = ps.analyze(ps.Trials(counts), setting="noncompliance", bootstrap=100, draws=25, progress=False)
    assert f"effect in compliers is {(0.56 - 0.36) / (0.8 - 0.1):.2f} " in analysis.verdict.headline
    assert analysis.posterior.identified_by == {"always": "assumed", "helped": "assumptions", "never": "assumed"}
    text = " ".join(analysis.to_text(full=True).split())
    assert "trials to be identified" not in text and "as much as by chance" not in text
    assert f"{(0.56 - 0.36) / (0.8 - 0.1):.2f} (95% confidence" in " ".join(str(analysis).split())


@pytest.fixture
def command(data_dir, tmp_path, capsys, monkeypatch):
    """Runs `psjax analyze` on a real file, and returns what it printed, its page and the saved analysis."""
    monkeypatch.setattr(ps, "configure", lambda: None)  # the tests have done that

    def run(name, options=""):
        page, saved = tmp_path / "report.html", tmp_path / "analysis.nc"
        assert main(["analyze", str(data_dir / name), "--html", str(page), "--save", str(saved), *options.split()]) == 0
        check_in_browser(page)
        return capsys.readouterr().out, html.unescape(page.read_text(encoding="utf-8")), ps.load(saved)

    return run


@pytest.mark.release
def test_acct_shows_what_the_papers_rules_hide(command):
    text, page, analysis = command("acct.csv", "--model paper")
    assert (analysis.verdict.conclusion, analysis.chosen) == (
        "inconclusive",
        "non_monotone",
    ) and text == f"{analysis}\n"
    assert re.search(r"offsets that in the .harmed. stratum is only (6[6-9]|70)%", page)
    assert re.search(r"leans toward monotonicity [^<]* the interval rule for necessity is overturned", page)


def test_acct_is_left_open_by_default_with_the_reasons_why_the_paper_differs(command, data_dir):
    text, page, analysis = command("acct.csv", "--bootstrap 100 --full")
    findings = {finding.code: finding.values for finding in analysis.verdict.coded_findings}
    assert analysis.verdict.conclusion == "inconclusive" and "helped" in findings["paper_effects_differ"]["strata"]
    assert findings["differ_by_flat_prior"]["paper_share"] > findings["differ_by_flat_prior"]["share"]
    assert all(answer.would_settle in page for answer in analysis.verdict.answers.values() if answer.would_settle)
    assert "the same in every stratum" in " ".join(text.split()) and len(str(analysis).splitlines()) <= 35
    assert (
        "psjax analyze acct.csv --bootstrap 100\n" in page
        and hashlib.sha256((data_dir / "acct.csv").read_bytes()).hexdigest() in page
    )


def test_non_compliance_has_its_own_names_and_no_surrogacy(command):
    text, page, analysis = command("epidural.csv", "--setting noncompliance --bootstrap 100 --full")
    assert analysis.verdict.conclusion == "not_assessed" and analysis.primary.surrogacy is None
    assert analysis.verdict.coded_headline == found(
        "strata_estimated", model=ps.Model(random_effects=True, robust=True)
    )
    assert analysis.primary.weakness.check.p_value > 0.05 and not analysis.verdict.answers
    assert "complier" in text and "defier" in text
    assert not re.search(
        "helped|harmed|necessity|paradox", text + re.sub(r'(?s)src="[^"]*"|<style>.*</style>', "", page)
    )
