"""The working models of principal scores: of assignment, of S in each arm, and of Y in each arm and value of S."""

import dataclasses
import itertools
from collections.abc import Collection, Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool

from psjax.checks.patient_bounds import FEWEST
from psjax.core.errors import DataError
from psjax.data.cohort import Data, Records, design_of
from psjax.inference.estimating import Estimates, Known, averages, delta_method, working_model
from psjax.inference.gains import surrogate_rises
from psjax.inference.inputs import two_arm_rows
from psjax.inference.missingness import LOGIT, model_of, surrogate_recorded
from psjax.inference.predictors import Predictors
from psjax.inference.responses import Responses, responses_of
from psjax.model.families.count import Rates
from psjax.model.families.family import family_of
from psjax.model.strata import CONTROL, STRATA, SURROGATE, TREATED
from psjax.weighting.equations import METHODS, Fitted, Observed, Settings, contribution, shares
from psjax.weighting.messages import SCORE_MESSAGES

PATIENTS_A_TERM = 4
_MOST_SEPARATED = 0.1  # the share of a model's patients that it may predict perfectly, as a rare level can by chance
Rows = Bool[np.ndarray, " row"]


@dataclasses.dataclass(frozen=True, eq=False)
class Models:
    """The working models of some patients, from which the estimates follow under any `Settings`.

    Attributes:
        spread: The standard deviation of the endpoint, in the user's units.
        complete: Whether every observed group shows the endpoint, so that the effect in all patients is known.
        warnings: What the user should know of the fit.
    """

    rows: Records
    observed: Observed
    fitted: Fitted
    settings: Settings
    spread: float
    complete: bool
    warnings: tuple[str, ...]

    @property
    def moved(self) -> str:
        """The stratum whose S treatment changes under monotonicity."""
        return "helped" if self.settings.rising else "harmed"

    @property
    def smaller_arm(self) -> float:
        """The number of patients in the smaller arm."""
        return float(np.bincount(self.rows.z, self.rows.weight).min())

    def averages(self, **assumptions: Any) -> Estimates:
        """The averages of the patients' contributions and their covariance, with some `Settings` changed."""
        settings = self.settings._replace(**assumptions)
        settings = jax.tree.map(lambda value: np.asarray(value, float), settings)  # so that one program serves all
        return averages(contribution, self.fitted, self.observed, self.rows.weight, settings)


def fit_models(data: Data, method: str, strata: Collection[str], *, adjust: bool = True) -> Models:
    """Fits the working models that an estimator needs, and refuses those that `strata` rest on if they cannot be had.

    Without `adjust`, the models have the trials' intercepts and no covariates.
    """
    rows, left_out = two_arm_rows(data)
    rows = rows if adjust else rows._replace(strata=rows.strata[:, :0], outcome=rows.outcome[:, :0])
    of_strata = Predictors.of(rows.trial, rows.strata)
    of_outcome = of_strata if np.array_equal(rows.strata, rows.outcome) else Predictors.of(rows.trial, rows.outcome)
    family, recorded, s = family_of(data), ~np.isnan(rows.s), np.nan_to_num(rows.s)
    responses = responses_of(family, rows, np.where(recorded, 2 * rows.z + s, -1).astype(int), of_outcome)
    recording, standing = surrogate_recorded(family, rows)
    needed = {(z, SURROGATE[z][STRATA.index(name)]) for name in strata for z in (CONTROL, TREATED)}
    counted = Rates() if family.amount == "exposure" else LOGIT
    exposure = responses.exposure if family.amount == "exposure" else 1.0 * (responses.exposure > 0)
    means: list[list[Any]] = [[Known(responses.link, 0.0)] * 2 for _ in (CONTROL, TREATED)]
    exposures: list[list[Any]] = [[Known(counted, 1.0)] * 2 for _ in (CONTROL, TREATED)]
    complete = True
    for z, value in itertools.product((CONTROL, TREATED), (0, 1)):
        members = (rows.z == z) & (rows.s == value)
        complete &= not members.any() or _followed(family, rows, members)
        if (z, value) in needed:
            _check_group(family, rows, members, of_outcome.n_terms, z, value)
        if (n_known := rows.weight @ (members & (exposure > 0))) > 0:
            predictors = of_outcome if n_known >= PATIENTS_A_TERM * of_outcome.n_terms else of_outcome.without_terms()
            weight = members * standing
            exposures[z][value] = model_of(exposure, rows.weight, weight, predictors, counted)
            if method != "weighting":
                seen = weight * responses.total, weight * exposure
                means[z][value] = working_model(predictors, responses.link, rows.weight, *seen)
    fitted = Fitted(
        assignment=model_of(rows.z, rows.weight, rows.z >= 0, of_strata),
        allocation=model_of(rows.z, rows.weight, rows.z >= 0, of_strata.without_terms()),
        recorded=recording,
        rates=[model_of(s, rows.weight, (rows.z == z) * standing, of_strata) for z in (CONTROL, TREATED)],
        means=means,
        exposures=exposures,
    )
    observed = Observed(rows.z, recorded, s, responses.total, exposure)
    settings = Settings(*METHODS[method], responses.origin, responses.unit, surrogate_rises(rows))
    warnings: list[str] = [SCORE_MESSAGES.message("trials_left_out", trials=left_out)] * bool(left_out)
    warnings += _separation(data, rows, fitted, needed)
    return Models(rows, observed, fitted, settings, _spread(rows, responses), complete, tuple(warnings))


