import numpy as np
import pytest
from support import MONOTONE, PAPER, exact_trials, random_counts

import psjax as ps
from psjax.checks.modes import count_modes


@pytest.mark.parametrize(
    ("monotone", "bootstrap", "predictive"),
    [(True, (0.054, 0.009), (0.053, 0.008)), (False, (0.35, 0.024), (0.33, 0.024))],
)
def test_acct_p_values_match_the_reference_within_three_standard_errors(acct, monotone, bootstrap, predictive):
    model = ps.Model(monotone=monotone)
    found = (
        ps.goodness_of_fit(ps.fit(acct, model, method="newton"), bootstrap=600).bootstrap_p_value,
        ps.predictive_check(ps.sample(acct, model, method="hmc"), replicates=600).p_value,
    )
    for p, (expected, error) in zip(found, (bootstrap, predictive), strict=True):
        assert abs(p - expected) < 3 * np.sqrt(error**2 + expected * (1 - expected) / 600)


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


@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
def test_a_label_switching_posterior_is_multimodal():
    """Trials that all have half of S = 1 from each stratum cannot say which of the two has the events."""
    prior = ps.Prior(strata=(300, 300, 300, 300), outcome="logit_uniform")
    post = ps.sample(ps.Trials(np.full((3, 2, 2, 2), 100)), ps.Model(prior=prior), method="hmc")
    result = ps.posterior_modes(post)
    assert result.multimodal and "several modes" in str(result)
