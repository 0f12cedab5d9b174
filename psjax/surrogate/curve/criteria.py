"""The posterior probabilities of causal necessity and sufficiency, read from a predictiveness curve."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.bayes.diagnostics import diagnose
from psjax.surrogate.curve.result import Predictiveness

Draws = Float[np.ndarray, "chain draw"]


class CurveDraws(NamedTuple):
    """Posterior draws of a curve, as gains on the surrogate and benefits on the endpoint.

    Attributes:
        gain, benefit: The mean effects over the trials.
        large_gain: The gain by which the slope is judged: a patient's standard deviation, or the strongest treatment's
            if that is larger.
    """

    direct: Draws
    slope: Draws
    direct_sd: Draws
    gain: Draws
    benefit: Draws
    large_gain: float

    @classmethod
    def of(cls, curve: Predictiveness) -> "CurveDraws":
        """The draws of a curve that was sampled."""
        draws, (x, y) = curve.trial_level.draws, curve.signs
        assert draws is not None
        signs = {"intercept": y, "slope": x * y, "residual_sd": 1, "mean_surrogate": x, "mean_outcome": y}
        direct, slope, direct_sd, gain, benefit = (sign * draws[name].values for name, sign in signs.items())
        strongest = abs(np.median(gain)) + 2 * np.median(draws["sd_surrogate"].values)
        return cls(direct, slope, direct_sd, gain, benefit, float(max(curve.surrogate_sd, strongest)))

    def mixing(self) -> tuple[Float[np.ndarray, " 2"], Float[np.ndarray, " 2"]]:
        """The effective sample size and R-hat of the direct effect and of the slope."""
        return diagnose(np.stack([self.direct, self.slope]))

    def chances(self, margin: float) -> dict[str, float]:
        """The probability of each finding, given the largest effect on the endpoint that counts as none."""
        through = self.slope * self.large_gain
        events = {
            "necessity": abs(self.direct) < margin,
            "direct_benefit": self.direct > margin,
            "direct_harm": self.direct < -margin,
            "direct_varies": self.direct_sd > margin,
            "sufficiency": through > margin,
            "idle": through < margin,
            "hurts": through < -margin,
            "paradox": (self.gain > 0) & (self.benefit < 0),
            "surrogate_worsened": self.gain < 0,
        }
        return {name: float(event.mean()) for name, event in events.items()}
