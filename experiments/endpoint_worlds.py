"""Simulated patients whose endpoints suit no textbook family, in trials that differ as psjax's model does not say.

Strata come from thresholds on a normal propensity. Prognosis is uniform across trials and tied to their surrogate
rates, and each trial's treatment has a small direct effect of its own.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, gamma, logit, ndtr

import psjax as ps

POTENTIAL = np.array([[1, 0, 0, 1], [1, 1, 0, 0]])  # S by arm, for always, helped, never and harmed
AT = 2.0
OUTCOMES = {
    "skewed": ps.Continuous("y"),
    "heavy-tailed": ps.Continuous("y"),
    "counts": ps.Count("y", exposure="years"),
    "crossing": ps.Survival(time="years", event="y"),
}
LEVELS = np.array([[1.0, 0.1, -0.3, 0.7], [1.0, 0.8, -0.3, 0.2]])
# Of those who are not cured, as Weibull times. Treated, the helped die sooner at first and far less later.
CURED = np.array([[0.45, 0.10, 0.08, 0.35], [0.45, 0.50, 0.08, 0.15]])
SHAPES = np.array([[1.5, 1.6, 1.0, 1.3], [1.5, 0.7, 1.0, 1.0]])
MEDIANS = np.array([[2.5, 1.5, 1.0, 2.0], [2.5, 0.8, 1.0, 1.3]])


def _scores(name, level, stratum, rng):
    """Skewness and spread differ between strata, which a mixture of normal densities would seize on."""
    if name == "heavy-tailed":
        return level + np.array([0.5, 0.7, 0.9, 0.6])[stratum] * rng.standard_t(3, len(level))
    spread = np.array([0.6, 0.9, 1.0, 0.7])[stratum]
    return level + rng.lognormal(0, spread) - np.exp(spread**2 / 2)


def survival(shift, time, arms):
    """P(alive at `time`) by arm, stratum and patient."""
    cured = expit(logit(CURED)[arms, :, None] + shift)
    rate = np.log(2) * (time / MEDIANS[arms, :, None]) ** SHAPES[arms, :, None] * np.exp(-shift / 2)
    return cured + (1 - cured) * np.exp(-rate)


def restricted_mean(shift, time, arms):
    """Its integral from 0, by Gauss and Legendre's rule in the root of time."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return sum(
        w * time * (x + 1) / 2 * survival(shift, time * ((x + 1) / 2) ** 2, arms)
        for x, w in zip(nodes, weights, strict=True)
    )


def simulate(name, rng, n_trials=10, size=1000, frailty=0.0, useless=False):
    """The patients, and the true effect in each stratum's patients, by scale. `frailty` is the effect of `older`.

    A `useless` surrogate foretells the endpoint as well as any, but every stratum fares as it does under control.
    """
    arms = np.array([0, 0 if useless else 1])
    n = n_trials * size
    trial, z, older, patient = (
        np.arange(n_trials).repeat(size),
        rng.integers(2, size=n),
        rng.random(n) < 0.5,
        np.arange(n),
    )
    level, gain, prognosis, direct = rng.uniform(-1, 1, (4, n_trials))[:, trial]
    control, treated = ndtr(0.7 * level - 0.5), ndtr(0.7 * level + 0.4 + 0.7 * gain)
    harmed = 0.05 * np.minimum(control, 1 - treated)
    shares = np.array([control - harmed, treated - control + harmed, 1 - treated - harmed, harmed])
    stratum = (rng.random(n) > shares.cumsum(axis=0)[:-1]).sum(axis=0)
    shift = 0.3 * prognosis + 0.15 * level - frailty * older + 0.05 * direct * np.array([0, 1])[:, None, None]
    own, years = (z, stratum, patient), rng.uniform(0.5, 2, n)
    if name == "crossing":
        means = {"difference": survival(shift, AT, arms), "rmst": restricted_mean(shift, AT, arms)}
        each = shift[z, 0, patient]
        time = MEDIANS[arms[z], stratum] * (rng.exponential(size=n) * np.exp(each / 2) / np.log(2)) ** (
            1 / SHAPES[arms[z], stratum]
        )
        time[rng.random(n) < expit(logit(CURED[arms[z], stratum]) + each)] = np.inf
        end = np.minimum(rng.uniform(1, 5, n), rng.exponential(20, n))
        y, years = 1 * (time <= end), np.minimum(time, end)
    elif name == "counts":  # four in ten never have an event, and the rest differ widely in their rates
        means = {"difference": np.exp(0.3 - LEVELS[arms, :, None] - shift)}
        y = rng.poisson(
            years * means["difference"][own] * (rng.random(n) < 0.6) / 0.6 * rng.weibull(0.9, n) / gamma(1 + 1 / 0.9)
        )
    else:
        means = {"difference": LEVELS[arms, :, None] + shift}
        y = _scores(name, means["difference"][own], stratum, rng)
    truth = {scale: (shares * (each[1] - each[0])).sum(axis=1) / shares.sum(axis=1) for scale, each in means.items()}
    return pd.DataFrame(
        {"trial": trial, "z": z, "s": POTENTIAL[z, stratum], "y": y, "years": years, "older": older}
    ), truth
