"""Evidence for a valid surrogate with nothing against it, and ways to alter it. Nothing here is sampled or fitted."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import xarray as xr
from support import saved_result

import psjax as ps
from psjax.analysis.plan import plan_for
from psjax.report.verdict import word_verdict
from psjax.report.words.settings import setting_of

STRATA = ("always", "helped", "never", "harmed")
VALID = (0, 0.6, 0, -0.3)
SIGMAS, WEIGHTS = (0, 0.1, 0.2), (1, 0.5, 0.25)
# The same draws in each half of each chain have an R-hat of 1, whatever the seed.
NOISE = 0.005 * np.tile(np.random.default_rng(0).standard_normal((1, 200, 1)), (4, 2, 1))


def alter(value, changes):
    """A copy with the parts at these dotted paths replaced. A function is applied to the part that is there."""
    for path, new in changes.items():
        value = _replaced(value, path.split("."), new)
    return value


def _replaced(value, path, new):
    if not path:
        return new(value) if callable(new) else new
    name, *rest = path
    if name == "main":
        return _replaced(value, ["models", value.chosen, *rest], new)
    if isinstance(value, dict):
        return value | {name: _replaced(value[name], rest, new)}
    if isinstance(value, pd.DataFrame | xr.Dataset):
        part = _replaced(value[name], rest, new)
        if isinstance(value, xr.Dataset) and not isinstance(part, xr.DataArray):
            part = value[name].copy(data=np.broadcast_to(part, value[name].shape).astype(value[name].dtype))
        return value.assign(**{name: part})
    return dataclasses.replace(value, **{name: _replaced(getattr(value, name), rest, new)})


def effects(*centres, model="main"):
    """The changes that centre a posterior on these effects."""
    ace = NOISE + centres
    delta = np.stack([0.5 - ace / 2, 0.5 + ace / 2], axis=2)
    return {f"{model}.posterior.draws.ace": ace, f"{model}.posterior.draws.delta": delta}


def profile(*limits, fit="main.fit"):
    """The change that gives a fit these profile intervals."""
    return {f"{fit}._intervals": {(0.95, "difference"): np.array(limits, float)}}


def curve(parameter, points, *rows):
    """The changes that give a sensitivity curve these effects at these points."""
    ace = np.stack([NOISE + row for row in rows])
    coords = {parameter: list(points), "stratum": list(STRATA[: ace.shape[-1]])}
    draws = xr.Dataset({"ace": ((parameter, "chain", "draw", "stratum"), ace)}, coords)
    model = ps.Model(monotone=ace.shape[-1] == 3)
    return {f"sensitivity.{parameter}.draws": draws, f"sensitivity.{parameter}.model": model}


def _held_still(draws):
    """The first draw, as many times as `NOISE` has."""
    chains, length, _ = NOISE.shape
    repeated = draws.isel(chain=[0] * chains, draw=[0] * length)
    return repeated.assign_coords(chain=range(chains), draw=range(length))


@functools.cache
def saved():
    """An analysis of the trials A, B and C by the paper's models."""
    return saved_result("paper_v2")


@functools.cache
def clean():
    """That analysis, resting on the non-monotone model and passing every check."""
    criteria = dict.fromkeys(("p_necessity", "p_sufficiency", "p_offset", "p_no_paradox"), 0.99)
    criteria |= {"necessity_not_rejected": True, "sufficiency_shown": True}
    changes = {"chosen": "non_monotone", "monotonicity_test.p_value": 0.01}
    for name in saved().models:
        model = f"models.{name}"
        changes |= {
            f"{model}.posterior.draws": _held_still,
            f"{model}.posterior.sample_stats": _held_still,
            f"{model}.posterior.sample_stats.diverging": False,
            f"{model}.posterior.draws.ace_surrogate": 0.2,
            f"{model}.posterior.draws.ace_outcome": 0.1,
            f"{model}.posterior.notes": (),
            f"{model}.modes.modes.modes": 1,
            f"{model}.weakness._table.weak": False,
            f"{model}.weakness.diversity": 50,
            f"{model}.weakness.check.p_value": 0.5,
            f"{model}.weakness.poorly_fitting": (),
            f"{model}.surrogacy": lambda found: dataclasses.replace(found, **criteria),
        }
    for name, centres, p_value in (("monotone", VALID[:3], 0.3), ("non_monotone", VALID, 0.6)):
        model = f"models.{name}"
        changes |= effects(*centres, model=model)
        changes |= profile(*np.add.outer(centres, [-0.02, 0.02]), fit=f"{model}.fit")
        changes |= {
            f"{model}.fit.warnings": (),
            f"{model}.goodness.bootstrap_p_value": p_value,
            f"{model}.identification.unidentified_effects": (),
        }
    changes |= curve("sigma", SIGMAS, VALID, VALID, VALID) | curve("harmed", WEIGHTS, VALID, VALID, VALID)
    changes |= {
        "sensitivity.sigma.warnings": (),
        "sensitivity.harmed.warnings": (),
        "cross_validation._table.covered": True,
        "cross_validation._table.influence": 0.5,
        "cross_validation.warnings": (),
        "threshold_effect.exists": True,
    }
    return alter(saved(), changes)


def judge(analysis):
    """The judgement that its plan gives the evidence of an analysis."""
    return plan_for(analysis.options).judge(analysis._evidence)


def judged(*changes):
    """The judgement of `clean` after each set of changes in turn."""
    return judge(functools.reduce(alter, changes, clean()))


def reported(evidence):
    """The analysis with the verdict that its evidence now gives."""
    return dataclasses.replace(
        evidence,
        verdict=word_verdict(judge(evidence), setting_of(plan_for(evidence.options), evidence.trials, evidence.names)),
    )


def mostly(chance, value, otherwise):
    """Draws, for any chain and trial, that take a value with this probability."""
    _, length, _ = NOISE.shape
    return np.where(np.arange(length) < round(length * chance), value, otherwise)[:, None]


def weak(*strata):
    """The change that marks these effects as weakly identified."""
    return {"main.weakness._table.weak": lambda column: column.index.isin(strata)}


def first_trials(number):
    """The changes that leave too few trials for one model, or for both."""
    trials = ps.Trials(saved().trials.counts[:number], saved().trials.labels[:number])
    changes = {"trials": trials, "monotonicity_test": None, "cross_validation": None}
    for name in ("non_monotone", "monotone")[: 3 - number]:
        changes |= {f"models.{name}.{part}": None for part in ("fit", "goodness", "identification")}
    return changes | ({"chosen": "monotone"} if number == 2 else {})


def noncompliance(ratio=0.0):
    """The changes to that setting. `ratio` is the likelihood-ratio statistic against the exclusion restriction."""
    free = clean().models["monotone"].fit
    restricted = dataclasses.replace(free, log_likelihood=free.log_likelihood - ratio / 2)
    changes = {f"models.{name}.surrogacy": None for name in clean().models}
    changes |= {"options.setting": "noncompliance", "complier_fit": restricted}
    return changes | {"cross_validation": None, "threshold_effect": None}


MONOTONE = {"chosen": "monotone", "monotonicity_test.p_value": 0.4}
