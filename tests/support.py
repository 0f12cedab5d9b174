"""Values and independent calculations that several test modules share."""

import contextlib
import functools
import pathlib

import jax
import numpy as np

import psjax as ps
from psjax.data.cohort import without_covariates
from psjax.model.patients.rows import patient_rows

# Table B.3.1 of Jiang, Ding and Geng (2016).
PAPER_PI = np.array([[0.6, 0.2, 0.1, 0.1], [0.1, 0.6, 0.2, 0.1], [0.1, 0.1, 0.6, 0.2]])
PAPER_DELTA = np.array([[0.5, 0.3, 0.1, 0.2], [0.8, 0.7, 0.6, 0.5]])
PAPER = ps.Params(PAPER_PI, PAPER_DELTA)
MONOTONE_PI = np.array([[0.8, 0.1, 0.1, 0], [0.1, 0.8, 0.1, 0], [0.1, 0.1, 0.8, 0]])
MONOTONE = ps.Params(MONOTONE_PI, PAPER_DELTA)
POTENTIAL = [{1: 1, 0: 1}, {1: 1, 0: 0}, {1: 0, 0: 0}, {1: 0, 0: 1}]  # S(z) in each stratum


@functools.cache
def saved_result(name):
    """A result in tests/saved. It is immutable, so the tests share one copy, and with it whatever that has computed."""
    return ps.load(pathlib.Path(__file__).parent / "saved" / f"{name}.nc")


def plain_cells(pi, delta):
    """P(s, y | z, trial) by loops, sharing nothing with the package."""
    cells = np.zeros((len(pi), 2, 2, 2))
    delta = np.broadcast_to(delta, (len(pi), 2, 4))
    for r, z, u in np.ndindex(len(pi), 2, 4):
        cells[r, z, POTENTIAL[u][z]] += pi[r][u] * np.array([1 - delta[r, z, u], delta[r, z, u]])
    return cells


def exact_trials(params, arm=1000):
    """Trials whose counts are exactly their expectations."""
    return ps.Trials(arm * plain_cells(params.pi, params.delta))


def random_counts(params, arm, seed, tables=None):
    cells = plain_cells(params.pi, params.delta).reshape(-1, 2, 4)
    size = None if tables is None else (tables, len(cells), 2)
    counts = np.random.default_rng(seed).multinomial(arm, cells, size=size).astype(float)
    return counts.reshape(*counts.shape[:-1], 2, 2)


def patients_of(counts):
    """The trial, z, s and y of each patient in a table."""
    cells = np.argwhere(counts > 0)
    return cells.repeat(counts[counts > 0].astype(int), axis=0).T


def rows_of(trial, z, s, y):
    """Patients as the density reads them."""
    return patient_rows(without_covariates(trial, z, s, y, np.ones(len(z))), trial.max() + 1)


def random_params(rng, trials, model):
    pi = np.zeros((trials, 4))
    pi[:, : len(model.strata)] = rng.dirichlet(np.ones(len(model.strata)), trials)
    delta = rng.uniform(0.05, 0.95, (trials, 2, 4) if model.hierarchical else (2, 4))
    if model.exclusion:
        delta[..., 1, ::2] = delta[..., 0, ::2]
    if model.monotone:
        delta[..., 3] = 0.5
    return ps.Params(pi, delta)


def quantile_error(draws, quantile, probability, other_ess=np.inf):
    """How far `quantile` is from the draws' own, in Monte Carlo standard errors of a tail probability."""
    import arviz

    below = (np.asarray(draws) <= quantile).astype(float)
    ess = float(arviz.ess(below, method="mean"))
    return abs(below.mean() - probability) / np.sqrt(probability * (1 - probability) * (1 / ess + 1 / other_ess))


_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **details: _compiled.append(details) if event.endswith("backend_compile_duration") else None
)


@contextlib.contextmanager
def compilations():
    """A list that holds, after the block, every program that JAX compiled within it."""
    before, found = len(_compiled), []
    yield found
    found.extend(_compiled[before:])


def disagreement(first, second):
    """The most that two sets of draws [chain, draw, stratum] differ at a median or 95% limit, in standard errors."""
    import arviz

    worst = 0.0
    for a, b in zip(np.moveaxis(np.asarray(first), -1, 0), np.moveaxis(np.asarray(second), -1, 0), strict=True):
        for probability in (0.025, 0.5, 0.975) if a.std() else ():
            value = np.quantile(b, probability)
            worst = max(
                worst, quantile_error(a, value, probability, float(arviz.ess(1.0 * (b <= value), method="mean")))
            )
    return worst
