"""A small simulated trial in which monotonicity and principal ignorability hold, with every kind of endpoint."""

import numpy as np
import pandas as pd
from scipy.special import expit

import psjax as ps

OUTCOMES = {
    "y": "y",
    "score": ps.Continuous("score"),
    "events": ps.Count("events", exposure="years"),
    "time": ps.Survival("time", event="died"),
}


def frame(n=1500, seed=0, n_trials=1, shift=1.2):
    rng = np.random.default_rng(seed)
    x, w, trial = rng.normal(size=n), rng.integers(2, size=n), np.arange(n) % n_trials
    z = 1 * (rng.uniform(size=n) < 0.5)
    s = 1 * (
        rng.uniform(size=n) < expit(-0.6 + 0.6 * x - 0.4 * w + shift * z * (1 + np.cos(2.0 * trial) * (n_trials > 1)))
    )
    predictor = 0.5 * x + 0.3 * w + 0.5 * z + 0.4 * s - 0.5
    death, lost, years = rng.exponential(np.exp(predictor)), rng.exponential(3, n), rng.uniform(0.5, 2, n)
    columns = {"trial": trial, "z": z, "s": s, "x": x, "w": w, "years": years}
    columns |= {"y": 1.0 * (rng.uniform(size=n) < expit(predictor)), "score": 10 + predictor + rng.normal(size=n)}
    columns |= {
        "events": rng.poisson(years * np.exp(predictor)),
        "time": np.minimum(death, lost),
        "died": 1 * (death < lost),
    }
    return pd.DataFrame(columns)


def read(table, outcome="y", covariates="x + w", **options):
    return ps.Patients.from_frame(table, outcome=OUTCOMES[outcome], covariates=covariates, **options)


def survivors(table, outcome="y", **options):
    return read(table.assign(**{outcome: table[outcome].where(table["s"] == 1)}), outcome, truncated=True, **options)
