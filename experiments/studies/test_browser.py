"""The report in Chromium. The studies of the real trials open their reports in the same way."""

import dataclasses
import pathlib

import numpy as np
import pytest
from report.browsing import check_in_browser

import psjax as ps

SAVED = pathlib.Path(__file__).parents[2] / "tests" / "saved"
LONG = "the share of patients alive and free of any recurrence at 3y"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


@pytest.mark.parametrize("name", ["patients_v2", "two_trials_v1"])
def test_a_saved_analysis(name, path):
    ps.load(SAVED / f"{name}.nc").to_html(path)
    check_in_browser(path)


def test_the_longest_names(path):
    ps.load(SAVED / "analysis_v2.nc").with_names(
        treatment_name="x" * 60, surrogate_name=LONG, outcome_name=LONG.upper()
    ).to_html(path)
    check_in_browser(path)


@pytest.mark.release
def test_150_centres_make_no_longer_a_page_than_a_few(path):
    rng, few = np.random.default_rng(0), ps.load(SAVED / "effects_v2.nc")
    x, error = rng.normal(0.1, 0.1, 150), rng.uniform(0.03, 0.2, 150)
    labels = [f"University_Hospital_of_a_Town_with_a_Long_Name_{place}" for place in range(150)]
    effects = ps.TrialEffects(rng.normal(x, error), rng.normal(x / 2, error), error, error, 0.3, labels)
    few.to_html(path)
    height = check_in_browser(path)
    ps.analyze(effects, draws=100, progress=False).to_html(path)
    assert check_in_browser(path) < 1.2 * height


@pytest.mark.parametrize(
    ("rule", "spoiled"),
    [
        ("content-visibility: visible; display: contents;", ""),
        ("break-inside: avoid;", ""),
        ("white-space: pre-wrap;", ""),
        ("<body>", '<body><img src="absent.png">'),
        ("<body>", '<body style="padding-top: 500px">'),
    ],
)
@pytest.mark.release
def test_the_check_sees_a_spoiled_page(rule, spoiled, path):
    page = dataclasses.replace(ps.load(SAVED / "paper_v2.nc"), sensitivity={}).to_html()
    assert rule in page
    path.write_text(page.replace(rule, spoiled), encoding="utf-8")
    with pytest.raises(AssertionError):
        check_in_browser(path)
