"""Sensitivity to homogeneity (Section 7), to monotonicity by degrees, and to the priors of the random effects."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from psjax.bayes.cautions import SAMPLING_WARNINGS
from psjax.bayes.diagnostics import diagnose
from psjax.bayes.posterior import interval_table
from psjax.bayes.together import sample_together
from psjax.data.trials import Trials
from psjax.display import Block, Result, warning_blocks
from psjax.errors import Message, check_level
from psjax.model.spec import RANDOM_EFFECTS_SCALES, Model, as_model
from psjax.pytrees import as_trials
from psjax.runtime import Seed, as_seed, generator

MEANINGS = {
    "sigma": "sigma, the spread between trials",
    "harmed": "the prior weight on harmed",
    "between_trials": "the prior scale of the spreads between trials",
    "departure": "the prior scale of each trial's departures",
    "association": "the prior mean of the association between S(1) and S(0)",
}
DEPARTURES = (0.1, 0.25, 0.5, 1)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """The result of `sensitivity`.

    Attributes:
        parameter: What was varied, by the name of its argument.
        draws: `ace` over that parameter, chain, draw and stratum; with random effects also `share`.
        by_trial: Each trial's own effects, by the parameter, trial and stratum.
    """

    trials: Trials
    model: Model
    seed: int
    parameter: str
    level: float
    draws: xr.Dataset
    by_trial: pd.DataFrame
    warnings: tuple[str, ...]

    def summary(self, *, level: float | None = None) -> pd.DataFrame:
        """The effects' medians, intervals and diagnostics, by the parameter's value and stratum."""
        names = [self.parameter, "stratum"]
        ace = self.draws["ace"].transpose(*names, ...).values
        index = pd.MultiIndex.from_product([self.draws[name].values for name in names], names=names)
        table = interval_table(ace.reshape(len(index), -1), index, self.level if level is None else level)
        table["ess_bulk"], table["r_hat"] = diagnose(ace.reshape(len(index), *ace.shape[2:]))
        return table

    def _blocks(self) -> list[Block]:
        varied = MEANINGS[self.parameter]
        title = f"Sensitivity of the {self.model.describe()} to {varied}: medians with {self.level:.0%} intervals."
        return [title, *self.trials.describe(), self.summary(), *warning_blocks(self.warnings)]


def sensitivity(
    trials: Trials,
    model: Model | None = None,
    *,
    sigma: float | Iterable[float] | None = None,
    harmed: float | Iterable[float] | None = None,
    between_trials: float | Iterable[float] | None = None,
    departure: float | Iterable[float] | None = None,
    association: float | Iterable[float] | None = None,
    level: float = 0.95,
    method: str = "hmc",
    chains: int | None = None,
    draws: int | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> Sensitivity:
    """The posterior at each of several values of one assumption, all sampled in one batch.

    Args:
        trials: The data.
        model: The rest of the assumptions. By default the non-monotone model.
        sigma: Standard deviations between trials of the outcome log-odds; by default the paper's 0.05,
            0.2 and 0.5. The outcome prior is the same at every value, 0 included: "logit_uniform"
            unless the model's prior names another.
        harmed: Instead, prior concentrations of the `harmed` share. 1 is the paper's flat prior, and
            values toward 0 approach monotonicity.
        between_trials, departure: With random effects, values of that scale of `Prior`. By default `departure`
            is varied, over 0.1, 0.25, 0.5 and 1.
        association: With random effects, prior means of the association. High ones approach monotonicity.
        level: The probability of the intervals.
        method, chains, draws, seed, progress: As for `sample`.

    >>> sensitivity(ps.example_trials(), harmed=(1, 0.5)).summary().index.names
    FrozenList(['harmed', 'stratum'])
    """
    trials = as_trials(trials)
    model, seed, level = as_model(model), as_seed(seed), check_level(level)
    given = dict(zip(MEANINGS, (sigma, harmed, between_trials, departure, association), strict=True))
    parameter, values = _varied(model, given)
    cases = {f"{parameter} = {value}": (trials.counts, _at(model, parameter, value)) for value in values}
    rng = generator(seed, "sensitivity")
    results, notes = sample_together(
        cases, rng, method=method, chains=chains, draws=draws, progress=progress, by_trial=True
    )
    points = dict(zip(cases, values, strict=True))
    notes = tuple(_on_curve(note, parameter, points) for note in notes)

    coords = {parameter: [float(value) for value in values], "stratum": list(model.strata)}
    ace = np.stack([result.ace for result in results])
    cells = pd.MultiIndex.from_product([trials.labels, model.strata], names=["trial", "stratum"])
    tables = []
    for result in results:
        own = result.by_trial.reshape(ace[0, ..., 0].size, -1).T
        table = interval_table(own, pd.RangeIndex(len(own)), level).astype(float)
        tables.append(table.iloc[np.arange(len(cells)) % len(own)].set_axis(cells))
    by_trial = pd.concat(tables, keys=coords[parameter], names=[parameter])
    kept = {"ace": ace} | ({"share": np.array([result.share for result in results])} if model.random_effects else {})
    dataset = xr.Dataset({name: ((parameter, "chain", "draw", "stratum"), part) for name, part in kept.items()}, coords)
    return Sensitivity(trials, model, seed, parameter, level, dataset, by_trial, notes)


def _varied(model: Model, given: dict[str, Any]) -> tuple[str, list[float]]:
    """The one parameter to vary, and its values."""
    named = {name: values for name, values in given.items() if values is not None}
    if len(named) > 1:
        raise ValueError(f"Both {' and '.join(list(named)[:2])} were given. Vary one, and fix the other in the model.")
    default = {"departure": DEPARTURES} if model.random_effects else {"sigma": (0.05, 0.2, 0.5)}
    ((parameter, values),) = (named or default).items()
    if model.random_effects and parameter not in RANDOM_EFFECTS_SCALES:
        nearest = "departure" if parameter == "sigma" else "association"
        raise ValueError(f"{parameter} has no meaning with random_effects=True. Vary {nearest} instead.")
    if parameter in RANDOM_EFFECTS_SCALES and not model.random_effects:
        raise ValueError(f"{parameter} has no meaning in the paper's models. Pass Model(random_effects=True).")
    if model.monotone and parameter == "harmed":
        raise ValueError("A monotone model has no harmed stratum to give prior weight to. Pass Model().")
    if model.monotone and parameter == "association":
        raise ValueError("A monotone model has no association to vary. Pass Model(random_effects=True).")
    return parameter, _values(parameter, values)


def _at(model: Model, parameter: str, value: float) -> Model:
    prior = model.prior
    if parameter == "sigma":
        return model.replace(sigma=value, prior=prior.replace(outcome=prior.outcome or "logit_uniform"))
    changes: dict[str, dict[str, Any]] = {
        "harmed": {"strata": (*prior.strata[:-1], value)},
        "association": {parameter: (value, prior.association[1])},
    }
    return model.replace(prior=prior.replace(**changes.get(parameter, {parameter: value})))


def _on_curve(note: str, parameter: str, points: dict[str, float]) -> str:
    """A warning that names cases, with the values of the parameter in their place."""
    if not (isinstance(note, Message) and note.code == "poor_mixing"):
        return note
    poor = tuple(np.asarray(points[case]).item() for case in note.values["cases"])
    return SAMPLING_WARNINGS.message("poor_mixing_on_curve", parameter=parameter, points=poor)


def _values(name: str, given: float | Iterable[float]) -> list[float]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} is {given!r}. Pass one or more different values.")
    return values
