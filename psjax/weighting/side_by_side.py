"""`SideBySide`: each stratum's effect under each set of assumptions, beside the bounds that hold under all of them."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd

from psjax.checks.patient_bounds import MAY_BE_EMPTY, patient_bounds
from psjax.core.display import Block, Result, warning_blocks
from psjax.core.errors import DataError, quietly
from psjax.data.cohort import Data, Records, design_of, is_truncated
from psjax.inference.estimating import Estimates, delta_method
from psjax.inference.inputs import two_arm_rows
from psjax.model.families.family import family_of
from psjax.model.shares.rates import harmed_range, shares_from_rates
from psjax.model.strata import FOUR, STRATA
from psjax.weighting import equations
from psjax.weighting.driver import allowed_strata, principal_scores, small_strata
from psjax.weighting.messages import SCORE_MESSAGES
from psjax.weighting.models import fit_models, share_table
from psjax.weighting.monotonicity import refutation
from psjax.weighting.result import PrincipalScores
from psjax.weighting.sensitivity import ScoreSensitivity, checked_values, exclusion_curve

ASSUMPTIONS = ("randomisation", "monotonicity", "ignorability", "exclusion", "trials")
"""The sets of assumptions. Each adds to randomisation, and the last three add to monotonicity where they can."""
_COLUMNS = ["estimate", "lower", "upper", "lower_bound", "upper_bound"]
_LEVEL = 0.95
_BEYOND_CHANCE = 60  # patients of one arm with the same S, who put the other value under 5% with 95% confidence


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SideBySide(Result):
    """The effects within strata under each set of assumptions, as `analyze` gives them in `side_by_side`.

    Attributes:
        effects: By what is `assumed` and by stratum, an `estimate` or else a `lower_bound` and an `upper_bound`, and
            the 95% interval from `lower` to `upper`. The assumptions are "randomisation" alone, "monotonicity",
            principal "ignorability", the "exclusion" restriction, and that "trials" are alike as the multi-trial
            model has them. What cannot be estimated has no row.
        shares: The strata's shares in the same form, under the first two.
        as_randomised: The intention-to-treat effects on the "surrogate" and, if everyone has one, on the "outcome".
        moved: The stratum whose S treatment changes under monotonicity: "helped" or "harmed".
        scores: The estimates from principal scores, with their diagnostics. None if they could not be had.
        sensitivity: The default sensitivity analyses, by their parameter.
        warnings: What speaks against an assumption or an estimate, and why anything is left out.
    """

    trials: Data
    effects: pd.DataFrame
    shares: pd.DataFrame
    as_randomised: pd.DataFrame
    moved: str
    scores: PrincipalScores | None
    sensitivity: dict[str, ScoreSensitivity]
    warnings: tuple[str, ...]

    @property
    def strata(self) -> tuple[str, ...]:
        """The strata that have an effect, and that the design allows."""
        return tuple(name for name in STRATA if name in self.effects.index.unique("stratum"))

    @property
    def ruled_out(self) -> str:
        """The stratum that monotonicity rules out."""
        return "harmed" if self.moved == "helped" else "helped"

    @property
    def by_design(self) -> bool:
        """Whether everyone in one arm has the same S, so that monotonicity needs no assuming."""
        return "monotonicity" not in self.shares.index

    def of(self, stratum: str | None) -> pd.DataFrame:
        """One stratum's rows of `effects`, by what is assumed."""
        return self.effects[self.effects.index.isin([stratum], level="stratum")].droplevel("stratum")

    def including(self, assumed: str, table: pd.DataFrame) -> Self:
        """A copy in which the rows for one set of assumptions are those of a summary by stratum."""
        rows = {name: self.effects.loc[name] for name in self.effects.index.unique("assumed")} | {assumed: table}
        return dataclasses.replace(self, effects=_stacked(rows))

    def _blocks(self) -> list[Block]:
        return [
            "Effects on the endpoint under each set of assumptions: an estimate or bounds, with a 95% interval.",
            self.effects,
            "The strata's shares:",
            self.shares,
            *warning_blocks(self.warnings),
        ]


