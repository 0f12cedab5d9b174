"""`proportion_explained`: how much of a treatment's effect on the endpoint is accounted for by the surrogate.

Both effects are standardised to the controls (Wang and Taylor 2002). With m the treated arm's regression of Y,

    overall  = the mean over controls of m(X) - Y,
    residual = the mean over controls of m(X, S) - Y.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from psjax.core.errors import DataError, DataWarning, warn
from psjax.data.cohort import Data, Records
from psjax.data.quoting import quoted
from psjax.data.trials import ARMS
from psjax.inference.estimating import Estimates, averages, delta_method, working_model
from psjax.inference.inputs import as_any_data, two_arm_rows
from psjax.inference.predictors import Predictors
from psjax.inference.responses import responses_of
from psjax.model.arrays import Array
from psjax.model.families.continuous import Means
from psjax.model.families.family import ByRow, family_of, measured
from psjax.model.strata import CONTROL, TREATED
from psjax.surrogate.proportion.result import PROPORTION_MESSAGES, ProportionExplained, fieller

_PATIENTS_A_TERM = 5
_FEWEST_FOR_A_CURVE = 100  # treated patients
_KNOTS = (0.05, 0.35, 0.65, 0.95)
_MOST_OUTSIDE = 0.05
_MOST_SEPARATED = 0.5


def proportion_explained(patients: Data, *, at: float | None = None, scale: str | None = None) -> ProportionExplained:
    """Estimates the proportion of the treatment's effect on the endpoint that the surrogate explains.

    The residual effect is what would remain if the treated had the controls' values of the surrogate. This is not a
    principal effect, and it assumes that nothing unmeasured affects both the surrogate and the endpoint. Covariates
    and trials are adjusted for. A measurement enters through a restricted cubic spline.

    Args:
        patients: `Patients` or `Trials`, with any endpoint, and a surrogate that is anything but a survival time.
        at, scale: For a `Survival` endpoint, what the effects compare: "survival" at that time, or the restricted mean
            ("rmst") up to it.

    >>> list(proportion_explained(ps.example_patients("marker")).summary().index)
    ['overall', 'residual', 'proportion']
    """
    data = measured(as_any_data(patients), at, scale)
    family, marker = family_of(data), family_of(data, "surrogate")
    if marker.timed:
        raise DataError(
            f"The proportion explained takes a surrogate that is known for each patient, and {quoted(marker.name)} is "
            "a censored time. Read it with a Landmark, or use association."
        )
    everyone, left_out = two_arm_rows(data)
    rows = everyone.take(~np.isnan(everyone.s + everyone.y))
    s = rows.s / marker.exposure(rows.of("surrogate"))
    treated, control = rows.z == TREATED, rows.z == CONTROL
    _check(family, rows, s)
    curve = _spline(s, treated, rows.weight)
    plain, with_surrogate = Predictors.of(rows.trial, rows.outcome), Predictors.of(rows.trial, curve, rows.outcome)
    responses = responses_of(family, rows, rows.z, with_surrogate)

    def regression(predictors: Predictors, members: Any = True) -> Any:
        return working_model(predictors, responses.link, rows.weight, responses.total, members * responses.exposure)

    models = regression(plain, treated), regression(with_surrogate, treated)
    if any(rows.weight @ model.separated > _MOST_SEPARATED * (rows.weight @ treated) for model in models):
        raise DataError(
            "There is separation in the model of the endpoint under treatment: it predicts most patients perfectly. "
            "Check that the endpoint varies there, and that neither the surrogate nor a covariate is a copy of it."
        )
    seen = control * responses.total, control * responses.exposure
    effects = delta_method(_effects, averages(_contribution, models, seen, rows.weight, ()), responses.unit)

    moved = working_model(
        Predictors.of(rows.trial, rows.z, rows.strata), Means(), rows.weight, curve[:, 0], rows.z >= 0
    )
    prognosis = regression(Predictors.of(rows.trial, curve[:, 0], rows.z, rows.outcome))
    per_unit = (responses.unit if responses.link == Means() else 1) / s.std()
    slopes = [
        (factor * slope.values[0], factor * slope.errors[0])
        for slope, factor in (
            (moved.coefficient(1, rows.weight), s.std()),
            (prognosis.coefficient(1, rows.weight), per_unit),
        )
    ]
    warnings = (
        *_doubts(everyone, rows, s, effects),
        *[PROPORTION_MESSAGES.message("proportion_leaves_out", trials=left_out)] * bool(left_out),
    )
    for message in warnings:
        warn(message, DataWarning)
    return ProportionExplained(data, warnings, *effects, np.array(slopes))


def _contribution(fitted: tuple[Array, Array], seen: tuple[Array, Array], _: Any) -> list[Array]:
    """A control's expected total under each of the treated arm's models, less the total seen; and their exposure."""
    total, exposure = seen
    return [*(exposure * mean - total for mean in fitted), exposure]


def _effects(averages: Float[Array, " 3"], unit: float) -> Float[Array, " 2"]:
    return unit * averages[:2] / averages[2]


def _check(family: Any, rows: Records, s: ByRow) -> None:
    needed = _PATIENTS_A_TERM * (rows.outcome.shape[1] + 2)
    for z, arm in enumerate(ARMS):
        members = rows.take(rows.z == z)
        if (n := members.weight.sum()) < needed:
            raise DataError(
                f"The {arm} arm has {n:,.0f} patients with both the surrogate and the endpoint, and the proportion "
                f"explained takes {needed} with these covariates. Use fewer, or check the columns."
            )
        if not family.followed(members):
            raise DataError(f"Nobody in the {arm} arm was followed to time {family.at:g}. Pass an earlier at=.")
    if np.ptp(s[rows.z == TREATED]) == 0:
        raise DataError(
            "Every treated patient has the same surrogate, so its relation to the endpoint cannot be learned. Check "
            "its coding."
        )


def _spline(s: ByRow, treated: Any, weight: ByRow) -> Float[np.ndarray, "row term"]:
    """The standardised surrogate, followed by the terms of a restricted cubic spline if the treated can support one."""
    x = (s - s.mean()) / s.std()
    order = np.argsort(x[treated], kind="stable")
    places = np.searchsorted(weight[treated][order].cumsum(), np.multiply(_KNOTS, weight[treated].sum()))
    knots = np.unique(x[treated][order][places])
    if len(knots) < 3 or weight[treated].sum() < _FEWEST_FOR_A_CURVE:
        return x[:, None]
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    divided = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([x, (divided[:, :-1] - divided[:, -1:]) / np.ptp(knots)])


def _doubts(everyone: Records, rows: Records, s: ByRow, effects: Estimates) -> Iterator[str]:
    if np.isinf(fieller(effects, 0.95)[0]):
        yield PROPORTION_MESSAGES.message("proportion_unbounded")
    treated, control = s[rows.z == TREATED], rows.z == CONTROL
    share = float(np.average((s < treated.min()) | (s > treated.max()), weights=rows.weight * control))
    if share > _MOST_OUTSIDE:
        yield PROPORTION_MESSAGES.message("proportion_extrapolates", share=share)
    if lacking := round(everyone.weight.sum() - rows.weight.sum()):
        yield PROPORTION_MESSAGES.message("proportion_complete_cases", n=lacking)
