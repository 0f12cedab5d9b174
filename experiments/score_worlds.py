"""Simulated trials for principal scores, bounds and the proportion explained, each with its true effects.

Both S and Y depend on the square of a covariate, so a working model that leaves out `square` is wrong.
"""

import dataclasses
import functools

import numpy as np
import pandas as pd
from scipy.special import expit

import psjax as ps

STRATA = ("always", "helped", "never")
RIGHT, WRONG = "x1 + x2 + x3 + square", "x1 + x2 + x3"
AT = 1.0
OUTCOMES = {
    "binary": "y",
    "continuous": ps.Continuous("y"),
    "count": ps.Count("y", exposure="time"),
    "survival": ps.Survival("time", event="y"),
}
_INTERCEPTS = np.array([[-0.4, 0.2], [0.0, 0.9]])  # of the endpoint's predictor, by arm and S


@dataclasses.dataclass(frozen=True)
class World:
    """One kind of trial. `confounding` is how far `always` lies above `helped`, and `never` below, in the predictor."""

    endpoint: str = "continuous"
    strata_formula: str = RIGHT
    outcome_formula: str = RIGHT
    n: int = 2000
    n_trials: int = 1
    confounding: float = 0.0
    one_sided: bool = False
    truncated: bool = False
    missing: bool = False

    def _patients(self, rng, n):
        trial = np.arange(n) % self.n_trials
        x1, x2, x3 = rng.uniform(-2, 2, n), rng.normal(size=n), 1 * (rng.uniform(size=n) < 0.4)
        spread = (self.n_trials > 1) * np.array(
            [np.linspace(-1, 1, self.n_trials), np.cos(3.0 * np.arange(self.n_trials))]
        )
        control = -0.8 + 0.8 * spread[0][trial] + 0.4 * x1 - 0.4 * x2 + 0.3 * x3 + 0.5 * (x1**2 - 4 / 3)
        chance = rng.uniform(size=n)
        s = np.array([chance < expit(control), chance < expit(control + 1.5 + 1.2 * spread[1][trial])])
        s[0] &= not self.one_sided
        prognosis = 0.3 * x1 + 0.3 * x2 - 0.3 * x3 + self.confounding * (s.sum(axis=0) - 1)
        prognosis += 0.15 * np.sin(5.0 * trial)
        curves = np.array([[0.1], [0.5]]) * (x1**2 - 4 / 3)
        predictor = _INTERCEPTS[[[0], [1]], 1 * s] + prognosis + curves
        return pd.DataFrame({"trial": trial, "x1": x1, "x2": x2, "x3": x3, "square": x1**2}), s, predictor

    def _mean(self, predictor):
        if self.endpoint == "survival":
            return np.exp(-0.6 * AT * np.exp(-predictor))
        return {"binary": expit, "count": np.exp}.get(self.endpoint, np.asarray)(predictor)

    @functools.cached_property
    def truth(self):
        """Each stratum's effect, from two million patients."""
        _, s, predictor = self._patients(np.random.default_rng(0), 2_000_000)
        effects, members = np.diff(self._mean(predictor), axis=0)[0], 2 - s.sum(axis=0)
        return pd.Series(effects).groupby(np.array(STRATA)[members]).mean()

    def frame(self, rng):
        n = self.n * self.n_trials
        frame, s, predictor = self._patients(rng, n)
        z = 1 * (rng.uniform(size=n) < (0.5 if self.n_trials == 1 else 0.4 + 0.2 * (frame["trial"] % 2)))
        s, predictor, time = s[z, np.arange(n)], predictor[z, np.arange(n)], rng.uniform(0.5, 1.5, n)
        if self.endpoint == "survival":  # patients with a worse prognosis are censored sooner
            event, lost = rng.exponential(np.exp(predictor) / 0.6), rng.exponential(2.5 * np.exp(0.7 * frame["x2"]))
            y, time = 1.0 * (event <= lost), np.minimum(event, lost)
        elif self.endpoint == "count":
            y = 1.0 * rng.poisson(np.exp(predictor) * time * rng.gamma(3, 1 / 3, n))
        elif self.endpoint == "binary":
            y = 1.0 * (rng.uniform(size=n) < expit(predictor))
        else:
            y = predictor + rng.gamma(2, 0.7, n) - 1.4
        lacking = self.missing & (rng.uniform(size=n) < expit(-1.5 + 0.6 * frame["x2"] + 0.6 * s - 0.5 * z))
        y[lacking | (self.truncated & ~s)] = np.nan
        return frame.assign(z=z, s=1 * s, y=y, time=time + 0 * y)

    def read(self, frame, covariates=True):
        formulas = {"strata": self.strata_formula, "outcome": self.outcome_formula} if covariates else None
        return ps.Patients.from_frame(
            frame, outcome=OUTCOMES[self.endpoint], covariates=formulas, truncated=self.truncated, count=False
        )

    @property
    def time(self):
        """The keyword that says when survival is compared, if the endpoint is a time."""
        return {"at": AT} if self.endpoint == "survival" else {}


def at_the_bound(rng, n, binary):
    """A trial in which treatment saves exactly those with the highest outcomes, so a bound is the true effect, 0."""
    x, z, y = rng.normal(size=n), rng.integers(2, size=n), rng.normal(size=n)
    alive = (rng.uniform(size=n) < expit(1 + 0.5 * x)) & ((z == 1) | (y < 0.8))
    y = 1.0 * (y + 0.8 * x > 0.3) if binary else y + 0.8 * x
    frame = {"z": z, "s": 1 * alive, "y": np.where(alive, y, np.nan), "x": x}
    outcome = "y" if binary else ps.Continuous("y")
    return ps.Patients.from_frame(frame, trial=False, outcome=outcome, covariates="x", truncated=True)


def mediated(rng, n, effect):
    """A trial with a measured surrogate whose curved path to the endpoint carries 60% of a given effect."""
    x, z = rng.normal(size=n), rng.integers(2, size=n)
    s = 0.5 * x + 0.6 * effect * z + rng.normal(size=n)
    through_surrogate = 0.6 * effect + 0.1 * (0.6 * effect) ** 2
    y = s + 0.1 * s**2 + 0.5 * x + z * through_surrogate * 0.4 / 0.6 + rng.normal(size=n)
    frame = {"z": z, "s": s, "y": y, "x": x}
    return ps.Patients.from_frame(
        frame, trial=False, surrogate=ps.Continuous("s"), outcome=ps.Continuous("y"), covariates="x"
    )
