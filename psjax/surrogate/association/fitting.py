"""The joint maximum-likelihood fit of a copula and each trial's margins, by Newton's method on the profile."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from psjax.surrogate.association.copulas import Copula
from psjax.surrogate.association.likelihood import RIDGE, Derivatives, Likelihood

_STRONGEST, _STRONGEST_ONE_SIDED = 9.0, 4.0  # Kendall's tau is then above 0.96
_WEAKEST = 1e-3  # of a one-sided copula, whose formula has no value at 0
_MOST_STEPS = 200
_LONGEST_STEP = 1.0
_TOLERANCE = 1e-8  # what a further step would add to the log-likelihood
_PROBE = 0.05
_LARGE = 500  # patients in a trial
Margins = Float[np.ndarray, "trial margin"]


class CopulaFit(NamedTuple):
    """A fitted copula.

    Attributes:
        error: The standard error of the strength: the sandwich's, or the model's if that is larger.
        bias: The first-order bias of the strength that comes from fitting each trial's own margins.
        effects, covariances: Each trial's two effects of treatment in the margins, and their covariance by the model.
    """

    strength: float
    error: float
    bias: float
    log_likelihood: float
    converged: bool
    effects: Float[np.ndarray, "trial 2"]
    covariances: Float[np.ndarray, "trial 2 2"]


class _Profile(NamedTuple):
    """The likelihood at one strength, with the margins that are best for it if it has `converged`."""

    strength: float
    margins: Margins
    at: Derivatives
    converged: bool

    @property
    def values(self) -> Float[np.ndarray, " trial"]:
        """Each trial's log-likelihood, or minus infinity where that or a derivative is not finite."""
        finite = np.isfinite(self.at.value) & np.isfinite(self.at.information + self.at.variability).all(axis=(1, 2))
        return np.where(finite, self.at.value, -np.inf)

    @property
    def value(self) -> float:
        return float(self.values.sum())

    def or_better(self, other: "_Profile") -> "_Profile":
        """Each trial's margins from whichever of two points at one strength has the higher likelihood."""
        better = other.values > self.values
        margins, *at = (
            np.where(better, theirs.T, mine.T).T
            for mine, theirs in zip((self.margins, *self.at), (other.margins, *other.at), strict=True)
        )
        return _Profile(self.strength, margins, Derivatives(*at), False)

    @property
    def inverse(self) -> Float[np.ndarray, "trial margin margin"]:
        """The inverse of each trial's information on its margins."""
        return _inverse(self.at.information[:, 1:, 1:])

    @property
    def direction(self) -> Float[np.ndarray, "trial parameter"]:
        """How each trial's parameters move with the strength, along the profile."""
        margins = -np.einsum("tij,tj->ti", self.inverse, self.at.information[:, 1:, 0])
        return np.column_stack([np.ones(len(margins)), margins])

    def along(self, matrices: Float[np.ndarray, "trial parameter parameter"]) -> float:
        """The quadratic form of some matrices in the profile's direction."""
        return float(np.einsum("ti,tij,tj->", self.direction, matrices, self.direction))

    @property
    def optimism(self) -> float:
        """How much fitting the margins is expected to raise the log-likelihood (Arellano and Hahn 2007)."""
        return float(np.einsum("tij,tji->", self.inverse, self.at.variability[:, 1:, 1:])) / 2


