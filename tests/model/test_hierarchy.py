"""The strata and the hierarchy answer as their definitions say, and a new trial is drawn from the fitted prior."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logit
from support import PAPER, random_counts

import psjax as ps
from psjax.core.runtime import float64
from psjax.model.density import table_density
from psjax.model.families.count import Counts
from psjax.model.families.survival import Curves
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.hierarchies.terms import Coefficient, Feature, Spread, Term
from psjax.model.strata import FOUR, MONOTONE, ONE_SIDED, TREATED

POTENTIAL = {"always": (1, 1), "helped": (0, 1), "never": (0, 0), "harmed": (1, 0)}
MODEL = ps.Model(random_effects=True, monotone=True)


class Helped(Feature):
    name = "helped"

    def __call__(self, trial):
        return trial["helped"]


class Direct(ps.Model):
    _terms = (Term((Coefficient("slope", (0.5, 2), Helped()),), Spread("tau_direct", "departure"), arms=(TREATED,)),)


@pytest.mark.parametrize("strata", [FOUR, MONOTONE, ONE_SIDED], ids=lambda strata: str(len(strata)))
def test_strata_follow_their_potential_values(strata):
    for z, s in itertools.product((0, 1), repeat=2):
        assert [strata.names[u] for u in strata.compatible(z, s)] == [n for n in strata.names if POTENTIAL[n][z] == s]
    assert {strata.names[u] for u in strata.moved} == {"helped", "harmed"} & set(strata.names)
    assert {strata.names[u] for u in strata.unmoved} == {"always", "never"} & set(strata.names)
    assert strata.among_four(np.ones(len(strata))).tolist() == [name in strata.names for name in POTENTIAL]


def test_a_hierarchy_lists_the_hyperparameters_that_its_model_has():
    binary = {"a0", "tau_a", "t0", "tau_t", "mean_a", "gamma", "tau_b", "sigma"}
    assert set(hierarchy_of(MODEL).names) == binary
    assert set(hierarchy_of(MODEL.replace(monotone=False)).names) == binary | {"psi0", "tau_psi"}
    assert set(hierarchy_of(MODEL.replace(one_sided=True)).names) == {"t0", "tau_t", "tau_b", "sigma"}
    assert set(hierarchy_of(MODEL, Curves.outcome).names) == binary | {"kappa", "tilt_slope", "tilt_sd"}
    assert hierarchy_of(MODEL).prior_arguments == ("between_trials", "departure")
    assert hierarchy_of(ps.Model(sigma=0.2)).names == ()


def test_a_new_trials_predictors_have_the_mean_and_the_covariance_of_the_equation():
    known = {"gamma": 0.7, "mean_a": -0.2, "tau_b": 0.3, "kappa": 0.4, "sigma": 0.2}
    known |= {"slope": 1.5, "mean_helped": 0.1, "tau_direct": 0.25}
    size, hierarchy = 100_000, hierarchy_of(Direct(random_effects=True, monotone=True), Counts.outcome)
    pi = np.tile([0.5, 0.3, 0.2], (size, 1))
    drawn = np.log(hierarchy.draw_points(np.random.default_rng(0), known, np.ones((size, 2, 3, 1)), pi)).reshape(-1, 6)
    prognosis, treated = np.array([1.4, 0.6, 0.6, 1.4, 1.4, 0.6]), np.repeat([0, 1], 3)
    mean = prognosis * 0.7 * (np.log(0.5 / 0.2) + 0.2) + treated * 1.5 * (0.3 - 0.1)
    covariance = 0.3**2 * np.outer(prognosis, prognosis) + 0.25**2 * np.outer(treated, treated) + 0.2**2 * np.eye(6)
    largest = covariance.max()  # both tolerances are four Monte Carlo standard errors
    np.testing.assert_allclose(drawn.mean(axis=0), mean, atol=4 * np.sqrt(largest / size))
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=4 * largest * np.sqrt(2 / size))


def test_an_added_term_has_the_prior_that_it_declares():
    """Along the term's own coordinates, with `mu` held, the log prior is its definition plus the log Jacobian."""
    density = table_density(Direct(random_effects=True, monotone=True), random_counts(PAPER, 30, 0))
    rng = np.random.default_rng(0)
    start = density.initial(rng.random)

    def at(free):
        *hyperparameters, _ = start.prior.hyperparameters
        *deviations, _ = start.prior.deviations
        prior = start.prior._replace(
            hyperparameters=(*hyperparameters, (free[0], free[1])), deviations=(*deviations, (free[2:],))
        )
        x = start._replace(prior=prior)
        return density.terms(x)[1], density.parameters(x)

    def gap(free):
        steps = 1e-5 * np.vstack([np.zeros(5), np.eye(5), -np.eye(5)])
        values, found = jax.device_get(evaluated(free + steps))
        known, mu, predictors = found.hyperparameters, logit(found.centre), logit(found.by_trial)
        departures = known["sigma"][:, None] * (start.prior.deviations[1][3] - start.prior.deviations[1][0])
        direct = predictors[:, 3] - predictors[:, 0] - (mu[:, 3] - mu[:, 0])[:, None] - departures
        natural = np.column_stack([known["slope"], known["tau_direct"], direct])
        (slope, spread, *by_trial), helped = natural[0], found.pi[0, 1]
        defined = stats.norm.logpdf(by_trial, slope * (helped - helped.mean()), spread).sum()
        defined += stats.norm.logpdf(slope, 0.5, 2) + stats.halfnorm.logpdf(spread, 0, 0.25)
        defined += stats.logistic.logpdf(mu[0]).sum()
        return values[0] - defined - np.linalg.slogdet((natural[1:6] - natural[6:]) / 2e-5)[1]

    with float64():
        evaluated = jax.jit(jax.vmap(at))
        assert np.ptp([gap(free) for free in rng.normal(0, 0.7, (4, 5))]) < 1e-5
