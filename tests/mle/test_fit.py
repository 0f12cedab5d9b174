import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from support import MONOTONE, PAPER, compilations, exact_trials, plain_cells, random_counts

import psjax as ps
from psjax.core.runtime import float64
from psjax.mle.table import newton, optimality
from psjax.mle.table.score import Point, to_lanes

METHODS = ["optax", "newton", "em"]
REFERENCE = [  # data, monotone, log-likelihood, G2, df, p, effects
    ("acct", True, -7594.17205, 49.4780, 34, 0.0420, [0.0455, 0.4282, -0.0210]),
    ("acct", False, -7581.62152, 24.3769, 22, 0.3278, [0.0177, 0.7329, -0.0124, -0.6434]),
    ("epidural", True, -2135.39080, 63.5519, 34, 0.0016, [-0.0439, 0.0203, 0.0192]),
    ("epidural", False, -2123.46445, 39.6992, 22, 0.0117, [-0.0295, 0.0207, 0.0084, 0.0000]),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("data", "monotone", "value", "statistic", "df", "p", "effects"), REFERENCE)
def test_real_trials_match_the_reference(request, method, data, monotone, value, statistic, df, p, effects):
    fit = ps.fit(request.getfixturevalue(data), ps.Model(monotone=monotone), method=method)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-3)
    assert fit.converged is True and fit.on_boundary is True
    assert [note.code for note in fit.warnings] == ["intervals_may_be_short"] * (data == "epidural")  # small trials
    np.testing.assert_allclose(fit.params.ace[: len(effects)], effects, atol=1e-3)
    test = ps.goodness_of_fit(fit)
    assert test.df == df and test.statistic == pytest.approx(statistic, abs=2e-3)
    assert test.p_value == pytest.approx(p, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("truth", "monotone"), [(PAPER, False), (MONOTONE, True)])
def test_exact_probabilities_give_the_truth(method, truth, monotone):
    fit = ps.fit(exact_trials(truth, 10_000), ps.Model(monotone=monotone), method=method)
    np.testing.assert_allclose(fit.params.pi, truth.pi, atol=1e-3)
    np.testing.assert_allclose(fit.params.ace[:3], truth.ace[:3], atol=1e-3)
    assert fit.on_boundary is False


def test_curvature_equals_autodiff():
    counts = random_counts(PAPER, 12, 0)
    with float64():
        hessian = jax.jit(jax.hessian(lambda pi, delta: -ps.log_likelihood(ps.Params(pi, delta), counts), (0, 1)))
        (shares, cross), (_, outcomes) = jax.tree.map(np.asarray, hessian(PAPER.pi, PAPER.delta))
        point = Point(PAPER.pi.T[..., None], PAPER.delta[..., None])
        tuned = jax.tree.map(np.asarray, jax.jit(newton.derivatives)(point, to_lanes(counts[None]))[1])
    np.testing.assert_allclose(tuned.pi[..., 0], np.einsum("rurv->uvr", shares), atol=1e-9)
    np.testing.assert_allclose(tuned.cross[..., 0], np.einsum("ruzv->uzvr", cross), atol=1e-9)
    np.testing.assert_allclose(tuned.delta[..., 0], np.einsum("zuzv->zuv", outcomes), atol=1e-9)


def test_a_saturated_logit_is_not_taken_for_a_maximum():
    lanes, delta = to_lanes(exact_trials(PAPER).counts[None]), PAPER.delta.copy()
    assert optimality.is_converged(Point(PAPER.pi.T[..., None], delta[..., None]), lanes, ps.Model())
    delta[1, 3] = 0
    assert not optimality.is_converged(Point(PAPER.pi.T[..., None], delta[..., None]), lanes, ps.Model())


def constrained_maximum(counts, n_strata, stratum, treated_from_control):
    """The best log-likelihood with one stratum's effect fixed, by SciPy alone."""
    rng, n_shares = np.random.default_rng(0), len(counts) * n_strata

    def loss(x):
        pi, delta = np.zeros((len(counts), 4)), x[n_shares:].reshape(2, 4).copy()
        pi[:, :n_strata] = x[:n_shares].reshape(-1, n_strata)
        delta[1, stratum] = treated_from_control(delta[0, stratum])
        excess = delta[1, stratum] - np.clip(delta[1, stratum], 0, 1)
        delta[1, stratum] -= excess
        cells = plain_cells(pi / pi.sum(axis=1, keepdims=True), delta)
        return 1e7 * excess**2 - (counts * np.log(np.maximum(cells, 1e-300))).sum()

    size, options = n_shares + 8, {"ftol": 1e-13, "maxiter": 1000}
    runs = [
        scipy.optimize.minimize(loss, rng.uniform(0.05, 0.95, size), bounds=[(1e-9, 1 - 1e-9)] * size, options=options)
        for _ in range(3 if n_strata == 3 else 12)
    ]
    return -min(run.fun for run in runs)


