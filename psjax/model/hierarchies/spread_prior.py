"""`SpreadPrior`: a NumPyro distribution as the prior of a spread, in a form that can be compiled and saved."""

import dataclasses
import functools
import math
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Array, Float

from psjax.core.errors import check_choice, check_number

# For each of NumPyro's classes, its arguments in order.
_ARGUMENTS = {
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "InverseGamma": ("concentration", "rate"),
    "LogNormal": ("loc", "scale"),
}
_HALF_NORMAL_MEDIAN = 0.6744897501960817


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, repr=False)
class SpreadPrior:
    """The name of a class in `numpyro.distributions`, and its arguments. Both are part of a compiled program."""

    stands_for_another: ClassVar[bool] = True  # so that a report spells it as NumPyro's object

    family: str
    arguments: tuple[float, ...]

    def __post_init__(self) -> None:
        check_choice("The distribution of a spread", self.family, _ARGUMENTS)
        for name, value in zip(_ARGUMENTS[self.family], self.arguments, strict=True):
            check_number(f"{self.family}'s {name}", value, -math.inf if name == "loc" else 0, math.inf, closed=False)

    def __repr__(self) -> str:
        return f"numpyro.distributions.{self.family}({', '.join(map(repr, self.arguments))})"

    def distribution(self) -> Any:
        """The NumPyro distribution itself."""
        import numpyro.distributions  # slow to import, and the usual priors do without it

        return getattr(numpyro.distributions, self.family)(*self.arguments)

    def log_density(self, spread: Float[Array, "..."]) -> Float[Array, "..."]:
        """The log prior density of a spread, in that spread's precision."""
        return self.distribution().log_prob(spread).astype(spread.dtype)

    def scale_score(self, spreads: Float[np.ndarray, " draw"]) -> Float[np.ndarray, " draw"]:
        """The slope of the log prior density of some spreads in the log of the prior's scale, less a constant."""
        below, above = (np.asarray(self.distribution().log_prob(spreads * math.exp(step))) for step in (-0.01, 0.01))
        return (below - above) / 0.02

    @functools.cached_property
    def scale(self) -> float:
        """The scale of the half-normal distribution that has the same median, by which a sampler sizes its steps."""
        import scipy.special

        first, last = self.arguments[0], self.arguments[-1]
        medians = {
            "Exponential": lambda: math.log(2) / last,
            "Gamma": lambda: scipy.special.gammaincinv(first, 0.5) / last,
            "HalfCauchy": lambda: last,
            "InverseGamma": lambda: last / scipy.special.gammaincinv(first, 0.5),
            "LogNormal": lambda: np.exp(first),
        }
        return float(medians[self.family]() / _HALF_NORMAL_MEDIAN)


def as_spread_prior(name: str, given: Any) -> Any:
    """A NumPyro distribution as a `SpreadPrior`, or a half-normal one as its scale. Anything else is left as it is."""
    if not type(given).__module__.startswith("numpyro.distributions"):
        return given
    check_choice(f"The distribution for {name}", family := type(given).__name__, _ARGUMENTS)
    values = [getattr(given, argument) for argument in _ARGUMENTS[family]]
    if any(isinstance(value, jax.core.Tracer) or np.size(value) != 1 for value in values):
        raise ValueError(f"The distribution for {name} must have one fixed number for each argument.")
    arguments = tuple(float(np.asarray(value).item()) for value in values)
    return arguments[0] if family == "HalfNormal" else SpreadPrior(family, arguments)


def scale_of(prior: Any) -> Any:
    """The scale of a spread's prior, whether that is a half-normal one, given by its scale, or a `SpreadPrior`."""
    return prior.scale if isinstance(prior, SpreadPrior) else prior


def in_words(prior: Any) -> str:
    """A phrase for a spread's prior, such as "half-normal with scale 1"."""
    if isinstance(prior, SpreadPrior):
        arguments = zip(_ARGUMENTS[prior.family], prior.arguments, strict=True)
        return f"{prior.family} with {' and '.join(f'{name} {value:g}' for name, value in arguments)}"
    return f"half-normal with scale {prior:g}"
