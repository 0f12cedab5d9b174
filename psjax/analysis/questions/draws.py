"""The draws that decide the causal questions, and how far Monte Carlo error lets them show anything."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from psjax.analysis.conclusion import paradox_chances
from psjax.analysis.findings import THRESHOLD
from psjax.bayes.diagnostics import tail_size
from psjax.bayes.posterior import Posterior, estimands_of
from psjax.model.families.family import family_of
from psjax.model.strata import FOUR, HELPED, Strata
from psjax.surrogate.direct import dose_range, outlier_chances

CLEARANCE = 3.0
"""The Monte Carlo standard errors by which a posterior probability must pass its threshold."""
_BY_DRAW = ("ace", "share", "beyond", "slope")
_BY_TRIAL = ("paradoxical", "outlying")


class Draws(NamedTuple):
    """The strata's effects and shares. Every effect has been multiplied by `sign`, so that a benefit is positive.

    Attributes:
        beyond, slope: If the model separates the routes, each stratum's effect beyond the direct effect, and the slope
            of the direct effect against a trial's effect on the surrogate.
        doses: The weakest and the strongest treatment's effect on the surrogate.
        paradoxical, outlying: The probability that each trial improved S and worsened Y, and that it is an outlier.
        effective: The effective sample size in the tails, where the questions are decided.
        clearance: As for `CLEARANCE`.
    """

    ace: Float[np.ndarray, "draw stratum"]
    share: Float[np.ndarray, "draw stratum"]
    sign: int = 1
    strata: Strata = FOUR
    beyond: Float[np.ndarray, "draw stratum"] | None = None
    slope: Float[np.ndarray, " draw"] | None = None
    doses: tuple[float, float] = (0, 0)
    paradoxical: Float[np.ndarray, " trial"] = np.zeros(0)
    outlying: Float[np.ndarray, " trial"] = np.zeros(0)
    effective: float = math.inf
    clearance: float = CLEARANCE

    def needed(self, level: float = THRESHOLD) -> float:
        """The share of these draws that shows a posterior probability to be at least `level`."""
        return cleared(level, self.clearance, self.effective)

    def shows(self, event: Bool[np.ndarray, " draw"], level: float = THRESHOLD) -> bool:
        """Whether the posterior probability of an event is at least `level`, beyond Monte Carlo error."""
        return bool(event.mean() >= self.needed(level))

    @property
    def through(self) -> Float[np.ndarray, "draw stratum"]:
        """The benefits that are credited to the surrogate: those beyond the direct effect, if the model tells it."""
        return self.ace if self.beyond is None else self.beyond

    @property
    def helped(self) -> Float[np.ndarray, " draw"]:
        """The benefit that is credited to the surrogate in `helped`: patients who have S = 1 only if treated."""
        return self.through[:, self.strata.place(HELPED)]

    def size(self, benefits: Float[np.ndarray, " draw"]) -> dict[str, float]:
        """The median and 95% credible interval of some draws of a benefit, with the endpoint's own sign restored."""
        limits = np.quantile(self.sign * benefits, [0.5, 0.025, 0.975]).tolist()
        return dict(zip(("estimate", "lower", "upper"), limits, strict=True))

    @property
    def direct(self) -> Float[np.ndarray, " draw"]:
        """The dissociative effect: that in all the patients whose surrogate is the same in both arms."""
        return np.average(self.ace[:, self.strata.unmoved], axis=1, weights=self.share[:, self.strata.unmoved])

    def direct_at(self, dose: float) -> Float[np.ndarray, " draw"]:
        """The dissociative effect of a treatment with this effect on the surrogate, by the trend across trials."""
        assert self.slope is not None
        return self.direct + self.slope * (dose - self.gain)

    @property
    def indirect(self) -> Float[np.ndarray, " draw"]:
        """The part of the overall effect that is credited to the surrogate, in the patients in whom it changes."""
        return (self.through * self.share)[:, self.strata.moved].sum(axis=1)

    @property
    def gain(self) -> Float[np.ndarray, " draw"]:
        """The average effect of treatment on the surrogate."""
        return self.share @ self.strata.gains

    def with_effects(self, draws: xr.Dataset) -> "Draws":
        """A copy of these `Draws` whose strata have the effects of another posterior, such as a sensitivity run."""
        ace = draws["ace"].values
        share = draws["share"].values if "share" in draws else self.share.mean(axis=0)
        shape = (-1, len(self.strata))
        found = self._replace(
            ace=self.sign * ace.reshape(shape), share=np.broadcast_to(share, ace.shape).reshape(shape)
        )
        if "dose_trend" not in draws:
            return found
        beyond, slope = (self.sign * draws[name].values for name in ("ace_beyond_direct", "dose_trend"))
        return found._replace(beyond=beyond.reshape(shape), slope=slope.ravel())


def cleared(level: float, clearance: float, size: float) -> float:
    """A probability plus so many Monte Carlo standard errors of `size` draws, on the arcsine square-root scale."""
    angle = math.asin(level**0.5) + clearance / (2 * size**0.5)
    return math.sin(min(max(angle, 0), math.pi / 2)) ** 2 if size < math.inf else level


def draws_in(posterior: Posterior) -> Draws:
    """Pools the chains of a posterior into the draws that decide the causal questions."""
    model, ace = posterior.model, posterior.draws["ace"].values
    paradoxical = paradox_chances(posterior, surrogate_sign=1)
    empty = Draws(
        ace[:0, 0],
        np.zeros((1, len(model.strata))),
        family_of(posterior.trials).sign,
        model.structure.strata,
        doses=dose_range(posterior),
        paradoxical=paradoxical,
        outlying=outlier_chances(posterior) if model.robust else 0 * paradoxical,
        effective=max(float(tail_size(np.moveaxis(ace, -1, 0)).min()), 1),
    )
    share = np.broadcast_to(estimands_of(posterior).share, ace.shape)
    return empty.with_effects(posterior.draws.assign(share=(posterior.draws["ace"].dims, share)))


def pooled(runs: Sequence[Draws]) -> Draws:
    """The draws of independent runs on the same posterior, as one set."""
    first, sizes = runs[0], [len(run.ace) for run in runs]
    parts: dict[str, Any] = {name: [getattr(run, name) for run in runs] for name in (*_BY_DRAW, *_BY_TRIAL)}
    joined: dict[str, Any] = {name: np.concatenate(parts[name]) for name in _BY_DRAW if parts[name][0] is not None}
    joined |= {name: np.average(parts[name], axis=0, weights=sizes) for name in _BY_TRIAL}
    variance = sum(size**2 / run.effective for size, run in zip(sizes, runs, strict=True))
    return first._replace(**joined, effective=sum(sizes) ** 2 / variance)
