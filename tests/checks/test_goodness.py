import numpy as np
import pytest
from support import MONOTONE, PAPER, exact_trials, random_counts

import psjax as ps
from psjax.checks.modes import count_modes


def test_monotonicity_test(acct):
    assert ps.monotonicity_test(acct, bootstrap=20).statistic == pytest.approx(49.4780 - 24.3769, abs=2e-3)
    assert ps.monotonicity_test(exact_trials(PAPER, 20_000), bootstrap=99).p_value == 0.01
    assert ps.monotonicity_test(exact_trials(MONOTONE), bootstrap=99).p_value == 1
    with pytest.raises(ps.IdentificationError, match="at least 3"):
        ps.monotonicity_test(ps.Trials(acct.counts[:2]))


def with_swapped_outcomes(counts, trial):
    swapped = counts.copy()
    swapped[trial, 1] = counts[trial, 1, :, ::-1]
    return ps.Trials(swapped, list("abcdefghij"))


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
@pytest.mark.parametrize("sigma", [0, 0.05])
@pytest.mark.slow
def test_a_trial_with_swapped_outcomes_is_singled_out(sigma):
    """Under monotonicity its surrogate rates fix a trial's shares, so they cannot bend to hide the fault."""
    counts = random_counts(ps.Params(np.resize(MONOTONE.pi, (10, 4)), MONOTONE.delta), 500, seed=0)
    model = ps.Model(monotone=True, sigma=sigma)
    post = ps.sample(with_swapped_outcomes(counts, 3), model, method="hmc", draws=100)
    check = ps.predictive_check(post, replicates=200)
    assert check.p_value < 0.01 and check.refitted == (sigma == 0)
    assert check.by_trial.deviance.idxmax() == "d" and check.by_trial.adjusted_p_value["d"] < 0.05


@pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")
@pytest.mark.parametrize("trial", [0, 3, 7])
@pytest.mark.slow
def test_a_faulty_trial_is_named_even_where_it_makes_the_others_fit_badly(example, trial):
    """Without monotonicity the maximum can call the trial half helped and half harmed, and misfit the rest."""
    trials = with_swapped_outcomes(example.counts, trial)
    result = ps.weak_identification(ps.sample(trials, ps.Model(), method="hmc", draws=100), replicates=200)
    assert result.check.p_value < 0.01 and result.poorly_fitting == (trials.labels[trial],)


def test_modes_are_counted():
    rng = np.random.default_rng(0)
    noise, shape = rng.standard_normal((4, 2000)), (4, 2000)
    single = [noise, rng.random(shape), rng.exponential(size=shape), np.zeros(shape), noise[:, :100].repeat(20, axis=1)]
    assert [count_modes(draws) for draws in single] == [1] * 5
    assert count_modes(noise + 4 * (rng.random(shape) < 0.3)) == 2
    assert count_modes(noise + 7 * np.array([[0], [0], [1], [2]])) == 3  # each chain stuck in one
