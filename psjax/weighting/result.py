"""`PrincipalScores`: the effects in each stratum under principal ignorability, with their diagnostics."""

import dataclasses
import functools
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from psjax.bayes.posterior import Posterior, check_posterior
from psjax.core.display import Block, Result, listing, percent, warning_blocks
from psjax.core.errors import DataError, IdentificationError
from psjax.core.frozen import copy_table
from psjax.core.runtime import Seed, as_seed
from psjax.data.cohort import Data, is_truncated, n_comparing
from psjax.data.patients import Patients
from psjax.inference.estimating import Estimates, delta_method
from psjax.inference.scales import on_scale, without_ratios
from psjax.model.families.family import family_of
from psjax.model.strata import STRATA
from psjax.storage import versions, write
from psjax.weighting import equations
from psjax.weighting.agreement import Agreement, identified_strata, multi_trial_model, multi_trial_posterior
from psjax.weighting.models import Models, fit_models, share_table
from psjax.weighting.sensitivity import ScoreSensitivity, checked_values, exclusion_curve, score_curve

ESTIMATORS = {
    "multiply_robust": "the multiply robust estimator",
    "weighting": "weighting",
    "regression": "outcome regression",
}
_CONTRASTS = {"difference": 0, "ratio": 1, "risk_ratio": 1, "odds_ratio": 2}  # the rows of `equations.contrasts`
Values = float | Iterable[float] | bool | None


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PrincipalScores(Result):
    """The result of `principal_scores`: each stratum's effect under monotonicity and principal ignorability.

    Attributes:
        strata: The strata whose effects were estimated.
        moved: The stratum whose S treatment changes: "helped", or "harmed" if S = 1 is rarer under treatment.
        effective_sizes: By stratum, the number of patients that each arm's weights amount to, by Kish's formula.
        negative_share: The share of patients whose fitted chance of being in `moved` is negative, which monotonicity
            does not allow.
        warnings: What speaks against the estimates, in plain words.
    """

    trials: Data
    method: str
    strata: tuple[str, ...]
    moved: str
    effective_sizes: pd.DataFrame
    negative_share: float
    warnings: tuple[str, ...]
    _values: Float[np.ndarray, " average"]
    _covariance: Float[np.ndarray, "average average"]
    _balance: pd.DataFrame
    _curves: dict[str, ScoreSensitivity] = dataclasses.field(default_factory=dict)
    versions: dict[str, str] = dataclasses.field(default_factory=versions)

    def summary(self, *, level: float = 0.95, scale: str = "difference", at: float | None = None) -> pd.DataFrame:
        """Each stratum's effect on the endpoint, with its confidence interval and sandwich standard error.

        `scale` and `at` are as for `Posterior.summary`. A ratio's interval and `se` are found on the log scale.
        """
        data, scale = on_scale(self.trials, at, scale)
        same = family_of(data).quantity == family_of(self.trials).quantity
        averages = self._averages if same else fit_models(data, self.method, self.strata).averages()
        index = pd.MultiIndex.from_product([range(3), STRATA], names=[None, "stratum"])
        with np.errstate(over="ignore"):
            table = delta_method(equations.contrasts, averages).table(
                index, level, np.asarray if scale == "difference" else np.exp
            )
        table = table.loc[_CONTRASTS[scale]].loc[list(self.strata)]
        return table if scale == "difference" else without_ratios(table, table.isna().any(axis=1).to_numpy())

    def means(self, *, level: float = 0.95) -> pd.DataFrame:
        """The quantity that effects compare, under each arm and in each stratum."""
        index = pd.MultiIndex.from_product([(0, 1), STRATA], names=["z", "stratum"])
        table = delta_method(equations.means, self._averages).table(index, level)
        return table[index.isin(self.strata, level="stratum")]

    def shares(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each stratum's share of all patients under monotonicity, by the doubly robust estimator."""
        return share_table(self._averages, level)

    def balance(self) -> pd.DataFrame:
        """How well the weights balance the covariates, by covariate and stratum.

        `treated` and `control` are the stratum's mean, as estimated by weighting its observed group in each arm.
        `before` and `after` are the two groups' standardised difference, without and with the weights. The weights are
        right if `after` is near 0. `plots.balance` draws them.
        """
        return copy_table(self._balance)

    def sensitivity(
        self,
        *,
        difference: Values = None,
        ratio: Values = None,
        odds_ratio: Values = None,
        exclusion: Values = None,
        arms: str = "opposite",
    ) -> ScoreSensitivity:
        """The effects at several departures from one assumption, with their `tipping_points`.

        Give one parameter its values, or True for the default ones. With none, `difference` is varied.

        Args:
            difference, ratio: Relax principal ignorability. An observed group mixes the stratum whose S treatment
                changes with `always` or `never`. This compares the first one's mean with the other's, at the same
                covariates. By default the difference runs to a standard deviation of Y, and the ratio from 0.5 to 2.
            odds_ratio: Relaxes monotonicity. It is that between S(1) and S(0) at the same covariates: 1 if they are
                independent, and infinite under monotonicity.
            exclusion: The direct effect in `always` and `never`. The effect in compliers is then the
                instrumental-variable estimate allowing for it, which does not need principal ignorability.
            arms: Where a difference or a ratio applies: to the "treated", to "control", to "both", or "opposite" for
                the treated with its reverse for the controls, which moves the effects most.
        """
        given = {"difference": difference, "ratio": ratio, "odds_ratio": odds_ratio, "exclusion": exclusion}
        named = {name: values for name, values in given.items() if values is not None} or {"difference": True}
        if len(named) > 1:
            raise ValueError(f"Both {' and '.join(list(named)[:2])} were given. Vary one at a time.")
        ((parameter, values),) = named.items()
        if values is True and arms == "opposite":
            if parameter not in self._curves:
                self._curves[parameter] = self._curve(parameter, values, arms)
            return self._curves[parameter]
        return self._curve(parameter, values, arms)

    def compare(self, posterior: Posterior | None = None, *, seed: Seed = 0) -> Agreement:
        """Tests principal ignorability, by comparing these estimates with those that several trials give without it.

        Args:
            posterior: A multi-trial posterior of the same patients. By default the robust random-effects model is
                sampled, with monotonicity and without covariates.
            seed: For that posterior.
        """
        model = multi_trial_model(self.trials, self.moved == "helped")
        if (n_trials := n_comparing(self.trials)) < model.min_trials:
            raise IdentificationError(
                f"Testing principal ignorability needs at least {model.min_trials} trials, and these data have "
                f"{n_trials}. Use sensitivity to see how far the effects depend on it."
            )
        if posterior is None:
            posterior = multi_trial_posterior(self.trials, model, method="hmc", draws=None, seed=as_seed(seed))
        check_posterior(posterior)
        same_quantity = family_of(posterior.trials).quantity == family_of(self.trials).quantity
        if not (same_quantity and np.allclose(*(data.cells.sum(axis=0) for data in (posterior.trials, self.trials)))):
            raise ValueError("That posterior is of other patients, or compares another quantity. Leave it out.")
        table = self.summary()[["estimate", "se"]]
        if not (shared := table.index.isin(identified_strata(posterior))).any():
            raise IdentificationError(
                f"The {posterior.model.describe()} identifies no effect in {listing(self.strata)} from these trials, "
                "so there is nothing to compare. Use sensitivity instead."
            )
        return Agreement(posterior, table[shared])

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file that `load` reads back, with the default sensitivity analyses.

        It holds the patients' rows only if `patients` is true. Other sensitivity analyses need them.
        """
        self._complete()
        write(self, path, patients)

    @property
    def _averages(self) -> Estimates:
        return Estimates(self._values, self._covariance)

    @functools.cached_property
    def _models(self) -> Models:
        return fit_models(self.trials, self.method, self.strata)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_models"}

    def _obstacle(self, parameter: str) -> str:
        """Why a parameter cannot be varied, or an empty string."""
        if parameter == "exclusion" and is_truncated(self.trials):
            return "the endpoint exists only where S = 1, so only always has an effect"
        if parameter == "exclusion" and self.moved not in self.strata:
            return f"no effect was estimated in {self.moved}"
        if parameter == "exclusion" and not self._models.complete:
            return "one observed group does not show the endpoint"
        if len(self.shares()) == 1:
            return "every patient is in the same stratum"
        if parameter == "odds_ratio" and len(self.shares()) < 3:
            return "everyone in one arm has the same S, so monotonicity holds by design"
        if parameter == "ratio" and (self.means()["estimate"] <= 0).any():
            return "a stratum's mean is not positive"
        return ""

    def _complete(self) -> dict[str, ScoreSensitivity]:
        """The default sensitivity analysis to each assumption that can be varied."""
        if not isinstance(self.trials, Patients):  # it was saved without the rows, and with these
            return dict(self._curves)
        names = (name for name in ("difference", "odds_ratio", "exclusion") if not self._obstacle(name))
        return {name: self.sensitivity(**{name: True}) for name in names}  # type: ignore[arg-type]

    def _curve(self, parameter: str, given: Any, arms: str) -> ScoreSensitivity:
        if obstacle := self._obstacle(parameter):
            raise DataError(f"{parameter} cannot be varied, because {obstacle}. Leave it out.")
        values = checked_values(parameter, given, self._models.spread)
        if parameter == "exclusion":
            robust = self.method == "multiply_robust"  # the others' totals do not add up to the effect as randomised
            averages = self._averages if robust else fit_models(self.trials, "multiply_robust", ()).averages()
            return exclusion_curve(self.trials, averages, self.moved, values)
        return score_curve(self.trials, self._models, self.strata, parameter, values, arms)

    def _blocks(self) -> list[Block]:
        shares, sizes = self.shares()["estimate"], self.effective_sizes.min(axis=1)
        table = self.summary().assign(share=shares, effective_size=sizes.round().astype(int))
        several = n_comparing(self.trials) > 1
        return [
            f"Principal scores, by {ESTIMATORS[self.method]}{', adjusted for the trial' * several}.",
            *self.trials.describe(),
            "Effects on the endpoint with 95% confidence intervals, and the smaller arm's effective sample size:",
            table,
            "These assume monotonicity and principal ignorability: at the same covariates, the two strata in an "
            "observed group have the same mean endpoint. "
            + ("compare() tests that, and " if several else "One trial cannot test that; ")
            + f"sensitivity() relaxes it. The fitted share of {self.moved} is negative for "
            f"{percent(self.negative_share) if self.negative_share else 'none'} of the patients.",
            *warning_blocks(self.warnings),
        ]
