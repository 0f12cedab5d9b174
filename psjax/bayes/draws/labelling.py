"""The variables of a posterior's `draws`: how parameters and estimands are written there, and read back.

Their names are public and are saved. With a binary endpoint and no covariates the parameters are the estimands.
Otherwise the draws have the estimands under the usual names, and the parameters behind them beside those.
"""

from typing import Any

import numpy as np
import scipy.special
import xarray as xr

from psjax.bayes.draws.records import drawn_parameters
from psjax.bayes.samplers.chains import Chains
from psjax.core.errors import visible
from psjax.data.cohort import Data, design_of, is_truncated, trial_sizes
from psjax.inference.inputs import only_defined, people
from psjax.model.estimands import Estimands, standardise, table_estimands
from psjax.model.families.family import family_of
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.parameters import Parameters
from psjax.model.params import effect
from psjax.model.patients.covariates import Slopes
from psjax.model.routes import Routes
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED

SAMPLE = ("chain", "draw")
SLOPES = ("strata_slopes", "outcome_slopes")
_OUTCOMES, _SHARES = ("z", "stratum"), ("trial", "stratum")
_EFFECTS = ("ace", "ace_by_trial")
Variables = dict[str, tuple[tuple[str, ...], Any]]


def _estimand_variables(found: Estimands, data: Data, model: Model, standardised: bool) -> Variables:
    family, differ = family_of(data), model.outcomes_differ
    typical, by_trial = family.value(found.typical), differ or standardised
    variables: Variables = {
        "ace": (("stratum",), found.effects(family)),
        "pi": (_SHARES, found.pi),
        "delta": (("trial", *_OUTCOMES), found.by_trial) if differ else (_OUTCOMES, typical),
        "mu": (_OUTCOMES, scipy.special.logit(family.interior(typical)) if differ and family.tabular else None),
        "ace_by_trial": (_SHARES, effect(found.by_trial, "difference") if by_trial else None),
        "share": (("stratum",), found.share if found.pools or standardised else None),
        "composition": (("feature", "stratum"), found.composition.swapaxes(-2, -1) if design_of(data) else None),
    }
    if is_truncated(data):
        variables |= {name: (variables[name][0], only_defined(variables[name][1], data)) for name in _EFFECTS}
    elif model.separates_routes:
        variables |= Routes(found, family, model.structure.strata).variables()
    if not family.tabular:
        variables["typical_points"] = ((*_OUTCOMES, "point"), found.typical)
        variables["pooled_points"] = ((*_OUTCOMES, "point"), found.pooled)
        variables["group_points"] = (("z", "group", "point"), found.groups)
    return variables


def _parameter_variables(parameters: Parameters) -> Variables:
    return {
        "pi_at_mean": (_SHARES, parameters.pi),
        "delta_at_mean": (_OUTCOMES, parameters.centre),
        "delta_by_trial_at_mean": (("trial", *_OUTCOMES), parameters.by_trial),
        "strata_slopes": (("stratum", "strata_term"), parameters.slopes.strata),
        "outcome_slopes": (("stratum", "outcome_term"), parameters.slopes.outcome),
        "shape": ((*_OUTCOMES, "point"), parameters.shape),
        "tilt": (("trial",), parameters.tilt),
    }


def labelled(chains: Chains, trials: Data, model: Model, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    """The `draws` and the `sample_stats` of a posterior, from a sampler's records for one set of trials."""
    parameters, design = drawn_parameters(chains.draws, model.structure, family_of(trials)), design_of(trials)
    if standardised := chains.draws.slopes is not None or not family_of(trials).tabular:
        found = standardise(parameters, people(trials), model)
    else:
        found = table_estimands(parameters, trial_sizes(trials), model)
    variables = _estimand_variables(found, trials, model, standardised)
    variables |= _parameter_variables(parameters) if standardised else {}
    variables |= {name: ((), values) for name, values in (parameters.hyperparameters or {}).items()}
    variables = {name: each for name, each in variables.items() if each[1] is not None and each[1].size}
    by_trial = variables["ace_by_trial"][1] if "ace_by_trial" in variables else variables["ace"][1][:, :, None]
    # The trial shares and allocation rates factor out, and have conjugate posteriors under flat priors.
    arms, size = trials.cells.sum(axis=(2, 3)), found.pi.shape[:2]
    variables["p"] = (("trial",), rng.dirichlet(arms.sum(axis=1) + 1, size))
    variables["alpha"] = (("trial",), rng.beta(arms[:, TREATED] + 1, arms[:, CONTROL] + 1, (*size, len(arms))))
    variables["ace_surrogate"] = (("trial",), np.einsum("...u,u", found.pi, model.structure.strata.gains))
    if not is_truncated(trials):
        variables["ace_outcome"] = (("trial",), np.einsum("...u,...u", found.pi, by_trial))

    sample = {"chain": np.arange(size[0]), "draw": np.arange(size[1])}
    coords: dict[str, Any] = sample | {"stratum": list(model.strata), "trial": list(trials.labels), "z": [0, 1]}
    if design:
        terms = {"feature": design.features, "strata_term": design.strata.names, "outcome_term": design.outcome.names}
        coords |= {axis: list(map(visible, names)) for axis, names in terms.items() if names}
    draws = xr.Dataset({name: ((*SAMPLE, *dims), values) for name, (dims, values) in variables.items()}, coords)
    statistics = {
        name: (SAMPLE, values.T.astype(np.float64) if values.dtype.kind == "f" else values.T)
        for name, values in chains.statistics.items()
    }
    return draws, xr.Dataset(statistics, sample)


def parameters_in(draws: xr.Dataset, data: Data, model: Model) -> Parameters:
    """The draws of the parameters in a posterior's `draws`, with or without covariates."""

    def values(name: str) -> Any:
        return draws[name].values if name in draws else None

    known = {name: draws[name].values for name in hierarchy_of(model, family_of(data).outcome).names}
    if "pi_at_mean" in draws:
        means, slopes = (values("delta_at_mean"), values("delta_by_trial_at_mean")), Slopes(*map(values, SLOPES))
        return Parameters(values("pi_at_mean"), *means, slopes, values("shape"), values("tilt"), known)
    if "mu" in draws:
        return Parameters(values("pi"), scipy.special.expit(values("mu")), values("delta"), hyperparameters=known)
    return Parameters(values("pi"), values("delta"))


def estimands_in(draws: xr.Dataset, data: Data, model: Model) -> Estimands:
    """The draws of the estimands in the patients who were analysed, from a posterior's `draws`."""
    parameters, pi = parameters_in(draws, data, model), draws["pi"].values
    hierarchy, known = hierarchy_of(model, family_of(data).outcome), parameters.hyperparameters or {}
    if design_of(data):
        known = hierarchy.moved(known, np.asarray(parameters.pi), pi)
    by_trial = draws["delta"].values if model.outcomes_differ else None
    if family_of(data).tabular:
        typical = scipy.special.expit(draws["mu"].values) if model.outcomes_differ else draws["delta"].values
        return table_estimands(Parameters(pi, typical, by_trial, hyperparameters=known), trial_sizes(data), model)
    typical, pooled, groups = (draws[f"{name}_points"].values for name in ("typical", "pooled", "group"))
    share = draws["share"].values
    return Estimands(typical, pooled, share, pi, by_trial, groups=groups, hyperparameters=known, pools=hierarchy.pools)
