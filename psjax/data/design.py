"""`Design`: how covariates become the columns of the model's design matrices. No patient's values are kept."""

import dataclasses

import numpy as np
from jaxtyping import Float

PARTS = ("strata", "outcome")


@dataclasses.dataclass(frozen=True, eq=False)
class Terms:
    """The design-matrix columns that one formula gives, without its intercept.

    Attributes:
        centre, scale: Each column's mean and standard deviation among the patients read.
        state: What its transforms learned from those patients, such as a spline's knots, as JSON.
    """

    formula: str
    names: tuple[str, ...]
    centre: Float[np.ndarray, " term"]
    scale: Float[np.ndarray, " term"]
    state: str


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The covariate terms of the model for the strata's probabilities, and of the model for the endpoint.

    Attributes:
        levels: For each covariate, its levels in order; or None if it is a number.
        trial, count: The columns that held the trials and the counts, by which `over=` knows them.
    """

    strata: Terms
    outcome: Terms
    levels: dict[str, tuple[str, ...] | None]
    trial: str | None
    count: str | None

    @property
    def features(self) -> tuple[str, ...]:
        """The names that describe a group of patients: each numeric covariate, and each level of a factor."""
        return tuple(
            name if levels is None else f"{name} = {level}"
            for name, levels in self.levels.items()
            for level in ([None] if levels is None else levels)
        )

    def feature_values(self, covariates: Float[np.ndarray, "row covariate"]) -> Float[np.ndarray, "row feature"]:
        """Each row's `features`: numeric covariates as they are, and factors as an indicator for each level."""
        columns = zip(covariates.T[..., None], self.levels.values(), strict=True)
        features = [values if levels is None else values == np.arange(len(levels)) for values, levels in columns]
        return np.hstack(features) + 0.0

    def describe(self) -> str:
        """A sentence that gives the covariate formulas of the strata and of the endpoint."""
        if self.strata.formula == self.outcome.formula:
            return f"Covariates of the strata and the endpoint: {self.strata.formula}."
        strata, outcome = (terms.formula if terms.names else "none" for terms in (self.strata, self.outcome))
        return f"Covariates of the strata: {strata}. Of the endpoint: {outcome}."
