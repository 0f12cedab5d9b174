"""The data that a function was given, checked against the model."""

from typing import Any

import numpy as np
from jaxtyping import Bool

from psjax.core.errors import DataError, DataWarning, warn
from psjax.data.cohort import (
    Cohort,
    Data,
    arms_of,
    check_binary_surrogate,
    comparing,
    design_of,
    has_whole_surrogate,
    labels_where,
    records_of,
    without_covariates,
)
from psjax.data.origin import origin_of, with_origin
from psjax.data.patients import Patients, patients_of
from psjax.data.quoting import quoted_list
from psjax.data.trials import UNSEEN, Trials
from psjax.model.estimands import Population, population
from psjax.model.families.family import family_of
from psjax.model.pytrees import as_trials, is_table
from psjax.model.spec import Model
from psjax.model.strata import CONTROL


def as_data(data: Data, model: Model | None = None) -> Data:
    """Checks data for a model of principal strata. Patients who amount to a table of counts become `Trials`."""
    check_binary_surrogate(data)
    checked = data if isinstance(data, Cohort) else as_trials(data)
    if model and model.one_sided:
        checked = _one_sided(checked)
    checked = as_trials(checked) if is_table(checked) else checked
    return checked if checked is data else with_origin(checked, origin_of(data))


def as_any_data(data: Data) -> Data:
    """Checks the data of a method that also takes a whole surrogate, and keeps any treated arms apart."""
    return data if has_whole_surrogate(data) or arms_of(data) else as_data(data)


def _one_sided(data: Data) -> Data:
    """The data with S = 0 for every control whose S is missing, refused if any control has S = 1."""
    if (positive := data.cells[:, CONTROL, 1].sum(axis=-1)).any():
        raise DataError(
            f"The model is one-sided, but {positive.sum():,.6g} controls have S = 1, in trial "
            f"{quoted_list(labels_where(data, positive))}. Check the coding of the arms and of S, or use "
            "Model(monotone=True)."
        )
    if not (isinstance(data, Cohort) and data.cells[:, CONTROL, UNSEEN].any()):
        return data
    rows, note = records_of(data), "The design is one-sided, so no control counts as missing the surrogate."
    rows = rows._replace(s=np.where(rows.z == CONTROL, 0.0, rows.s))
    return patients_of(rows, data.labels, (*data.notes, note), data.design, data.endpoint)


def as_table(data: Data) -> Trials:
    """Reduces data to a table of counts, for a method that takes nothing else, and warns of what that leaves out."""
    if not isinstance(data, Cohort) or is_table(data):
        return as_trials(data)
    table = data.to_trials()
    warn(
        " ".join(["This method takes the table of patients.to_trials().", *table.notes[len(data.notes) :]]), DataWarning
    )
    return table


def people(data: Data, over: Any = None) -> Population:
    """The population that estimands are standardised to: the patients who were read, or those of the frame `over`."""
    if over is None:
        return population(records_of(data if design_of(data) else Cohort(data.cells, data.labels, (), None)), data)
    from psjax.reading.patients.population import population_of  # those who only hold counts need not load the reader

    return population(population_of(over, data), data)


def followed_trials(data: Data) -> Bool[np.ndarray, " trial"]:
    """Whether both arms of each trial were followed for long enough to show the quantity that effects compare."""
    if (family := family_of(data)).tabular:
        return np.ones(len(data), bool)
    known = records_of(data).known()
    arms = (known.take((known.trial == trial) & (known.z == z)) for trial, z in np.ndindex(len(data), 2))
    return np.asarray(np.reshape(list(map(family.followed, arms)), (-1, 2)).all(axis=1))


def n_predictable(data: Data) -> int:
    """The number of trials that show an effect on the endpoint, against which a prediction can be checked."""
    return int((comparing(data) & followed_trials(data)).sum())


def as_groups(data: Cohort) -> Patients:
    """Patients without covariates, in only the trials that show the effect. It warns of what is left out."""
    rows, endpoint = records_of(data), data.endpoint
    kept, notes = comparing(data) & followed_trials(data), []
    if not kept.all():
        lost = quoted_list(labels_where(data, ~kept))
        notes.append(f"This leaves out the trials that do not show {endpoint.quantity} in both arms: {lost}.")
    if notes := notes + ["This ignores the covariates."] * bool(data.design):
        warn(" ".join(notes), DataWarning)
    rows = rows.take(kept[rows.trial])
    plain = without_covariates((kept.cumsum() - 1)[rows.trial], *rows[1:5])._replace(amounts=rows.amounts)
    return patients_of(plain, labels_where(data, kept), (*data.notes, *notes), None, endpoint)


def check_two_sided(model: Model, user: str, instead: str) -> None:
    """Refuses a model with one-sided non-compliance in an algorithm that does not support it."""
    if model.one_sided:
        raise ValueError(f"{user} has no form for one_sided=True. Use {instead}, or Model(monotone=True).")
