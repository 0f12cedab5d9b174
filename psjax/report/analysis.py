"""`analyze`: the paper's main analysis in one call."""

import dataclasses
from typing import Any

from psjax.bayes.posterior import Posterior
from psjax.bayes.sample import sample
from psjax.checks.goodness import goodness_of_fit
from psjax.checks.identification import identification
from psjax.data.trials import Trials
from psjax.display import Block, Result
from psjax.mle.fit import fit
from psjax.mle.result import Fit
from psjax.model.spec import Model
from psjax.runtime import Seed


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """The result of `analyze`."""

    fits: dict[str, Fit]
    posteriors: dict[str, Posterior]

    def to_dict(self) -> dict[str, Any]:
        """The effects, as plain values."""
        groups: dict[str, Any] = {"fits": self.fits, "posteriors": self.posteriors}
        return {k: {name: r.summary().to_dict("index") for name, r in group.items()} for k, group in groups.items()}

    def _blocks(self) -> list[Block]:
        parts: list[Result] = []
        for result in self.fits.values():
            parts += [result, goodness_of_fit(result), identification(result.model, result.params)]
        return [block for part in (*parts, *self.posteriors.values()) for block in (*part._blocks(), "")]


def analyze(trials: Trials, *, seed: Seed = 0) -> Analysis:
    """Fits and samples the paper's three models."""
    models = {"monotone": Model(monotone=True), "non_monotone": Model(), "hierarchical": Model(sigma=0.2)}
    fits = {
        n: fit(trials, m, seed=seed) for n, m in models.items() if not m.hierarchical and len(trials) >= m.min_trials
    }
    return Analysis(fits, {name: sample(trials, model, seed=seed) for name, model in models.items()})
