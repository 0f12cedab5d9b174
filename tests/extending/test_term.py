"""A term that psjax has never heard of, a direct effect that grows with the dose, goes through every function."""

import numpy as np
import pytest

import psjax as ps
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.hierarchies.terms import Coefficient, Feature, Term
from psjax.model.strata import TREATED


class Helped(Feature):
    name = "helped"

    def __call__(self, trial):
        return trial["helped"]


class Dosed(ps.Model):
    _terms = (Term((Coefficient("potency", (0, 2), Helped()),), arms=(TREATED,)),)


MODEL, POTENCY = Dosed(monotone=True, random_effects=True), 3.0


def simulated_trials():
    """The surrogate is useless, and all of the effect is direct."""
    pi = np.array([[always, helped, 1 - always - helped] for always in (0.1, 0.3) for helped in np.arange(1, 6) / 10])
    truth = {"potency": POTENCY, "mean_helped": 0.3, "gamma": 0, "mean_a": 0, "tau_b": 0.1, "sigma": 0.01}
    points = hierarchy_of(MODEL).draw_points(np.random.default_rng(0), truth, np.full((10, 2, 3, 1), 0.5), pi)
    params = ps.Params(*(np.insert(values, 3, 0, axis=-1) for values in (pi, points[..., 0])))
    return ps.Trials(ps.simulate(ps.Scenario(MODEL, params, n=8000), replicates=1)[0])


def test_a_new_term_is_simulated_sampled_checked_predicted_and_reported(tmp_path):
    trials = simulated_trials()
    analysis = ps.analyze(trials, model=MODEL, replicates=100)
    posterior = ps.sample(trials, MODEL, method="hmc")
    potency = posterior.draws["potency"].values
    assert abs(potency.mean() - POTENCY) < 4 * potency.std() < POTENCY / 2
    assert ps.predictive_check(posterior, replicates=100).p_value > 0.01
    assert np.isfinite(ps.weak_identification(posterior, replicates=100).summary()["data_se"]).all()
    for gain in (0.05, 0.6):  # far from the trials' mean of 0.3, where the term adds nothing
        prediction = ps.predict(posterior, treated=(2000 + 10000 * gain, 10000), control=(2000, 10000))
        assert prediction.estimate == pytest.approx(1 / (1 + np.exp(-POTENCY * (gain - 0.3))) - 0.5, abs=0.03)
        assert prediction.upper - prediction.lower < 0.15
    assert analysis.cross_validation.rmse < 0.025  # the trials' effects have a standard deviation of 0.1
    analysis.to_html(tmp_path / "report.html")
    assert "potency" in (tmp_path / "report.html").read_text(encoding="utf-8")
