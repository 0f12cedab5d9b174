"""Sensitivity to homogeneity (Section 7), monotonicity, the priors of the random effects, and missing values."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from psjax.bayes.cautions import SAMPLING_WARNINGS
from psjax.bayes.posterior import contrast_table, diagnosed_table, interval_table
from psjax.bayes.together import sample_together
from psjax.core.display import Block, Result, warning_blocks
from psjax.core.errors import Message, check_choice, check_level, check_number, check_own_scale
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Cohort, Data, is_truncated, n_missing, partly_missing
from psjax.inference.inputs import as_data, effect_strata, with_effects
from psjax.inference.scales import computed_scales, on_scale
from psjax.model.density import Shifts
from psjax.model.families.family import family_of, measured
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.params import effect
from psjax.model.prior import RANDOM_EFFECTS_SCALES, ROBUST_SCALES
from psjax.model.routes import Routes
from psjax.model.spec import Model, as_model
from psjax.model.strata import CONTROL

MEANINGS = {
    "sigma": "sigma, the spread between trials",
    "harmed": "the prior weight on harmed",
    "between_trials": "the prior scale of the spreads between trials",
    "departure": "the prior scale of each trial's departures",
    "association": "the prior mean of the association between S(1) and S(0)",
    "dose": "the prior scale of the direct effect's trend with the effect on the surrogate",
    "selection": "the prior scale of the trend in prognosis with the effect on the surrogate",
    "direct": "the prior scale of each trial's own direct effect",
    "missing_outcome": "the log odds ratio of Y = 1 in patients who lack Y, against like patients who have it",
    "missing_surrogate": "the log odds ratio of S = 1 in patients who lack S, against like patients who have it",
}
MISSING = {"missing_outcome": "outcome", "missing_surrogate": "surrogate"}
ARMS = {"opposite": (-1, 1), "treated": (0, 1), "control": (1, 0), "both": (1, 1)}
"""What each value of such a parameter is multiplied by, under control and under treatment."""
ARM_WORDS = {
    "opposite": "under treatment, and its negative under control",
    "treated": "under treatment alone",
    "control": "under control alone",
    "both": "in both arms",
}
_LARGEST_SHIFT = 10
DEPARTURES = (0.1, 0.25, 0.5, 1)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """The posterior of the effects at several values of one assumption: the result of `sensitivity`.

    Attributes:
        parameter: What was varied, by the name of its argument.
        draws: `ace` over that parameter, chain, draw and stratum, and the `control` mean that it is measured from;
            with random effects also `share`, and for the robust model `ace_beyond_direct` and `dose_trend`.
        by_trial: Each trial's own effects, by the parameter, trial and stratum.
        arms: For missing values, the argument of that name.
    """

    trials: Data
    model: Model
    seed: int
    parameter: str
    level: float
    draws: xr.Dataset
    by_trial: pd.DataFrame
    warnings: tuple[str, ...]
    arms: str | None = None

    @property
    def meaning(self) -> str:
        """A phrase for the assumption that was varied."""
        return MEANINGS[self.parameter] + (f" ({ARM_WORDS[self.arms]})" if self.arms else "")

    def summary(self, *, level: float | None = None, scale: str = "difference") -> pd.DataFrame:
        """The effects' medians, intervals and diagnostics, by stratum and by the value of the varied parameter.

        `scale` is as for `Posterior.summary`, except that "survival" or "rmst" must be passed to `sensitivity`.
        """
        level, names = self.level if level is None else level, [self.parameter, "stratum"]
        index = pd.MultiIndex.from_product([self.draws[name].values for name in names], names=names)

        def by_row(name: str) -> np.ndarray:
            values = self.draws[name].transpose(*names, ...).values
            return values.reshape(len(index), *values.shape[2:])

        if on_scale(self.trials, None, scale)[1] == "difference":
            check_own_scale(scale, computed_scales(self.trials), "Pass that scale to sensitivity.")
            return diagnosed_table(np.moveaxis(by_row("ace"), 0, -1), index, level)
        if "control" not in self.draws:
            raise ValueError(
                "A curve that psjax 0.1.0 saved has only differences. Run sensitivity on its .trials again."
            )
        outcomes = np.stack([by_row("control"), by_row("control") + by_row("ace")]).transpose(2, 3, 0, 1)
        return contrast_table(family_of(self.trials).interior(outcomes), scale, index, level)

    def _blocks(self) -> list[Block]:
        varied = self.meaning
        title = f"Sensitivity of the {self.model.describe()} to {varied}: medians with {self.level:.0%} intervals."
        return [title, *self.trials.describe(), self.summary(), *warning_blocks(self.warnings)]


def sensitivity(
    trials: Data,
    model: Model | None = None,
    *,
    sigma: float | Iterable[float] | None = None,
    harmed: float | Iterable[float] | None = None,
    between_trials: float | Iterable[float] | None = None,
    departure: float | Iterable[float] | None = None,
    association: float | Iterable[float] | None = None,
    dose: float | Iterable[float] | None = None,
    selection: float | Iterable[float] | None = None,
    direct: float | Iterable[float] | None = None,
    missing_outcome: float | Iterable[float] | None = None,
    missing_surrogate: float | Iterable[float] | None = None,
    arms: str = "opposite",
    at: float | None = None,
    scale: str | None = None,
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
        dose, selection, direct: With `robust=True`, values of that scale of `Prior`.
        missing_outcome, missing_surrogate: For `Patients`, departures from missing at random, such as (-2, -1, 1, 2):
            the log odds ratio of a 1 in the patients who lack the value, against like patients who have it. 0 is added.
        arms: Where that departure applies: to the "treated", to "control", to "both", or "opposite" for the treated
            with its negative for the controls, which moves the effects most.
        level: The probability of the intervals.
        at, scale, method, chains, draws, seed, progress: As for `sample`.

    >>> sensitivity(ps.example_trials(), harmed=(1, 0.5)).summary().index.names
    FrozenList(['harmed', 'stratum'])
    """
    model, seed, level = as_model(model), as_seed(seed), check_level(level)
    trials = measured(as_data(trials, model), at, scale)
    scales = (between_trials, departure, association, dose, selection, direct)
    given = (sigma, harmed, *scales, missing_outcome, missing_surrogate)
    parameter, values = _varied(model, dict(zip(MEANINGS, given, strict=True)))
    cases = {f"{parameter} = {value}": _at(model, parameter, value) for value in values}
    shifts, rng = _shifts(trials, parameter, values, arms), generator(seed, "sensitivity")
    data = trials if isinstance(trials, Cohort) else np.stack([trials.counts] * len(cases))
    results, notes = sample_together(
        data, cases, rng, method=method, chains=chains, draws=draws, progress=progress, by_trial=True, shifts=shifts
    )
    points = dict(zip(cases, values, strict=True))
    notes = tuple(_on_curve(note, parameter, points) for note in notes)

    strata = effect_strata(trials, model)
    coords = {parameter: [float(value) for value in values], "stratum": list(model.strata)}
    cells = pd.MultiIndex.from_product([trials.labels, model.strata], names=["trial", "stratum"])
    outcomes, tables = np.stack([family_of(trials).value(result.compared) for result in results]), []
    kept = {"ace": effect(outcomes, "difference"), "control": outcomes[..., CONTROL, :]}
    if hierarchy_of(model).pools:
        kept["share"] = np.stack([result.share for result in results])
    for result, ace in zip(results, kept["ace"], strict=True):
        effects = ace if result.by_trial is None else effect(result.by_trial, "difference")
        rows = effects.reshape(ace[..., 0].size, -1).T
        table = interval_table(rows, pd.RangeIndex(len(rows)), level).astype(float)
        tables.append(table.iloc[np.arange(len(cells)) % len(rows)].set_axis(cells))
    by_trial = with_effects(pd.concat(tables, keys=coords[parameter], names=[parameter]), trials)
    if model.separates_routes and not is_truncated(trials):
        routes = [Routes(result, family_of(trials), model.structure.strata).variables() for result in results]
        kept |= {name: np.stack([each[name][1] for each in routes]) for name in routes[0]}
    axes = (parameter, "chain", "draw", "stratum")
    dataset = xr.Dataset({name: (axes[: part.ndim], part) for name, part in kept.items()}, coords)
    dataset = dataset.sel(stratum=list(strata))
    return Sensitivity(trials, model, seed, parameter, level, dataset, by_trial, notes, arms if shifts else None)


