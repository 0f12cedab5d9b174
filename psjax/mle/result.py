"""`Fit`: a point estimate, with what is known about its quality."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from psjax.core.display import OWN_WORDS, Block, Phrasebook, Result, Vocabulary, listing, warning_blocks
from psjax.core.errors import check_level
from psjax.data.cohort import Data, design_of, is_truncated, trial_sizes
from psjax.data.trials import Trials
from psjax.inference.inputs import effect_strata, people, with_effects
from psjax.inference.scales import contrast, on_scale, without_ratios
from psjax.inference.tables import feature_index, identification_blocks, in_user_units, ratio_blocks
from psjax.mle.patients.profile import standardised_intervals
from psjax.mle.patients.search import Maxima, find_maxima
from psjax.mle.table.optimality import at_edge
from psjax.mle.table.profile import profile_intervals
from psjax.mle.table.score import Point
from psjax.model.estimands import Estimands, standardise, table_estimands
from psjax.model.families.family import family_of
from psjax.model.parameters import Parameters
from psjax.model.params import Params
from psjax.model.spec import Model
from psjax.model.strata import STRATA, SURROGATE
from psjax.storage import versions, write

FIT_WARNINGS = Phrasebook()


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A maximum-likelihood or moment estimate of a principal stratification model: the result of `fit`.

    Attributes:
        params: The estimate. With covariates it has their slopes, and its `ace` is not that of `summary`.
        log_likelihood: Its log-likelihood. For an endpoint that is not binary it is a working one, up to a constant.
        converged: Whether it meets the conditions for a maximum, on the probability scale. A
            moment estimate has nothing to converge, so it is True.
        warnings: What speaks against the estimate or its intervals, in plain words.
        projected: Whether a moment estimate had to be moved into the parameter space.
        versions: Of the packages that made it.
        identified_by: As for `Posterior`.
    """

    trials: Data
    model: Model
    method: str
    seed: int
    params: Params
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...] = ()
    projected: bool = False
    _intervals: dict[tuple[Any, ...], np.ndarray] = dataclasses.field(default_factory=dict)
    versions: dict[str, str] = dataclasses.field(default_factory=versions)
    identified_by: dict[str, str] = dataclasses.field(default_factory=dict)
    _averages: dict[str, np.ndarray] | None = None
    _maxima: list[Maxima] = dataclasses.field(default_factory=list)

    @property
    def boundary(self) -> tuple[str, ...]:
        """The names of the shares and outcome probabilities that are estimated as 0 or 1."""
        return self._boundary(OWN_WORDS)

    @property
    def on_boundary(self) -> bool:
        """Whether any probability is estimated as 0 or 1, where chi-square references are approximate."""
        return bool(self.boundary)

    def summary(
        self, *, level: float = 0.95, scale: str = "difference", at: float | None = None, over: Any = None
    ) -> pd.DataFrame:
        """Each stratum's effect on the endpoint, with its profile-likelihood interval.

        `scale` is "difference", "risk_ratio" or "odds_ratio". A ratio may be infinite, and is NaN
        where both of its terms are estimated as 0. The interval does not depend on `method`, so a
        moment estimate can lie outside it. `at`, `over` and other endpoints' scales are as for `Posterior.summary`.
        The cut-off is for large samples: in small trials, or near 0 or 1, a 95% interval can cover as little as 91%.
        """
        (data, scale), level = on_scale(self.trials, at, scale), check_level(level)
        family = family_of(data)
        outcomes = family.value(self._estimands(over).pooled)
        key = (level, scale, *[family.quantity] * (not family.tabular))
        if over is None and key not in self._intervals:
            self._intervals[key] = self._profile(data, level, scale, None)
        lower, upper = (self._intervals[key] if over is None else self._profile(data, level, scale, over)).T
        table = self._by_stratum({"estimate": contrast(outcomes, scale), "lower": lower, "upper": upper})
        table = with_effects(table, data)
        if (
            scale == "ratio" and (opposed := outcomes.prod(axis=0)[: len(table)] < 0).any()
        ):  # no ratio lies between such means
            return without_ratios(table, opposed)
        return table

    def shares(self, *, over: Any = None) -> pd.DataFrame:
        """The estimate of each stratum's part of all patients, or of those in `over`. A posterior has intervals."""
        return self._by_stratum({"estimate": self._estimands(over).share})

    def coefficients(self) -> pd.DataFrame:
        """The estimated slope of each covariate in each stratum, as for `Posterior.coefficients`."""
        index, values = in_user_units(self._point().slopes, self.trials, self.model)
        return pd.DataFrame({"estimate": values}, index)

    def composition(self) -> pd.DataFrame:
        """The estimated mean of each covariate in each stratum, as for `Posterior.composition`."""
        index = feature_index(self.trials, self.model)
        return pd.DataFrame({"estimate": self._estimands().composition.T.flatten()}, index)

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file, with the counts, model, seed and versions, that `load` reads back.

        It holds the rows of `Patients` only if `patients` is true. With covariates or an endpoint that is not binary,
        intervals that have not been computed yet need them; those that are printed are computed now.
        """
        if self._averages and not patients:
            self._blocks()
        write(self, path, patients)

    def _by_stratum(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=pd.Index(self.model.strata, name="stratum"), copy=True)

    def _point(self) -> Parameters:
        point, kept = (
            Parameters.from_params(self.params, self.trials, self.model.structure.strata),
            self._averages or {},
        )
        return point._replace(centre=kept.get("centre", point.centre), shape=kept.get("shape"))

    def _estimands(self, over: Any = None) -> Estimands:
        """The estimands at the estimate, in the patients who were analysed or in those of the frame `over`."""
        if over is not None:
            return standardise(self._point(), people(self.trials, over), self.model)
        if not (kept := self._averages):
            return table_estimands(self._point(), trial_sizes(self.trials), self.model)
        points = kept.get("pooled_points", kept["pooled"][..., None])
        return Estimands(points, points, kept["share"], composition=kept["composition"])

    def _profile(self, data: Data, level: float, scale: str, over: Any) -> np.ndarray:
        if isinstance(self.trials, Trials) and not self.model.one_sided:
            return profile_intervals(self.trials.counts, self.model, level, scale, self.seed)
        if not self._maxima:
            self._maxima.append(find_maxima(self.trials, self.model, None, self.seed))
        n_effects = len(effect_strata(data, self.model))
        return standardised_intervals(self._maxima[0], people(data, over), level, scale, n_effects)

    def _boundary(self, words: Vocabulary) -> tuple[str, ...]:
        edge = at_edge(Point(self.params.pi.T[..., None], self.params.delta[..., None]), self.model)
        binary = family_of(self.trials).tabular
        outcomes = [
            words.outcome_in(z, STRATA[u])
            for z, u, _ in np.argwhere(edge.delta)
            if binary and (SURROGATE[z][u] or not is_truncated(self.trials))
        ]
        shares = [words.share_in(self.trials.labels[r], STRATA[u]) for u, r, _ in np.argwhere(edge.pi)]
        return (*outcomes, *shares)

    def _blocks(self) -> list[Block]:
        state = "converged" if self.converged else "NOT converged"
        how = "Method of moments" if self.method == "moments" else f"Maximum likelihood ({self.method}, {state})"
        blocks: list[Block] = [
            f"{how}, {self.model.describe()}.",
            *self.trials.describe(),
            f"Log-likelihood {self.log_likelihood:.3f}. Effects with 95% profile-likelihood intervals:",
            self.summary(),
            *ratio_blocks(self.trials, self.summary),
            *identification_blocks(self.model, self.identified_by),
        ]
        if self.on_boundary:
            blocks.append(
                f"On the boundary: {listing(self.boundary, 4)}. There the intervals are approximate, and can cover "
                "less often than they claim."
            )
        return [*blocks, *warning_blocks(self.warnings)]


def saved_averages(found: Estimands, point: Parameters, data: Data) -> dict[str, np.ndarray] | None:
    """What a fit keeps so that it can be summarised without the patients' rows, under the saved format's names."""
    family = family_of(data)
    kept = {"pi": found.pi, "by_trial": found.by_trial, "share": found.share, "composition": found.composition}
    kept |= {"typical": family.value(found.typical), "pooled": family.value(found.pooled)}
    if family.tabular:
        return kept if design_of(data) else None
    kept |= {"typical_points": found.typical, "pooled_points": found.pooled, "group_points": found.groups}
    return kept | {"centre": point.centre} | ({} if point.shape is None else {"shape": point.shape})


@FIT_WARNINGS.add
def short_of_maximum(words: Vocabulary) -> str:
    return "The optimiser stopped short of a maximum. Try more starts or another method."


@FIT_WARNINGS.add
def intervals_may_be_short(words: Vocabulary) -> str:
    return (
        "The trials are small and an outcome probability is estimated at or near the boundary, so the "
        "profile-likelihood intervals may be too short: in simulations, 95% intervals covered as little as 91%. "
        "Compare a posterior's."
    )


@FIT_WARNINGS.add
def maximum_not_unique(words: Vocabulary, strata: Sequence[str]) -> str:
    return (
        f"The maximum is not unique: different effects in {words.patients(*strata)} fit these trials equally well, so "
        "the estimate there is arbitrary. Read the interval instead."
    )


@FIT_WARNINGS.add
def slopes_run_away(words: Vocabulary, covariates: Sequence[str]) -> str:
    return (
        f"A coefficient of {listing(covariates)} grows without bound, because some stratum is estimated to have no "
        "such patients, or none with an event. So no maximum is quite reached. Prefer a posterior."
    )


@FIT_WARNINGS.add
def mean_runs_away(words: Vocabulary, strata: Sequence[str]) -> str:
    return (
        f"The mean in {words.patients(*strata)} grows without bound as the share shrinks, so the estimate there is "
        "arbitrary. Prefer a posterior."
    )


@FIT_WARNINGS.add
def moments_projected(words: Vocabulary, parameters: Sequence[str]) -> str:
    return (
        f"The moment estimate of {listing(parameters)} fell outside the parameter space and was projected "
        "into it. The data are too noisy for the closed form, or the model is wrong: prefer maximum likelihood."
    )