class _Climb(NamedTuple):
    """The search for one copula's maximum. A one-sided copula is fitted in `reverse` to a negative association."""

    likelihood: Likelihood
    copula: Copula
    reverse: bool

    @property
    def limits(self) -> tuple[float, float]:
        return (_WEAKEST, _STRONGEST_ONE_SIDED) if self.copula.one_sided else (-_STRONGEST, _STRONGEST)

    def evaluate(self, strength: float, margins: Margins) -> _Profile:
        return _Profile(strength, margins, self.likelihood.at(self.copula, self.reverse, strength, margins), False)

    def margins_from(self, best: _Profile) -> _Profile:
        """Maximises over every trial's margins at once. Each trial shortens its own step until that is a gain."""
        longest = np.full(len(best.margins), _LONGEST_STEP)
        for _ in range(_MOST_STEPS if np.isfinite(best.values).all() else 0):
            score = best.at.score[:, 1:]
            step = np.einsum("tij,tj->ti", best.inverse, score)
            length = np.maximum(abs(step).max(axis=1), 1e-300)
            step *= np.minimum(longest / length, 1)[:, None]
            if (step * score).sum(axis=1).max() < _TOLERANCE:
                return best._replace(converged=True)
            tried = self.evaluate(best.strength, best.margins + step)
            gained = tried.values > best.values
            longest = np.where(gained, np.minimum(2 * longest, _LONGEST_STEP), np.minimum(longest, length) / 4)
            best = best.or_better(tried)
        return best

    def moved(self, near: _Profile, strength: float) -> _Profile:
        """The profile at another strength, found from the margins that the profile's direction foretells."""
        strength = float(np.clip(strength, *self.limits))
        shift = (strength - near.strength) * near.direction[:, 1:]
        start = self.evaluate(strength, near.margins + shift)
        if abs(shift).max() > _PROBE or not np.isfinite(start.values).all():
            start = start.or_better(self.evaluate(strength, near.margins))
        return self.margins_from(start)

    def strength_from(self, best: _Profile) -> _Profile:
        """Maximises the profile likelihood."""
        longest = _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            slope = float((best.at.score * best.direction).sum())
            step = np.clip(slope / max(best.along(best.at.information), 1e-12), -longest, longest)
            strength = np.clip(best.strength + step, *self.limits)
            if not abs(slope * (strength - best.strength)) >= _TOLERANCE:
                return best
            tried = self.moved(best, strength)
            best, longest = (tried, longest) if tried.value > best.value else (best, abs(step) / 2)
        return best._replace(converged=False)

    def maximum(self) -> _Profile:
        """Climbs from independence. A small trial's margins can have two maxima, so those get a second start.

        With very large trials, the climb starts from the maximum for a sample of their patients.
        """
        if 4 * len((thinned := self.likelihood.thinned(_LARGE // 2)).cell) < len(self.likelihood.cell):
            near = self._replace(likelihood=thinned).maximum()
            return self.strength_from(self.margins_from(self.evaluate(near.strength, near.margins)))
        independent = self.margins_from(self.evaluate(_WEAKEST, self.likelihood.start))
        best = self.strength_from(independent)
        if self.likelihood.sizes.min() > _LARGE:
            return best
        again = self.margins_from(self.evaluate(best.strength, independent.margins))
        return self.strength_from(self.margins_from(best.or_better(again)))


def fit_copula(likelihood: Likelihood, copula: Copula, negative: bool) -> CopulaFit:
    """Fits a copula, given whether the association is `negative`."""
    climb = _Climb(likelihood, copula, negative and copula.one_sided)
    best = climb.maximum()
    information = max(best.along(best.at.information), 1e-12)
    sandwich = best.along(best.at.variability) / information**2
    bias = 0.0
    if likelihood.sizes.mean() < 10 * _LARGE:  # beyond which the bias is under 0.001
        below, above = (climb.moved(best, best.strength + side) for side in (-_PROBE, _PROBE))
        bias = (above.optimism - below.optimism) / (above.strength - below.strength) / information
    places, units = np.array([0, likelihood.second_effect - 1]), [margin.unit for margin in likelihood.margins]
    moved = best.direction[:, 1 + places]
    covariances = best.inverse[:, places[:, None], places] + moved[:, :, None] * moved[:, None] / information
    sign = -1 if climb.reverse else 1
    return CopulaFit(
        strength=sign * best.strength,
        error=max(sandwich, 1 / information) ** 0.5,
        bias=sign * bias,
        log_likelihood=best.value,
        converged=bool(best.converged and abs(best.strength) < climb.limits[1]),
        effects=best.margins[:, places] * units,
        covariances=covariances * np.outer(units, units),
    )


def _inverse(information: Float[np.ndarray, "trial margin margin"]) -> Float[np.ndarray, "trial margin margin"]:
    """Inverts matrices with each eigenvalue made positive, so that Newton's step climbs on any surface."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    return (vectors / np.maximum(abs(values), RIDGE)[:, None]) @ vectors.swapaxes(1, 2)
