"""The robust model's new trials and its routes, against their definitions. `test_random_effects` has its density."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit
from support import saved_result

import psjax as ps
from psjax.bayes.posterior import estimands_of
from psjax.model.estimands import Estimands
from psjax.model.families.family import BINARY, family_of
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.hierarchies.terms import Tails
from psjax.model.routes import Routes
from psjax.model.spec import ROBUST
from psjax.model.strata import FOUR

SHARE = np.array([0.4, 0.2, 0.35, 0.05])


def test_a_new_trials_direct_effect_follows_its_dose_and_has_heavy_tails():
    known = {"gamma": 0, "mean_a": 0, "tau_b": 0, "sigma": 0, "dose": 2, "selection": -1, "mean_gain": 0.05}
    size = 200_000
    points = hierarchy_of(ROBUST).draw_points(
        np.random.default_rng(0), known | {"tau_d": 0.1}, np.full((size, 2, 4, 1), 0.5), np.tile(SHARE, (size, 1))
    )
    control, treated = np.moveaxis(logit(points[..., 0]), 1, 0)
    np.testing.assert_allclose(control, -1 * (0.15 - 0.05))
    np.testing.assert_allclose(treated, np.tile(treated[:, :1], 4))
    levels = np.array([0.001, 0.025, 0.25, 0.5, 0.9, 0.999])
    normal = stats.norm.ppf(levels)
    below = ((treated - control)[:, :1] < 2 * (0.15 - 0.05) + 0.1 * normal * np.exp(normal**2 / 8)).mean(axis=0)
    assert (abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / size)).all()


@pytest.mark.parametrize("h", [0, 0.5])
def test_the_score_of_a_priors_scale_is_the_slope_of_its_log_density(h):
    def log_density(values, scale):
        normal = np.linspace(-6, 6, 120_001)
        quantiles = scale * normal * np.exp(h * normal**2 / 2)
        return np.interp(values, quantiles, stats.norm.logpdf(normal) - np.log(np.gradient(quantiles, normal)))

    values = np.array([0.1, 1, 5])
    slope = (log_density(values, np.exp(0.01)) - log_density(values, np.exp(-0.01))) / 0.02
    np.testing.assert_allclose(Tails(h).scale_score(values) - 1, slope, rtol=0.01, atol=0.01)


def test_a_trials_direct_effect_is_the_same_once_its_shares_are_averaged_over_covariates():
    hierarchy, helped = hierarchy_of(ROBUST.replace(monotone=True)), np.array([0.1, 0.3, 0.6])
    before, after = (np.column_stack([(1 - each) / 2, each, (1 - each) / 2]) for each in (helped, helped / 2))
    known = dict.fromkeys(hierarchy.names, 0.0) | {"dose": 2.0, "selection": -1.0, "mean_gain": 0.4}
    moved = hierarchy.moved(known, before, after)
    for name in ("dose", "selection"):
        np.testing.assert_allclose(moved[name] * (helped / 2 - moved["mean_gain"]), known[name] * (helped - 0.4))


def test_the_routes_of_a_binary_endpoint_have_a_closed_form():
    control, through = np.array([0.8, 0.3, 0.25, 0.7]), np.array([0, 1.5, 0, -1])
    typical = expit(logit(control) + np.array([0 * through, 0.4 + through]))[..., None]
    routes = Routes(Estimands(typical, typical, SHARE, hyperparameters={"dose": 2.0}), BINARY, FOUR)
    with_direct = expit(logit(control) + 0.4)
    np.testing.assert_allclose(routes.beyond_direct(), typical[1, :, 0] - with_direct, atol=1e-4)
    slopes = 2 * with_direct * (1 - with_direct)
    assert routes.trend() == pytest.approx(np.average(slopes[[0, 2]], weights=SHARE[[0, 2]]), rel=0.01)


@pytest.mark.parametrize("name", ["continuous", "count", "survival"])
@pytest.mark.parametrize("shift", [-0.7, 0.5])
def test_a_direct_effect_alone_leaves_nothing_beyond_it_for_any_endpoint(name, shift):
    posterior = saved_result(f"{name}_v2")
    family, found, strata = family_of(posterior.trials), estimands_of(posterior), posterior.model.structure.strata
    control = found.typical[:, :, 0]
    treated = family.outcome.shifted(control, np.full((*control.shape[:-1], 1), shift))
    direct = dataclasses.replace(found, typical=np.stack([control, treated], axis=2), hyperparameters={"dose": shift})
    routes = Routes(direct, family, strata)
    assert (abs(routes.beyond_direct()) < 1e-2 * abs(routes.overall())[..., None]).all()
    assert (np.sign(routes.trend()) == np.sign(routes.overall())).all()


def test_the_model_without_robustness_is_the_plain_one_with_the_same_other_priors():
    model = ROBUST.replace(monotone=True, prior=ps.Prior(dose=1, departure=0.5))
    assert model.without_robustness() == ps.Model(random_effects=True, monotone=True, prior=ps.Prior(departure=0.5))
    assert model.describe() == "monotone robust random-effects model"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda trials: ps.Model(robust=True), "Add random_effects=True"),
        (lambda trials: ps.Model(random_effects=True, robust="yes"), "Pass True or False"),
        (lambda trials: ps.Model(random_effects=True, prior=ps.Prior(dose=1)), r"Prior\(dose.*robust=True"),
        (lambda trials: ps.Prior(direct=0), "direct is 0"),
        (lambda trials: ps.sensitivity(trials, ps.Model(random_effects=True), dose=1), "robust=True"),
        (lambda trials: ps.sample(trials, ROBUST, method="gibbs"), "gibbs.*random_effects"),
        (lambda trials: ps.plots.dose(saved_result("analysis_v2").posterior), "no trend.*robust=True"),
    ],
)
def test_a_call_with_no_meaning_is_refused_by_name(call, message, example):
    with pytest.raises(ValueError, match=message):
        call(example)
