"""The default `analyze` from end to end. The quick tests check its rules and its report on saved evidence."""

import base64
import html.parser
import json
import pickle
import subprocess
import sys
import xml.etree.ElementTree

import numpy as np
import pytest
from support import random_counts

import psjax as ps
from psjax.analysis.running import parts
from psjax.model.spec import ROBUST

PI = np.array([[6, 2, 1, 1], [1, 6, 2, 1], [1, 1, 6, 2], [2, 3, 2, 3], [3, 1, 1, 5]] * 2) / 10
HOSTILE = ["<script>alert(1)</script>", "$x^{$", "a & b", '"><img src=x>', "{{ 7*7 }}", "試験", "never smokers", *"abc"]


@pytest.fixture(scope="module")
def valid():
    counts = random_counts(ps.Params(PI, [[0.9, 0.1, 0.1, 0.7], [0.9, 0.9, 0.1, 0.3]]), 8000, 0)
    return ps.analyze(ps.Trials(counts, HOSTILE), bootstrap=100, progress=False)


def test_a_valid_surrogate(valid):
    assert (valid.verdict.conclusion, valid.chosen) == ("valid", "non_monotone")
    assert [answer.answer for answer in valid.verdict.answers.values()] == ["yes"] * 3
    assert valid.posterior is valid.primary.posterior and valid.posterior.model == ROBUST
    assert valid.cross_validation.model == valid.threshold_effect.model == valid.posterior.model
    assert list(valid.sensitivity) == [
        "between_trials",
        "departure",
        "direct",
        "association",
        "dose",
        "sigma",
        "harmed",
    ]
    assert "\nYES, FOR TREATMENTS LIKE THESE:" in str(valid) and valid.verdict.evidence == "causal"
    assert not any("arms are not swapped" in text for text in valid.warnings)


def test_a_batch_gives_the_answers_of_one_analysis(valid):
    (row,) = ps.analyze_many(valid.trials.counts[None]).itertuples()
    assert (row.conclusion, row.reason) == (valid.verdict.conclusion, valid.verdict.coded_headline.code)
    assert all(getattr(row, question) == ruling.answer for question, ruling in valid.verdict.answers.items())
    for stratum, draws in zip(valid.posterior.model.strata, valid.posterior.draws["ace"].values.T, strict=True):
        # A batch has at least 400 effective draws, and a median's error is 1.25 times a mean's.
        assert abs(getattr(row, stratum) - np.median(draws)) < 4 * 1.25 * draws.std() / 20


def test_both_views_are_given(valid):
    assert valid.trial_level.effects.outcome == pytest.approx(valid.cross_validation.summary()["observed"])
    assert "across_trials" in [finding.code for finding in valid.verdict.coded_findings]
    assert "ACROSS TRIALS" in valid.to_text(full=True) and valid.to_dict()["trial_level"]["regression"]["r_squared"] > 0


def test_the_dictionary_is_strict_json(valid):
    result = json.loads(json.dumps(valid.to_dict(), allow_nan=False))
    row = result["models"]["non_monotone"]["posterior"]["effects"][1]
    assert (row["stratum"], row["estimate"]) == ("helped", valid.main.posterior.summary().estimate["helped"])
    assert result["verdict"]["conclusion"] == "valid" and result["data"]["labels"] == HOSTILE
    assert result["verdict"]["coded_headline"]["code"] == "questions_met"
    assert result["verdict"]["coded_findings"][1]["values"]["model"]["random_effects"]
    assert result["primary"]["posterior"]["effects"][1]["estimate"] == valid.posterior.summary().estimate["helped"]
    assert result["verdict"]["answers"]["sufficiency"]["coded_reason"]["values"]["lower"] > 0.7


