"""Principal scores against published values, against closed forms, and against the jackknife."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from weighting.cases import frame, read, survivors

import psjax as ps

COVARIATES = "age + copd + dm + heartd + race + renal + sex + liverd"
pytestmark = pytest.mark.filterwarnings("ignore:A working model predicts")


@pytest.fixture(scope="module")
def flu(data_dir):
    columns = {"treatment": "assign", "surrogate": "receive", "outcome": "outcome"}
    return ps.read_patients(data_dir / "flu.csv", trial=False, covariates=COVARIATES, **columns)


@pytest.fixture(scope="module")
def weighted():
    return ps.principal_scores(read(frame()))


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("weighting", [-0.0466259, -0.0166239, -0.0061187]),
        ("regression", [-0.0461420, -0.0149633, -0.0060646]),
        ("multiply_robust", [-0.0469340, -0.0155482, -0.0062041]),
    ],
)
def test_the_influenza_trial_gives_the_values_of_the_r_package_pace(flu, method, expected):
    table = ps.principal_scores(flu, method=method).summary()
    assert list(table.index) == ["always", "helped", "never"]
    np.testing.assert_allclose(table["estimate"], expected, atol=1e-7)


def by_hand(table, outcome, difference=(0, 0), odds_ratio=None):
    """The effects with one binary covariate, for which every working model is saturated."""
    totals, shares = np.zeros((2, 4)), np.zeros(4)
    for _, cell in table.groupby("w"):
        control, treated = cell.groupby("z")["s"].mean()
        always = control
        if odds_ratio:
            b = 1 + (odds_ratio - 1) * (control + treated)
            always = (b - (b**2 - 4 * odds_ratio * (odds_ratio - 1) * control * treated) ** 0.5) / (2 * odds_ratio - 2)
        scores = np.array([always, treated - always, 1 - treated - control + always, control - always])
        means = cell.groupby(["z", "s"])[outcome].mean()
        by_stratum = np.array([[means[0, s] for s in (1, 0, 0, 1)], [means[1, s] for s in (1, 1, 0, 0)]])
        by_stratum[0, [1, 2]] += difference[0] * (np.array([1, 0]) - scores[1] / (1 - control))
        by_stratum[1, [1, 0]] += difference[1] * (np.array([1, 0]) - scores[1] / treated)
        totals, shares = totals + len(cell) * scores * by_stratum, shares + len(cell) * scores
    kept = 4 if odds_ratio else 3
    return (totals[1] - totals[0])[:kept] / shares[:kept]


@pytest.mark.parametrize("method", ["weighting", "regression", "multiply_robust"])
def test_saturated_models_give_the_closed_form(method):
    table = frame()
    found = ps.principal_scores(read(table, covariates="w"), method=method).summary()["estimate"]
    kept = slice(1, 2) if method == "weighting" else slice(None)  # it divides the others by an unadjusted share
    np.testing.assert_allclose(found[kept], by_hand(table, "y")[kept], atol=1e-8)


@pytest.mark.slow
def test_departures_give_the_closed_form():
    table = frame()
    result = ps.principal_scores(read(table, covariates="w"))
    np.testing.assert_allclose(
        result.sensitivity(difference=[0.1, -0.3]).summary().loc[0.1, "estimate"],
        by_hand(table, "y", (-0.1, 0.1)),
        atol=1e-8,
    )
    np.testing.assert_allclose(
        result.sensitivity(odds_ratio=3).summary().loc[3, "estimate"], by_hand(table, "y", odds_ratio=3), atol=1e-8
    )
    wide, narrow = (result.sensitivity(difference=values).summary().loc[0.1] for values in ([0.1, -0.3], 0.1))
    pd.testing.assert_frame_equal(wide, narrow)
    cells = table.groupby(["w", "z"])[["y", "s"]].mean()
    effect, gain = (cells.xs(1, level="z") - cells.xs(0, level="z")).T @ table["w"].value_counts(normalize=True)
    found = result.sensitivity(exclusion=0.02).summary()["estimate"]
    np.testing.assert_allclose(found, [effect / gain, (effect - 0.02 * (1 - gain)) / gain], atol=1e-8)


def test_the_interval_reaches_zero_at_the_tipping_point(weighted):
    excludes_zero, point = weighted.sensitivity().tipping_points().loc["helped"]
    assert excludes_zero and point < 0
    assert weighted.sensitivity(difference=point).summary().at[(point, "helped"), "lower"] == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "outcome"),
    # Weighting centres a score first. That adds no variance where it is consistent, and does in these few rows.
    [
        *itertools.product(["regression", "multiply_robust"], ["y", "score", "events"]),
        ("weighting", "y"),
        ("weighting", "events"),
    ],
)
@pytest.mark.filterwarnings("ignore:After weighting")  # no working model is right for these few rows
def test_the_sandwich_is_the_infinitesimal_jackknife(method, outcome):
    table = frame(48, seed=3).assign(n=50.0)
    table.loc[[0, 1, 2], "score"] = np.nan

    def summary(counts):
        patients = read(table.assign(n=counts), outcome, covariates="x", count="n")
        return ps.principal_scores(patients, method=method).summary()

    centre = summary(table["n"])
    moves = [(summary(table["n"] + 0.01 * (table.index == row)) - centre)["estimate"] / 0.01 for row in table.index]
    np.testing.assert_allclose(centre["se"], np.sqrt(50 * np.square(moves).sum(axis=0)), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["survival", "rmst"])
def test_without_informative_covariates_survival_is_compared_by_kaplan_meier(scale):
    table = pd.concat([frame(600).assign(w=value) for value in (0, 1)])
    table["time"] = table["time"].round(1) + 0.1
    found = ps.principal_scores(read(table, "time", covariates="w"), at=1, scale=scale).means()["estimate"]
    for (z, s), stratum in {(0, 1): "always", (1, 1): "helped", (0, 0): "helped", (1, 0): "never"}.items():
        group, curve, area, last = table.query(f"z == {z} and s == {s}"), 1.0, 0.0, 0.0
        for time in np.unique(group["time"][group["time"] <= 1 + 1e-9]):
            area, last = area + curve * (time - last), time
            curve *= 1 - group["died"][group["time"] == time].sum() / (group["time"] >= time).sum()
        assert found[z, stratum] == pytest.approx(curve if scale == "survival" else area + curve * (1 - last), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["weighting", "multiply_robust"])
def test_the_origin_and_the_unit_of_a_score_do_not_matter(method):
    table = frame()
    plain, moved = (
        ps.principal_scores(read(table.assign(score=score), "score"), method=method).summary()
        for score in (table["score"], 1e6 + 1000 * table["score"])
    )
    np.testing.assert_allclose(moved, 1000 * plain, rtol=1e-6)


def test_recoding_the_surrogate_reverses_the_direction_of_monotonicity(weighted):
    table = frame()
    with pytest.warns(ps.DataWarning, match="taken in that direction"):
        recoded = ps.principal_scores(read(table.assign(s=1 - table["s"])))
    assert recoded.moved == "harmed"
    np.testing.assert_allclose(recoded.summary().loc[["never", "harmed", "always"]], weighted.summary(), atol=1e-8)


def test_a_one_sided_design_has_two_strata_and_need_not_record_s_under_control():
    table = frame().eval("s = s * z")
    recorded, blank = (
        ps.principal_scores(read(each)) for each in (table, table.assign(s=table["s"].where(table["z"] == 1)))
    )
    assert list(recorded.summary().index) == list(recorded.shares().index) == ["helped", "never"]
    pd.testing.assert_frame_equal(recorded.summary(), blank.summary())
    with pytest.raises(ps.DataError, match="monotonicity holds by design"):
        recorded.sensitivity(odds_ratio=2)


def test_a_truncated_endpoint_has_the_same_effect_in_always_and_no_other(weighted):
    result = ps.principal_scores(survivors(frame()))
    pd.testing.assert_frame_equal(result.summary(), weighted.summary().loc[["always"]])
    assert list(result.shares().index) == ["always", "helped", "never"]
    with pytest.raises(ps.DataError, match="only always has an effect"):
        result.sensitivity(exclusion=0.1)


def test_trials_with_unequal_allocation_are_adjusted_for():
    table = frame(20_000, n_trials=2, shift=1)
    table = table[(table["z"] == table["trial"]) | (table.index % 10 < 2)]
    table = table.assign(y=np.where(table["trial"] == 1, table.index % 7 > 0, table.index % 7 == 0))
    found = ps.principal_scores(read(table)).summary()
    assert (abs(found["estimate"]) < 3 * found["se"]).all() and table.groupby("z")["y"].mean().diff()[1] > 0.4


def test_weights_balance_the_covariates_and_cost_some_patients(weighted):
    table = weighted.balance()
    assert abs(table.at[("x", "helped"), "before"]) > 0.4 > 0.1 > table["after"].abs().max()
    assert weighted.negative_share == 0
    rows = frame()
    counts, rates = rows.groupby(["z", "s", "w"]).size(), rows.groupby(["z", "w"])["s"].mean()
    weights = (rates[1] - rates[0]) * rows.groupby("w").size() / counts[0, 0]
    found = ps.principal_scores(read(rows, covariates="w")).effective_sizes.at["helped", "control"]
    assert found == pytest.approx((counts[0, 0] @ weights) ** 2 / (counts[0, 0] @ weights**2))


def test_a_subgroup_that_defies_monotonicity_is_counted():
    table = frame(4000)
    defying = table["x"] > 0.8
    table = table.assign(w=1 * defying, z=table["z"].where(~defying, 1 - table["z"]))
    with pytest.warns(ps.DataWarning):
        result = ps.principal_scores(read(table))
    assert result.negative_share == pytest.approx(defying.mean())
    assert [each.code for each in result.warnings][:2] == ["monotonicity_refuted", "negative_scores"]
    assert result.warnings[0].values["subgroup"] == "patients with a high w"
    assert result.sensitivity(ratio=True).summary()["se"].max() < 0.2


def test_a_surrogate_that_is_missing_according_to_the_endpoint_is_weighted_for():
    table = frame(20_000)
    lost = (table["z"] == 1) & (table["y"] == 1) & (table.index % 5 < 2)
    whole, partial = (
        ps.principal_scores(read(each)).summary() for each in (table, table.assign(s=table["s"].mask(lost)))
    )
    assert (abs(partial["estimate"] - whole["estimate"]) < 1.5 * whole["se"]).all()


@pytest.mark.slow
def test_the_complier_effect_is_the_same_by_every_estimator_and_choice_of_strata():
    patients = read(frame().eval("score = score.where(x < 1 or index % 2 == 0)", engine="python"), "score")
    found = [
        ps.principal_scores(patients, **options).sensitivity(exclusion=0.1).summary()
        for options in ({}, {"method": "weighting"}, {"strata": "helped"})
    ]
    for other in found[1:]:
        pd.testing.assert_frame_equal(other, found[0])


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: read(frame(), covariates=None), "these data have none"),
        (lambda: ps.example_trials(), "these data have none"),
        (
            lambda: read(frame().eval("x = s + x / 100")),
            "separation in the model of the surrogate in the control arm.* x",
        ),
        (lambda: read(frame().eval("w = y * w")), "separation in the model of the endpoint.* w"),
        (lambda: read(frame().eval("w = z")), "separation in the model of assignment"),
        (lambda: read(frame().assign(y=0), outcome_negative=0), "is 0 for every patient"),
        (lambda: read(frame(shift=0.1)), r"too small.*strata=\['always', 'never'\]"),
        (lambda: read(frame().query("z == 1 or s == 0 or index < 12")), "The effect in always is not estimated"),
        (
            lambda: read(frame().eval("y = y.where(z == 0 or s == 1)", engine="python")),
            "Only 0 of the patients of the treated",
        ),
    ],
)
def test_data_that_cannot_give_principal_scores_are_refused_with_the_cause(make, message):
    with pytest.raises(ps.DataError, match=message):
        ps.principal_scores(make())


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
def test_the_other_strata_can_be_estimated_beside_an_empty_one():
    assert list(ps.principal_scores(read(frame(shift=0.1)), strata=["never", "always"]).summary().index) == [
        "always",
        "never",
    ]


def test_bad_options_are_refused(weighted):
    for options in (
        {"ratio": 0},
        {"difference": []},
        {"odds_ratio": "2"},
        {"ratio": 2, "difference": 1},
        {"arms": "all"},
    ):
        with pytest.raises(ValueError, match=r"Pass|Vary"):
            weighted.sensitivity(**options)
    with pytest.raises(ps.IdentificationError, match="at least 2 trials"):
        weighted.compare()


@pytest.mark.slow
def test_a_saved_result_keeps_its_sensitivity_analyses_and_no_patient(weighted, tmp_path):
    weighted.save(tmp_path / "scores.nc")
    loaded = ps.load(tmp_path / "scores.nc")
    assert str(loaded) == str(weighted) == str(pickle.loads(pickle.dumps(weighted)))
    assert not isinstance(loaded.trials, ps.Patients)
    for name in ("difference", "odds_ratio", "exclusion"):
        assert str(loaded.sensitivity(**{name: True})) == str(weighted.sensitivity(**{name: True}))
    with pytest.raises(ps.DataError, match="saved without them"):
        loaded.sensitivity(difference=0.123)
