import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import psjax as ps
from psjax.model.strata import FOUR, MONOTONE
from psjax.surrogate.criteria import interval_rules, probabilities


def test_example_2_the_paradox():
    delta = [[0.5, 0.3, 0.5, 0.8], [0.5, 0.7, 0.5, 0.2]]
    cells = ps.cell_probabilities(ps.Params([[0.2, 0.4, 0.2, 0.2], [0.1, 0.4, 0.2, 0.3]], delta))
    change = cells[:, 1] - cells[:, 0]
    np.testing.assert_allclose(change[:, 1].sum(axis=1), [0.2, 0.1])
    np.testing.assert_allclose(change[..., 1].sum(axis=1), [0.04, -0.02])
    lower, upper = ps.outcome_effect_bounds(helped=0.4, harmed=-0.6, surrogate_effect=0.1)
    assert lower < -0.02 < 0 < upper


def test_examples_3_and_4():
    assert ps.outcome_effect_bounds(helped=0.5, harmed=-0.4, surrogate_effect=0.2) == pytest.approx((0.10, 0.14))
    assert ps.outcome_effect_bounds(helped=0.5, surrogate_effect=0.2, monotone=True) == pytest.approx((0.10, 0.10))


hundredths = st.integers(-100, 100).map(lambda value: value / 100)


@given(hundredths, hundredths, hundredths)
def test_proposition_3_equals_a_linear_program_for_either_sign(helped, harmed, gain):
    constraints = {"A_eq": [[1, 1, 1, 1], [0, 1, 0, -1]], "b_eq": [1, gain]}
    ends = [
        sign * scipy.optimize.linprog(sign * np.array([0, helped, 0, harmed]), **constraints).fun for sign in (1, -1)
    ]
    assert ps.outcome_effect_bounds(helped=helped, harmed=harmed, surrogate_effect=gain) == pytest.approx(
        ends, abs=1e-9
    )


def test_impossible_requests_are_refused():
    with pytest.raises(ValueError, match="monotonicity rules out"):
        ps.outcome_effect_bounds(helped=0.5, surrogate_effect=-0.1, monotone=True)
    with pytest.raises(ValueError, match="Pass harmed="):
        ps.outcome_effect_bounds(helped=0.5, surrogate_effect=0.1)


def test_criteria_on_draws_counted_by_hand():
    ace = np.array([[0, 0.5, 0, -0.4], [0, 0.5, 0, -0.6], [0.1, 0.5, 0, -0.01], [0, -0.2, -0.06, 0.3]])
    expected = {"p_necessity": 0.5, "p_sufficiency": 0.75, "p_offset": 0.5, "p_no_paradox": 0.25}
    assert probabilities(FOUR, ace, 0.05) == expected
    assert probabilities(MONOTONE, ace[:, :3], 0.05) == expected | {
        "p_sufficiency": 1,
        "p_offset": 0.75,
        "p_no_paradox": 0.5,
    }
    rules = interval_rules(FOUR, ace[:2] + np.array([0.01, 0, 0, 0]), 0.95)
    assert rules["necessity_not_rejected"] < 0 < rules["sufficiency_shown"]


def test_acct_matches_the_reference(acct):
    post = ps.sample(acct, ps.Model(), method="hmc")
    result = ps.surrogacy(post, margin=0.05)
    tolerance = 0.005 + 3 * np.sqrt(0.25 * (1 / 4000 + 1 / 20_000))  # rounding, and three standard errors
    assert (result.p_offset, result.p_necessity) == pytest.approx((0.68, 0.81), abs=tolerance)
    assert ps.surrogacy(post, margin=0.1).p_necessity == pytest.approx(0.97, abs=tolerance / 2)
    assert result.necessity_not_rejected is True and result.sufficiency_shown is True
    assert ps.surrogacy(ps.sample(acct, ps.Model(monotone=True), method="hmc")).necessity_not_rejected is False
