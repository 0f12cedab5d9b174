"""The likelihood-ratio test of fit (Section 3.3)."""

import dataclasses

import scipy.special

from psjax.display import Block, Result, p_text
from psjax.errors import check_type
from psjax.mle.result import Fit
from psjax.model.likelihood import saturated_log_likelihood


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Result):
    """The result of `goodness_of_fit`."""

    fit: Fit
    statistic: float
    df: int
    p_value: float

    def _blocks(self) -> list[Block]:
        return [f"Test of fit: G2 = {self.statistic:.2f} on {self.df} degrees of freedom, {p_text(self.p_value)}."]


def goodness_of_fit(fit: Fit) -> GoodnessOfFit:
    """Tests a fitted model against the saturated one."""
    check_type("fit", fit, Fit, "Pass the result of fit(trials, model).")
    statistic = max(2 * (float(saturated_log_likelihood(fit.trials.counts)) - fit.log_likelihood), 0.0)
    df = fit.model.degrees_of_freedom(len(fit.trials))
    return GoodnessOfFit(fit, statistic, df, float(scipy.special.chdtrc(df, statistic)))
