"""The one rule for prediction, and the level of evidence, on trials whose answer is known."""

import functools

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from support import saved_result

import psjax as ps
from psjax.analysis.evidence import as_randomised
from psjax.analysis.level import prognosis
from psjax.analysis.questions.prediction import is_borderline, prediction, skill

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
GAINS = np.linspace(0, 0.3, 12)
SCORES = scipy.stats.norm.ppf((np.arange(12) + 0.5) / 12)
UNRELATED = SCORES[[5, 11, 0, 8, 3, 6, 2, 9, 1, 10, 4, 7]]


def fitted(x, y, x_se=0.01, y_se=0.01, correlation=0.0, **keywords):
    errors = np.full(len(x), x_se), np.full(len(x), y_se)
    directions = {"surrogate_better": "higher", "outcome_better": "higher"} | keywords
    return ps.trial_level(ps.TrialEffects(x, y, *errors, correlation, **directions))


@functools.cache
def tight():
    return fitted(GAINS, GAINS / 2 + 0.01 * UNRELATED)


def test_skill_is_the_share_of_the_other_trials_means_error_that_the_line_removes():
    table = tight().cross_validate().summary()
    others = (table["observed"].sum() - table["observed"]) / 11
    expected = 1 - table["error"].abs().sum() / (others - table["observed"]).abs().sum()
    assert skill(tight()).estimate == pytest.approx(expected)
    assert prediction(tight()).reason.code == "predictions_better" and not is_borderline(tight())


@pytest.mark.parametrize(("surrogate", "outcome"), [(-1, 1), (1, -1), (-1, -1)])
def test_the_answer_does_not_depend_on_which_way_is_better(surrogate, outcome):
    better = {f"{role}_better": "lower" for role, sign in (("surrogate", surrogate), ("outcome", outcome)) if sign < 0}
    meta = fitted(surrogate * GAINS, outcome * (GAINS / 2 + 0.01 * UNRELATED), **better)
    assert prediction(meta).answer == "yes" and skill(meta).estimate == pytest.approx(skill(tight()).estimate, abs=0.02)


def test_a_lack_of_skill_is_no_only_for_a_surrogate_that_is_insufficient():
    idle = fitted(GAINS, 0.01 * UNRELATED)
    assert (prediction(idle, insufficient=True).answer, prediction(idle).answer) == ("no", "unknown")


def test_foretelling_chance_imbalance_is_no_skill():
    x, y = 0.1 + 0.05 * SCORES, 0.05 * (0.9 * SCORES + 0.44 * UNRELATED)  # all of it is sampling error
    meta = fitted(x, y, 0.05, 0.05, 0.9)
    assert meta.regression.r_squared > 0.8 and skill(meta).estimate < 0.1 and prediction(meta).answer == "unknown"


@pytest.mark.slow
def test_a_yes_must_hold_at_every_unknown_correlation_within_trials():
    x, y = 0.1 + 0.07 * SCORES, 0.06 * SCORES + 0.025 * UNRELATED
    answers = [prediction(fitted(x, y, 0.05, 0.05, known)).answer for known in (0.0, 0.95, None)]
    assert answers == ["yes", "unknown", "unknown"]


def test_one_extreme_trial_does_not_make_the_others_look_predicted():
    meta = fitted([0.05, 0.052, 0.049, 0.051, 0.3], [0.02, 0.04, 0.01, 0.03, 0.15], 0.015, 0.015)
    assert skill(meta).estimate > 0.2 and prediction(meta).reason.code == "one_trial_predicts"


def test_three_trials_on_a_line_are_too_few_to_leave_one_out():
    ruling = prediction(fitted(GAINS[::4], GAINS[::4] / 2, 0.001, 0.001))
    assert ruling.answer == "unknown" and ruling.would_settle


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "level"), [("valid", "causal"), ("useless", "prognostic"), ("direct", "predictive")])
def test_counts_and_their_table_of_effects_get_the_same_answer_on_prediction(kind, level):
    trials = ps.example_trials(kind=kind)
    analysis, table = ps.analyze(trials, progress=False), ps.analyze(ps.trial_effects(trials), progress=False)
    by_counts, by_table = (each.verdict.answers["prediction"] for each in (analysis, table))
    assert analysis.verdict.evidence == level and table.verdict.evidence == {"useless": "none"}.get(kind, "predictive")
    assert (by_counts.answer == "yes") == (by_table.answer == "yes")
    assert by_counts.numbers == by_table.numbers or kind == "useless"
    assert analysis.association.summary().equals(ps.association(trials).summary())
    assert ("not valid" in analysis.verdict.headline.partition(".")[0]) == (kind != "valid")  # a refutation is first
    assert ps.analyze_many(trials.counts[None], progress=False)["evidence"].tolist() == [level]


@pytest.mark.parametrize(
    ("arm", "answer", "opposed"),
    [
        ([[60, 20], [20, 60]], "yes", False),
        ([[20, 60], [60, 20]], "yes", True),
        ([[60, 0], [10, 50]], "yes", False),  # no pair is discordant, so gamma has no interval
        ([[2, 0], [0, 1]], "unknown", None),
        ([[40, 40], [40, 40]], "unknown", None),
    ],
)
def test_a_surrogate_is_prognostic_if_its_association_within_arms_excludes_zero(arm, answer, opposed):
    ruling = prognosis(ps.association(ps.Trials([[arm, arm]])))
    assert (ruling.answer, ruling.reason.values.get("opposed")) == (answer, opposed)


def test_an_association_between_arms_alone_is_not_prognostic():
    control, treated = np.outer([0.8, 0.2], [0.8, 0.2]), np.outer([0.2, 0.8], [0.2, 0.8])
    assert prognosis(ps.association(ps.Trials([[1000 * control, 1000 * treated]]))).answer == "unknown"


def test_two_measurements_are_prognostic_without_a_copula():
    assert prognosis(ps.association(ps.example_patients(kind="marker"))).answer == "yes"


def test_the_intention_to_treat_effect_weights_the_trials_by_size():
    large = [[[300, 200], [150, 350]], [[240, 110], [260, 390]]]  # 0.55 of 1,000 controls, and 0.50 of the treated
    small = [[[11, 3], [2, 4]], [[2, 2], [2, 14]]]  # 0.35 of 20, and 0.80
    trials = ps.Trials([large, small, small])
    estimate, *_ = as_randomised(ps.trial_effects(trials), trials).loc["outcome"]
    assert estimate == pytest.approx((2000 * -0.05 + 80 * 0.45) / 2080)


def test_the_intention_to_treat_effect_counts_a_shared_control_once():
    frame = pd.DataFrame({"trial": "A", "z": np.repeat(list("cpqrs"), 200), "s": [0, 1] * 500, "y": [0, 0, 1, 1] * 250})
    patients = ps.Patients.from_frame(frame, control="c", treated=list("pqrs"), shared_control="model")
    _, _, upper = as_randomised(ps.trial_effects(patients), patients).loc["outcome"]
    assert upper == pytest.approx(1.96 * np.sqrt(0.25 / 200 + 0.25 / 800), rel=0.01)


@pytest.mark.parametrize(
    ("name", "level"), [("effects_v2", "predictive"), ("analysis_v2", "none"), ("analysis_v1", "none")]
)
def test_an_older_verdict_gets_the_level_that_its_own_answers_show(name, level):
    analysis = saved_result(name)
    assert (analysis.verdict.evidence, analysis.verdict.prognostic) == (level, None)
    assert analysis.to_dict()["verdict"]["evidence"] == level
