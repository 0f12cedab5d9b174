"""New values of S and Y for the trials, arms and covariates of some patients, by a function that can be traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from psjax.data.cohort import Records, records_of
from psjax.data.patients import Patients
from psjax.model.families.family import Family, family_of, measured
from psjax.model.families.tallies import without_gaps
from psjax.model.parameters import Parameters
from psjax.model.params import Params
from psjax.model.pytrees import Roster, revalued, traced_rows, with_rows, with_values
from psjax.model.strata import SURROGATE

_SIMULATED = "S and Y are simulated, for these patients' trials, arms and covariates."


def simulate_patients(key: PRNGKeyArray, params: Params, patients: Patients, at: float | None) -> Patients:
    """New S and Y for the trials, arms and covariates of some patients. A row that counts several becomes several."""
    roster, rows = traced_rows(patients)
    if not np.allclose(counts := np.rint(rows.weight), rows.weight, rtol=0, atol=1e-9):
        raise ValueError("Some of these rows have fractional counts, so there are no single patients to simulate.")
    family = family_of(template := measured(roster.patients, at, None))
    single, ones = np.arange(len(counts)).repeat(counts.astype(int)), np.ones(int(counts.sum()))
    rows, point = rows.take(single)._replace(weight=ones), Parameters.from_params(params, template)
    new = _redrawn(key, point, rows, family, patients.truncated)
    # NaN would pass for a missing value, so parameters that are out of range give values that no kernel accepts.
    delta, shares_valid = params.delta, (params.pi >= 0).all() & (abs(params.pi.sum(axis=-1) - 1) < 1e-4).all()
    in_range = ((delta >= 0) | (not family.is_positive)) & ((delta <= 1) | bool(family.measure().unbounded))
    valid = shares_valid & in_range.all() & jnp.array([jnp.isfinite(a).all() for a in jax.tree.leaves(params)]).all()
    expanded = with_rows(template, records_of(template).take(single)._replace(weight=ones), _SIMULATED)
    return with_values(Roster(expanded), revalued(new, s=jnp.where(valid, new.s, jnp.inf)))


def _redrawn(key: PRNGKeyArray, point: Parameters, rows: Records, family: Family, truncated: bool) -> Records:
    """The rows with a new S and Y. Those that were missing stay so, and a truncated Y exists only where S = 1."""
    key_stratum, key_outcome = jax.random.split(key)

    def by_stratum(terms: Float[np.ndarray, "row term"], slopes: Float[Any, "stratum term"]) -> Any:
        return 0 if slopes is None else jnp.matmul(terms, slopes.T, precision="highest")

    stratum = jax.random.categorical(
        key_stratum, jnp.log(point.pi)[rows.trial] + by_stratum(rows.strata, point.slopes.strata)
    )
    s = jnp.array(SURROGATE, float)[rows.z, stratum]
    at_mean = jnp.broadcast_to(point.trial_means, (len(point.pi), *point.centre.shape))[rows.trial, rows.z]
    predictors = family.outcome.predictor(at_mean) + by_stratum(rows.outcome, point.slopes.outcome)
    means: Any = family.outcome.mean(predictors[np.arange(len(s)), stratum])
    lacking = jnp.isnan(rows.y) & ((rows.s != 0) | (not truncated))
    seen = revalued(
        without_gaps(rows), amounts=jnp.where(jnp.isnan(rows.amounts), _typical(rows.amounts), rows.amounts)
    )
    y, amounts = family.redraw(key_outcome, seen, s, means)  # type: ignore[arg-type]
    lacking |= truncated & (s == 0)
    s, y = jnp.where(jnp.isnan(rows.s), jnp.nan, s), jnp.where(lacking, jnp.nan, y)
    return revalued(rows, s=s, y=y, amounts=jnp.where(lacking[:, None], jnp.nan, amounts))


def _typical(amounts: Float[Any, "row amount"]) -> Float[Array, " amount"]:
    """The mean follow-up or exposure, for a patient who had none because their endpoint did not exist."""
    return jnp.nanmean(amounts, axis=0)


simulate_jitted = jax.jit(simulate_patients, static_argnums=3)


def true_effects(params: Params, patients: Patients) -> Float[np.ndarray, " stratum"]:
    """The effect in all the patients of each stratum, averaged over their trials and covariates."""
    rows, family, point = records_of(patients), family_of(patients), Parameters.from_params(params, patients)
    of_strata, of_outcome = (
        0 if slopes is None else terms @ slopes.T
        for terms, slopes in zip((rows.strata, rows.outcome), point.slopes, strict=True)
    )
    odds = point.pi[rows.trial] * np.exp(of_strata)
    members = rows.weight[:, None] * (odds / odds.sum(axis=1, keepdims=True) + 1e-300)  # an empty stratum has everyone
    at_mean = np.broadcast_to(point.trial_means, (len(point.pi), 2, 4))[rows.trial].swapaxes(0, 1)
    means = family.outcome.mean(family.outcome.predictor(at_mean) + of_outcome)
    control, treated = family.measure().unit * family.outcome.points(means)[0]
    return np.average(treated - control, axis=0, weights=members)
