"""An analysis as plain dictionaries and lists, fit for strict JSON."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from psjax.analysis.evidence import Evidence, ModelResults
from psjax.analysis.tipping import tipping_table
from psjax.data.cohort import design_of, outline
from psjax.model.spec import Model
from psjax.surrogate.association.result import Association
from psjax.surrogate.planned import PlannedTrial
from psjax.surrogate.prediction import Prediction
from psjax.surrogate.proportion.result import ProportionExplained
from psjax.surrogate.trial_level.prediction import TrialPrediction
from psjax.surrogate.trial_level.result import TrialLevel
from psjax.weighting.side_by_side import SideBySide

_CONTEXT = ("trials", "model", "seed")  # stated once, at the top


def plain(value: Any) -> Any:
    """A value as JSON data: a table as a list of rows, a result as its fields, and a non-finite number as None."""
    if isinstance(value, pd.DataFrame):
        return plain(value.reset_index().to_dict("records"))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, str):
        return str(value)  # a warning's code is among the verdict's
    if isinstance(value, Model):
        switches = {"monotone": value.monotone, "sigma": value.sigma, "exclusion": value.exclusion}
        switches |= {name: True for name in ("one_sided", "random_effects", "robust") if getattr(value, name)}
        return switches | plain(value.scales)
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name not in _CONTEXT]
        return {name.lstrip("_"): plain(getattr(value, name)) for name in names}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _model(results: ModelResults) -> dict[str, Any]:
    fit = results.fit
    posterior = results.posterior
    return {
        "description": results.model.describe(),
        "fit": fit
        and {
            "effects": fit.summary(),
            "log_likelihood": fit.log_likelihood,
            "converged": fit.converged,
            "on_boundary": fit.on_boundary,
        },
        "posterior": {
            "effects": posterior.summary(),
            "diagnostics": posterior.diagnostics(),
            "divergences": posterior.divergences,
            "converged": posterior.converged,
            "shares": posterior.shares(),
            "identified_by": posterior.identified_by,
            **{
                name: getattr(posterior, name)()
                for name in ("coefficients", "composition")
                if design_of(posterior.trials)
            },
        },
        "goodness_of_fit": results.goodness,
        "identification": results.identification,
        "weak_identification": results.weakness,
        "multimodal": results.modes.multimodal,
        "surrogacy": results.surrogacy,
    }


def trial_level_dict(meta: TrialLevel) -> dict[str, Any]:
    """A trial-level fit without its draws. Ratios are on the log scale."""
    validation = meta.cross_validate().summary() if meta.can_validate else None
    regression = meta.regression
    return {
        **{name: getattr(meta, name) for name in ("method", "converged", "by_correlation", "warnings")},
        "regression": {name: getattr(regression, name) for name in ("intercept", "slope", "r_squared", "rmse")}
        | {"weights": regression.weights, "summary": regression.summary()},
        **{name: getattr(meta, name)() for name in ("summary", "threshold_effect", "criteria")},
        "effects": meta.effects.to_frame().set_index("trial"),
        "cross_validation": validation,
        "paradox_probability": meta.paradox_probability(),
        **{name: getattr(meta, name)() for name in ("small_study_effects", "influence")},
        **(
            {
                "by_group": meta.by_group(),
                "groups": {name: meta.summary(group=name) for name in meta.effects.group_names},
            }
            if meta.groups
            else {}
        ),
    }


def association_dict(link: Association) -> dict[str, Any]:
    """The association within patients, with the comparison of the copulas if they have all been fitted."""
    described = {name: getattr(link, name) for name in ("copula", "margins", "notes", "warnings")}
    return described | {"summary": link.summary(), "copulas": link.compare() if link.compared else None}


def forecast_dict(planned: PlannedTrial, forecast: Prediction | TrialPrediction) -> dict[str, Any]:
    """A forecast as JSON data: the planned trial, its true effect (a ratio as its log), and its chances of success."""
    found = {name: getattr(forecast, name) for name in ("estimate", "lower", "upper", "p_benefit", "warnings")}
    found["scale"] = forecast.axes[1].scale if isinstance(forecast, TrialPrediction) else "difference"
    if not math.isnan(forecast.p_benefit):
        chance = (
            forecast.probability_of_success(**planned.size, same_trial=planned.same_trial) if planned.size else None
        )
        found |= {"p_success": chance, "success_by_size": forecast.success_by_size()}
    return plain(planned) | plain(found)


def side_by_side_dict(side: SideBySide) -> dict[str, Any]:
    """The effects under each set of assumptions, with the checks of principal scores and the sensitivity analyses."""
    scores = side.scores
    return {
        **{name: getattr(side, name) for name in ("effects", "shares", "as_randomised", "moved", "warnings")},
        "principal_scores": scores
        and {name: getattr(scores, name) for name in ("effective_sizes", "negative_share", "warnings")}
        | {"summary": scores.summary(), "balance": scores.balance()},
        "sensitivity": {
            name: {"effects": curve.summary(), "tipping_points": curve.tipping_points()}
            for name, curve in side.sensitivity.items()
        },
    }


def proportion_dict(result: ProportionExplained) -> dict[str, Any]:
    """The proportion explained, with Prentice's criteria."""
    return {"summary": result.summary(), "prentice": result.prentice(), "warnings": result.warnings}


def evidence_dict(evidence: Evidence) -> dict[str, Any]:
    """Every result of an analysis but the draws, as JSON data."""
    options = evidence.options
    has_criteria = evidence.primary.surrogacy is not None
    curves = {
        parameter: {
            "effects": curve.summary(),
            "tipping_points": tipping_table(evidence, parameter) if has_criteria or curve.arms else None,
        }
        for parameter, curve in evidence.sensitivity.items()
    }
    return plain(
        {
            "options": plain(options) | {"model": options.model},
            "data": outline(evidence.trials),
            "primary": _model(evidence.primary),
            "chosen": evidence.chosen,
            "models": {name: _model(results) for name, results in evidence.models.items()},
            "monotonicity_test": evidence.monotonicity_test,
            "bounds": evidence.bounds,
            "sensitivity": curves,
            "cross_validation": evidence.cross_validation,
            "threshold_effect": evidence.threshold_effect,
            "trial_level": evidence.trial_level and trial_level_dict(evidence.trial_level),
            "association": evidence.association and association_dict(evidence.association),
            "complier_fit": evidence.complier_fit and evidence.complier_fit.summary(),
            "side_by_side": evidence.side_by_side and side_by_side_dict(evidence.side_by_side),
            "proportion_explained": evidence.proportion_explained and proportion_dict(evidence.proportion_explained),
        }
    )
