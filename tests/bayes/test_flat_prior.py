"""The paper's models say when their prior on the shares decides."""

import numpy as np
import pytest
from support import MONOTONE, exact_trials, random_counts

import psjax as ps
from psjax.bayes.flat_prior import effect_with_fewest_moved


def test_the_regression_is_exact_on_exact_tables_and_its_error_is_honest():
    assert effect_with_fewest_moved(exact_trials(MONOTONE, 1e9).counts) == pytest.approx((0.4, 0), abs=1e-3)
    estimates, errors = np.transpose([effect_with_fewest_moved(each) for each in random_counts(MONOTONE, 500, 0, 400)])
    assert 0.92 < (abs(estimates - 0.4) < 1.96 * errors).mean() < 0.99


def test_a_useless_surrogate_that_seems_to_help_is_warned_of_and_a_valid_one_is_not(example):
    control, helped = np.linspace(0.25, 0.65, 10), np.tile([0.03, 0.08], 5)
    pi = np.column_stack([control, helped, 1 - control - helped, 0 * control])
    useless = exact_trials(ps.Params(pi, [[0.8, 0.5, 0.25, 0.5]] * 2), 500)
    with pytest.warns(ps.IdentificationWarning, match=r"flat prior.*Model\(random_effects=True\)"):
        posterior = ps.sample(useless, method="hmc")
    assert posterior.summary().at["helped", "lower"] > 0.1 and posterior.warnings[0].code == "flat_prior_decides"
    assert ps.sample(example, method="hmc").notes == ()
