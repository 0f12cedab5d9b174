"""Working models of who has S and who has Y, whose inverse chances let patients stand for those who lack them."""

from typing import Any

import numpy as np

from psjax.data.cohort import Records
from psjax.inference.estimating import Known, WorkingModel, fitted_means, working_model
from psjax.inference.predictors import Predictors
from psjax.inference.responses import responses_of
from psjax.model.families.bernoulli import Bernoulli
from psjax.model.families.family import ByRow, Family
from psjax.model.families.outcome import Outcome
from psjax.model.strata import CONTROL, TREATED

LOGIT = Bernoulli()
_FEWEST = 10  # patients with the rarer value of a binary variable, below which its model has no covariates
_LEAST_CHANCE = 1e-6


def model_of(
    values: Any, weight: ByRow, members: Any, predictors: Predictors, link: Outcome = LOGIT
) -> WorkingModel | Known:
    """The model of a variable in the rows that `members` marks or weights. A constant needs none."""
    inside = members > 0
    if not inside.any() or np.ptp(values[inside] + 0.0) < 1e-12:
        return Known(link, float(values[inside][0]) if inside.any() else 1.0)
    if link is LOGIT and min(weight @ (inside & (values == value)) for value in (0, 1)) < _FEWEST:
        predictors = predictors.without_terms()
    return working_model(predictors, link, weight, values * members, members)


def surrogate_recorded(family: Family, rows: Records) -> tuple[list[WorkingModel | Known], ByRow]:
    """Each arm's model of having S, given the covariates and any endpoint; and each row's weight, 0 if it lacks S."""
    recorded = ~np.isnan(rows.s)
    if recorded.all():
        return [Known(LOGIT, 1.0)] * 2, 1.0 * recorded
    endpoint = responses_of(family, rows, rows.z, Predictors.of(rows.trial, rows.outcome))
    # The endpoint is centred, so that a patient who lacks it as well is taken to be typical of their arm.
    totals, exposures = (np.bincount(rows.z, rows.weight * each) for each in (endpoint.total, endpoint.exposure))
    centred = endpoint.total - endpoint.exposure * (totals / np.maximum(exposures, 1e-300))[rows.z]
    predictors = Predictors.of(rows.trial, rows.strata, centred)
    models = [model_of(recorded, rows.weight, rows.z == z, predictors) for z in (CONTROL, TREATED)]
    chances = np.choose(rows.z, fitted_means(models, len(recorded)))
    return models, recorded / np.maximum(chances, _LEAST_CHANCE)


def endpoint_weights(rows: Records, predictors: Predictors) -> ByRow:
    """Each row's inverse chance of having its endpoint, given its arm, its S and the predictors; 0 if it lacks it."""
    known, group = ~np.isnan(rows.y), (2 * rows.z + rows.s).astype(int)
    models = [model_of(known, rows.weight, group == each, predictors) for each in range(4)]
    return known / np.maximum(np.choose(group, fitted_means(models, len(known))), _LEAST_CHANCE)
