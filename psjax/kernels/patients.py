"""What the kernels do differently for `Patients`: their density, their effects, and new values of S and Y."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from psjax.data.cohort import Cohort, Records, check_binary_surrogate, records_of
from psjax.data.patients import Patients
from psjax.inference.points import effects_and_params
from psjax.model.density import Density, patient_density
from psjax.model.families.family import Family, family_of, measured
from psjax.model.families.tallies import cells_of, without_gaps
from psjax.model.parameters import Parameters
from psjax.model.params import Params
from psjax.model.pytrees import Roster, revalued, split_patients, with_rows, with_values
from psjax.model.spec import Model
from psjax.model.strata import SURROGATE

_SIMULATED = "S and Y are simulated, for these patients' trials, arms and covariates."


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class _Traced(Cohort):
    """Traced rows in the form from which the density is built."""

    rows: Any = None

    def _records(self) -> Records:
        return self.rows


def traced_rows(patients: Patients) -> tuple[Roster, Records]:
    """The roster and the rows of one set of patients, with S, Y and the amounts as JAX arrays."""
    check_binary_surrogate(patients)
    roster, rows = split_patients(patients)
    if np.shape(rows.y) != rows.z.shape:
        raise ValueError(f"These patients' values have the shape {np.shape(rows.y)}. Pass one set; vmap over a batch.")
    return roster, revalued(rows, **{name: jnp.asarray(getattr(rows, name), float) for name in ("s", "y", "amounts")})


def density_of_patients(model: Model, patients: Patients, logits: bool) -> Density:
    """The log posterior density of patients who may be traced."""
    _, rows = traced_rows(patients)
    described = (patients.labels, (), patients.design, patients.endpoint)
    data = _Traced(cells_of(rows, len(patients)), *described, rows=rows)  # type: ignore[arg-type]
    return jax.tree.map(jnp.asarray, patient_density(model, data, logits=logits))


def at_point(density: Density, point: Parameters, patients: Patients, at: float | None) -> tuple[Array, Params]:
    """The principal effects and the `Params` at one point, for patients who may be traced."""
    return effects_and_params(density, point, measured(split_patients(patients)[0].patients, at, None))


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
    vars(expanded).update(endpoint=roster.patients.endpoint)  # so that the roster, and with it the program, is reused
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
