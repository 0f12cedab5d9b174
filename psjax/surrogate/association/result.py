"""`Association`: how closely a patient's surrogate and endpoint go together, within a trial and arm."""

import dataclasses
import math
import os

import numpy as np
import pandas as pd
import scipy.special

from psjax.core.batching import parallel_map
from psjax.core.display import Block, Result, warning_blocks
from psjax.core.errors import IdentificationError, check_level, check_own_scale
from psjax.data.cohort import Data
from psjax.data.effects import ROLES, TrialEffects
from psjax.model.families.family import family_of
from psjax.storage import write
from psjax.surrogate.association.copulas import COPULAS
from psjax.surrogate.association.fitting import CopulaFit
from psjax.surrogate.association.joint import Joint, measures_at
from psjax.surrogate.association.pairs import paired_rows
from psjax.surrogate.regression import ConventionalLine, conventional_line
from psjax.surrogate.trial_level.inference.quantities import FEWEST

_LIMITS = ["estimate", "lower", "upper"]
Fitted = tuple[float, ...]
"""A copula's strength, its standard error, its bias, the log-likelihood, and 1 if the fit converged."""


def fitted(fit: CopulaFit) -> Fitted:
    """The figures of a copula's fit that a result keeps."""
    return tuple(map(float, fit[:5]))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Association(Result):
    """The individual-level association of the surrogate and the endpoint: the result of `association`.

    A positive association is of higher values, later times or better categories with the same in the other variable,
    whichever way is `better`.

    Attributes:
        copula, margins: What was fitted. `copula` is None for two measurements, unless one was asked for.
        effects: Each trial's effects in the fitted margins, which are the first stage of the two-stage model.
        notes: What was left out or pooled.
    """

    trials: Data
    copula: str | None
    margins: str
    _copulas: dict[str, Fitted]
    _model_free: dict[str, tuple[float, ...]]
    effects: TrialEffects | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    versions: dict[str, str]

    def summary(self, *, level: float = 0.95, scale: str | None = None) -> pd.DataFrame:
        """The measures of association that suit the pair of variables, as `estimate`, `lower` and `upper`.

        `kendall_tau`, `spearman_rho` and Plackett's global `odds_ratio` are the copula's. Beside them, `gamma` takes no
        model: it is the share of concordant less discordant pairs, among those that ties and censoring leave in order.

        Two measurements also have the `correlation` of their residuals, its square `r2`, and the `slope` of the
        endpoint on the surrogate. Without a copula, their tau and rho come from the ranks, with the usual
        corrections for ties.
        """
        check_own_scale(scale, ["association"], "An association has no scale of effects. Leave scale out.")
        z = scipy.special.ndtri((1 + check_level(level)) / 2)
        rows = _copula_limits(self.copula, self._copulas[self.copula], z) if self.copula else {}
        for name, (estimate, error) in self._model_free.items():
            if name not in rows and not math.isnan(estimate):
                reach = z * error * np.array([0, -1, 1])
                rows[name] = estimate + reach if name == "slope" else _by_fisher(estimate, reach)
        if "correlation" in rows:
            estimate, lower, upper = rows["correlation"]
            rows["r2"] = np.array([estimate, max(lower, -upper, 0), max(-lower, upper)]) ** 2
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="measure"), _LIMITS)

    def compare(self, *, level: float = 0.95) -> pd.DataFrame:
        """Kendall's tau under each of the four copulas, the best fitting first. Any that are not yet fitted, are.

        Besides `estimate`, `lower` and `upper`: `delta_aic`, by how much a copula's AIC exceeds the best one's, and
        whether it `converged`.
        """
        z = scipy.special.ndtri((1 + check_level(level)) / 2)
        if waiting := [name for name in COPULAS if name not in self._copulas]:
            joint, negative = Joint.of(self.trials, paired_rows(self.trials)[0], self.margins), self._negative
            found = parallel_map(lambda name: fitted(joint.fit(name, negative)), waiting)
            self._copulas.update(zip(waiting, found, strict=True))
        fits = {name: self._copulas[name] for name in COPULAS}
        rows = [_copula_limits(name, fit, z)["kendall_tau"] for name, fit in fits.items()]
        *_, log_likelihood, converged = np.transpose(list(fits.values()))
        table = pd.DataFrame(rows, pd.Index(list(fits), name="copula"), _LIMITS)
        table = table.assign(delta_aic=2 * (log_likelihood.max() - log_likelihood), converged=converged > 0)
        return table.sort_values("delta_aic", kind="stable")

    @property
    def _negative(self) -> bool:
        return next(iter(self._model_free.values()))[0] < 0

    @property
    def compared(self) -> bool:
        """Whether all four copulas have been fitted, so that `compare` needs neither time nor the patients' rows."""
        return len(self._copulas) == len(COPULAS)

    @property
    def regression(self) -> ConventionalLine:
        """The second stage of the two-stage model: the regression of `effects`, with trials weighted by size."""
        if self.effects is None or len(self.effects) < FEWEST:
            raise IdentificationError(
                f"A regression across trials needs {FEWEST} that have their own margins and finite effects. For small "
                "centres or several treated arms, use trial_level(trial_effects(patients)).regression."
            )
        return conventional_line(self.effects, "size")

    @property
    def measure(self) -> str:
        """The row of `summary` that is usually reported for such a pair of variables."""
        if self.copula is None:
            return "r2" if "r2" in self.summary().index else "kendall_tau"
        discrete = any(family_of(self.trials, role).discrete for role in ROLES)
        return "odds_ratio" if discrete and self.copula == "plackett" else "kendall_tau"

    @property
    def method(self) -> str:
        """A phrase for how the association was estimated."""
        if self.copula is None:
            return "by ranks and residuals"
        name = "the Gaussian" if self.copula == "gaussian" else f"{self.copula.capitalize()}'s"
        return f"by {name} copula, with each trial's own {'flexible ' * (self.margins == 'flexible')}margins"

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file that `load` reads back. It holds the rows of `Patients` only if `patients` is true."""
        write(self, path, patients)

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            self.trials.describe()[0],
            *self.trials.notes,
            *self.notes,
            f"The association of the surrogate and the endpoint within trial and arm, {self.method}, with 95% "
            "intervals:",
            self.summary(),
        ]
        blocks += ["Kendall's tau under each copula:", self.compare()] if self.compared else []
        caution = (
            "A surrogate can go closely with the endpoint within patients, and still fail to predict treatment effects."
        )
        return [*blocks, caution, *warning_blocks(self.warnings)]


def _copula_limits(copula: str, fit: Fitted, z: float) -> dict[str, np.ndarray]:
    """Wald's interval for the strength, stretched to hold the one that corrects for bias, as each measure's."""
    strength, error, bias, *_ = fit
    ends = np.clip([strength, strength - max(bias, 0) - z * error, strength - min(bias, 0) + z * error], -30, 30)
    measures = [measures_at(copula, end) for end in ends]
    return {name: np.array([each[name] for each in measures]) for name in measures[0]}


def _by_fisher(estimate: float, reach: np.ndarray) -> np.ndarray:
    """A correlation with limits that are symmetric in Fisher's z. A perfect one has no error, and the widest limits."""
    if abs(estimate) > 1 - 1e-12:
        return np.array([estimate, -1, 1])
    return np.tanh(np.arctanh(estimate) + reach / (1 - estimate**2))
