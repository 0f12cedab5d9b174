"""The two routes of a treatment's effect in a typical trial: through the surrogate, and direct.

Treatment does not change the surrogate in `always` and `never`, so their effect is direct. To separate the routes,
we assume that the other strata have the same direct effect on the scale of the linear predictor. The model does not
impose that, and the data cannot check it. What a stratum gains beyond that shift is attributed to the surrogate.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.model.estimands import Estimands
from psjax.model.families.family import Family
from psjax.model.strata import CONTROL, TREATED, Strata

DOSE_STEP = 0.1
"""The step in a trial's risk difference on the surrogate over which the trend of the direct effect is measured."""
_LARGEST_SHIFT, _HALVINGS = 8.0, 18
ByDraw = Float[np.ndarray, "*batch"]
ByStratum = Float[np.ndarray, "*batch stratum"]


class Routes(NamedTuple):
    """The routes of the effect, for one point of a model or for its draws. Effects are in the endpoint's units."""

    estimands: Estimands
    family: Family
    strata: Strata

    def variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The variables that describe the routes among a posterior's draws, each with its own axes."""
        return {"ace_beyond_direct": (("stratum",), self.beyond_direct()), "dose_trend": ((), self.trend())}

    def beyond_direct(self) -> ByStratum:
        """Each stratum's effect, less what the direct effect alone would bring it."""
        return self._value(TREATED, 0) - self._value(CONTROL, self._direct_shift())

    def overall(self) -> ByDraw:
        """The effect in all the patients of a typical trial, by both routes."""
        return (self.estimands.share * (self._value(TREATED, 0) - self._value(CONTROL, 0))).sum(axis=-1)

    def trend(self) -> ByDraw:
        """The slope of the effect in `always` and `never` against a trial's risk difference on S, about its mean."""
        step = DOSE_STEP * self.estimands.hyperparameters["dose"]
        return (self._in_unmoved(TREATED, step) - self._in_unmoved(TREATED, -step)) / (2 * DOSE_STEP)

    def _value(self, z: int, shift: ByDraw | float, places: list[int] | slice = slice(None)) -> ByStratum:
        points = self.estimands.typical[..., z, places, :]
        shifts = np.broadcast_to(np.asarray(shift)[..., None, None], (*points.shape[:-1], 1))
        return self.family.value(self.family.outcome.shifted(points, shifts))

    def _in_unmoved(self, z: int, shift: ByDraw | float) -> ByDraw:
        places = self.strata.unmoved
        return np.average(self._value(z, shift, places), axis=-1, weights=self.estimands.share[..., places])

    def _direct_shift(self) -> ByDraw:
        """The one shift in the controls' predictors that gives the effect in `always` and `never`, by bisection."""
        wanted = self._in_unmoved(TREATED, 0)
        rising = np.sign(self._in_unmoved(CONTROL, 1) - self._in_unmoved(CONTROL, -1))  # survival falls with its hazard
        shift = np.zeros_like(wanted)
        for halving in range(1, _HALVINGS + 1):
            shift += rising * np.sign(wanted - self._in_unmoved(CONTROL, shift)) * _LARGEST_SHIFT / 2**halving
        return shift
