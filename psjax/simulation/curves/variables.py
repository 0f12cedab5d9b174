"""How each kind of variable is simulated from a normal score, so that an arm's true quantity is exactly as given."""

import abc
import dataclasses
import math
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float, Int

from psjax.core.errors import check_number
from psjax.model.families.family import ByRow
from psjax.reading.endpoints.continuous import Continuous
from psjax.reading.endpoints.count import Count
from psjax.reading.endpoints.ordinal import Ordinal
from psjax.reading.endpoints.survival import Survival

ByArm = Float[np.ndarray, " arm"]
Arms = Int[np.ndarray, " row"]


@dataclasses.dataclass(frozen=True)
class Simulated(abc.ABC):
    """A variable's `control` arms' quantity, and the `limits` strictly within which any arm's must lie."""

    control: float
    limits: tuple[float, float]

    @abc.abstractmethod
    def draw(self, quantities: ByArm, arm: Arms, score: ByRow, follow_up: ByRow) -> tuple[ByRow, ByRow | None]:
        """Each patient's value, which rises with their standard normal score, and the amount that goes with it."""


@dataclasses.dataclass(frozen=True)
class _Binary(Simulated):
    def draw(self, quantities: ByArm, arm: Arms, score: ByRow, follow_up: ByRow) -> tuple[ByRow, None]:
        return 1.0 * (scipy.special.ndtr(-score) < quantities[arm]), None


@dataclasses.dataclass(frozen=True)
class _Normal(Simulated):
    sd: float

    def draw(self, quantities: ByArm, arm: Arms, score: ByRow, follow_up: ByRow) -> tuple[ByRow, ByRow]:
        return quantities[arm] + self.sd * score, np.ones(len(arm))


@dataclasses.dataclass(frozen=True)
class _NegativeBinomial(Simulated):
    dispersion: float

    def draw(self, quantities: ByArm, arm: Arms, score: ByRow, follow_up: ByRow) -> tuple[ByRow, ByRow]:
        extra = max(self.dispersion - 1, 1e-6)
        counts = scipy.stats.nbinom.ppf(scipy.special.ndtr(score), quantities[arm] / extra, 1 / (1 + extra))
        return counts, np.ones(len(arm))


@dataclasses.dataclass(frozen=True)
class _Exponential(Simulated):
    def draw(self, quantities: ByArm, arm: Arms, score: ByRow, follow_up: ByRow) -> tuple[ByRow, ByRow]:
        horizon = self.limits[1]
        inverse = horizon / quantities  # The restricted mean is (1 - exp(-hazard * horizon)) / hazard.
        hazard = (inverse + scipy.special.lambertw(-inverse * np.exp(-inverse)).real) / horizon
        time = -scipy.special.log_ndtr(-score) / hazard[arm]
        return 1.0 * (time <= follow_up), np.minimum(time, follow_up)


@dataclasses.dataclass(frozen=True)
class _ProportionalOdds(Simulated):
    scores: tuple[float, ...]
    cuts: tuple[float, ...]

    def draw(self, quantities: ByArm, arm: Arms, score: ByRow, follow_up: ByRow) -> tuple[ByRow, ByRow]:
        def excess(shift: float, wanted: float) -> float:
            return self.scores[0] + np.diff(self.scores) @ scipy.special.expit(shift - np.array(self.cuts)) - wanted

        shifts = np.array([scipy.optimize.brentq(excess, -60, 60, args=(wanted,)) for wanted in quantities])
        place = np.searchsorted(self.cuts, shifts[arm] + scipy.special.logit(scipy.special.ndtr(score)))
        return np.array(self.scores)[place], place + 0.0


def simulated(role: str, declared: object, control: Any, spread: float | None, at: float) -> Simulated:
    """How to simulate the "surrogate" or the "outcome" of a `CurveScenario`, from its arguments for that role."""

    def number(name: str, given: Any, default: float, low: float, high: float = math.inf) -> float:
        return (
            default
            if given is None
            else check_number(f"{role}_{name}", given, low, high, closed=name == "spread" and low > 0)
        )

    if spread is not None and not isinstance(declared, Continuous | Count):
        raise ValueError(f"{role}_spread is for a Continuous or a Count. Leave it out.")
    match declared:
        case None:
            return _Binary(number("control", control, 0.5, 0, 1), (0, 1))
        case Continuous():
            mean = number("control", control, 0, -math.inf)
            return _Normal(mean, (-math.inf, math.inf), number("spread", spread, 1, 0))
        case Count():
            return _NegativeBinomial(number("control", control, 1, 0), (0, math.inf), number("spread", spread, 1, 1))
        case Survival(assessed=None):
            return _Exponential(number("control", control, at / 2, 0, at), (0, at))
        case Ordinal():
            scores = declared.category_scores
            shares = np.ones(len(scores)) if control is None else np.array(control, float)
            if shares.shape != scores.shape or not ((shares > 0) & np.isfinite(shares)).all():
                raise ValueError(f"{role}_control is {control!r}. Pass a share above 0 for each category.")
            shares = shares / shares.sum()
            cuts = tuple(scipy.special.logit(shares.cumsum()[:-1]).tolist())
            return _ProportionalOdds(
                float(shares @ scores), tuple(scores[[0, -1]].tolist()), tuple(scores.tolist()), cuts
            )
    raise TypeError(
        f"{role} is {declared!r}. Pass a Continuous, a Count, an Ordinal, a Survival without assessed=, or None for a "
        "binary variable."
    )
