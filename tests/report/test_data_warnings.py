"""A doubt about the data themselves stands above the answer, in every kind of analysis and in every form of it."""

import numpy as np
import pytest
from analysis.altering import alter, clean, noncompliance, reported
from reading.clinical import CASES, followed, warnings_of

import psjax as ps

DOUBT = 'Column "frequency" is taken as the number of patients'
ROWS = followed().rename(columns={"died": "y"})


def opening(analysis):
    """The short answer up to the end of its answer's first sentence, as one line."""
    return " ".join(str(analysis).split()).partition("(PROVISIONAL: SEE THE WARNING ABOVE).")[0]


def with_trials(trials, **changes):
    return reported(alter(clean(), {"trials": trials, **changes}))


@pytest.fixture(scope="module")
def doubted():
    rows = ROWS.assign(frequency=np.resize([1, 2, 2, 3], len(ROWS)))
    notes = warnings_of(ps.Trials.from_frame, rows)[0].notes
    return ps.Trials(clean().trials.counts, clean().trials.labels, notes=notes)


@pytest.mark.parametrize("changes", [{}, noncompliance()])
def test_a_readers_warning_comes_before_the_answer(doubted, changes):
    analysis = with_trials(doubted, **changes)
    assert analysis.verdict.coded_caveats[0].code == "reading_doubted" and str(analysis).count("frequency") == 1
    assert DOUBT in opening(analysis) and "Next:" not in opening(analysis)
    assert "First settle the warning" in str(analysis) and "WARNING." not in str(reported(alter(clean(), changes)))


def test_a_warning_that_no_step_passes_on_is_kept_too():
    trials, _ = warnings_of(ps.Trials.from_frame, ROWS.replace({"trial": {"P": "q"}}))
    assert 'Warning: "Q" and "q" in column "trial" are read as different trials.' in trials.notes


def test_many_long_warnings_leave_the_answer_short(doubted):
    notes = [f"Warning: Finding {number} " + "is long " * 40 for number in range(30)]
    text = str(with_trials(ps.Trials(doubted.counts, doubted.labels, notes=notes)))
    assert len(text.splitlines()) <= 35 and "30 warnings" in text and "YES" in text


def test_a_surrogate_that_copies_the_endpoint_leads_the_answer(doubted):
    copied = doubted.counts.sum(axis=2)[..., None] * np.eye(2)
    analysis = with_trials(ps.Trials(copied, doubted.labels))
    assert analysis.verdict.coded_caveats[0].code == "leak"
    assert "WARNING. The surrogate is a copy of the endpoint" in opening(analysis) and "Next:" not in opening(analysis)


@pytest.mark.slow
def test_a_covariate_that_copies_the_endpoint_leads_the_answer():
    patients, _ = warnings_of(ps.Patients.from_frame, ROWS.assign(dead=ROWS.y), covariates="dead")
    analysis, _ = warnings_of(ps.analyze, patients, draws=40, replicates=100)
    assert str(analysis).splitlines()[3].startswith('WARNING. The covariate "dead" reproduces the endpoint')


@pytest.mark.slow
def test_a_warning_on_published_effects_is_on_the_page_and_is_saved(tmp_path):
    keywords = {"surrogate": "PFS HR", "outcome": "OS HR", "level": 0.95}
    effects, _ = warnings_of(ps.read_effects, CASES / "effects" / "level_title.csv", **keywords)
    analysis, _ = warnings_of(ps.analyze, effects, method="reml")
    analysis.save(tmp_path / "analysis.nc")
    assert "mentions a confidence level of 90%" in opening(ps.load(tmp_path / "analysis.nc"))
    analysis.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.index("confidence level of 90%") < page.index('<div class="answer')
