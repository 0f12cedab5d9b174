"""The trial-level model in worlds that are not drawn from its prior. The manual has longer runs, from another seed."""

import numpy as np
import pandas as pd
import pytest
from trial_level import runs

import psjax as ps

pytestmark = pytest.mark.release
SEED = 2


def test_shared_noise_is_not_taken_for_surrogacy():
    found = runs("noise", "bayes", 200, SEED).mean()
    assert found["positive"] <= 0.05 and found["plain_positive"] > 0.5


def test_many_precise_trials_show_a_high_correlation():
    assert runs("precise", "bayes", 20, SEED)["high"].mean() > 0.5


@pytest.mark.parametrize(
    ("world", "method"), [("five", "bayes"), ("ten", "bayes"), ("forty", "bayes"), ("ten", "reml")]
)
def test_predictions_cover(world, method):
    covered = runs(world, method, 30, SEED)["predicted"]
    assert covered.mean() + 2 * covered.sem() >= 0.9


@pytest.mark.filterwarnings("ignore::psjax.IdentificationWarning")
def test_the_colon_cancer_trials_are_predicted_and_too_alike_for_a_correlation(acct):
    meta = ps.trial_level(ps.trial_effects(acct))
    assert meta.cross_validate().coverage >= 0.8
    assert meta.regression.r_squared > 0.6 and meta.summary().at["correlation", "lower"] < 0


def patients(n_trials, n, seed=0):
    """Trials that are all alike, in which the endpoint is more often missing with S = 1."""
    rng, size = np.random.default_rng(seed), n_trials * n
    z = np.arange(size) % 2
    s = rng.binomial(1, 0.3 + 0.2 * z)
    time, end = rng.exponential(np.exp(1.2 * s + 0.2 * z)), rng.uniform(1, 6, size)
    frame = {"trial": np.arange(size) // n, "z": z, "s": s, "time": np.minimum(time, end).round(2), "died": time <= end}
    frame |= {"events": rng.poisson(rng.gamma(2, 0.5, size) * end * np.exp(-s)), "years": end}
    score = 5 + 2 * s + 0.3 * z + rng.standard_normal(size)
    return pd.DataFrame(frame | {"score": np.where(rng.uniform(size=size) < 0.5 * s, np.nan, score)})


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        (ps.Continuous("score"), {}),
        (ps.Count("events", exposure="years"), {"scale": "ratio"}),
        (ps.Survival("time", event="died"), {"at": 1.5}),
        (ps.Survival("time", event="died"), {"at": 2, "scale": "rmst"}),
        (ps.Survival("time", event="died"), {"scale": "hazard_ratio"}),
    ],
)
def test_errors_and_correlations_are_those_of_repeated_trials(outcome, options):
    effects = ps.trial_effects(ps.Patients.from_frame(patients(1000, 200), outcome=outcome), **options)
    for role in ("surrogate", "outcome"):
        assert getattr(effects, f"{role}_se").mean() == pytest.approx(getattr(effects, role).std(), rel=0.07)
    assert effects.correlation.mean() == pytest.approx(np.corrcoef(effects.surrogate, effects.outcome)[0, 1], abs=0.07)
    assert effects.axes[1].sign * effects.outcome.mean() > 0
    if isinstance(outcome, ps.Continuous):
        assert effects.outcome.mean() == pytest.approx(2 * 0.2 + 0.3, abs=0.025)
