"""A family that psjax has never heard of, a cost with a gamma likelihood, goes through every function."""

import dataclasses

import numpy as np
import pytest

import psjax as ps
from psjax.model.arrays import namespace
from psjax.model.families.family import TalliedFamily
from psjax.model.families.outcome import Measure, Tallied
from psjax.reading.endpoints.declared import Declared

SHAPE = 4


class Gamma(Tallied):
    def log_likelihood(self, total, exposure, rate):
        ratio = (total + 1e-9) / (exposure * rate + 1e-9)
        return exposure * (namespace(ratio).log(ratio) - ratio + 1)

    def replicate(self, rng, exposure, rate):
        return rng.gamma(exposure, rate)


@dataclasses.dataclass(frozen=True, eq=False)
class Costs(TalliedFamily):
    outcome, link = Gamma(), "the log cost"
    usual: float

    def measure(self):
        return Measure(unit=self.usual, span=2 * self.usual, unbounded=1.0)

    def tallies(self, rows):
        return SHAPE * (rows.weight * rows.y / self.usual)[:, None], SHAPE * rows.weight[:, None]

    draw = staticmethod(lambda rng, means, world: (rng.gamma(SHAPE, means / SHAPE), np.ones(len(means))))


class Cost(Declared):
    family, column, better = Costs, "cost", "lower"

    def learn(self, rows, labels):
        return rows, Costs(self.column, self.better, rows.y.mean()), []


def test_a_new_family_is_simulated_sampled_checked_predicted_and_reported():
    pi = [[always, helped, 1 - always - helped, 0] for always in (0.1, 0.4) for helped in (0.1, 0.3, 0.5)]
    model, costs = ps.Model(monotone=True, random_effects=True), [[100, 500, 500, 1], [100, 100, 500, 1]]
    (patients,) = ps.simulate(ps.Scenario(model, ps.Params(pi, costs), n=4000, outcome=Cost()), replicates=1)
    analysis = ps.analyze(patients, model=model, replicates=100)
    posterior = ps.sample(patients, model, method="hmc")
    assert posterior.summary()["estimate"].tolist() == pytest.approx([0, -400, 0], abs=40)
    assert ps.predictive_check(posterior, replicates=100).p_value > 0.01
    assert ps.weak_identification(posterior, replicates=100).weak == ()
    prediction = ps.predict(posterior, treated=(6000, 10000), control=(2000, 10000))
    assert prediction.lower < 0.4 * -400 < prediction.upper < 0 and prediction.p_benefit > 0.99
    assert analysis.verdict.answers["sufficiency"].answer == "yes" and "cost" in analysis._repr_html_()