def _spread(rows: Records, responses: Responses) -> float:
    """The standard deviation of the endpoint, which is refused if it is 0."""
    weight = rows.weight * responses.mass
    if np.ptp(seen := responses.value[weight > 0]) == 0:
        raise DataError(
            f"What the effects compare is {seen[0]:g} for every patient, so there is nothing to estimate. Check the "
            "endpoint's coding, or for a survival time compare the arms later."
        )
    return float(
        np.average((responses.value - np.average(responses.value, weights=weight)) ** 2, weights=weight) ** 0.5
    )


def _followed(family: Any, rows: Records, members: Rows) -> bool:
    known = members & ~np.isnan(rows.y)
    return bool(family.followed(rows.take(known)) if family.timed else known.any())


def _check_group(family: Any, rows: Records, members: Rows, n_terms: int, z: int, s: int) -> None:
    """Refuses a group that has too few endpoints for its model, or that was not followed for long enough."""
    known = members & ~np.isnan(rows.y)
    if (n := rows.weight[known].sum()) < max(PATIENTS_A_TERM * n_terms, min(FEWEST, rows.weight[members].sum() / 2)):
        raise DataError(SCORE_MESSAGES.message("group_too_small", z=z, s=s, n=round(n), n_terms=n_terms))
    if known.any() and not _followed(family, rows, members):
        raise DataError(SCORE_MESSAGES.message("group_not_followed", z=z, s=s, time=family.at))


def _separation(data: Data, rows: Records, fitted: Fitted, needed: Collection[tuple[int, int]]) -> Iterator[str]:
    """Refuses a model that predicts many of its patients perfectly, and warns of one that so predicts a few."""
    models: dict[tuple[str, int | None, int | None], Any] = {("treatment", None, None): fitted.assignment}
    models |= {("surrogate", z, None): fitted.rates[z] for z in (CONTROL, TREATED)}
    models |= {("outcome", z, s): fitted.means[z][s] for z, s in sorted(needed)}
    few, design = np.zeros(len(rows.z), bool), design_of(data)
    causes: dict[str, None] = {}
    for (role, z, s), model in models.items():
        if design is None or isinstance(model, Known) or not (model.predictors.n_terms and model.separated.any()):
            continue
        members = (rows.z == z if z is not None else True) & (rows.s == s if s is not None else rows.z >= 0)
        share = float(rows.weight @ model.separated / (rows.weight @ members))
        terms = design.outcome if role == "outcome" else design.strata
        slopes = abs(model.coefficients[1 : 1 + len(terms.names)])
        if slopes.max() < 1e-3:  # nobody in the group has an event, whatever their covariates
            continue
        per_unit = slopes / terms.scale if share <= _MOST_SEPARATED else slopes
        names = tuple(itertools.compress(terms.names, per_unit >= per_unit.max() / 2))
        if share > _MOST_SEPARATED:
            raise DataError(
                SCORE_MESSAGES.message("scores_separated", role=role, z=z, s=s, share=share, covariates=names)
            )
        few, causes = few | model.separated, causes | dict.fromkeys(names)
    if causes:
        yield SCORE_MESSAGES.message("few_separated", n=round(rows.weight @ few), covariates=tuple(causes))


def share_table(averages: Estimates, level: float) -> pd.DataFrame:
    """The share of each stratum that monotonicity and the design allow, with its interval kept within 0 and 1."""
    table = delta_method(shares, averages).table(pd.Index(STRATA, name="stratum"), level)
    table = table[table["estimate"].abs() > 1e-9]
    return table.assign(lower=table["lower"].clip(0, 1), upper=table["upper"].clip(0, 1))
