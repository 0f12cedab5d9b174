"""The discrepancies of a predictive check of patients.

Missing values are first drawn from the posterior, and the completed rows are compared with wholly new ones. Holding the
gaps fixed would be wrong wherever they depend on a value that was seen.
"""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import scipy.special
from jaxtyping import Float, Int

from psjax.bayes.posterior import Posterior, parameters_of
from psjax.data.cohort import Records, design_of, records_of
from psjax.data.trials import UNSEEN
from psjax.model.arrays import mid_ranks
from psjax.model.families.family import family_of
from psjax.model.patients.likelihood import expected_by_draw, possible_cells
from psjax.model.patients.rows import kinds_of, merged

_BINS = 5


def patient_deviances(
    posterior: Posterior, chosen: tuple[np.ndarray, ...], rng: np.random.Generator
) -> Float[np.ndarray, "observed_or_new replicate part"]:
    """At the chosen chains and draws, the deviance of each trial's table, and then of each covariate's.

    A covariate's table is by arm and level, or by arm and fifth of its range of patients.
    """
    rows = merged(records_of(posterior.trials))
    members, parts = _groups(rows, len(posterior.trials), posterior)
    possible = possible_cells(rows).reshape(4, -1).T
    gaps, deviances = possible.sum(axis=1) > 1, []
    completed = rows.weight[:, None] * possible
    for cells in _expected(posterior, chosen, rows):
        chances = cells.reshape(4, -1).T + 1e-300
        completed[gaps] = _drawn(rows.weight[gaps], (chances * possible)[gaps], rng)
        expected = members @ (rows.weight[:, None] * chances)
        tables = (members @ completed, members @ _drawn(rows.weight, chances, rng))
        deviances.append([np.bincount(parts, 2 * scipy.special.kl_div(each, expected).sum(axis=1)) for each in tables])
    return np.swapaxes(deviances, 0, 1)


def tallied_deviances(
    posterior: Posterior, chosen: tuple[np.ndarray, ...], rng: np.random.Generator
) -> Float[np.ndarray, "observed_or_new replicate part"]:
    """At the chosen draws, the deviance of each trial's and covariate's patients and totals, by the value of S.

    A survival time's totals are the events in each interval, against what the time at risk leads one to expect.
    """
    family: Any = family_of(posterior.trials)
    outcome, rows = family.outcome, kinds_of(records_of(posterior.trials), family)
    members, parts = _groups(rows, len(posterior.trials), posterior)
    total, exposure = np.split(rows.amounts, 2, axis=1)
    shown = np.transpose([rows.s == 0, rows.s == 1, np.isnan(rows.s)])
    known, deviances = rows.weight * ~shown[:, UNSEEN], []

    def by_s(values: Float[np.ndarray, "row point"]) -> Float[np.ndarray, "group cell"]:
        return members @ (shown[..., None] * values[:, None]).reshape(len(values), -1)

    exposures = by_s(exposure)
    for found in _expected(posterior, chosen, rows):
        chance, rates = found[0].clip(0, 1), found[1:].T
        chances = np.where(shown[:, :UNSEEN], chance[:, None], 1 - chance[:, None]) + 1e-300
        expected, rate = members @ (known[:, None] * chances), by_s(exposure * rates) / np.maximum(exposures, 1e-300)
        seen = (known[:, None] * shown[:, :UNSEEN], total)
        each = [
            scipy.special.kl_div(members @ patients, expected).sum(axis=1)
            - outcome.log_likelihood(by_s(totals), exposures, rate).sum(axis=1)
            for patients, totals in (seen, (_drawn(known, chances, rng), outcome.replicate(rng, exposure, rates)))
        ]
        deviances.append([np.bincount(parts, 2 * deviance) for deviance in each])
    return np.swapaxes(deviances, 0, 1)


def _expected(posterior: Posterior, chosen: tuple[np.ndarray, ...], rows: Records) -> Iterator[np.ndarray]:
    points = jax.tree.map(lambda draws: draws[chosen], parameters_of(posterior))
    return expected_by_draw(posterior.model.structure.strata, points, rows, family_of(posterior.trials).outcome)


def _drawn(
    weight: Float[np.ndarray, " row"], chances: Float[np.ndarray, "row cell"], rng: np.random.Generator
) -> Float[np.ndarray, "row cell"]:
    """A random split of each row's patients among its cells. A fractional count is rounded, and then scaled back."""
    whole = np.maximum(np.rint(weight), 1).astype(np.int64)
    return rng.multinomial(whole, chances / chances.sum(axis=1, keepdims=True)) * (weight / whole)[:, None]


def _groups(
    rows: Records, n_trials: int, posterior: Posterior
) -> tuple["scipy.sparse.csr_array", Int[np.ndarray, " group"]]:
    """The rows in each group, and the trial or covariate that each group is of."""
    design = design_of(posterior.trials)
    groups, parts = [2 * rows.trial + rows.z], np.arange(n_trials).repeat(2).tolist()
    for part, (values, levels) in enumerate(
        zip(rows.covariates.T, design.levels.values() if design else (), strict=True)
    ):
        distinct, place = np.unique(values, return_inverse=True)
        if levels is None and len(distinct) > _BINS:
            place = mid_ranks(values, rows.weight, _BINS).astype(int)
        groups.append(len(parts) + 2 * place + rows.z)
        parts += [n_trials + part] * (2 * place.max() + 2)
    group, row = np.concatenate(groups), np.tile(np.arange(len(rows.z)), len(groups))
    return scipy.sparse.csr_array((np.ones(len(row)), (group, row)), (len(parts), len(rows.z))), np.array(parts)
