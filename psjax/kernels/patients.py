"""What the kernels do differently for `Patients`: their density and their effects."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from psjax.data.cohort import Cohort, Records
from psjax.data.patients import Patients
from psjax.inference.points import effects_and_params
from psjax.model.density import Density, patient_density
from psjax.model.families.family import measured
from psjax.model.families.tallies import cells_of
from psjax.model.parameters import Parameters
from psjax.model.params import Params
from psjax.model.pytrees import split_patients, traced_rows
from psjax.model.spec import Model


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class _Traced(Cohort):
    """Traced rows in the form from which the density is built."""

    rows: Any = None

    def _records(self) -> Records:
        return self.rows


def density_of_patients(model: Model, patients: Patients, logits: bool) -> Density:
    """The log posterior density of patients who may be traced."""
    _, rows = traced_rows(patients)
    described = (patients.labels, (), patients.design, patients.endpoint)
    data = _Traced(cells_of(rows, len(patients)), *described, rows=rows)  # type: ignore[arg-type]
    return jax.tree.map(jnp.asarray, patient_density(model, data, logits=logits))


def at_point(density: Density, point: Parameters, patients: Patients, at: float | None) -> tuple[Array, Params]:
    """The principal effects and the `Params` at one point, for patients who may be traced."""
    return effects_and_params(density, point, measured(split_patients(patients)[0].patients, at, None))
