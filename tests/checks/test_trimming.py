"""Bounds for any endpoint, against a linear program, the paper's closed form and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.special
from weighting.cases import frame, read, survivors

import psjax as ps

POTENTIAL = {"always": (1, 1), "helped": (0, 1), "never": (0, 0), "harmed": (1, 0)}  # S(0) and S(1)


def linear_program(table, stratum, sign, monotone):
    """The extreme effect over all joint distributions of the potential outcomes, by Charnes and Cooper's scaling."""
    pairs = table.query("z == 0").merge(table.query("z == 1"), on="w", suffixes=("0", "1"))
    pairs = pairs.query("s1 >= s0") if monotone else pairs
    inside = 1.0 * ((pairs["s0"] == POTENTIAL[stratum][0]) & (pairs["s1"] == POTENTIAL[stratum][1]))
    mass = table["n"] / table.groupby(["w", "z"])["n"].transform("sum") * table.groupby("w")["n"].transform("sum")
    margins = [
        [*(pairs[f"row{z}"] == row), -share] for row, z, share in zip(table["row"], table["z"], mass, strict=True)
    ]
    effects = sign * inside * (pairs["score1"] - pairs["score0"])
    solved = scipy.optimize.linprog([*effects, 0], A_eq=[*margins, [*inside, 0]], b_eq=[*[0] * len(table), 1])
    return sign * solved.fun


def small_table(seed, n_cells):
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([range(n_cells), (0, 1), (0, 1), range(4)], names=["w", "z", "s", "k"]).to_frame(
        False
    )
    chance = (
        np.where(table["s"] == 1, 1, -1) * (np.where(table["z"] == 1, 0.2, -0.15) + 0.1 * table["w"] * (seed % 3 - 1))
        + 0.5
    )
    counts = np.rint(60 * chance * rng.uniform(0.8, 1.2, len(table)))
    scores = rng.normal(3 * table["w"], 1).round(0 if seed % 2 else 2)
    return table.assign(trial=1, row=range(len(table)), n=counts, score=scores)


