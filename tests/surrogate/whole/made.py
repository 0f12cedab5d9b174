"""Patients with every kind of variable, made by integer arithmetic, so that figures from R hold on any machine."""

import functools

import numpy as np
import pandas as pd
import scipy.special

import psjax as ps

GRADES = ["PD", "SD", "PR", "CR"]
THREE_ARMS = {"treatment": "arm", "control": "control", "treated": ["low", "high"], "shared_control": "model"}
VARIABLES = {
    "marker": ps.Continuous("marker"),
    "score": ps.Continuous("score"),
    "pfs": ps.Survival("pfs", event="progressed"),
    "os": ps.Survival("os", event="died"),
    "grade": ps.Ordinal("grade", order=GRADES),
    "attacks": ps.Count("attacks", exposure="years"),
    "cured": "cured",
    "responded": "responded",
}


@functools.cache
def frame(n_trials=6, size=180):
    """Trials of two treated arms and a control. The times are whole months, so they have ties."""
    n = n_trials * size
    u = np.array([pow(48271, k, 2**31 - 1) for k in range(9, 9 + 8 * n)]).reshape(n, 8).T / (2**31 - 1)
    trial, arm = np.arange(n) // size, np.arange(n) % 3
    age, hidden, *noise = scipy.special.ndtri(u[:5])
    marker = (arm > 0) * 0.3 * trial + 0.8 * age + 0.6 * hidden + 0.6 * noise[0]
    score = 0.5 * marker + 0.8 * age + 0.5 * hidden + noise[1]
    progression = np.ceil(-8 * np.log(u[5]) * np.exp(0.4 * marker))
    death, end = progression + np.floor(-8 * np.log(u[6])), np.ceil(20 + 40 * u[7])
    columns = {
        "trial": trial,
        "arm": np.array(["control", "low", "high"])[arm],
        "z": (arm > 0) * 1,
        "age": age,
        "marker": marker,
        "score": score,
        "pfs": np.minimum(progression, end),
        "progressed": (progression <= end) * 1,
        "os": np.minimum(death, end),
        "died": (death <= end) * 1,
        "grade": np.array(GRADES)[np.digitize(marker, [-0.5, 0.5, 1.5])],
        "attacks": np.floor(np.exp(0.5 - 0.4 * marker + 0.5 * noise[2]) * end / 30),
        "years": end / 12,
        "cured": (score > 0.3) * 1,
        "responded": (marker > 0.5) * 1,
    }
    return pd.DataFrame(columns).round(6)


def read(surrogate, outcome, table=None, **keywords):
    """The patients, with two variables given by their names in `VARIABLES` or declared outright."""
    surrogate, outcome = (VARIABLES[each] if isinstance(each, str) else each for each in (surrogate, outcome))
    return ps.Patients.from_frame(frame() if table is None else table, surrogate=surrogate, outcome=outcome, **keywords)
