"""The short answer: its size, its rounding, and which caveats and advice it gives."""

import dataclasses
import re

import numpy as np
import pytest
from analysis.altering import alter, clean, effects, first_trials, noncompliance, profile, reported
from support import saved_result

import psjax as ps
from psjax.analysis.findings import found
from psjax.core.display import interval
from psjax.model.estimands import Estimands
from psjax.report.words.brief import BRIEFLY
from psjax.report.words.gravity import GRAVE, REMARKS, STANDING, by_gravity
from psjax.report.words.phrasebook import PHRASEBOOKS

ANALYSES = ["analysis_v1", "two_trials_v1", "noncompliance_v1", "analysis_v2", "paper_v2", "patients_v2", "effects_v2"]


def flat(analysis):
    return " ".join(str(analysis).split())


@pytest.mark.parametrize("name", ANALYSES)
def test_it_is_about_25_lines_and_has_the_answer_and_the_effects(name):
    analysis = saved_result(name)
    lines = str(analysis).splitlines()
    assert 18 <= len(lines) <= 35 and max(map(len, lines)) <= 100 and analysis.verdict.headline in flat(analysis)
    assert analysis.to_text() == repr(analysis) and lines[-1].startswith("For everything: --full")
    row = (
        analysis.trial_level.summary().loc["slope"] if "effects" in name else analysis.posterior.summary().loc["helped"]
    )
    assert interval(*row[["estimate", "lower", "upper"]]) in flat(analysis)
    assert max(map(len, analysis.to_text(full=True).splitlines())) <= 100


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("analysis_v2", "x" * 60),
        ("analysis_v2", "word " * 12),
        ("paper_v2", "\x1b" * 15),
        ("patients_v2", "x" * 60),
        ("effects_v2", "word " * 12),
    ],
)
@pytest.mark.slow
def test_no_name_or_caveat_makes_it_longer_than_35_lines(name, given):
    analysis = saved_result(name).with_names(treatment_name=given, surrogate_name=given, outcome_name=given)
    long = dataclasses.replace(analysis.verdict, caveats=tuple(text * 9 for text in analysis.verdict.caveats))
    for each in (analysis, dataclasses.replace(analysis, verdict=long)):
        lines = str(each).splitlines()
        assert len(lines) <= 35 and max(map(len, lines)) <= 100 and "\x1b" not in str(each)
        assert any(line.startswith("Main caveat") for line in lines)
        assert re.findall(r"\b(YES|UNKNOWN)[.:]", str(each)) == ["YES"] * (name == "effects_v2")
        assert ("These data cannot tell" in str(each)) == bool(each.verdict.answers)


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((0.5963, -0.0752, 0.8951), "0.60 (-0.08 to 0.90)"),
        ((0.0212, -0.0231, 0.0544), "0.021 (-0.023 to 0.054)"),
        ((0.000123, 0.000051, 0.000207), "0.00012 (0.00005 to 0.00021)"),
        ((41.26, 12.81, 70.44), "41 (13 to 70)"),
        ((0.0341, 0.00031, 0.0671), "0.034 (0.0003 to 0.067)"),
        ((0.81, 0.66, 0.997), "0.81 (0.66 to 0.997)"),
        ((-0.001, -0.2, 0.2), "0.00 (-0.20 to 0.20)"),
    ],
)
def test_rounding_follows_the_uncertainty_and_keeps_a_limits_side(values, text):
    assert interval(*values) == text


def test_rounding_never_costs_more_than_a_twentieth_of_the_width():
    rng = np.random.default_rng(0)
    for values in np.sort(rng.normal(size=(500, 3)) * 10.0 ** rng.uniform(-5, 4, (500, 1))):
        shown = interval(*values[[1, 0, 2]]).replace("(", "").replace(")", "").replace("to", "").split()
        assert abs(np.array(shown, float) - values[[1, 0, 2]]).max() <= np.ptp(values) / 20


def test_caveats_of_these_data_come_before_standing_ones_and_remarks_are_left_out():
    codes = ["table_beside", "coding_assumed", "weakly_identified", "direct_effects_unrelated", "chains_disagree"]
    assert [codes[at] for at in by_gravity(list(map(found, codes)))] == [codes[at] for at in (4, 2, 3, 1)]
    assert {*GRAVE, *STANDING, *REMARKS, *BRIEFLY} <= {code for phrasebook in PHRASEBOOKS for code in phrasebook}