def _varied(model: Model, given: dict[str, Any]) -> tuple[str, list[float]]:
    """The one parameter to vary, and its values."""
    named = {name: values for name, values in given.items() if values is not None}
    if len(named) > 1:
        raise ValueError(f"Both {' and '.join(list(named)[:2])} were given. Vary one, and fix the other in the model.")
    default = {"departure": DEPARTURES} if model.random_effects else {"sigma": (0.05, 0.2, 0.5)}
    ((parameter, values),) = (named or default).items()
    if parameter in MISSING:
        shifts = [
            check_number(parameter, value, -_LARGEST_SHIFT, _LARGEST_SHIFT) for value in _values(parameter, values)
        ]
        return parameter, sorted({0.0, *shifts})
    if parameter in ROBUST_SCALES and not model.robust:
        raise ValueError(f"{parameter} is for the robust model. Pass Model(random_effects=True, robust=True).")
    if model.random_effects and parameter not in model.scales:
        nearest = "departure" if parameter == "sigma" else "association"
        raise ValueError(f"{parameter} has no meaning with random_effects=True. Vary {nearest} instead.")
    if parameter in RANDOM_EFFECTS_SCALES and not model.random_effects:
        raise ValueError(f"{parameter} has no meaning in the paper's models. Pass Model(random_effects=True).")
    if model.monotone and parameter == "harmed":
        raise ValueError("A monotone model has no harmed stratum to give prior weight to. Pass Model().")
    if model.monotone and parameter == "association":
        raise ValueError("A monotone model has no association to vary. Pass Model(random_effects=True).")
    return parameter, _values(parameter, values)


