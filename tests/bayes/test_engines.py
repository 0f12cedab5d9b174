"""The three samplers against each other, and against what is known exactly."""

import warnings

import jax
import numpy as np
import pytest
import scipy.stats
from support import MONOTONE, PAPER, disagreement, quantile_error, random_counts

import psjax as ps
from psjax.bayes.cautions import warn_about_run
from psjax.bayes.engines import ENGINES, sampler_settings
from psjax.bayes.jobs import usual_size
from psjax.bayes.samplers import gibbs, noise
from psjax.bayes.samplers.chains import Chains
from psjax.core.runtime import float64

COUNTS = random_counts(PAPER, 100, 0)
MODELS = [
    ps.Model(monotone=True),
    ps.Model(),
    ps.Model(sigma=0.3),
    ps.Model(monotone=True, exclusion=True, prior=ps.Prior(strata=(2, 0.5, 1, 1), outcome="logit_uniform")),
]
pytestmark = pytest.mark.filterwarnings("ignore::psjax.ConvergenceWarning")


@pytest.mark.parametrize("method", ["nuts", "hmc", "gibbs"])
def test_unmixed_groups_have_their_exact_beta_posteriors(method):
    """Under monotonicity the treated with S = 0 are all `never`, and controls with S = 1 all `always`."""
    counts = random_counts(MONOTONE, 30, 1)
    post = ps.sample(ps.Trials(counts), ps.Model(monotone=True), method=method, thin=1)
    assert np.isfinite(post.diagnostics()).all(axis=None) and list(post.summary().index) == [
        "always",
        "helped",
        "never",
    ]
    for z, s, stratum in ((1, 0, "never"), (0, 1, "always")):
        failures, successes = counts[:, z, s].sum(axis=0)
        for probability in (0.025, 0.5, 0.975):
            exact = scipy.stats.beta.ppf(probability, successes + 1, failures + 1)
            assert quantile_error(post.draws.delta.sel(z=z, stratum=stratum), exact, probability) < 4


def test_float32_agrees_with_float64_at_the_largest_table_it_is_used_for():
    trials = ps.Trials(random_counts(MONOTONE, 16_666, 0))
    single, double = (
        ps.sample(trials, ps.Model(monotone=True), method="hmc", dtype=dtype) for dtype in (None, "float64")
    )
    assert not single.draws.equals(double.draws) and single.draws.ace.dtype == np.float64
    assert disagreement(single.draws.ace, double.draws.ace) < 4


@pytest.mark.slow
def test_gibbs_rounds_fractional_counts_and_warns():
    with pytest.warns(ps.DataWarning, match="24 fractional counts were rounded"):
        rounded = ps.sample(ps.Trials(COUNTS + 0.3), ps.Model(), method="gibbs", draws=50)
    assert rounded.draws.ace.equals(ps.sample(ps.Trials(COUNTS), ps.Model(), method="gibbs", draws=50).draws.ace)


@pytest.mark.parametrize("shape", [0.02, 0.7, 1.0, 250.0])
def test_gamma_variates(shape):
    with float64():
        logs = np.asarray(jax.jit(gibbs._log_gamma)(jax.random.key(0), np.full(20_000, shape)))
    assert scipy.stats.kstest(logs, scipy.stats.loggamma(shape).cdf).pvalue > 1e-3


def test_noise_is_xoshiro128_plus_plus_and_normal():
    state, outputs = tuple(np.array([[1], [2], [3], [4]], np.uint32)), []
    for _ in range(4):
        state, bits = noise.next_bits(state)
        outputs.append(int(bits[0]))
    assert outputs == [641, 1573767, 3222811527, 3517856514]  # the reference implementation's, from this state
    state, bits = noise.next_bits(noise.streams(np.random.default_rng(0), (50_000,)))
    first, second = (np.asarray(noise.as_normal(each, np.float32)) for each in (bits, noise.next_bits(state)[1]))
    assert scipy.stats.kstest(first, "norm").pvalue > 1e-3 and abs(np.corrcoef(first, second)[0, 1]) < 4 / 50_000**0.5
    assert np.isfinite(noise.as_normal(np.array([0, 2**31 - 1, 2**31, 2**32 - 1], np.uint32), np.float32)).all()


def test_oversized_and_unknown_requests_are_refused_at_once():
    trials = ps.Trials(COUNTS)
    with pytest.raises(ValueError, match="the limit is 4"):
        ps.sample(trials, draws=10**9)
    with pytest.raises(ValueError, match="the limit is 4"):
        ps.sample_many(COUNTS[None], draws=10**9)
    with pytest.raises(ValueError, match='"nuts", "gibbs", "hmc"'):
        ps.sample(trials, method="vi")
    with pytest.raises(ValueError, match="float64"):
        ps.sample(trials, dtype="float32")


@pytest.mark.slow
def test_a_short_gibbs_run_of_the_hierarchical_model_is_warned_of():
    trials, short = ps.Trials(COUNTS), {"method": "gibbs", "chains": 1, "draws": 20, "warmup": 20, "thin": 1}
    with pytest.warns(ps.ConvergenceWarning) as caught:
        posterior = ps.sample(trials, ps.Model(sigma=0.3), **short)
    assert "1 chain of 40 iterations" in str(caught[0].message) and posterior.warnings[0].code == "gibbs_too_short"
    assert "gibbs_too_short" not in [note.code for note in ps.sample(trials, ps.Model(), **short).warnings]
    with warnings.catch_warnings(action="error"), pytest.raises(ps.ConvergenceWarning, match="ran 2 chains"):
        ps.study(ps.Scenario(ps.Model(sigma=0.3), PAPER), method="gibbs")
    for many in (False, True):
        usual = sampler_settings("gibbs", [ps.Model(sigma=0.3)], COUNTS[None], many=many)
        assert not warn_about_run(ps.Model(sigma=0.3), usual)


def test_usual_sizes_are_few_and_waste_little():
    sizes = {number: usual_size(number) for number in range(1, 1001)}
    assert all(
        number <= size <= max(16, 1.25 * number) and sizes.get(size, size) == size for number, size in sizes.items()
    )
    assert sorted(set(sizes.values()))[:8] == [12, 16, 20, 24, 28, 32, 40, 48]


@pytest.mark.parametrize(("stuck_for", "expected"), [(0, False), (10, False), (60, True)])
def test_a_chain_that_is_stuck_without_diverging_calls_for_shorter_steps(stuck_for, expected):
    acceptance = np.random.default_rng(0).beta(9, 1, (100, 64))
    acceptance[:stuck_for, 6] = 0
    run = Chains(None, {"acceptance_rate": acceptance, "diverging": np.zeros((100, 64), bool)})
    assert ENGINES["hmc"].needs_shorter_steps(run) is expected
