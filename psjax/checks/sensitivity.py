"""Sensitivity to homogeneity (Section 7), and to monotonicity by degrees."""

import dataclasses
from collections.abc import Iterable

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
from psjax.model.spec import Model, Prior, as_model
from psjax.pytrees import as_trials
from psjax.runtime import Seed, as_seed, generator


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """The result of `sensitivity`.

    Attributes:
        parameter: What was varied: "sigma" or "harmed".
        draws: `ace` over that parameter, chain, draw and stratum.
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
        varied = "sigma, the spread between trials" if self.parameter == "sigma" else "the prior weight on harmed"
        title = f"Sensitivity of the {self.model.describe()} to {varied}: medians with {self.level:.0%} intervals."
        return [title, *self.trials.describe(), self.summary(), *warning_blocks(self.warnings)]


def sensitivity(
    trials: Trials,
    model: Model | None = None,
    *,
    sigma: float | Iterable[float] | None = None,
    harmed: float | Iterable[float] | None = None,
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
        level: The probability of the intervals.
        method, chains, draws, seed, progress: As for `sample`.

    >>> sensitivity(ps.example_trials(), harmed=(1, 0.5)).summary().index.names
    FrozenList(['harmed', 'stratum'])
    """
    trials = as_trials(trials)
    model, seed, level = as_model(model), as_seed(seed), check_level(level)
    if sigma is not None and harmed is not None:
        raise ValueError("Both sigma and harmed were given. Vary one, and fix the other in the model.")
    if harmed is None:
        parameter, values = "sigma", _values("sigma", (0.05, 0.2, 0.5) if sigma is None else sigma)
        prior = Prior(strata=model.prior.strata, outcome=model.prior.outcome or "logit_uniform")
        models = [model.replace(sigma=value, prior=prior) for value in values]
    elif model.monotone:
        raise ValueError("A monotone model has no harmed stratum to give prior weight to. Pass Model().")
    else:
        parameter, values = "harmed", _values("harmed", harmed)
        priors = [Prior(strata=(*model.prior.strata[:-1], value), outcome=model.prior.outcome) for value in values]
        models = [model.replace(prior=prior) for prior in priors]
    cases = {f"{parameter} = {value}": (trials.counts, each) for value, each in zip(values, models, strict=True)}
    rng = generator(seed, "sensitivity")
    results, notes = sample_together(cases, rng, method=method, chains=chains, draws=draws, progress=progress)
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
    dataset = xr.Dataset({"ace": ((parameter, "chain", "draw", "stratum"), ace)}, coords)
    return Sensitivity(trials, model, seed, parameter, level, dataset, by_trial, notes)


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
