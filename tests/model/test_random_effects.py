"""The random-effects density, against its definition written out with SciPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, lambertw, logit
from support import PAPER, plain_cells, random_counts

import psjax as ps
from psjax.core.runtime import float64
from psjax.model.density import table_density
from psjax.model.shares.logits import logits_of, shares_at
from psjax.model.shares.plackett import plackett, plackett_cells
from psjax.model.strata import FOUR, MONOTONE

MODEL = ps.Model(random_effects=True)
LOG_ODDS = st.floats(-8, 8)


@given(LOG_ODDS, LOG_ODDS, st.floats(-12, 12))
def test_the_shares_have_their_margins_and_odds_ratio_even_in_float32(a, t, psi):
    always, helped, never, harmed = shares = np.array(shares_at(a=np.float64(a), t=np.float64(t), psi=np.float64(psi)))
    np.testing.assert_allclose([always + helped, always + harmed, shares.sum()], [*expit([a + t / 2, a - t / 2]), 1])
    assert np.log(always * never / helped / harmed) == pytest.approx(psi, abs=1e-6)
    np.testing.assert_allclose(logits_of(FOUR, shares), [a, t, psi], atol=1e-6)
    np.testing.assert_allclose(
        logits_of(MONOTONE, np.array(shares_at(a=np.float64(a), t=np.float64(t)))), [a, t], atol=1e-9
    )
    if abs(psi) < 6:  # beyond that a share hangs on the last digit of a margin
        np.testing.assert_allclose(shares_at(a=np.float32(a), t=np.float32(t), psi=np.float32(psi)), shares, rtol=2e-3)


def test_the_shares_own_derivative_is_that_of_their_formula():
    def everything(function, x):
        return function(x[0], 1 - x[0], x[1], 1 - x[1], x[2])

    def plain(x):
        pi, slope = everything(plackett_cells, x)
        return np.array([*pi, *np.log(pi), np.log(slope)])

    at = np.array([0.7, 0.2, 1.5])
    with float64():
        found = jax.jit(jax.jacfwd(lambda x: jax.tree.leaves(everything(plackett, x))))(at)
    expected = np.transpose([plain(at + step) - plain(at - step) for step in 1e-6 * np.eye(3)]) / 2e-6
    np.testing.assert_allclose(found, expected, atol=1e-7)


def tukey_logpdf(values, scale, h):
    """Of scale x exp(h x^2 / 2) for a standard normal x, which Lambert's W recovers."""
    squares = lambertw(h * (values / scale) ** 2).real / h
    return stats.norm.logpdf(squares**0.5) - np.log(scale * (1 + h * squares)) - h * squares / 2


def defined(model, counts, pi, delta, mu, known, prognosis, direct):
    """The log density of the model's own parameters."""
    prior, own = model.prior, logits_of(model.structure.strata, pi.T)
    spreads = [name for name in known if "tau" in name and name != "tau_d"]
    total = stats.norm.logpdf(known["gamma"]) + stats.logistic.logpdf(mu).sum()
    for name, values, mean in zip(("a", "t", "psi"), own, ((0, 2), (0, 2), prior.association), strict=False):
        total += stats.norm.logpdf(values, known[f"{name}0"], known[f"tau_{name}"]).sum()
        total += stats.norm.logpdf(known[f"{name}0"], *mean)
    total += sum(stats.halfnorm.logpdf(known[name], 0, prior.between_trials) for name in spreads)
    total += stats.halfnorm.logpdf(known["sigma"], 0, prior.departure)
    expected = known["gamma"] * (own[0] - own[0].mean())
    if model.robust:
        gain = pi[:, 1] - pi[:, 3:].sum(axis=1)
        gain -= np.average(gain, weights=counts.sum(axis=(1, 2, 3)))
        expected += known["selection"] * gain
        total += stats.norm.logpdf(known["selection"], 0, prior.selection) + tukey_logpdf(
            known["dose"], prior.dose, 0.5
        )
        total += stats.halfnorm.logpdf(known["tau_d"], 0, prior.direct)
        total += tukey_logpdf(direct - known["dose"] * gain, known["tau_d"], 0.25).sum()
    total += stats.norm.logpdf(prognosis, expected, known["tau_b"]).sum()
    treated = np.arange(len(mu)) >= len(model.strata)
    total += stats.norm.logpdf(logit(delta), mu + prognosis[:, None] + np.outer(direct, treated), known["sigma"]).sum()
    by_arm = np.pad(delta[:, model.structure.outcome_index], [(0, 0), (0, 0), (0, int(model.monotone))])
    return total + (counts * np.log(plain_cells(np.pad(pi, [(0, 0), (0, int(model.monotone))]), by_arm))).sum()


