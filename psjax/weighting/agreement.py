"""A test of principal ignorability: do principal scores agree with the multi-trial model, which does not assume it?"""

import dataclasses

import numpy as np
import pandas as pd

from psjax.bayes.posterior import Posterior
from psjax.bayes.sample import converged_sample
from psjax.core.display import Block, Result, listing, warning_blocks
from psjax.core.errors import check_level, check_own_scale
from psjax.core.runtime import generator
from psjax.data.cohort import Data
from psjax.inference.inputs import without_design
from psjax.inference.scales import computed_scales
from psjax.model.spec import ROBUST, Model
from psjax.model.strata import CONTROL

_LEVEL = 0.05


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Agreement(Result):
    """The result of `PrincipalScores.compare`: the same effects from principal scores and from comparing trials.

    The two estimates use the same patients and are treated as independent, which makes the test conservative.

    Attributes:
        posterior: That of the multi-trial model.
        scores: The `estimate` and `se` from principal scores, by stratum.
    """

    posterior: Posterior
    scores: pd.DataFrame

    def summary(self, *, level: float = 0.95, scale: str | None = None) -> pd.DataFrame:
        """By stratum, the estimate from principal scores less the multi-trial one, with both and a `p_value`."""
        check_own_scale(scale, computed_scales(self.posterior.trials), "The comparison is of differences.")
        tail, strata = (1 - check_level(level)) / 2, list(self.scores.index)
        draws = self.posterior.draws["ace"].sel(stratum=strata).values.reshape(-1, len(strata))
        estimate, se = self.scores["estimate"].to_numpy(), self.scores["se"].to_numpy()
        gaps = estimate + se * generator(self.posterior.seed, "agreement").standard_normal(draws.shape) - draws
        lower, upper = np.quantile(gaps, [tail, 1 - tail], axis=0)
        across = np.median(draws, axis=0)
        smaller = np.minimum((gaps > 0).sum(axis=0), (gaps < 0).sum(axis=0))
        columns = {"estimate": estimate - across, "lower": lower, "upper": upper}
        columns |= {"principal_scores": estimate, "multi_trial": across}
        return pd.DataFrame(columns | {"p_value": np.minimum(2 * (smaller + 1) / len(gaps), 1)}, self.scores.index)

    @property
    def disagreeing(self) -> tuple[str, ...]:
        """The strata whose two estimates differ at the 5% level, with Bonferroni's correction for their number."""
        p_values = self.summary()["p_value"]
        return tuple(p_values.index[p_values < _LEVEL / len(p_values)])

    @property
    def agree(self) -> bool:
        """Whether no stratum's two estimates differ by more than chance explains."""
        return not self.disagreeing

    def _blocks(self) -> list[Block]:
        finding = (
            "They agree. That rules out only differences beyond these intervals."
            if self.agree
            else f"They disagree in {listing(self.disagreeing)}: principal ignorability fails, or that model does."
        )
        return [
            f"Principal scores less the {self.posterior.model.describe()}, with 95% intervals:",
            self.summary(),
            finding,
            *warning_blocks(self.posterior.warnings),
        ]


def identified_strata(posterior: Posterior) -> list[str]:
    """The strata whose effects a posterior estimates from the data, and does not take from a prior or an assumption."""
    sources = posterior.identified_by
    return [name for name in posterior.summary().index if sources.get(name) not in ("prior", "assumed")]


def multi_trial_model(data: Data, rising: bool) -> Model:
    """The robust model, with monotonicity if that rules out `harmed`, and one-sided if the design is."""
    return ROBUST.replace(monotone=rising, one_sided=not data.cells[:, CONTROL, 1].any())


def multi_trial_posterior(data: Data, model: Model, *, method: str, draws: int | None, seed: int) -> Posterior:
    """The posterior without covariates, whose additive form would otherwise help to tell the strata apart."""
    return converged_sample(without_design(data), model, method=method, draws=draws, seed=seed)
