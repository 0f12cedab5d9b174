import dataclasses

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from support import MONOTONE, PAPER, plain_cells

import psjax as ps

SCENARIO = ps.paper_scenarios()[5]  # monotone, 3 trials of 500


@pytest.fixture(scope="module")
def result():
    return ps.study(SCENARIO, replicates=200, chunk_size=96)


def test_the_papers_scenarios():
    scenarios = ps.paper_scenarios()
    assert len({scenario.name for scenario in scenarios}) == 36 and {each.n for each in scenarios} == {100, 200, 500}
    assert [len(each.alpha) for each in scenarios[::3]] == [2, 3, 5, 3, 4, 5, 3, 3, 3, 3, 3, 3]
    np.testing.assert_allclose(scenarios[9].params.pi, PAPER.pi, rtol=1e-14)
    np.testing.assert_allclose(scenarios[-1].truth, [0.3, 0.4, 0.5, 0.3])
    np.testing.assert_allclose(scenarios[-1].params.ace, scenarios[-1].truth + np.array([[0.1], [0], [-0.1]]))


def test_simulated_counts_follow_the_model():
    counts = ps.simulate(ps.Scenario(ps.Model(), PAPER, alpha=(0.4, 0.5, 0.6), n=(100, 200, 300)), replicates=400)
    arms = np.array([[60, 40], [100, 100], [120, 180]])
    expected = 400 * arms[..., None, None] * plain_cells(PAPER.pi, PAPER.delta)
    assert (counts.sum(axis=(1, 2, 3, 4)) == 600).all()
    assert scipy.stats.chisquare(counts.sum(axis=0).ravel(), expected.ravel()).pvalue > 1e-3


def test_a_replicate_depends_on_the_seed_scenario_and_index_alone(result):
    counts = ps.simulate(SCENARIO, replicates=200)
    np.testing.assert_array_equal(ps.simulate(dataclasses.replace(SCENARIO, name="renamed"), replicates=3), counts[:3])
    assert (ps.simulate(SCENARIO, replicates=3, seed=1) != counts[:3]).any()
    np.testing.assert_allclose(result.to_frame().estimate, ps.fit_many(counts, SCENARIO.model).ace.values.ravel())


def test_the_summary_is_that_of_the_replicates(result):
    rows, line = result.to_frame().xs("helped", level="stratum"), result.summary().loc[SCENARIO.name, "helped"]
    error = rows.estimate - 0.4
    assert (line.bias, line.bias_se, line.rmse) == pytest.approx(
        (error.mean(), error.std() / 200**0.5, (error**2).mean() ** 0.5)
    )
    assert line.coverage == ((rows.lower <= 0.4) & (rows.upper >= 0.4)).mean()
    assert (line.replicates, line.failures) == (200, 0) and line.ess_median >= 400
    # A well-identified design: no bias, nominal coverage, and intervals as wide as the errors.
    assert abs(line.bias) < 4 * line.bias_se and abs(line.coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 200)
    assert abs(line.width / 3.92 - line.rmse) < 4 * line.rmse_se


@pytest.mark.slow
def test_a_hierarchical_model_is_scored_by_its_posterior_median():
    table = ps.study(ps.Scenario(ps.Model(sigma=0.2), PAPER), replicates=4).to_frame()
    pd.testing.assert_series_equal(table.estimate, table["median"], check_names=False)


def test_failures_stay_in_the_table():
    with pytest.warns(ps.ConvergenceWarning, match="5 of 5"):
        summary = ps.study(SCENARIO, replicates=5, draws=20).summary()
    assert (summary.failures == 5).all() and summary.notna().all(axis=None)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ps.study([SCENARIO, SCENARIO]), "its own name"),
        (lambda: ps.study([]), "no scenarios"),
        (lambda: ps.study(ps.Scenario(ps.Model(), ps.Params(PAPER.pi[:2], PAPER.delta))), "at least 3 trials"),
        (lambda: ps.Scenario(ps.Model(), PAPER, alpha=(0.5, 0.5)), "one number or 3"),
        (lambda: ps.Scenario(ps.Model(), PAPER, truth=(0.1, 0.2)), "for each of always"),
    ],
)
def test_bad_requests(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_plan_shows_widths_falling_as_the_root_of_n_and_power_rising():
    valid = ps.Params(MONOTONE.pi, [[0.9, 0.2, 0.1, 0.5], [0.9, 0.8, 0.1, 0.5]])
    table = ps.plan(ps.Scenario(ps.Model(monotone=True), valid), n=(400, 25_600), replicates=48).summary()
    small, large = table.iloc[0], table.iloc[1]
    assert small.width_helped / large.width_helped == pytest.approx(8, rel=0.05)
    assert small.power_necessity < 0.2 and large.power_necessity == large.power_both == small.power_sufficiency == 1
    direct = ps.plan(SCENARIO, n_trials=3, replicates=16).summary().iloc[0]  # its effect in always is 0.3
    assert direct.power_necessity == 0