def _shifts(data: Data, parameter: str, values: list[float], arms: str) -> Shifts | None:
    check_choice("arms", arms, ARMS)
    if parameter not in MISSING:
        return None
    if not family_of(data).tabular:
        raise ValueError(
            f"{parameter} is for a binary endpoint. To try it, read this one with a Landmark or a Threshold."
        )
    if MISSING[parameter] not in partly_missing(data):
        lacking = n_missing(data)[MISSING[parameter]]
        cause = "it is missing only for whole groups, who have nobody to differ from" if lacking else "nobody lacks it"
        remedy = "Vary something else" if lacking else "To keep rows that do, use read_patients"
        raise ValueError(f"{parameter} has nothing to act on, since {cause}. {remedy}.")
    return Shifts(MISSING[parameter], np.outer(values, ARMS[arms]))


def _at(model: Model, parameter: str, value: float) -> Model:
    prior = model.prior
    if parameter in MISSING:
        return model
    if parameter == "sigma":
        return model.replace(sigma=value, prior=prior.replace(outcome=prior.outcome or "logit_uniform"))
    changes: dict[str, dict[str, Any]] = {
        "harmed": {"strata": (*prior.strata[:-1], value)},
        "association": {parameter: (value, prior.association[1])},
    }
    return model.replace(prior=prior.replace(**changes.get(parameter, {parameter: value})))


def _on_curve(note: str, parameter: str, points: dict[str, float]) -> str:
    """Rewords a warning about some cases of a sensitivity curve to name the varied parameter's values instead."""
    if not (isinstance(note, Message) and note.code == "poor_mixing"):
        return note
    poor = tuple(np.asarray(points[case]).item() for case in note.values["cases"])
    return SAMPLING_WARNINGS.message("poor_mixing_on_curve", parameter=parameter, points=poor)


def _values(name: str, given: float | Iterable[float]) -> list[float]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} is {given!r}. Pass one or more different values.")
    return values