@pytest.mark.parametrize("monotone", [True, False])
@pytest.mark.parametrize("n_cells", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_equal_a_linear_programs(seed, n_cells, monotone):
    table = small_table(seed, n_cells)
    found = ps.bounds(read(table, "score", "C(w)" if n_cells > 1 else None, count="n"), monotone=monotone).loc["1"]
    assert list(found.index) == list(POTENTIAL)[: 4 - monotone]
    for stratum, row in found.iterrows():
        expected = [linear_program(table, stratum, sign, monotone) for sign in (1, -1)]
        np.testing.assert_allclose(row[["lower", "upper"]].astype(float), expected, atol=1e-7)


@pytest.mark.parametrize("monotone", [True, False])
def test_a_binary_endpoint_gets_the_papers_bounds(example, monotone):
    patients = ps.Patients.from_frame(example.to_frame())
    found, expected = (ps.bounds(data, monotone=monotone)[["lower", "upper"]] for data in (patients, example))
    pd.testing.assert_frame_equal(found, expected, atol=1e-9)


def test_the_ventilation_trial_gives_the_published_bounds(data_dir):
    patients = ps.read_patients(
        data_dir / "ventilation.csv", trial=False, surrogate="survived", count="n", truncated=True
    )
    table = ps.bounds(patients, monotone=True)
    assert list(table.index) == [("1", "always")]
    np.testing.assert_allclose(table[["lower", "upper"]], [[-0.1760158, -0.0189552]], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("monotone", "stratum"), [(True, "always"), (True, "helped"), (False, "helped")])
def test_the_standard_errors_are_the_bootstraps(monotone, stratum):
    table, rng, n = frame(3000, shift=1.8), np.random.default_rng(0), 300

    def limits(rows):
        return ps.bounds(read(rows, "score", "w"), monotone=monotone).loc[("0", stratum)][:4].astype(float)

    lower, upper, least, most = limits(table)
    spreads = np.std([limits(table.iloc[rng.integers(len(table), size=len(table))])[:2] for _ in range(n)], axis=0)
    # The bounds are far apart, so each limit is one-sided. The tolerance is three Monte Carlo errors.
    np.testing.assert_allclose(
        [lower - least, most - upper], scipy.special.ndtri(0.95) * spreads, rtol=3 / (2 * n) ** 0.5
    )


def test_bounds_that_meet_get_the_usual_interval():
    table = frame().assign(s=1)
    with pytest.warns(ps.DataWarning):
        row = ps.bounds(read(table, "score", None), monotone=True).loc[("0", "always")]
    arms = table.groupby("z")["score"]
    effect, se = arms.mean().diff()[1], (arms.var(ddof=0) / arms.size()).sum() ** 0.5
    np.testing.assert_allclose(row[:4].astype(float), effect + se * np.array([0, 0, -1.959964, 1.959964]), atol=1e-6)


def test_covariates_tighten_the_bounds():
    table = frame(4000).eval("score = score + 3 * x")
    plain, adjusted = (ps.bounds(survivors(table, "score", covariates=each), monotone=True) for each in (None, "x + w"))
    assert (adjusted["upper"] - adjusted["lower"]).item() < 0.6 * (plain["upper"] - plain["lower"]).item()
    assert adjusted["lower"].item() < 0.5 < adjusted["upper"].item()


def test_uncensored_times_are_bounded_as_the_numbers_that_they_stand_for():
    table = frame().assign(died=1)
    for scale, values in (("survival", 1.0 * (table["time"] > 1)), ("rmst", table["time"].clip(upper=1))):
        found = ps.bounds(read(table, "time", None), monotone=True, at=1, scale=scale)
        expected = ps.bounds(read(table.assign(score=values), "score", None), monotone=True)
        pd.testing.assert_frame_equal(found[["lower", "upper"]], expected[["lower", "upper"]])


def test_censoring_does_not_move_the_bounds():
    table = frame(40_000).assign(died=1)
    lost = np.random.default_rng(1).exponential(2, len(table))
    censored = table.assign(time=np.minimum(table["time"], lost), died=1 * (table["time"] < lost))
    found, expected = (ps.bounds(read(each, "time", None), monotone=True, at=1) for each in (censored, table))
    assert (abs(found["lower"] - expected["lower"]) <= found["lower"] - found["ci_lower"] + 1e-9).all()


def test_a_stratum_that_may_be_empty_has_no_interval_for_a_score():
    row = ps.bounds(read(frame(), "score", None)).loc[("0", "harmed")]
    assert (row["ci_lower"], row["ci_upper"], row["note"]) == (-np.inf, np.inf, "the stratum may be empty")


def test_a_handful_of_patients_gets_no_large_sample_interval():
    row = ps.bounds(survivors(frame()[:12], "score", covariates=None, count=False), monotone=True).iloc[0]
    assert np.isfinite(row["lower"]) and (row["ci_lower"], row["ci_upper"]) == (-np.inf, np.inf)


def test_a_risk_group_that_was_not_followed_is_not_used():
    table, rng = frame(8000, shift=0.05), np.random.default_rng(2)
    entry, death = rng.uniform(0, 1.7, len(table)), rng.exponential(1 + table["z"])
    table = table.assign(
        x=entry, time=np.minimum(death, 2 - entry), died=1 * (death < 2 - entry), s=table.index % 10 > 0
    )
    row = ps.bounds(read(table, "time", "x"), at=1).loc[("0", "always")]
    assert row["ci_lower"] < np.exp(-0.5) - np.exp(-1) < row["ci_upper"] and row["lower"] > 0.1


def test_an_endpoint_that_is_missing_according_to_a_covariate_is_weighted_for():
    table = frame(20_000, shift=0.2).eval("score = score + x")
    lost = (table["z"] == 1) & (np.random.default_rng(3).uniform(size=len(table)) < scipy.special.expit(table["x"] - 1))
    whole, partial = (
        ps.bounds(survivors(each, "score"), monotone=True).iloc[0]
        for each in (table, table.assign(score=table["score"].mask(lost)))
    )
    assert abs(partial["lower"] - whole["lower"]) < whole["lower"] - whole["ci_lower"]


def test_arms_without_events_do_not_give_an_interval_of_one_point():
    cells = {"trial": 1, "z": [0, 0, 0, 1, 1, 1], "s": [1, 0, 0] * 2, "y": [0, 0, 1] * 2, "n": [24, 10, 10] * 2}
    with pytest.warns(ps.DataWarning, match="empty"):
        row = ps.bounds(ps.Patients.from_frame(cells, count="n"), monotone=True).loc[("1", "always")]
    assert (
        row["lower"] == row["upper"] == 0 and row["ci_upper"] > 0.11
    )  # the exact limit of 0 in 24 is 0.117, one-sided
