import numpy as np
import pytest
from support import MONOTONE, PAPER, PAPER_DELTA, exact_trials, plain_cells, random_counts

import psjax as ps
from psjax.core.runtime import float64
from psjax.mle.table import em
from psjax.mle.table.optimality import is_converged
from psjax.mle.table.score import lane_log_likelihood, to_lanes
from psjax.mle.table.starts import random_starts


@pytest.mark.parametrize(
    "model", [ps.Model(), ps.Model(monotone=True), ps.Model(exclusion=True)], ids=ps.Model.describe
)
def test_em_never_lowers_the_likelihood(model):
    counts = random_counts(PAPER, 15, 0)[None]
    lanes, start = to_lanes(counts), random_starts(counts, model, 64, 0)
    point, values = start, [lane_log_likelihood(start, lanes)]
    for _ in range(100):
        point = em.em_step(point, lanes, model.exclusion)
        values.append(lane_log_likelihood(point, lanes))
    with float64():
        accelerated = np.vstack([values[0], em.accelerate(model.exclusion, start, lanes)[1]])
    for trace in (np.array(values), accelerated):
        assert np.diff(trace, axis=0).min() > -1e-10 and (trace[-1] > trace[0]).all()


def test_em_reaches_the_acct_maximum_with_no_help_from_another_engine(acct):
    lanes = to_lanes(acct.counts[None])
    ends = em.em_maxima(acct.counts, ps.Model(), 64, 0)
    values = lane_log_likelihood(ends, lanes)
    assert values.max() == pytest.approx(-7581.62152, abs=1e-4)
    assert is_converged(ends, lanes, ps.Model())[values.argmax()]


@pytest.mark.parametrize("scenario", ps.paper_scenarios()[:18:3], ids=lambda scenario: scenario.name)
def test_moments_recover_the_truth_from_exact_probabilities(scenario):
    fit, strata = ps.fit(exact_trials(scenario.params), scenario.model, method="moments"), len(scenario.model.strata)
    np.testing.assert_allclose(fit.params.pi, scenario.params.pi, atol=1e-9)
    np.testing.assert_allclose(fit.params.delta[:, :strata], PAPER_DELTA[:, :strata], atol=1e-9)
    assert not fit.projected and not fit.warnings


def test_moments_of_two_trials_are_example_1():
    counts = random_counts(ps.paper_scenarios()[0].params, 5000, 0)
    omega = counts / 5000
    always, never = omega[:, 0, 1].sum(axis=1), omega[:, 1, 0].sum(axis=1)
    helped, w11, w00 = 1 - always - never, omega[:, 1, 1, 1], omega[:, 0, 0, 1]
    delta = ps.fit(ps.Trials(counts), ps.Model(monotone=True), method="moments").params.delta
    treated = always[0] * helped[1] - always[1] * helped[0]
    control = helped[0] * never[1] - helped[1] * never[0]
    assert delta[1, 0] == pytest.approx((w11[0] * helped[1] - w11[1] * helped[0]) / treated)
    assert delta[1, 1] == pytest.approx((w11[1] * always[0] - w11[0] * always[1]) / treated)
    assert delta[0, 1] == pytest.approx((w00[0] * never[1] - w00[1] * never[0]) / control)
    assert delta[0, 2] == pytest.approx((w00[1] * helped[0] - w00[0] * helped[1]) / control)


def test_a_projected_estimate_says_so_and_is_not_tested_for_fit(acct):
    with pytest.warns(ps.PsjaxWarning, match="projected"):
        fit = ps.fit(acct, ps.Model(), method="moments")
    assert fit.projected and fit.log_likelihood < -7581.62
    with pytest.raises(ValueError, match="needs the maximum"):
        ps.goodness_of_fit(fit)


@pytest.mark.parametrize(("truth", "monotone"), [(PAPER, False), (MONOTONE, True)])
def test_moments_refuse_copies_of_one_trial(truth, monotone):
    with pytest.raises(ps.IdentificationError, match="too alike"):
        ps.fit(ps.Trials(exact_trials(truth).counts[[0, 0, 0]]), ps.Model(monotone=monotone), method="moments")


def test_engines_agree_under_exclusion_without_monotonicity():
    delta = PAPER_DELTA.copy()
    delta[1, ::2] = delta[0, ::2]
    trials = ps.Trials(2000 * plain_cells(PAPER.pi, delta))
    for method in ("em", "newton", "moments"):
        np.testing.assert_allclose(
            ps.fit(trials, ps.Model(exclusion=True), method=method).params.delta, delta, atol=1e-3
        )
