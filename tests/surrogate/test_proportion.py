"""The proportion explained, against closed forms."""

import numpy as np
import pytest
from weighting.cases import frame, read, survivors

import psjax as ps


def test_a_binary_surrogate_gives_wang_and_taylors_formula_and_fiellers_interval():
    table = frame()
    result = ps.proportion_explained(read(table, covariates=None))
    groups, arms = table.groupby(["z", "s"])["y"], table.groupby("z")
    means, control = groups.mean(), table.query("z == 0")["s"].value_counts(normalize=True).sort_index()
    overall, residual = arms["y"].mean().diff()[1], control @ (means[1] - means[0])
    summary = result.summary()
    np.testing.assert_allclose(summary["estimate"], [overall, residual, 1 - residual / overall], atol=1e-9)

    def variance(ratio):
        """That of residual - ratio * overall, from each patient's influence."""
        z, s, y = (table[name].to_numpy() for name in "zsy")
        treated = (control / groups.size()[1])[s].to_numpy() * (y - means[1][s].to_numpy())
        treated -= ratio * (y - y[z == 1].mean()) / z.sum()
        controls = (means[1][s].to_numpy() - y - residual + ratio * (y - y[z == 0].mean())) / (1 - z).sum()
        return (np.where(z, treated, controls) ** 2).sum()

    for limit in summary.loc["proportion", ["lower", "upper"]]:
        assert (residual - (1 - limit) * overall) ** 2 / variance(1 - limit) == pytest.approx(1.959964**2, rel=1e-5)
    criteria = result.prentice()
    assert criteria.at["treatment_on_surrogate", "estimate"] == pytest.approx(arms["s"].mean().diff()[1])
    assert criteria["met"].tolist() == [True, True, True, False]


@pytest.mark.slow
def test_a_measurement_that_carries_the_whole_effect_along_a_curve_explains_all_of_it():
    table, rng = frame(20_000), np.random.default_rng(1)
    marker = table["z"] + table["x"] + rng.normal(size=len(table))
    table = table.assign(marker=1000 * marker, score=np.logaddexp(0, marker) + table["x"] + rng.normal(size=len(table)))
    result = ps.proportion_explained(read(table, "score", surrogate=ps.Continuous("marker")))
    estimate, lower, upper = result.summary(level=0.997).loc["proportion"]
    assert lower < 1 < upper and estimate == pytest.approx(1, abs=0.1)
    assert result.prentice().at["treatment_on_surrogate", "estimate"] == pytest.approx(1000, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["events", "time"])
def test_the_overall_effect_on_a_count_or_a_time_is_the_one_as_randomised(outcome, tmp_path):
    patients = read(frame(), outcome, None)
    result = ps.proportion_explained(patients)
    expected = ps.trial_effects(patients, scale={"events": "difference", "time": "survival"}[outcome])
    estimate, lower, upper = result.summary().loc["overall"]
    assert estimate == pytest.approx(expected.outcome[0], abs=0.1 * expected.outcome_se[0])
    assert (upper - lower) / 3.92 == pytest.approx(expected.outcome_se[0], rel=0.03)
    result.save(tmp_path / "proportion.nc")
    assert str(ps.load(tmp_path / "proportion.nc")) == str(result)


def test_the_interval_is_unbounded_when_the_overall_effect_is_in_doubt():
    table = frame()
    with pytest.warns(ps.DataWarning, match="set no limits"):
        result = ps.proportion_explained(read(table.assign(y=table.index % 2), covariates=None))
    assert result.summary().loc["proportion", ["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert "not a principal effect" in str(result)


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
def test_data_without_a_proportion_are_refused():
    table = frame()
    for patients, message in (
        (survivors(table), "exists only where S = 1"),
        (read(table, surrogate=ps.Survival("time", event="died")), "censored time"),
        (read(table.assign(s=table["z"])), "Every treated patient has the same surrogate"),
        (read(table[:14], covariates="x", count=False), "patients with both"),
    ):
        with pytest.raises(ps.DataError, match=message):
            ps.proportion_explained(patients)
