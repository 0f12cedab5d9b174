"""Each trial's effects on a whole surrogate, against R 4 with survival and MASS, and against the jackknife."""

import numpy as np
import pandas as pd
import pytest
from surrogate.whole.made import GRADES, THREE_ARMS, frame, read

import psjax as ps

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
FIGURES = ("surrogate", "outcome", "surrogate_se", "outcome_se", "correlation")


def figures(effects, trial=3):
    return [getattr(effects, name)[trial] for name in FIGURES]


@pytest.mark.parametrize(
    ("ties", "expected"),
    [
        ("breslow", [-0.5775887, -0.5778412, 0.1703393, 0.17608, 0.7921364]),
        ("efron", [-0.6057997, -0.5915543, 0.1796073, 0.1813967, 0.794967]),
    ],
)
def test_hazard_ratios_are_those_of_coxph_with_robust_errors(ties, expected):
    effects = ps.trial_effects(read("pfs", "os"), scale="hazard_ratio", ties=ties)
    assert figures(effects) == pytest.approx(expected, abs=2e-6)


def test_restricted_means_are_those_of_survfit():
    found = figures(ps.trial_effects(read("pfs", "os"), scale="rmst", at=24))
    assert found[:2] == pytest.approx([4.432692, 4.565873], abs=2e-6)
    assert found[2:4] == pytest.approx([1.132098, 1.163413], rel=0.01)  # survfit divides by n, and not n - 1


def test_proportional_odds_are_those_of_polr_and_a_ratio_of_rates_that_of_glm():
    found = figures(ps.trial_effects(read("grade", "attacks"), scale="ratio", surrogate_scale="odds_ratio"))
    assert found[:2] == pytest.approx([1.744794, -0.7333629], abs=2e-5)


@pytest.mark.parametrize(
    ("pair", "scales"),
    [
        (("grade", "attacks"), {"scale": "ratio", "surrogate_scale": "odds_ratio"}),
        (("marker", "os"), {"scale": "rmst", "at": 24}),
        (("pfs", "cured"), {"scale": "odds_ratio", "surrogate_scale": "rmst", "at": 12}),
    ],
)
def test_the_errors_and_their_correlation_are_near_the_jackknifes(pair, scales):
    one = frame().query("trial == 3")
    without_each = pd.concat(one.drop(row).assign(trial=row) for row in one.index)
    whole, left_out = (ps.trial_effects(read(*pair, table), **scales) for table in (one, without_each))
    covariance = np.cov(left_out.surrogate, left_out.outcome, ddof=0) * (len(one) - 1)
    errors = covariance.diagonal() ** 0.5
    assert figures(whole, 0)[2:] == pytest.approx([*errors, covariance[0, 1] / errors.prod()], rel=0.04)


def test_adjusting_for_a_prognostic_covariate_comes_near_lins_estimator_and_smaller_errors():
    patients = read("marker", "score", frame().query("trial == 3"), covariates="age")
    adjusted, plain = (figures(ps.trial_effects(patients, adjust=adjust), 0) for adjust in (None, False))
    assert adjusted[:2] == pytest.approx([1.111108, 0.7860877], abs=0.02 * min(adjusted[2:4]))
    assert adjusted[2] < 0.8 * plain[2] and adjusted[3] < 0.8 * plain[3]


def test_a_row_with_a_count_stands_for_as_many_patients():
    table = frame().assign(n=1 + np.arange(len(frame())) % 2)
    counted, repeated = read("pfs", "os", table, count="n"), read("pfs", "os", frame().loc[table.index.repeat(table.n)])
    for ties in ("breslow", "efron"):
        first, second = (ps.trial_effects(each, scale="hazard_ratio", ties=ties) for each in (counted, repeated))
        assert figures(first) == pytest.approx(figures(second), rel=1e-6)


def test_categories_count_by_their_scores():
    effects = ps.trial_effects(read(ps.Ordinal("grade", order=GRADES, scores=[0, 1, 3, 4]), "score"))
    means = frame().grade.map(dict(zip(GRADES, [0, 1, 3, 4], strict=True))).groupby([frame().trial, frame().z]).mean()
    assert effects.surrogate == pytest.approx(means.unstack().diff(axis=1)[1].to_numpy())


def test_arms_that_share_a_control_have_its_covariance_and_the_fit_of_the_whole_matrix():
    """The figures are by REML in R, from the dense covariance in which a trial's true effects correlate by a half."""
    effects = ps.trial_effects(read("marker", "score", **THREE_ARMS))
    controls = frame().query("trial == 0 and z == 0")[["marker", "score"]]
    assert effects.covariance()[:2, 2:4] == pytest.approx(controls.cov().to_numpy() / 60)
    assert not effects.covariance()[:4, 4:].any()
    fitted = ps.trial_level(effects, method="reml").summary()["estimate"]
    names = ["mean_surrogate", "mean_outcome", "sd_surrogate", "sd_outcome", "correlation"]
    assert fitted[names].tolist() == pytest.approx([0.7970764, 0.546526, 0.4479871, 0.350979, 0.7727745], abs=1e-5)


def test_small_centres_are_kept_by_a_shrunken_covariance_and_named_when_left_out():
    centres = read("pfs", "os", frame().assign(trial=np.arange(len(frame())) // 4))
    shrunken = ps.trial_effects(centres, scale="hazard_ratio")
    alone = ps.trial_effects(centres, scale="hazard_ratio", covariance="own")
    assert len(alone) < 0.8 * len(centres) and len(shrunken) > 0.97 * len(centres)
    assert np.isfinite(figures(shrunken, slice(None))).all() and "Firth" in " ".join(shrunken.notes)
    assert 'for lack of a finite ratio, which a difference does not need: "0", "1"' in " ".join(alone.notes)


def test_rare_events_do_not_pool_the_error_of_a_surrogate_that_all_patients_have():
    table = frame().assign(marker=frame().marker * (1 + frame().trial), died=frame().died * (frame().index % 13 == 0))
    shrunken, alone = (
        ps.trial_effects(read("marker", "os", table), scale="hazard_ratio", covariance=kind) for kind in (None, "own")
    )
    assert shrunken.surrogate_se == pytest.approx(alone.surrogate_se)
    assert shrunken.outcome_se != pytest.approx(alone.outcome_se, rel=0.01)


def test_the_pooled_error_of_a_rate_allows_for_exposure():
    table = frame().assign(years=1.0 + 3 * (frame().trial == 5))
    errors = ps.trial_effects(read("attacks", "score", table), covariance="pooled").surrogate_se
    assert errors[5] == pytest.approx(errors[0] / 2)


def test_a_covariate_that_is_constant_in_each_trial_changes_nothing():
    patients = read("pfs", "os", frame().assign(year=1990.1 + frame().trial ** 2 / 7), covariates="year")
    adjusted, plain = (ps.trial_effects(patients, scale="hazard_ratio", adjust=each) for each in (True, False))
    assert adjusted.outcome == pytest.approx(plain.outcome, abs=1e-12)
