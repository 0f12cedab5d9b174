"""`ProportionExplained`: the overall and residual effects, their ratio by Fieller's method, and Prentice's criteria."""

import dataclasses
import math
import os
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from psjax.core.display import Block, Phrasebook, Result, Vocabulary, percent, trials_named, warning_blocks
from psjax.core.errors import check_level, check_own_scale
from psjax.data.cohort import Data, design_of
from psjax.inference.estimating import Estimates
from psjax.inference.scales import computed_scales
from psjax.model.families.family import family_of
from psjax.storage import versions, write

PROPORTION_MESSAGES = Phrasebook()
CRITERIA = ("treatment_on_surrogate", "treatment_on_outcome", "surrogate_on_outcome", "no_residual_effect")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ProportionExplained(Result):
    """The result of `proportion_explained`.

    Attributes:
        warnings: What speaks against the estimate, in plain words.
    """

    trials: Data
    warnings: tuple[str, ...]
    _effects: Float[np.ndarray, " 2"]
    _covariance: Float[np.ndarray, "2 2"]
    _slopes: Float[np.ndarray, "2 2"]  # of S on treatment and of Y on S, each with its standard error
    versions: dict[str, str] = dataclasses.field(default_factory=versions)

    def summary(self, *, level: float = 0.95, scale: str | None = None) -> pd.DataFrame:
        """The `overall` effect, the `residual` one at the same surrogate, and the `proportion` 1 - residual / overall.

        The proportion has Fieller's interval, which is unbounded if the overall effect's interval includes zero.
        """
        check_own_scale(scale, computed_scales(self.trials), "Pass at= and scale= to proportion_explained.")
        effects = Estimates(self._effects, self._covariance)
        table = effects.table(pd.Index(["overall", "residual"], name="quantity"), level).drop(columns="se")
        lower, upper = fieller(effects, level)
        with np.errstate(divide="ignore", invalid="ignore"):
            table.loc["proportion"] = 1 - self._effects[1] / self._effects[0], 1 - upper, 1 - lower
        return table

    def prentice(self, *, level: float = 0.95) -> pd.DataFrame:
        """Prentice's four criteria, each with an estimate, an interval, a `p_value` and whether it is `met`.

        The first three are met if their interval excludes zero. The third is the slope of the endpoint on the
        surrogate within arms, on the scale of the endpoint's link. The fourth is the residual effect, and is met if its
        interval includes zero, which a small trial makes easy.
        """
        (overall, residual), (moved, slope) = (
            np.transpose([self._effects, np.diag(self._covariance) ** 0.5]),
            self._slopes,
        )
        values, se = np.transpose([moved, overall, slope, residual])
        table = Estimates(values, np.diag(se**2)).table(pd.Index(CRITERIA, name="criterion"), level).drop(columns="se")
        table["p_value"] = 2 * scipy.special.ndtr(-abs(values) / np.maximum(se, 1e-300))
        return table.assign(met=(table["p_value"] < 1 - level) == [True, True, True, False])

    def save(self, path: str | os.PathLike[str], *, patients: bool = False) -> None:
        """Writes a netCDF file that `load` reads back. It holds the patients' rows only if `patients` is true."""
        write(self, path, patients)

    def _blocks(self) -> list[Block]:
        return [
            f"The proportion of the effect on {family_of(self.trials).quantity} that the surrogate explains, with 95% "
            "confidence intervals.",
            self.trials.describe()[0],
            *([design.describe()] if (design := design_of(self.trials)) else []),
            *self.trials.notes,
            self.summary(),
            "Prentice's criteria:",
            self.prentice(),
            PROPORTION_MESSAGES.message("proportion_assumes"),
            *warning_blocks(self.warnings),
        ]


def fieller(estimates: Estimates, level: float) -> tuple[float, float]:
    """Fieller's interval for the second estimate over the first. It is the whole line if the first may be zero."""
    (below, above), cut = estimates.values, scipy.special.ndtri((1 + check_level(level)) / 2) ** 2
    a = below**2 - cut * estimates.covariance[0, 0]
    b = below * above - cut * estimates.covariance[0, 1]
    c = above**2 - cut * estimates.covariance[1, 1]
    if not a > 0:
        return -math.inf, math.inf
    root = math.sqrt(max(b**2 - a * c, 0))
    return float((b - root) / a), float((b + root) / a)


@PROPORTION_MESSAGES.add
def proportion_assumes(words: Vocabulary) -> str:
    return (
        f"The proportion explained is not a principal effect: it compares patients with the same value of "
        f"{words.surrogate}, which treatment has changed. It assumes that nothing unmeasured affects both "
        f"{words.surrogate} and {words.outcome}. It can lie outside 0 to 1, and does not show what another treatment "
        "would do."
    )


@PROPORTION_MESSAGES.add
def proportion_unbounded(words: Vocabulary) -> str:
    return f"The overall effect on {words.outcome} may be zero, so the data set no limits on the proportion explained."


@PROPORTION_MESSAGES.add
def proportion_extrapolates(words: Vocabulary, share: float) -> str:
    return (
        f"In {percent(share)} of the controls, {words.surrogate} is outside the range seen under treatment, so the "
        "residual effect is extrapolated."
    )


@PROPORTION_MESSAGES.add
def proportion_complete_cases(words: Vocabulary, n: int) -> str:
    return (
        f"The proportion explained leaves out the {n:,} patients who lack {words.surrogate} or {words.outcome}, and "
        "describes the rest."
    )


@PROPORTION_MESSAGES.add
def proportion_leaves_out(words: Vocabulary, trials: Sequence[str]) -> str:
    return f"The proportion explained leaves out {trials_named(trials)}, without two arms that can be compared."