@pytest.mark.parametrize(
    ("changes", "answer", "advice"),
    [
        ({}, "YES, FOR TREATMENTS LIKE THESE:", "works in a new way, confirm the benefit on the endpoint."),
        (effects(0.3, 0.6, 0, -0.3), "NO.", "Base the next trial on the endpoint"),
        ({"main.surrogacy.p_offset": 0.01}, "NO, AND IT CAN MISLEAD.", "Base the next trial on the endpoint"),
        ({"main.surrogacy.p_no_paradox": 0.5}, "NOT KNOWN: THE EVIDENCE IS INCONCLUSIVE.", "Base the next"),
        (
            {"main.posterior.draws.ace_surrogate": -0.2},
            "(PROVISIONAL: SEE THE MAIN CAVEAT).",
            "First check how the arms",
        ),
        (
            {"main.goodness.bootstrap_p_value": 0.001},
            "NOT KNOWN: THE ANALYSIS CANNOT JUDGE.",
            "data that are miscoded",
        ),
    ],
)
def test_the_answer_and_the_advice_follow_the_verdict(changes, answer, advice):
    before, _, after = flat(reported(alter(clean(), changes))).partition("Next:")
    assert answer in before and advice in after


@pytest.mark.parametrize(
    ("centre", "limits", "answer"),
    [
        (0.3, (0.2, 0.4), "AN INCREASE. In"),
        (-0.3, (-0.4, -0.2), "A DECREASE. In"),
        (0.3, (-0.1, 0.4), "POSSIBLY AN INCREASE"),
        (0.0, (-0.1, 0.1), "AN INCREASE OR A DECREASE"),
        (0.3, (-0.4, -0.2), "AN INCREASE OR A DECREASE"),
    ],
)
def test_an_effect_in_compliers_is_called_clear_only_if_both_estimates_show_it(centre, limits, answer):
    changes = noncompliance() | effects(0, centre, 0, 0) | profile((0, 0), limits, (0, 0), fit="complier_fit")
    text = flat(reported(alter(clean(), changes)))
    assert answer in text and ("NOT KNOWN" in text) != answer.endswith("In")


def test_an_assumption_comes_first_only_if_these_data_speak_against_it():
    standing = found("direct_effects_unrelated")
    for doubted, passed in (
        (found("monotonicity_assumed", p_monotonicity=0.04), found("monotonicity_assumed", p_monotonicity=0.4)),
        (found("correlation_unknown", decides=True), found("correlation_unknown", decides=False)),
    ):
        assert (by_gravity([standing, doubted]), by_gravity([passed, standing])) == ([1, 0], [1, 0])


def test_one_trial_gives_no_firm_answer_if_the_sampler_or_the_fit_has_failed():
    assert "THE ANALYSIS CANNOT JUDGE. The sampler did not converge" in flat(saved_result("patients_v2"))
    assert "draws=1000" in str(saved_result("patients_v2"))
    changes = noncompliance() | first_trials(1) | {"main.weakness.check.p_value": 0.01}
    text = flat(reported(alter(clean(), changes)))
    assert "(PROVISIONAL: SEE THE MAIN CAVEAT)" in text and "Next: Look for data that are miscoded" in text


def test_a_verdict_without_codes_gives_no_firm_answer_from_a_model_that_was_rejected():
    changes = noncompliance() | {"main.goodness.bootstrap_p_value": 0.001}
    analysis = alter(reported(alter(clean(), changes)), {"verdict.coded_headline": None, "verdict.coded_caveats": ()})
    assert "THE ANALYSIS CANNOT JUDGE. The effects within compliance strata cannot be relied on" in flat(analysis)


def test_trials_that_cannot_be_predicted_get_one_warning_between_them(monkeypatch):
    from psjax.surrogate import validation

    def refuse(*_):
        raise ps.DataError("contradicted")

    monkeypatch.setattr(validation, "replicate_effect", refuse)
    trials, ace = ps.example_trials(), np.zeros((1, 4, 4))
    refit = Estimands(*np.full((2, 1, 4, 2, 4, 1), 0.5))
    (warning,) = validation.validated(trials, ps.Model(), 0, 0.95, [refit] * len(trials), ace, None).warnings
    assert warning.values == {"trials": trials.labels} and "and 2 more" in warning


def test_a_yes_carries_a_caveat_that_could_undo_it():
    analysis, doubt = saved_result("effects_v2"), found("small_trials_off_line", more_benefit=True, p_value=0.01)
    verdict = analysis.verdict
    caveats = {"caveats": (*verdict.caveats, "A doubt."), "coded_caveats": (*verdict.coded_caveats, doubt)}
    text = flat(dataclasses.replace(analysis, verdict=dataclasses.replace(verdict, **caveats)))
    assert "YES, but selective reporting" in text and "PROVISIONAL" in text and "YES, but" not in flat(analysis)
