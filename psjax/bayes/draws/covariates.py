"""Draws with covariates, or of an endpoint that is not binary: standardised to patients, beside the parameters."""

from typing import Any

import numpy as np
import scipy.special
import xarray as xr

from psjax.core.errors import visible
from psjax.data.cohort import Data, design_of
from psjax.inference.tables import people
from psjax.model.families.family import endpoint_of
from psjax.model.params import effect
from psjax.model.patients.covariates import Slopes
from psjax.model.patients.standardise import AtMean, Averages, standardise
from psjax.model.spec import Model

SLOPES = ("strata_slopes", "outcome_slopes")
POINTS = {
    "typical_points": ("z", "stratum", "point"),
    "pooled_points": ("z", "stratum", "point"),
    "group_points": ("z", "group", "point"),
}
Variables = dict[str, tuple[tuple[str, ...], Any]]


def compared(found: Averages, model: Model) -> np.ndarray:
    """The outcomes whose contrasts are the effects. With `sigma` > 0 they are a typical trial's, as in the paper."""
    return np.asarray(found.pooled if model.random_effects else found.typical)


def standardised(points: AtMean, data: Data, model: Model) -> Variables:
    """The draws that describe patients, averaged over those read."""
    found = standardise(points, people(data))
    by_trial = effect(found.by_trial, "difference")
    variables: Variables = {
        "ace": (("stratum",), effect(compared(found, model), "difference")),
        "pi": (("trial", "stratum"), found.pi),
        "delta": (("z", "stratum"), found.typical),
        "ace_by_trial": (("trial", "stratum"), by_trial),
        "share": (("stratum",), found.share),
        "composition": (("feature", "stratum"), found.composition.swapaxes(-2, -1)),
    }
    if model.outcomes_differ:
        variables["delta"] = (("trial", "z", "stratum"), found.by_trial)
    if endpoint_of(data):
        variables |= {name: (dims, getattr(found, name)) for name, dims in POINTS.items()}
    elif model.outcomes_differ:
        variables["mu"] = (("z", "stratum"), scipy.special.logit(found.typical.clip(1e-300, 1 - 1e-16)))
    return {name: variable for name, variable in variables.items() if variable[1].size}


def at_mean_variables(points: AtMean) -> Variables:
    """The parameters themselves, from which any other patients' averages can be had."""
    variables: Variables = {
        "pi_at_mean": (("trial", "stratum"), points.pi),
        "delta_at_mean": (("z", "stratum"), points.centre),
        "delta_by_trial_at_mean": (("trial", "z", "stratum"), points.by_trial),
        "strata_slopes": (("stratum", "strata_term"), points.slopes.strata),
        "outcome_slopes": (("stratum", "outcome_term"), points.slopes.outcome),
        "shape": (("z", "stratum", "point"), points.shape),
        "tilt": (("trial",), points.tilt),
    }
    return {name: variable for name, variable in variables.items() if variable[1] is not None}


def term_labels(data: Data) -> dict[str, list[str]]:
    """The labels of the axes that covariates add."""
    if (design := design_of(data)) is None:
        return {}
    names = {"feature": design.features, "strata_term": design.strata.names, "outcome_term": design.outcome.names}
    return {axis: [visible(name) for name in own] for axis, own in names.items() if own}


def point_draws(draws: xr.Dataset) -> AtMean:
    """The parameters in a posterior's draws, with or without covariates."""

    def values(name: str) -> Any:
        return draws[name].values if name in draws else None

    if "pi_at_mean" in draws:
        slopes = Slopes(*map(values, SLOPES))
        means = values("delta_at_mean"), values("delta_by_trial_at_mean")
        return AtMean(values("pi_at_mean"), *means, slopes, values("shape"), values("tilt"))
    if "mu" in draws:
        return AtMean(values("pi"), scipy.special.expit(values("mu")), values("delta"), Slopes())
    return AtMean(values("pi"), values("delta"), None, Slopes())
