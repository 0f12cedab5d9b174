"""The predictiveness curve, and the answers that `analyze` draws from it."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from surrogate.whole.made import THREE_ARMS, frame, read

import psjax as ps

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
GAINS = np.linspace(0, 2, 12)


def exact(benefit, gains=GAINS, within=0.8, levels=0 * GAINS, size=400):
    """Trials whose estimated effects are exactly `gains` and `benefit`, and whose slope within arms is `within`."""
    s = scipy.stats.norm.ppf((np.arange(size) + 0.5) / size)
    y = within * s + 0.6 * (-1.0) ** np.minimum(np.arange(size), np.arange(size)[::-1])
    arms = [
        pd.DataFrame({"trial": trial, "z": z, "marker": level + s + z * gain, "score": y + z * effect})
        for trial, (gain, effect, level) in enumerate(zip(gains, benefit, levels, strict=True))
        for z in (0, 1)
    ]
    return pd.concat(arms, ignore_index=True)


def curve_of(table, surrogate="marker", outcome="score"):
    return ps.predictiveness(read(surrogate, outcome, table), method="reml")


def test_the_slope_across_trials_is_free_of_the_confounding_within_them():
    curve = curve_of(exact(0.1 + 0.3 * GAINS))
    found = curve.summary()
    assert found["estimate"][["direct", "slope", "within_slope"]].tolist() == pytest.approx([0.1, 0.3, 0.8], abs=0.005)
    assert curve.band([0, 1.5])["estimate"].tolist() == pytest.approx([0.1, 0.55], abs=0.005)
    assert curve.tipping_point() == found.at["slope", "lower"] and not curve.warnings


def test_a_variable_in_which_lower_is_better_gives_the_same_curve():
    table = exact(0.1 + 0.3 * GAINS + 0.05 * np.sin(9 * GAINS))
    plain = curve_of(table)
    for name, role in (("marker", "surrogate"), ("score", "outcome")):
        turned = curve_of(table.assign(**{name: -table[name]}), **{role: ps.Continuous(name, better="lower")})
        for read_off in (ps.Predictiveness.summary, ps.Predictiveness.checks, lambda curve: curve.moved):
            assert read_off(turned).to_numpy() == pytest.approx(read_off(plain).to_numpy(), abs=2e-3)


def test_the_checks_find_a_bend_and_a_trend_in_the_level():
    wobble, levels = 0.02 * np.sin(9 * GAINS), np.cos(7 * GAINS)
    bent = curve_of(exact(0.4 * GAINS**2 + wobble, levels=levels))
    shifted = curve_of(exact(0.3 * GAINS + 0.25 * levels + wobble, levels=levels))
    assert bent.checks().at["curvature", "estimate"] == pytest.approx(0.4, abs=0.05)
    assert shifted.checks().at["level", "estimate"] == pytest.approx(0.25, abs=0.05)
    for curve, check in ((bent, "curvature"), (shifted, "level")):
        assert [each.values["check"] for each in curve.warnings if each.code == "line_doubted"] == [check]


def test_the_share_of_patients_who_improve_is_that_of_two_normal_variables():
    moved = curve_of(exact(0 * GAINS, gains=0.5 + 0 * GAINS, levels=5 * GAINS)).moved
    expected = scipy.stats.norm.cdf(0.5 / np.sqrt(2 - 2 * moved.index.to_numpy()))
    assert moved["improved"].to_numpy() == pytest.approx(expected, abs=0.01)


def test_trials_with_one_effect_on_the_surrogate_give_no_slope():
    curve = ps.predictiveness(read("marker", "score", exact(0.3 + 0 * GAINS, gains=0.5 + 0 * GAINS)))
    assert not curve.estimable and curve.summary()["estimate"][["direct", "slope"]].isna().all()
    assert np.isnan(curve.tipping_point()) and "not estimable" in str(curve)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "conclusion", "code", "answers"),
    [
        ({"benefit": 0.5 * GAINS}, "inconclusive", "curve_supports", ["yes", "yes"]),
        ({"benefit": 0.6 + 0.5 * GAINS}, "invalid", "necessity_refuted", ["no", "yes"]),
        ({"benefit": 0 * GAINS}, "invalid", "slope_refuted", ["yes", "no"]),
        ({"benefit": -0.5 * GAINS}, "paradox", "paradox_on_average", ["yes", "no"]),
        ({"benefit": 0.5 * GAINS**2}, "inconclusive", "curve_rises", ["unknown", "yes"]),
        ({"benefit": 0 * GAINS, "gains": 0 * GAINS + 1}, "undetermined", "slope_not_estimable", ["unknown"] * 2),
        (
            {"benefit": 0.5 * GAINS, "gains": -GAINS, "within": -0.8},
            "undetermined",
            "direction_reversed",
            ["unknown"] * 2,
        ),
    ],
)
def test_the_answers_follow_the_curve_and_never_reach_valid(table, conclusion, code, answers):
    verdict = ps.analyze(read("marker", "score", exact(**table)), margin=0.15, progress=False).verdict
    assert (verdict.conclusion, verdict.coded_headline.code) == (conclusion, code)
    assert [verdict.answers[name].answer for name in ("necessity", "sufficiency")] == answers
    warned = "dose_unchecked" in [caveat.code for caveat in verdict.coded_caveats]
    assert warned == (code != "slope_not_estimable")  # without a slope, there is nothing for the dose to explain


def test_two_trials_get_the_association_and_no_curve():
    patients = read("marker", "score", frame().query("trial < 2"))
    analysis = ps.analyze(patients, progress=False)
    assert analysis.verdict.coded_headline.code == "too_few_for_a_curve" and analysis.predictiveness is None
    assert analysis.association.summary().at["r2", "lower"] > 0.3
    with pytest.raises(ps.IdentificationError):
        ps.predictiveness(patients)


def test_censoring_does_not_flatten_the_slope_within_trials():
    first = frame(3, 3000).pfs
    end = 1 + np.arange(len(first)) * 0.6180339887 % 1 * 30
    times = {"pfs": np.minimum(first, end), "progressed": first <= end, "score": 2 * np.minimum(first, 15)}
    curve = ps.predictiveness(read("pfs", "score", frame(3, 3000).assign(**times)), at=15, method="reml")
    assert curve.summary().at["within_slope", "estimate"] == pytest.approx(2)
    spread = np.minimum(first, 15).groupby([frame(3, 3000).trial, frame(3, 3000).z]).var().mean() ** 0.5
    assert curve.surrogate_sd == pytest.approx(spread, rel=0.02)


def test_an_arm_without_an_effect_leaves_the_other_arm_of_its_trial():
    table = frame().query("trial == 0 or arm != 'high'")
    table = table.assign(score=table.score.mask(table.arm == "high"))
    curve = ps.predictiveness(read("marker", "score", table, missing="keep", **THREE_ARMS), method="reml")
    assert curve.trial_level.effects.labels[:2] == ("0: low", "1")
    assert curve.levels[1] == pytest.approx(table.query("trial == 1").marker.mean())


def test_three_trials_far_from_a_gain_of_zero_cannot_refute_necessity():
    gains = np.array([1.0, 1.5, 2.0])
    patients = read("marker", "score", exact(2 + 0.5 * gains, gains, levels=0 * gains, size=4000))
    answer = ps.analyze(patients, progress=False).verdict.answers["necessity"]
    assert (answer.answer, answer.coded_reason.code) == ("unknown", "intercept_unchecked")
