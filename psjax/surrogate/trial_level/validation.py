"""Cross-validation of the trial-level model: each trial's effect on the endpoint, predicted from the other trials."""

import dataclasses
import math
from collections.abc import Sequence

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
from psjax.data.effects import TrialEffects
from psjax.surrogate.left_out import FOLDS
from psjax.surrogate.trial_level.inference.bayes import Draws, sample_cases
from psjax.surrogate.trial_level.inference.density import MOST_CORRELATED, case_of
from psjax.surrogate.trial_level.inference.likelihood import Profile, profile_cases
from psjax.surrogate.trial_level.inference.quantities import FEWEST, NewTrial, check_fitted_scale

REFIT_WARNINGS = Phrasebook()
_MOST_ALONE = 200
_CHAINS, _DRAWS = 4, 400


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
        trials without it. Ratios are on the log scale.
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
            f"{f', leaving out one of {self.folds} groups at a time' * bool(self.folds)}; and the correlation across "
            "trials without it:",
            shown,
            f"{table['covered'].sum()} of {len(table)} {100 * self.level:g}% intervals cover the observed effect, "
            f"and the root mean squared error is {numbers(self.rmse)[0]}{' on the log scale' * y.is_ratio}.",
            *warning_blocks(self.warnings),
        ]


def can_validate(effects: TrialEffects) -> bool:
    """Whether enough comparisons remain for a refit, whichever trial is left out."""
    return bool(len(effects) - np.bincount(effects.controls).max() >= FEWEST)


def _fold_of_each(effects: TrialEffects, folds: int) -> Int[np.ndarray, " trial"]:
    """Deals trials out by their precision, so that the folds are alike. Comparisons with one control go together."""
    errors = np.bincount(effects.controls, effects.outcome_se) / np.bincount(effects.controls)
    return (np.argsort(np.argsort(errors, kind="stable")) % folds)[effects.controls]


def count_folds(effects: TrialEffects, folds: int | None) -> int:
    """The number of cross-validation folds, by default one for each trial. Refuses folds that leave too few trials."""
    n_trials = int(effects.controls.max()) + 1
    if folds is None:
        folds = max(n_trials, 2) if n_trials <= _MOST_ALONE else FOLDS
    folds = min(check_count("folds", folds, 2), n_trials)
    if len(effects) - np.bincount(_fold_of_each(effects, folds)).max() < FEWEST:
        remedy = "Raise folds." if folds < n_trials else f"It takes {FEWEST + 1} in all, and there are {n_trials}."
        raise IdentificationError(f"There are too few trials to cross-validate: a refit needs {FEWEST}. {remedy}")
    return folds


def validate(
    effects: TrialEffects, method: str, seed: int, folds: int, level: float, progress: bool
) -> TrialValidation:
    """Cross-validate the trial-level model in one batch of refits, with folds balanced by the trials' precision."""
    fold = _fold_of_each(effects, folds)
    cases = [case_of(effects, fold != left_out) for left_out in range(folds)]
    with progress_bar("Cross-validating", progress) as bar:
        fits: list[Draws] | list[Profile] = (
            sample_cases(cases, _CHAINS, _DRAWS, seed, "cross_validate", bar.update)
            if method == "bayes"
            else profile_cases(cases, method == "reml")
        )
    refits = [fits[left_out] for left_out in fold]
    rows, within = [], effects.correlation.clip(-MOST_CORRELATED, MOST_CORRELATED)
    for place, refit in enumerate(refits):
        new = NewTrial(effects.surrogate[place], effects.surrogate_se[place], effects.outcome_se[place], within[place])
        rows.append((*refit.limits(new.outcome, level), refit.correlation))
    table = pd.DataFrame(rows, pd.Index(effects.labels, name="trial"), ["estimate", "lower", "upper", "correlation"])
    table.insert(0, "observed", effects.outcome)
    table = table.assign(
        error=table["estimate"] - effects.outcome,
        covered=table["observed"].between(table["lower"], table["upper"]),
        surrogate_effect=effects.surrogate,
    )
    unconverged = [label for label, refit in zip(effects.labels, refits, strict=True) if not refit.converged]
    notes = [REFIT_WARNINGS.message("refits_not_converged", trials=tuple(unconverged))] if unconverged else []
    for note in notes:
        warn(note, ConvergenceWarning)
    return TrialValidation(effects, level, folds if folds <= effects.controls.max() else None, table, tuple(notes))


@REFIT_WARNINGS.add
def refits_not_converged(words: Vocabulary, trials: Sequence[str]) -> str:
    return f"The trial-level refit without {trials_named(trials)} did not converge. Compare its prediction with REML's."
