"""Leave-one-trial-out validation of the surrogate's predictions."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from psjax.bayes.posterior import interval_table
from psjax.bayes.together import sample_together
from psjax.core.display import Block, Phrasebook, Result, Vocabulary, number, numbers, trials_named, warning_blocks
from psjax.core.errors import (
    DataError,
    DataWarning,
    IdentificationError,
    check_count,
    check_level,
    check_own_scale,
    warn,
)
from psjax.core.frozen import copy_table
from psjax.core.runtime import Seed, as_seed, generator
from psjax.data.cohort import Cohort, Data, has_whole_surrogate, records_of, trial_sizes
from psjax.data.patients import patients_of
from psjax.inference.inputs import as_data, as_groups, as_table
from psjax.inference.scales import computed_scales
from psjax.model.estimands import Estimands
from psjax.model.families.family import family_of, measured
from psjax.model.spec import Model, as_model
from psjax.model.table.making import leaving_out
from psjax.surrogate.curve.driver import predictiveness
from psjax.surrogate.left_out import FOLDS
from psjax.surrogate.observed import observe, replicate_effect
from psjax.surrogate.regression import Regression, regress
from psjax.surrogate.trial_level.validation import TrialValidation

VALIDATION_WARNINGS = Phrasebook()
_MOST_ALONE = 30


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Result):
    """Each trial's effect on the endpoint beside its prediction from the others: the result of `cross_validate`.

    Attributes:
        influence: By trial and stratum, how far leaving the trial out moves the effect's median. With
            fewer folds than trials, it is left out with the rest of its fold.
        regression: The conventional trial-level regression, for comparison.
        folds: The number of refits; None if each trial was left out alone.
    """

    trials: Data
    model: Model
    seed: int
    level: float
    _table: pd.DataFrame
    influence: pd.DataFrame
    regression: Regression
    warnings: tuple[str, ...]
    folds: int | None = None

    def summary(self, *, scale: str | None = None) -> pd.DataFrame:
        """For each trial, its `observed` effect on the endpoint and the prediction made without it.

        Besides `estimate`, `lower` and `upper`: the `error`, whether it is `covered`, the trial's
        `surrogate_effect`, the trial-level `regression`'s prediction, and the trial's `influence`: the
        most that leaving it out moves any effect, in posterior standard deviations.
        """
        check_own_scale(
            scale,
            computed_scales(self.trials),
            "Predictions are of differences. For a survival time, pass scale to cross_validate.",
        )
        return copy_table(self._table)

    @property
    def rmse(self) -> float:
        """The root mean squared error of the predictions; NaN if some trial could not be predicted."""
        return math.sqrt((self._table["error"] ** 2).mean(skipna=False))

    @property
    def coverage(self) -> float:
        """The share of trials inside their prediction interval."""
        return float(self._table["covered"].mean())

    def _blocks(self) -> list[Block]:
        line = self.regression
        comparison = (
            "The trials' effects vary too little for a trial-level regression."
            if math.isnan(line.r_squared)
            else f"The conventional trial-level regression has slope {number(line.slope)}, R-squared "
            f"{line.r_squared:.2f} and leave-one-out error {numbers(line.rmse)[0]}."
        )
        return [
            f"Each trial's effect on the endpoint, predicted from its surrogate and the other trials under the "
            f"{self.model.describe()}{f', leaving out one of {self.folds} groups at a time' * bool(self.folds)}:",
            self._table[["surrogate_effect", "observed", "estimate", "lower", "upper", "covered", "influence"]],
            f"{self._table['covered'].sum()} of {len(self._table)} {self.level:.0%} intervals cover the observed "
            f"effect, and the root mean squared error is {numbers(self.rmse)[0]}. {comparison}",
            *warning_blocks(self.warnings),
        ]


def cross_validate(
    trials: Data,
    model: Model | None = None,
    *,
    folds: int | None = None,
    at: float | None = None,
    scale: str | None = None,
    level: float = 0.95,
    method: str = "hmc",
    chains: int | None = None,
    draws: int | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> CrossValidation | TrialValidation:
    """Predicts each trial's observed effect on the endpoint from its surrogate and the other trials.

    The intervals include the sampling noise of the endpoint. All refits run in one batch. Of `Patients` it takes
    `to_trials()`. With an endpoint that is not binary it likewise takes the trials that show the effect, without
    covariates. A survival time's observed effect is from the Kaplan-Meier curves of each arm and value of S.
    With a whole surrogate the predictions are those of `predictiveness`, which takes no `model`.

    Args:
        trials, model, at, scale, level, method, chains, draws, seed, progress: As for `sample`.
        folds: The number of refits, each without its own group of trials. By default each trial is left out alone.
            With random effects and over 30 trials there are 10 folds, so that time grows only as the trials do.

    Raises:
        IdentificationError: If the remaining trials would be too few for the model.

    >>> cross_validate(ps.example_trials(), Model()).coverage >= 0.8
    True
    """
    if has_whole_surrogate(trials):
        if model is not None or chains is not None:
            raise ValueError("model and chains are for a binary surrogate, and this one is whole. Leave them out.")
        curve = predictiveness(trials, at=at, scale=scale, method=method, draws=draws, seed=seed)
        return curve.cross_validate(folds=folds, level=level, progress=progress)
    model, seed, level = as_model(model), as_seed(seed), check_level(level)
    trials = as_predicted(measured(as_data(trials, model), at, scale))
    if len(trials) <= model.min_trials:
        raise IdentificationError(
            f"There are too few trials to cross-validate: the {model.describe()} needs {model.min_trials} after one is "
            f"left out, so {model.min_trials + 1} in all, and there are {len(trials)}."
        )
    fold = fold_of_each(trials, model, folds)
    names = ["leaving out " + trials_named(np.array(trials.labels)[fold == k]) for k in range(fold.max() + 1)]
    rng = generator(seed, "cross_validate")
    (*refits, whole), notes = sample_together(
        _cases(trials, fold),
        dict.fromkeys([*names, "all trials"], model),
        rng,
        method=method,
        chains=4 if chains is None else chains,
        draws=draws,
        progress=progress,
        by_trial=False,
    )
    ace = whole.effects(family_of(trials))
    result = validated(trials, model, seed, level, [refits[k] for k in fold], ace, rng, notes)
    for message in result.warnings[len(notes) :]:
        warn(message, DataWarning)
    return result


def as_predicted(data: Data) -> Data:
    """What cross-validation works on: the table or, for another endpoint, the trials that show its effect."""
    return as_groups(data) if isinstance(data, Cohort) and not family_of(data).tabular else as_table(data)


def _cases(data: Data, fold: Int[np.ndarray, " trial"]) -> Float[np.ndarray, "case trial z s y"] | list[Data]:
    """The data sets for cross-validation: one without each fold in turn, and last the whole data."""
    if not isinstance(data, Cohort):
        return np.concatenate([leaving_out(data.counts, fold), data.counts[None]])
    rows = records_of(data)
    each = (rows.take(fold[rows.trial] != k) for k in range(fold.max() + 1))
    return [*(patients_of(rest, data.labels, (), None, data.endpoint) for rest in each), data]


def fold_of_each(trials: Data, model: Model, folds: int | None) -> Int[np.ndarray, " trial"]:
    """The refit that leaves each trial out. Trials are dealt out by size, so that the folds are alike."""
    n_trials = len(trials)
    if folds is None:
        folds = FOLDS if model.random_effects and n_trials > _MOST_ALONE else n_trials
    folds = min(check_count("folds", folds, 2), n_trials)
    if n_trials - math.ceil(n_trials / folds) < model.min_trials:
        raise IdentificationError(
            f"With {folds} folds, fewer than the {model.min_trials} trials that the {model.describe()} needs are "
            "left for a refit. Raise folds."
        )
    by_size = np.argsort(np.argsort(trials.counts.sum(axis=(1, 2, 3)), kind="stable"))
    return np.arange(n_trials) if folds == n_trials else by_size % folds


def validated(
    trials: Data,
    model: Model,
    seed: int,
    level: float,
    refits: Sequence[Estimands],
    ace: Float[np.ndarray, "chain draw stratum"],
    rng: np.random.Generator,
    notes: tuple[str, ...] = (),
) -> CrossValidation:
    """The cross-validation of some trials, given for each the refit that left it out, and the effects from them all."""
    seen, index, rows = observe(trials), pd.Index(trials.labels, name="trial"), []
    contrary = []
    for place, (label, refit) in enumerate(zip(trials.labels, refits, strict=True)):
        try:
            rows.append(replicate_effect(model, trials, seen, place, refit, rng))
        except DataError:
            contrary.append(label)
            rows.append(np.full(math.prod(refit.typical.shape[:2]), np.nan))
    if contrary:
        notes += (VALIDATION_WARNINGS.message("trial_not_predicted", trials=tuple(contrary)),)

    surrogate, observed = seen.gain, seen.effect
    regression, by_line = regress(surrogate, observed, trial_sizes(trials))
    medians = [np.median(refit.effects(family_of(trials)), axis=(0, 1)) for refit in refits]
    shifts = np.array(medians) - np.median(ace, axis=(0, 1))
    summary = interval_table(np.array(rows), index, level)
    summary.insert(0, "observed", observed)
    summary = summary.assign(
        error=summary["estimate"] - observed,
        covered=(summary["lower"] - 1e-12 <= observed) & (observed <= summary["upper"] + 1e-12),
        surrogate_effect=surrogate,
        regression=by_line,
        influence=(abs(shifts) / np.maximum(ace.std(axis=(0, 1)), 1e-12)).max(axis=1),
    )
    influence, folds = pd.DataFrame(shifts, index, model.strata), len(set(map(id, refits)))
    return CrossValidation(
        trials, model, seed, level, summary, influence, regression, notes, folds if folds < len(trials) else None
    )


@VALIDATION_WARNINGS.add
def trial_not_predicted(words: Vocabulary, trials: Sequence[str]) -> str:
    return (
        f"The model cannot predict {trials_named(trials)}, whose data contradict it. That counts as not covered, "
        "and there is no overall error."
    )
