"""The data that a function was given, checked against the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from psjax.core.errors import DataError, DataWarning, warn
from psjax.data.cohort import (
    Cohort,
    Data,
    Records,
    arms_of,
    check_binary_surrogate,
    check_untruncated,
    comparing,
    design_of,
    has_whole_surrogate,
    is_truncated,
    labels_where,
    records_of,
)
from psjax.data.origin import origin_of, with_origin
from psjax.data.patients import Patients, patients_of
from psjax.data.quoting import quoted_list
from psjax.data.trials import UNSEEN, Trials
from psjax.model.estimands import Population, population
from psjax.model.families.family import family_of, measured
from psjax.model.pytrees import as_patients, as_trials, is_table
from psjax.model.spec import Model
from psjax.model.strata import ALWAYS, CONTROL, STRATA


def as_data(data: Data, model: Model | None = None) -> Data:
    """Checks data for a model of principal strata. Patients who amount to a table of counts become `Trials`."""
    check_binary_surrogate(data)
    checked = as_patients(data) if isinstance(data, Cohort) else as_trials(data)
    check_model_for(data, model)
    if model and model.one_sided:
        checked = _one_sided(checked)
    checked = as_trials(checked) if is_table(checked) else checked
    return checked if checked is data else with_origin(checked, origin_of(data))


def check_model_for(data: Data, model: Model | None) -> None:
    """Refuses a model that would leave nothing to estimate of a truncated endpoint."""
    if model and is_truncated(data) and (model.exclusion or model.one_sided):
        switch = "exclusion" if model.exclusion else "one_sided"
        raise ValueError(
            f"{switch}=True has no meaning for an endpoint that exists only where S = 1: it would leave no effect to "
            "estimate. Use Model(monotone=True)."
        )


def as_any_data(data: Data) -> Data:
    """Checks the data of a method that also takes a whole surrogate, and keeps any treated arms apart."""
    check_untruncated(data)
    return (
        as_patients(data)
        if isinstance(data, Cohort) and (has_whole_surrogate(data) or arms_of(data))
        else as_data(data)
    )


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


def effect_strata(data: Data, model: Model) -> tuple[str, ...]:
    """The model's strata that have an effect: all of them, or `always` alone if the endpoint is truncated."""
    return model.strata[:1] if is_truncated(data) else model.strata


def with_effects(table: pd.DataFrame, data: Data) -> pd.DataFrame:
    """A table by stratum, without the strata whose effect is undefined because the endpoint is truncated."""
    return table[table.index.get_level_values("stratum") == STRATA[ALWAYS]] if is_truncated(data) else table


def only_defined(effects: Any, data: Data) -> Any:
    """Effects with the stratum as their last axis, with NaN where a truncated endpoint leaves them undefined."""
    if effects is None or not is_truncated(data):
        return effects
    return np.where(np.arange(effects.shape[-1]) == ALWAYS, effects, np.nan)


def two_arm_rows(data: Data) -> tuple[Records, tuple[str, ...]]:
    """The rows of the trials that show the effect in both arms, and the labels of the other trials.

    If no control has a recorded S the design is one-sided, and they all get S = 0.
    """
    rows, known = records_of(data), data.cells[..., :UNSEEN].sum(axis=(2, 3))
    if not (has_whole_surrogate(data) or data.cells[:, CONTROL, :UNSEEN].any()):
        rows = rows._replace(s=np.where(rows.z == CONTROL, 0.0, rows.s))
    recorded = np.bincount(2 * rows.trial + rows.z, rows.weight * ~np.isnan(rows.s), 2 * len(data)).reshape(-1, 2)
    kept = (recorded > 0).all(axis=1) & ((known > 0).all(axis=1) | is_truncated(data))
    kept &= followed_trials(data) if family_of(data).timed and len(data) > 1 else True
    if not kept.any():
        raise DataError("No trial has patients with the surrogate and the endpoint in both arms. Check the columns.")
    return rows if kept.all() else rows.take(kept[rows.trial]), labels_where(data, ~kept)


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


def without_design(data: Data) -> Data:
    """A copy of some patients that has no covariates, for a model that is to ignore them."""
    if not (isinstance(data, Cohort) and data.design):
        return data
    return patients_of(
        records_of(data).unadjusted(), data.labels, data.notes, None, data.endpoint, truncated=data.truncated
    )


def as_groups(data: Cohort) -> Patients:
    """Patients without covariates, in only the trials that show the effect. It warns of what is left out."""
    check_untruncated(data)
    rows, endpoint = records_of(data), data.endpoint
    kept, notes = comparing(data) & followed_trials(data), []
    if not kept.all():
        lost = quoted_list(labels_where(data, ~kept))
        notes.append(f"This leaves out the trials that do not show {endpoint.quantity} in both arms: {lost}.")
    if notes := notes + ["This ignores the covariates."] * bool(data.design):
        warn(" ".join(notes), DataWarning)
    rows = rows.take(kept[rows.trial])
    plain = rows.unadjusted()._replace(trial=(kept.cumsum() - 1)[rows.trial])
    return patients_of(plain, labels_where(data, kept), (*data.notes, *notes), None, endpoint)


def check_two_sided(model: Model, user: str, instead: str) -> None:
    """Refuses a model with one-sided non-compliance in an algorithm that does not support it."""
    if model.one_sided:
        raise ValueError(f"{user} has no form for one_sided=True. Use {instead}, or Model(monotone=True).")


def as_comparable(cases: Sequence[Data], model: Model, at: float | None) -> list[Data]:
    """Checks the data sets of a batch, and refuses survival times whose effects would be about different times."""
    checked = [measured(as_data(case, model), at, None) for case in cases]
    if len({getattr(family_of(case), "at", None) for case in checked} - {None}) > 1:
        raise ValueError("The effects in these data sets would be about different times. Pass one time as at=.")
    return checked