@pytest.mark.parametrize(
    ("truth", "scale", "level", "stratum"),
    [
        (MONOTONE, "difference", 0.95, 1),
        (MONOTONE, "risk_ratio", 0.9, 0),
        (MONOTONE, "odds_ratio", 0.95, 1),
    ],
)
def test_interval_ends_are_where_the_profile_falls_by_the_chi_square_quantile(truth, scale, level, stratum):
    assert_ends_are_on_the_profile(truth, scale, level, stratum)


def assert_ends_are_on_the_profile(truth, scale, level, stratum):
    counts, model = random_counts(truth, 400, 3), ps.Model(monotone=truth is MONOTONE)
    fit = ps.fit(ps.Trials(counts), model, method="newton")
    row = fit.summary(level=level, scale=scale).iloc[stratum]
    assert row.lower < row.estimate < row.upper
    ties = {
        "difference": lambda c: lambda d: d + c,
        "risk_ratio": lambda c: lambda d: d * c,
        "odds_ratio": lambda c: lambda d: c * d / (1 - d + c * d),
    }
    for end in (row.lower, row.upper):
        fall = fit.log_likelihood - constrained_maximum(counts, len(model.strata), stratum, ties[scale](end))
        assert 2 * fall == pytest.approx(scipy.stats.chi2.ppf(level, 1), abs=0.02)


def test_copies_of_one_trial_are_flagged_and_get_the_whole_range():
    trials = ps.Trials(np.repeat(exact_trials(PAPER).counts[:1], 3, axis=0))
    with pytest.warns(ps.IdentificationWarning, match="not unique"):
        fit = ps.fit(trials, ps.Model())
    assert tuple(fit.summary().loc["harmed", ["lower", "upper"]]) == (-1, 1)


def test_models_without_an_estimate_are_refused():
    trials = exact_trials(PAPER)
    with pytest.raises(ps.IdentificationError, match="Bayesian only"):
        ps.fit(trials, ps.Model(sigma=0.2))
    with pytest.raises(ps.IdentificationError, match="at least 3 trials"):
        ps.fit(ps.Trials(trials.counts[:2]), ps.Model())
    with pytest.raises(TypeError, match=r"Trials\(counts\)"):
        ps.fit(trials.counts, ps.Model())


def test_a_second_fit_compiles_nothing_and_is_float64():
    ps.fit(ps.Trials(random_counts(PAPER, 300, 0)), ps.Model()).summary()
    with compilations() as compiled:
        fit = ps.fit(ps.Trials(random_counts(PAPER, 500, 1)), ps.Model(), seed=5)
        table = fit.summary()
    assert not compiled
    assert not jax.config.jax_enable_x64
    assert fit.params.pi.dtype == np.float64 and (table.dtypes == np.float64).all()


@pytest.mark.filterwarnings("ignore::psjax.IdentificationWarning")
@pytest.mark.parametrize("scale", ["risk_ratio", "odds_ratio"])
def test_without_events_a_ratio_could_be_anything(scale):
    counts = random_counts(PAPER, 100, 0)
    counts[..., 1] = 0
    table = ps.fit(ps.Trials(counts), ps.Model(), method="newton").summary(scale=scale)
    assert (table.lower == 0).all() and (table.upper == np.inf).all()


def test_intervals_near_the_boundary_come_with_a_caution():
    edge = ps.Params(PAPER.pi, np.where([[0, 1, 0, 0], [0, 0, 0, 0]], 0, PAPER.delta))
    small, large, inside = (
        ps.fit(exact_trials(*case), method="newton") for case in ((edge, 100), (edge, 1000), (PAPER, 100))
    )
    assert [note.code for note in small.warnings] == ["intervals_may_be_short"] and "91%" in str(small)
    assert not large.warnings and "cover less often" in " ".join(str(large).split())
    assert not inside.warnings and "cover" not in str(inside)
