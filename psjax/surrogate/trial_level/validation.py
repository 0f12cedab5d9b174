"""Cross-validation of the trial-level model: each trial's effect on the endpoint, predicted from the other trials."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from psjax.core.display import (
    Block,
    Phrasebook,
    Result,
    Vocabulary,
    numbers,
    progress_bar,
    trials_named,
    warning_blocks,
)
from psjax.core.errors import ConvergenceWarning, IdentificationError, check_count, warn
from psjax.core.frozen import copy_table
from psjax.data.effects import TrialEffects, Z
from psjax.surrogate.left_out import FOLDS
from psjax.surrogate.trial_level.groups.sampling import sample_groups
from psjax.surrogate.trial_level.inference.bayes import Draws, sample_cases
from psjax.surrogate.trial_level.inference.cases import case_of
from psjax.surrogate.trial_level.inference.density import MOST_CORRELATED, Point, Values
from psjax.surrogate.trial_level.inference.likelihood import profile_cases
from psjax.surrogate.trial_level.inference.quantities import FEWEST, Inference, NewTrial, check_fitted_scale

REFIT_WARNINGS = Phrasebook()
_MOST_ALONE, _MOST_ALONE_IN_GROUPS = 200, 20
_CHAINS, _DRAWS = 4, 400
_CHAINS_IN_GROUPS, _DRAWS_IN_GROUPS = 3, 500  # so that ten folds fill one block


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TrialValidation(Result):
    """Out-of-sample predictions of each trial's effect on the endpoint, from `TrialLevel.cross_validate`.

    Attributes:
        folds: The number of refits; None if each trial was left out alone.
    """

    effects: TrialEffects
    level: float
    folds: int | None
    _table: pd.DataFrame
    warnings: tuple[str, ...]

    def summary(self, *, scale: str | None = None) -> pd.DataFrame:
        """For each trial, its `surrogate_effect` and `observed` effect on the endpoint, and the prediction of that.

        Besides `estimate`, `lower` and `upper`: the `error`, whether it is `covered`, and the `correlation` across
        trials without it; the probability `p_success` that it would show a significant benefit, and whether it
        `succeeded`; and any `group`. Ratios are on the log scale. Trials that lack an effect are not listed.
        """
        check_fitted_scale(scale, self.effects.outcome_scale)
        return copy_table(self._table)

    @property
    def rmse(self) -> float:
        """The root mean squared error of the cross-validated predictions of the effects on the endpoint."""
        return math.sqrt((self._table["error"] ** 2).mean())

    @property
    def coverage(self) -> float:
        """The share of trials whose observed effect is inside its cross-validated prediction interval."""
        return float(self._table["covered"].mean())

    def _blocks(self) -> list[Block]:
        (x, y), table = self.effects.axes, self._table
        shown = y.shown(table[["observed", "estimate", "lower", "upper"]]).join(table[["covered", "correlation"]])
        shown.insert(0, "surrogate", x.shown(table["surrogate_effect"]))
        return [
            f"Each trial's {y.measure} for {y.noun}, predicted from its effect on {x.noun} and the other trials"
            f"{f', leaving out one of {self.folds} sets of them at a time' * bool(self.folds)}; and the correlation "
            "across trials without it:",
            shown,
            f"{table['covered'].sum()} of {len(table)} {100 * self.level:g}% intervals cover the observed effect, "
            f"and the root mean squared error is {numbers(self.rmse)[0]}{' on the log scale' * y.is_ratio}.",
            *warning_blocks(self.warnings),
        ]


def can_validate(effects: TrialEffects) -> bool:
    """Whether enough comparisons remain for a refit, whichever trial is left out."""
    return bool(effects.complete.sum() - np.bincount(effects.controls, effects.complete).max() >= FEWEST)


def _n_predictable(effects: TrialEffects) -> int:
    return len(np.unique(effects.controls[effects.complete]))


def _fold_of_each(effects: TrialEffects, folds: int) -> Int[np.ndarray, " trial"]:
    """Deals trials out by their group and precision, so that the folds are alike.

    Comparisons with one control go together. A trial that has nothing to predict is in no fold, but in -1.
    """
    controls, complete = effects.controls, effects.complete
    counts = np.bincount(controls, complete)
    errors = np.bincount(controls, np.where(complete, effects.outcome_se, 0)) / np.maximum(counts, 1)
    groups = effects.group_numbers[np.unique(controls, return_index=True)[1]]
    return np.where(counts > 0, np.argsort(np.lexsort((errors, groups, counts == 0))) % folds, -1)[controls]


def count_folds(effects: TrialEffects, folds: int | None) -> int:
    """The number of cross-validation folds, by default one for each trial. Refuses folds that leave too few trials."""
    n_trials = _n_predictable(effects)
    if folds is None:
        one_by_one = effects.controls.max() < (_MOST_ALONE_IN_GROUPS if effects.has_groups else _MOST_ALONE)
        folds = max(n_trials, 2) if one_by_one else FOLDS
    folds = min(check_count("folds", folds, 2), n_trials)
    if effects.complete.sum() - np.bincount(_fold_of_each(effects, folds)[effects.complete]).max() < FEWEST:
        remedy = "Raise folds." if folds < n_trials else f"It needs {FEWEST + 1} in all, and there are {n_trials}."
        raise IdentificationError(f"There are too few trials to cross-validate: a refit needs {FEWEST}. {remedy}")
    return folds


def _refits(
    effects: TrialEffects, fold: Int[np.ndarray, " trial"], method: str, seed: int, report: Callable[[float], object]
) -> list[Inference]:
    """For each trial that has both effects, the fit of its line without its fold."""
    cases, folds = [case_of(effects, fold != each) for each in range(fold.max() + 1)], fold[effects.complete]
    if effects.has_groups:
        found = sample_groups(effects, cases, _CHAINS_IN_GROUPS, _DRAWS_IN_GROUPS, seed, "cross_validate", report)
        groups = effects.group_numbers[effects.complete]
        return [found[each].of_group(group) for each, group in zip(folds, groups, strict=True)]
    fits: Sequence[Inference] = (
        sample_cases(cases, _CHAINS, _DRAWS, seed, "cross_validate", report)
        if method == "bayes"
        else profile_cases(cases, method == "reml")
    )
    return [fits[each] for each in folds]


def validate(
    effects: TrialEffects, method: str, seed: int, folds: int, level: float, progress: bool
) -> TrialValidation:
    """Cross-validate the trial-level model in one batch of refits, with folds balanced by the trials' precision."""
    with progress_bar("Cross-validating", progress) as bar:
        refits = _refits(effects, _fold_of_each(effects, folds), method, seed, bar.update)
    trials, rows = effects.take(effects.complete), []
    within = trials.correlation.clip(-MOST_CORRELATED, MOST_CORRELATED)
    for place, refit in enumerate(refits):
        new = NewTrial(trials.surrogate[place], trials.surrogate_se[place], trials.outcome_se[place], within[place])
        fit = refit.with_mean_integrated() if effects.has_groups and isinstance(refit, Draws) else refit
        rows.append((*fit.limits(new.outcome, level), refit.correlation, _success(fit, new, trials.axes[1].sign)))
    columns = ["estimate", "lower", "upper", "correlation", "p_success"]
    table = pd.DataFrame(rows, pd.Index(trials.labels, name="trial"), columns)
    table.insert(0, "observed", trials.outcome)
    table = table.assign(
        error=table["estimate"] - trials.outcome,
        covered=table["observed"].between(table["lower"], table["upper"]),
        surrogate_effect=trials.surrogate,
        p_success=table.pop("p_success"),
        succeeded=trials.axes[1].sign * trials.outcome > Z * trials.outcome_se,
        **({"group": trials.groups} if trials.groups else {}),
    )
    unconverged = [label for label, refit in zip(trials.labels, refits, strict=True) if not refit.converged]
    notes = [REFIT_WARNINGS.message("refits_not_converged", trials=tuple(unconverged))] if unconverged else []
    for note in notes:
        warn(note, ConvergenceWarning)
    return TrialValidation(effects, level, folds if folds < _n_predictable(effects) else None, table, tuple(notes))


def _success(refit: Inference, new: NewTrial, sign: int) -> float:
    """The posterior probability that a trial's estimate is a significant benefit, at a one-sided level of 2.5%."""

    def beyond_the_limit(at: Point) -> tuple[Values, Values]:
        centre, variance = new.outcome(at)
        return centre - sign * Z * new.y_se, variance

    return refit.chance(beyond_the_limit, sign) if isinstance(refit, Draws) else math.nan


@REFIT_WARNINGS.add
def refits_not_converged(words: Vocabulary, trials: Sequence[str]) -> str:
    return f"The trial-level refit without {trials_named(trials)} did not converge. Its prediction is rough."