@pytest.mark.parametrize("switches", [{}, {"monotone": True, "exclusion": True, "robust": True}, {"robust": True}])
def test_the_density_is_the_definition_times_the_jacobian_of_its_coordinates(switches):
    scales = {"dose": 0.8, "selection": 1.5, "direct": 0.2} if switches.get("robust") else {}
    model = MODEL.replace(prior=ps.Prior(between_trials=0.7, departure=0.4, association=(1, 1.5), **scales), **switches)
    counts, rng = random_counts(PAPER, 30, 0)[:2] * np.array([1, 3])[:, None, None, None], np.random.default_rng(0)
    density = table_density(model, counts)

    @jax.jit
    @jax.vmap
    def evaluated(free):
        x = density.unflatten(free)
        return density(x), density.parameters(x), x.prior.deviations[1][0], x.prior.deviations[1][-1]

    def natural(points):
        value, found, first, last = jax.tree.map(np.asarray, evaluated(points))
        mu, known = logit(found.centre), {name: at for name, at in found.hyperparameters.items() if "mean" not in name}
        prognosis = logit(found.by_trial[:, 0]) - mu[:, :1] - known["sigma"][:, None] * first
        direct = logit(found.by_trial[:, -1]) - mu[:, -1:] - known["sigma"][:, None] * last - prognosis
        by_trial = (prognosis, *[direct] * model.robust, logit(found.by_trial).reshape(len(mu), -1))
        shares = logits_of(model.structure.strata, found.pi.swapaxes(0, 1))
        flat = np.column_stack([*shares, *known.values(), mu, *by_trial])
        at = {name: values[0] for name, values in known.items()}
        point = (found.pi[0].T, found.by_trial[0].T, mu[0], at, prognosis[0], direct[0])
        return value[0] - defined(model, counts, *point), flat

    size, gaps = len(density.flatten(density.scale())), []
    with float64():
        for point in rng.normal(0, 0.7, (4, size)):
            gap, flat = natural(point + 1e-5 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
            gaps.append(gap - np.linalg.slogdet((flat[1 : size + 1] - flat[size + 1 :]) / 2e-5)[1])
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda trials: ps.Model(random_effects=True, sigma=0.2), "sigma has no meaning.*departure"),
        (lambda trials: ps.Model(prior=ps.Prior(departure=0.5)), "Add random_effects=True"),
        (lambda trials: MODEL.replace(prior=ps.Prior(strata=(1, 1, 1, 0.5))), "strata.*association"),
        (lambda trials: MODEL.replace(prior=ps.Prior(outcome="logit_uniform")), "leave outcome out"),
        (lambda trials: ps.Prior(between_trials=0), "between_trials is 0"),
        (lambda trials: ps.Prior(association=2), "a mean and a standard deviation"),
        (lambda trials: ps.fit(trials, MODEL), "random_effects=True.*Bayesian only"),
        (lambda trials: ps.fit_many(trials.counts[None], MODEL), "random_effects=True.*Bayesian only"),
        (lambda trials: ps.identification(MODEL, PAPER), "random_effects=True.*weak_identification"),
        (lambda trials: ps.sample(trials, MODEL, method="gibbs"), "gibbs.*random_effects"),
        (lambda trials: ps.study(ps.Scenario(MODEL, PAPER), method="gibbs"), "gibbs.*random_effects"),
        (lambda trials: ps.sensitivity(trials, MODEL, sigma=0.2), "Vary departure"),
        (lambda trials: ps.sensitivity(trials, MODEL, harmed=0.5), "Vary association"),
        (lambda trials: ps.sensitivity(trials, departure=0.5), "random_effects=True"),
        (lambda trials: ps.sensitivity(trials, MODEL.replace(monotone=True), association=1), "no association"),
        (lambda trials: ps.sensitivity(trials, MODEL, departure=1, association=1), "Vary one"),
        (lambda trials: ps.cross_validate(ps.Trials(trials.counts[:5]), MODEL, folds=2), "Raise folds"),
        (lambda trials: ps.analyze(trials, model="random"), '"auto", "paper" or a Model'),
        (lambda trials: ps.analyze_many(trials.counts[None], ps.Model()), "random_effects=True"),
        (lambda trials: ps.example_trials(kind="good"), '"valid", "useless"'),
    ],
)
def test_a_call_with_no_meaning_is_refused_by_name(call, message, example):
    with pytest.raises(ValueError, match=message):
        call(example)


def test_a_scenarios_truth_is_the_effect_in_all_a_stratums_patients():
    params = ps.Params([[0.5, 0.1, 0.4, 0], [0.2, 0.4, 0.4, 0]], [[[0.5] * 4, [0.6] * 4], [[0.5] * 4, [0.9] * 4]])
    expected = [(50 * 0.1 + 60 * 0.4) / 110, (10 * 0.1 + 120 * 0.4) / 130, (40 * 0.1 + 120 * 0.4) / 160, 0.25]
    np.testing.assert_allclose(ps.Scenario(MODEL, params, n=[100, 300]).truth, expected)
    np.testing.assert_allclose(ps.Scenario(ps.Model(), params, n=[100, 300]).truth, 0.25)
