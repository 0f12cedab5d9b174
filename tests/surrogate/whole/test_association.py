"""The association within patients, against closed forms, SciPy, and patients drawn from known copulas."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from surrogate.whole.made import THREE_ARMS, frame, read

import psjax as ps
from psjax.surrogate.association.copulas import COPULAS

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")


def test_the_copulas_are_those_of_the_textbooks():
    u, v = np.array([0.05, 0.3, 0.6, 0.99]), np.array([0.5, 0.35, 0.1, 0.9])
    both = COPULAS["plackett"].cdf(u, v, np.log(5))
    assert both * (1 - u - v + both) / ((u - both) * (v - both)) == pytest.approx(5)
    assert COPULAS["plackett"].spearman_rho(np.log(5)) == pytest.approx(6 / 4 - 10 * np.log(5) / 16)
    assert COPULAS["clayton"].cdf(u, v, np.log(3)) == pytest.approx((u**-2 + v**-2 - 1) ** -0.5)
    assert COPULAS["hougaard"].cdf(u, v, np.log(2)) == pytest.approx(np.exp(-np.hypot(np.log(u), np.log(v))))
    normal = scipy.stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf(scipy.stats.norm.ppf([u, v]).T)
    assert np.asarray(COPULAS["gaussian"].cdf(u, v, np.arctanh(0.8))) == pytest.approx(normal, abs=1e-5)


@pytest.mark.parametrize("name", COPULAS)
def test_kendalls_tau_is_four_times_the_mean_of_the_copula_less_one(name):
    edges = np.linspace(1e-6, 1 - 1e-6, 201)
    cdf = np.asarray(COPULAS[name].cdf(*np.meshgrid(edges, edges), 0.7))
    mass, height = (
        np.diff(np.diff(cdf, axis=0), axis=1),
        (cdf[1:, 1:] + cdf[:-1, :-1] + cdf[1:, :-1] + cdf[:-1, 1:]) / 4,
    )
    assert COPULAS[name].kendall_tau(0.7) == pytest.approx(4 * (mass * height).sum() - 1, abs=5e-4)


def test_two_measurements_have_scipys_rank_correlations_and_the_residuals_r_squared():
    half = frame().query("trial == 0 and z == 1")
    both = pd.concat([half, half.assign(z=0, marker=half.marker - 3, score=half.score + 9)])
    found = ps.association(read("marker", "score", both)).summary()["estimate"]
    line = scipy.stats.linregress(half.marker, half.score)
    assert found["kendall_tau"] == pytest.approx(scipy.stats.kendalltau(half.marker, half.score).statistic)
    assert found["spearman_rho"] == pytest.approx(scipy.stats.spearmanr(half.marker, half.score).statistic, abs=0.01)
    assert found[["slope", "r2"]].tolist() == pytest.approx([line.slope, line.rvalue**2])


@pytest.mark.slow
def test_a_table_with_one_odds_ratio_gives_it_back_with_woolfs_interval():
    arm = np.array([[400, 100], [200, 300]])
    found = ps.association(ps.Trials([[arm, arm.T], [arm.T, arm]])).summary().loc["odds_ratio"]
    reach = 1.96 * np.sqrt((1 / arm).sum() / 4)
    assert found.tolist() == pytest.approx(6 * np.exp([0, -reach, reach]), rel=0.01)


@pytest.mark.slow
def test_censored_times_with_a_gamma_frailty_choose_claytons_copula_and_its_tau():
    rng, n = np.random.default_rng(1), 4000
    trial, z = np.arange(n) // 1000, np.arange(n) % 2
    chances = (1 + rng.exponential(size=(2, n)) / rng.gamma(1 / 2, size=n)) ** (-1 / 2)  # tau is 2 / (2 + 2)
    first, second = (-np.log(chances) * np.exp(0.3 * trial * z)) ** (1 / 1.4)
    end = rng.uniform(0.3, 3, n)
    columns = {"pfs": np.minimum(first, end), "progressed": first < end, "os": np.minimum(second, end)}
    table = pd.DataFrame({"trial": trial, "z": z, "died": second < end, **columns})
    link = ps.association(read("pfs", "os", table), copula="best")
    estimate, lower, upper = link.summary().loc["kendall_tau"]
    assert link.copula == "clayton" and lower < 0.5 < upper and upper - lower < 0.05
    assert link.compare()["delta_aic"].iloc[1] > 10 and link.compare().at["clayton", "estimate"] == estimate
    assert (abs(link.effects.outcome + 0.3 * np.arange(4)) < 3 * link.effects.outcome_se).all()


@pytest.mark.slow
def test_a_strained_copula_says_why():
    same = frame().assign(pfs=lambda table: table.os.where(table.index % 2 == 0, table.pfs))
    same["progressed"] = same.died.where(same.index % 2 == 0, same.progressed)
    assert "times_coincide" in [warning.code for warning in ps.association(read("pfs", "os", same)).warnings]
    late = frame().assign(responded=lambda table: table.responded * (table.os > 8))
    assert "guarantee_time" in [warning.code for warning in ps.association(read("responded", "os", late)).warnings]
    assert not ps.association(read("responded", ps.Survival("os", event="died", assessed=8), late)).warnings


def test_tied_measurements_have_tau_b_and_the_rho_of_mid_ranks():
    half = frame().query("z == 1").round({"marker": 0, "score": 0})
    found = ps.association(read("marker", "score", pd.concat([half, half.assign(z=0)]).assign(trial=0))).summary()
    tau, rho = (each(half.marker, half.score).statistic for each in (scipy.stats.kendalltau, scipy.stats.spearmanr))
    assert found["estimate"][["kendall_tau", "spearman_rho"]].tolist() == pytest.approx([tau, rho], abs=2e-3)


@pytest.mark.slow
def test_differences_between_treated_arms_are_no_association():
    shift = frame().arm.map({"control": 0, "low": 0.5, "high": 3})
    table = frame().assign(marker=frame().age + shift, score=np.roll(frame().age, 500) + shift)
    link = ps.association(read("marker", "score", table, **THREE_ARMS), copula="gaussian")
    assert link.summary().at["kendall_tau", "lower"] < 0 < link.summary().at["kendall_tau", "upper"]


@pytest.mark.slow
def test_a_count_whose_exposure_is_the_other_time_is_doubted():
    link = ps.association(read("attacks", "os", frame().assign(years=frame().os / 12)))
    assert [warning.code for warning in link.warnings] == ["exposure_varies"]
