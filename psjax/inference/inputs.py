"""The data that a function was given, checked against the model."""

import numpy as np
from jaxtyping import Bool

from psjax.core.errors import DataError, DataWarning, warn
from psjax.data.cohort import Cohort, Data, comparing, labels_where, records_of, without_covariates
from psjax.data.patients import Patients, patients_of
from psjax.data.quoting import quoted_list
from psjax.data.trials import UNSEEN, Trials
from psjax.model.families.family import endpoint_of
from psjax.model.pytrees import as_trials, is_table
from psjax.model.spec import Model
from psjax.model.strata import CONTROL


def as_data(data: Data, model: Model | None = None) -> Data:
    """Patients with no covariates, missing values or missing arms are the paper's table, and get its fast paths."""
    data = data if isinstance(data, Cohort) else as_trials(data)
    if model and model.one_sided:
        data = _one_sided(data)
    return as_trials(data) if is_table(data) else data


def _one_sided(data: Data) -> Data:
    """Every control has S = 0, whether or not that was recorded."""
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
    """The paper's table, for a method that takes nothing else. It warns of what patients lose on the way."""
    if not isinstance(data, Cohort) or is_table(data):
        return as_trials(data)
    table = data.to_trials()
    warn(
        " ".join(["This method takes the table of patients.to_trials().", *table.notes[len(data.notes) :]]), DataWarning
    )
    return table


def followed_trials(data: Data) -> Bool[np.ndarray, " trial"]:
    """The trials in which each arm shows the quantity of an endpoint that is not binary."""
    rows, endpoint = records_of(data), endpoint_of(data)
    assert endpoint is not None
    known = rows.known()
    arms = (known.take((known.trial == trial) & (known.z == z)) for trial, z in np.ndindex(len(data), 2))
    return np.asarray(np.reshape(list(map(endpoint.followed, arms)), (-1, 2)).all(axis=1))


def n_predictable(data: Data) -> int:
    """The trials that show an effect to check a prediction against."""
    return int((comparing(data) & (followed_trials(data) if endpoint_of(data) else True)).sum())


def as_groups(data: Cohort) -> Patients:
    """Its like for an endpoint that is not binary: the trials that show the effect, without covariates."""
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
    """Refuse a one-sided model in a fast path that has no form for it."""
    if model.one_sided:
        raise ValueError(f"{user} has no form for one_sided=True. Use {instead}, or Model(monotone=True).")
