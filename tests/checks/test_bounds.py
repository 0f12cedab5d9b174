import itertools
import warnings

import numpy as np
import pytest
import scipy.optimize
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import POTENTIAL

import psjax as ps

arms = st.lists(st.sampled_from([0, 0, 1, 2, 3, 5, 10, 17]), min_size=4, max_size=4).filter(any)
tables = st.tuples(arms, arms).map(lambda cells: np.reshape(cells, (2, 2, 2)).astype(float))


def linear_program(table, stratum, monotone):
    """The range of one effect over all P(U, Y(1), Y(0)), made linear by Charnes and Cooper's substitution."""
    unknowns = list(itertools.product(range(3 if monotone else 4), (0, 1), (0, 1)))
    observed = table / table.sum(axis=(1, 2), keepdims=True)
    rows = [
        [POTENTIAL[u][z] == s and (y1 if z else y0) == y for u, y1, y0 in unknowns] + [-observed[z, s, y]]
        for z, s, y in np.ndindex(2, 2, 2)
    ]
    rows.append([u == stratum for u, _, _ in unknowns] + [0])
    effect = np.array([(u == stratum) * (y1 - y0) for u, y1, y0 in unknowns] + [0])
    ends = [scipy.optimize.linprog(sign * effect, A_eq=np.array(rows, float), b_eq=[0] * 8 + [1]) for sign in (1, -1)]
    return (ends[0].fun, -ends[1].fun) if ends[0].success else (np.nan, np.nan)


def quiet_bounds(table, monotone):
    with warnings.catch_warnings(action="ignore", category=ps.DataWarning):
        return ps.bounds(ps.Trials(table[None]), monotone=monotone)


@settings(max_examples=25)
@given(tables)
@example(np.array([[[1.0, 2], [3, 4]], [[2, 1], [4, 3]]]))  # equal surrogate rates
@example(np.array([[[1.0, 2], [3, 4]], [[3, 4], [2, 1]]]))  # rates that sum to 1
def test_bounds_equal_the_linear_program_and_monotone_ones_lie_inside(table):
    assert_equal_the_linear_program(table)


def assert_equal_the_linear_program(table):
    found = {monotone: quiet_bounds(table, monotone) for monotone in (False, True)}
    for monotone, result in found.items():
        expected = [linear_program(table, u, monotone) for u in range(len(result))]
        np.testing.assert_allclose(result[["lower", "upper"]], expected, atol=1e-7)
        assert (result.lower.isna() == (result.note != "")).all() and not (result.lower > result.upper).any()
    wide, narrow = found[False].iloc[:3], found[True]
    assert not ((narrow.lower < wide.lower - 1e-12) | (narrow.upper > wide.upper + 1e-12)).any()


def test_acct_trial_1_matches_the_reference(acct):
    free, monotone = (ps.bounds(acct, monotone=flag).loc["1", ["lower", "upper"]] for flag in (False, True))
    np.testing.assert_allclose(free, [(-0.1807, 0.1801), (-0.6149, 1), (-1, 1), (-1, 1)], atol=5e-5)
    np.testing.assert_allclose(monotone, [(-0.0003, 0.0786), (-0.6149, 1), (-0.0476, 0.0542)], atol=5e-5)


def test_a_contradiction_and_an_empty_stratum_are_named():
    trials = ps.Trials(
        [[[[5, 5], [20, 20]], [[20, 20], [5, 5]]], [[[9, 9], [0, 0]], [[2, 3], [6, 7]]]], ["back", "pure"]
    )
    with pytest.warns(ps.DataWarning) as caught:
        ps.bounds(trials, monotone=True)
    assert str(caught[0].message).startswith("Trial back:") and "always in trial pure" in str(caught[1].message)


def test_bootstrap_limits_match_a_closed_form_and_come_with_their_caveat():
    """When everyone has S = 1, the bound on `always` is a difference of two proportions."""
    with pytest.warns(ps.PsjaxWarning) as caught:
        row = ps.bounds(ps.Trials([[[[0, 0], [600, 400]], [[0, 0], [500, 500]]]]), bootstrap=20_000).iloc[0]
    assert "rough guide" in str(caught[0].message)
    reach = 1.96 * np.sqrt((0.24 + 0.25) / 1000)
    np.testing.assert_allclose([row.ci_lower, row.ci_upper], [0.1 - reach, 0.1 + reach], atol=0.002)