def test_the_page_is_self_contained_and_labels_stay_text(valid, tmp_path):
    class Page(html.parser.HTMLParser):
        tags, sources, texts = set(), [], []

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)
            self.sources += [value for name, value in attributes if name in ("src", "href") and value[0] != "#"]

        def handle_data(self, data):
            self.texts.append(data)

    valid.to_html(tmp_path / "report.html", title="<b>Ours</b>")
    page = Page()
    page.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<script") == 2  # the calculator and its data
    assert not page.tags & {"link", "b", "iframe"} and {*HOSTILE, "<b>Ours</b>"} <= set(page.texts)
    assert len(page.sources) == 14 and all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)
    forest = xml.etree.ElementTree.fromstring(base64.b64decode(page.sources[1].split(",")[1]))
    assert set(HOSTILE[1:]) <= set(forest.itertext())
    assert all(part in "".join(page.texts) for part in ("ICH E9(R1)", "Seed 0", f"psjax {ps.__version__}"))


def test_an_analysis_survives_saving(valid, tmp_path):
    valid.save(tmp_path / "analysis.nc")
    loaded = ps.load(tmp_path / "analysis.nc")
    assert loaded.to_dict() == valid.to_dict() and loaded.to_text(full=True) == valid.to_text(full=True)
    assert loaded.verdict.coded_findings == valid.verdict.coded_findings
    assert loaded.posterior.draws.identical(valid.posterior.draws) and loaded.verdict.answers == valid.verdict.answers


@pytest.mark.release
def test_what_is_left_for_later_is_what_a_full_run_gives(valid, monkeypatch, tmp_path):
    """The short answer fits none of the paper's models, and the order in which the rest is read changes nothing."""
    options, asked, sample = {"replicates": 100, "progress": False}, [], parts.converged_sample
    monkeypatch.setattr(
        parts, "converged_sample", lambda data, model, **more: asked.append(model) or sample(data, model, **more)
    )
    with monkeypatch.context() as patch:
        for name in ("fit", "monotonicity_test", "trial_level"):
            patch.setattr(parts, name, None)
        lazy = ps.analyze(valid.trials, **options)
        assert str(lazy) == str(valid) != str(lazy.with_names(outcome_name="cure")) and lazy.warnings == valid.warnings
    assert set(asked) == {ROBUST}
    assert lazy.trial_level.converged and lazy.main.fit.converged
    assert set(asked) == {ROBUST, ps.Model()}
    lazy.save(tmp_path / "lazy.nc")
    pickled, full = pickle.dumps(valid), ps.analyze(valid.trials, full=True, **options)
    monkeypatch.setattr(parts, "converged_sample", None)
    for other in (lazy, ps.load(tmp_path / "lazy.nc"), pickle.loads(pickled)):
        assert other.to_dict() == full.to_dict()


IN_A_FORKED_CHILD = """
if not os.fork():
    signal.alarm(120)
    print(analysis.verdict.conclusion, len(str(analysis)) > 0, flush=True)
    try:
        show()
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""


def printed_by(ending, valid, folder, full=False):
    np.save(folder / "counts.npy", valid.trials.counts)
    code = f"""
import atexit, numpy, os, signal
import psjax as ps
ps.configure()
analysis = ps.analyze(ps.Trials(numpy.load("counts.npy")), replicates=100, full={full})
def show():
    print(len(analysis.verdict.findings), analysis.chosen, analysis.main.fit.converged, flush=True)
"""
    result = subprocess.run([sys.executable, "-c", code + ending], cwd=folder, capture_output=True, text=True)
    assert result.stdout, result.stderr
    return result.stdout.splitlines()


@pytest.mark.release
def test_what_was_left_for_later_can_be_read_at_exit_where_no_thread_can_start(valid, tmp_path):
    assert printed_by("atexit.register(show)", valid, tmp_path) == [f"{len(valid.verdict.findings)} non_monotone True"]


@pytest.mark.release
def test_a_forked_child_reads_what_is_finished_and_is_told_how_to_get_the_rest(valid, tmp_path):
    short, rest = printed_by(IN_A_FORKED_CHILD, valid, tmp_path)
    assert short == "valid True" and "full=True" in rest and "spawn" in rest
    whole = printed_by(IN_A_FORKED_CHILD, valid, tmp_path, full=True)
    assert whole == ["valid True", f"{len(valid.verdict.findings)} non_monotone True"]