def side_by_side(data: Data) -> SideBySide:
    """Bounds and estimates every stratum's effect, in as many ways as the data allow. Trials are pooled."""
    (rows, _), allowed = two_arm_rows(data), allowed_strata(data)
    effects, plain = _bounds(data, rows, allowed), fit_models(data, "multiply_robust", (), adjust=False)
    averages, moved = plain.averages(), plain.moved
    scores, omissions = _scores(data, allowed, small_strata(plain, averages, allowed))
    curves = scores._complete() if scores else {}
    warnings = [*omissions, *(scores.warnings if scores else (*refutation(data, rows), *plain.warnings))]
    if scores:
        effects["ignorability"] = scores.summary()
        averages = scores._averages
    has_overall = plain.complete and not is_truncated(data)
    if has_overall and moved in allowed and moved not in small_strata(plain, averages, allowed):
        values = checked_values("exclusion", True, plain.spread)
        curves["exclusion"] = curves.get("exclusion") or exclusion_curve(data, averages, moved, values)
        instrument, bounded = (
            curves["exclusion"].summary().loc[0],
            effects.get("monotonicity", effects["randomisation"]),
        )
        limits = bounded.reindex([moved]).iloc[0]
        if (estimate := instrument["estimate"].item()) < limits["lower"] or estimate > limits["upper"]:
            warnings.append(SCORE_MESSAGES.message("exclusion_contradicted"))
            del curves["exclusion"]
        else:
            effects["exclusion"] = instrument
    index = pd.Index(["surrogate", "outcome"], name="variable")
    overall = delta_method(equations.as_randomised, averages).table(index, _LEVEL)[: 1 + has_overall]
    shares = _shares(averages, "monotonicity" not in effects)
    return SideBySide(data, _stacked(effects), shares, overall, moved, scores, curves, tuple(warnings))


def _scores(
    data: Data, allowed: tuple[str, ...], small: dict[str, str]
) -> tuple[PrincipalScores | None, tuple[str, ...]]:
    """Principal scores for the strata that are large enough, and the reasons for anything that is left out."""
    if design_of(data) is None:
        return None, (SCORE_MESSAGES.message("scores_need_covariates"),)
    omissions = dict(small)
    while wanted := [name for name in allowed if name not in omissions]:
        try:
            with quietly():  # the result keeps its warnings
                return principal_scores(data, strata=wanted), tuple(omissions.values())
        except DataError as error:
            (reason,) = error.args
            if getattr(reason, "code", "") != "stratum_too_small":
                return None, (*omissions.values(), reason)
            omissions[reason.values["stratum"]] = reason
    return None, tuple(omissions.values())


def _bounds(data: Data, rows: Records, allowed: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    """The bounds under randomisation and, unless the design already ensures it, under monotonicity."""
    arms = [(rows.z == z) & ~np.isnan(rows.s) for z in (0, 1)]
    by_design = any(np.ptp(rows.s[arm]) == 0 and rows.weight @ arm >= _BEYOND_CHANCE for arm in arms)
    every = allowed if by_design or is_truncated(data) else STRATA
    found = {}
    for assumed, strata in {"randomisation": every, **({} if by_design else {"monotonicity": allowed})}.items():
        places = [STRATA.index(name) for name in strata]
        table = patient_bounds(family_of(data), rows, places, assumed == "monotonicity", _LEVEL).dropna()
        table.loc[table["note"] == MAY_BE_EMPTY, ["lower", "upper"]] = -np.inf, np.inf
        names = {"lower": "lower_bound", "upper": "upper_bound", "ci_lower": "lower", "ci_upper": "upper"}
        known = np.isclose(table["lower"], table["upper"], rtol=1e-12, atol=0)  # bounds that meet are an estimate
        found[assumed] = table.rename(columns=names).assign(estimate=table["lower"].where(known))
    return found


def _shares(averages: Estimates, by_design: bool) -> pd.DataFrame:
    monotone = share_table(averages, _LEVEL)
    estimates, monotone = (
        monotone["estimate"].reindex(pd.Index(STRATA, name="stratum"), fill_value=0),
        monotone.clip(0, 1),
    )
    if by_design:
        return _stacked({"randomisation": monotone})
    control, treated = (estimates @ np.array(FOUR.surrogate(z)) for z in (0, 1))
    extremes = np.array([shares_from_rates(treated, control, harmed) for harmed in harmed_range(treated, control)])
    bounded = pd.DataFrame({"lower_bound": extremes.min(axis=0), "upper_bound": extremes.max(axis=0)}, estimates.index)
    return _stacked({"randomisation": bounded.clip(0, 1), "monotonicity": monotone})


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    ordered = {name: tables[name].reindex(columns=_COLUMNS).astype(float) for name in ASSUMPTIONS if name in tables}
    return pd.concat(ordered, names=["assumed", "stratum"])
