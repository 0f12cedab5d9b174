"""`principal_scores`: the effects within principal strata from one trial with baseline covariates."""

from collections.abc import Iterator, Sequence

import numpy as np

from psjax.checks.patient_bounds import is_populated
from psjax.core.errors import DataError, DataWarning, check_choice, warn
from psjax.data.cohort import Data, check_binary_surrogate, design_of, is_truncated
from psjax.inference.estimating import Estimates, delta_method
from psjax.inference.gains import surrogate_rises
from psjax.inference.inputs import as_data, two_arm_rows
from psjax.model.families.family import measured
from psjax.model.strata import STRATA, SURROGATE
from psjax.weighting import equations
from psjax.weighting.balance import Weights, examine_weights, unbalanced
from psjax.weighting.messages import SCORE_MESSAGES
from psjax.weighting.models import Models, fit_models
from psjax.weighting.monotonicity import refutation
from psjax.weighting.result import PrincipalScores

_MANY_NEGATIVE = 0.1
_FEW_EFFECTIVE = 30


def principal_scores(
    patients: Data,
    *,
    method: str = "multiply_robust",
    strata: str | Sequence[str] | None = None,
    at: float | None = None,
    scale: str | None = None,
) -> PrincipalScores:
    """Estimates each principal stratum's effect from baseline covariates, with sandwich standard errors.

    A principal score is a patient's chance of being in a stratum, given their covariates. The estimates assume
    monotonicity and principal ignorability: at the same covariates, the two strata in an observed group have the same
    mean endpoint. One trial cannot test that, so read `sensitivity` beside them. Several trials are adjusted for.

    Args:
        patients: From `read_patients`, with `covariates`, a binary surrogate and any endpoint.
        method: "weighting" needs the model of S to be right, and "regression" those of both S and Y. In a randomised
            trial, "multiply_robust" needs either one.
        strata: The strata to estimate. By default all that monotonicity and the design allow; if the endpoint is
            truncated, `always` alone.
        at, scale: For a `Survival` endpoint, what the effects compare: "survival" at that time, or the restricted mean
            ("rmst") up to it.

    Raises:
        DataError: Without covariates, if a working model shows separation, or if a stratum holds almost nobody.

    >>> weighted = principal_scores(ps.example_patients())
    >>> list(weighted.summary().index)
    ['always', 'helped', 'never']
    """
    check_choice("method", method, equations.METHODS)
    check_binary_surrogate(patients, "For the proportion explained by a measurement, use proportion_explained.")
    data = measured(as_data(patients), at, scale)
    if (design := design_of(data)) is None:
        raise DataError(SCORE_MESSAGES.message("scores_need_covariates"))
    allowed = allowed_strata(data)
    wanted = allowed if strata is None else _checked(strata, allowed)
    try:
        models = fit_models(data, method, wanted)
    except DataError:  # a stratum that holds almost nobody is the better reason to give
        plain = fit_models(data, method, (), adjust=False)
        _refuse_small(plain, plain.averages(), wanted, allowed)
        raise
    averages = models.averages()
    _refuse_small(models, averages, wanted, allowed)
    weights, moved = examine_weights(models, design, wanted), models.moved
    warnings = (*refutation(data, models.rows), *models.warnings, *_doubts(weights, wanted, moved))
    for message in warnings:
        warn(message, DataWarning)
    sizes, negative = weights.effective_sizes, weights.negative_share
    result = PrincipalScores(data, method, wanted, moved, sizes, negative, warnings, *averages, weights.balance)
    vars(result)["_models"] = models
    return result


def allowed_strata(data: Data) -> tuple[str, ...]:
    """The strata that have an effect, and that monotonicity and the design allow."""
    rows, _ = two_arm_rows(data)
    absent = "harmed" if surrogate_rises(rows) else "helped"
    return tuple(
        name
        for place, name in enumerate(STRATA[:1] if is_truncated(data) else STRATA)
        if name != absent and all(((rows.z == z) & (rows.s == SURROGATE[z][place])).any() for z in (0, 1))
    )


def small_strata(models: Models, averages: Estimates, strata: Sequence[str]) -> dict[str, str]:
    """A message for each of the given strata that holds too few patients for its effect to be estimated."""
    shares = delta_method(equations.shares, averages)
    found = {name: (float(shares.values[at]), float(shares.errors[at])) for at, name in enumerate(STRATA)}
    small = [name for name in strata if not is_populated(*found[name], models.smaller_arm)]
    others = tuple(name for name in strata if name not in small)
    return {
        name: SCORE_MESSAGES.message(
            "stratum_too_small",
            stratum=name,
            share=max(found[name][0], 0),
            n=round(max(found[name][0], 0) * models.smaller_arm),
            se=found[name][1],
            others=others,
        )
        for name in small
    }


def _refuse_small(models: Models, averages: Estimates, wanted: Sequence[str], allowed: Sequence[str]) -> None:
    if not wanted:
        raise DataError("No stratum has patients in both arms. Check the coding of the arms and of S.")
    small = small_strata(models, averages, allowed)
    if message := next((small[name] for name in wanted if name in small), None):
        raise DataError(message) from None


def _checked(strata: str | Sequence[str], allowed: tuple[str, ...]) -> tuple[str, ...]:
    named = np.atleast_1d(np.array(strata, object)).tolist()
    if not named:
        raise ValueError(f"strata is empty. Pass some of {list(allowed)!r}, or leave it out.")
    for name in named:
        check_choice("strata", name, allowed)
    return tuple(name for name in allowed if name in named)


def _doubts(weights: Weights, strata: Sequence[str], moved: str) -> Iterator[str]:
    if moved == "harmed":
        yield SCORE_MESSAGES.message("monotonicity_reversed")
    if weights.negative_share > _MANY_NEGATIVE:
        yield SCORE_MESSAGES.message("negative_scores", stratum=moved, share=weights.negative_share)
    for stratum in strata:
        if covariates := unbalanced(weights, stratum):
            yield SCORE_MESSAGES.message("poor_balance", covariates=covariates, stratum=stratum)
        if (size := weights.effective_sizes.loc[stratum].min()) < _FEW_EFFECTIVE:
            yield SCORE_MESSAGES.message("few_effective_patients", stratum=stratum, n=round(size))
