"""`Fit`: a point estimate, with what is known about its quality."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from psjax.data.trials import Trials
from psjax.display import OWN_WORDS, Block, Phrasebook, Result, Vocabulary, listing, warning_blocks
from psjax.errors import check_level
from psjax.mle.table.optimality import at_edge
from psjax.mle.table.profile import profile_intervals
from psjax.mle.table.score import Point
from psjax.model.params import Params, effect
from psjax.model.spec import Model
from psjax.model.strata import STRATA
from psjax.storage import versions, write

FIT_WARNINGS = Phrasebook()


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The result of `fit`.

    Attributes:
        params: The estimate.
        log_likelihood: Its log-likelihood.
        converged: Whether it meets the conditions for a maximum, on the probability scale. A
            moment estimate has nothing to converge, so it is True.
        warnings: What the user was warned of, in plain words.
        projected: Whether a moment estimate had to be moved into the parameter space.
        versions: Of the packages that made it.
    """

    trials: Trials
    model: Model
    method: str
    seed: int
    params: Params
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...] = ()
    projected: bool = False
    _intervals: dict[tuple[float, str], np.ndarray] = dataclasses.field(default_factory=dict)
    versions: dict[str, str] = dataclasses.field(default_factory=versions)

    @property
    def boundary(self) -> tuple[str, ...]:
        """The probabilities that are estimated as 0 or 1."""
        return self._boundary(OWN_WORDS)

    @property
    def on_boundary(self) -> bool:
        """Whether any probability is estimated as 0 or 1, where chi-square references are approximate."""
        return bool(self.boundary)

    def summary(self, *, level: float = 0.95, scale: str = "difference") -> pd.DataFrame:
        """Each stratum's effect on the endpoint, with its profile-likelihood interval.

        `scale` is "difference", "risk_ratio" or "odds_ratio". A ratio may be infinite, and is NaN
        where both of its terms are estimated as 0. The interval does not depend on `method`, so a
        moment estimate can lie outside it.
        """
        estimate = effect(self.params.delta, scale)[: len(self.model.strata)]
        key = (check_level(level), scale)
        if key not in self._intervals:
            self._intervals[key] = profile_intervals(self.trials.counts, self.model, *key, self.seed)
        lower, upper = self._intervals[key].T
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(self.model.strata, name="stratum"), copy=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a netCDF file, with the data, model, seed and versions, that `load` reads back."""
        write(self, path)

    def _boundary(self, words: Vocabulary) -> tuple[str, ...]:
        edge = at_edge(Point(self.params.pi.T[..., None], self.params.delta[..., None]), self.model)
        names = [words.name(stratum) for stratum in STRATA]
        outcomes = [f"delta[z={z}, {names[u]}]" for z, u, _ in np.argwhere(edge.delta)]
        shares = [f"pi[{self.trials.labels[r]}, {names[u]}]" for u, r, _ in np.argwhere(edge.pi)]
        return (*outcomes, *shares)

    def _blocks(self) -> list[Block]:
        state = "converged" if self.converged else "NOT converged"
        how = "Method of moments" if self.method == "moments" else f"Maximum likelihood ({self.method}, {state})"
        blocks: list[Block] = [
            f"{how}, {self.model.describe()}.",
            *self.trials.describe(),
            f"Log-likelihood {self.log_likelihood:.3f}. Effects with 95% profile-likelihood intervals:",
            self.summary(),
        ]
        if self.on_boundary:
            blocks.append(f"On the boundary: {listing(self.boundary, 4)}.")
        return [*blocks, *warning_blocks(self.warnings)]


@FIT_WARNINGS.add
def short_of_maximum(words: Vocabulary) -> str:
    return "The optimiser stopped short of a maximum. Try more starts or another method."


@FIT_WARNINGS.add
def maximum_not_unique(words: Vocabulary, strata: Sequence[str]) -> str:
    return (
        f"The maximum is not unique: different effects in {words.patients(*strata)} fit these trials equally well, so "
        "the estimate there is arbitrary. Read the interval instead."
    )


@FIT_WARNINGS.add
def moments_projected(words: Vocabulary, parameters: Sequence[str]) -> str:
    return (
        f"The moment estimate of {listing(parameters)} fell outside the parameter space and was projected "
        "into it. The data are too noisy for the closed form, or the model is wrong: prefer maximum likelihood."
    )
