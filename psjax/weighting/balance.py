"""The principal score weights: how well they balance the covariates, and how many patients they amount to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from psjax.core.errors import visible
from psjax.data.design import Design
from psjax.inference.estimating import fitted_means
from psjax.model.families.family import ByRow
from psjax.model.strata import CONTROL, HARMED, HELPED, STRATA, SURROGATE, TREATED
from psjax.weighting.equations import chance_of, monotone_scores
from psjax.weighting.models import Models

NEGLIGIBLE_IMBALANCE = 0.1
"""The standardised difference under which two groups conventionally count as balanced."""
_LEVEL = 0.05


class Weights(NamedTuple):
    """What the weights show. `PrincipalScores` documents the fields."""

    balance: pd.DataFrame
    effective_sizes: pd.DataFrame
    negative_share: float


def examine_weights(models: Models, design: Design, strata: Sequence[str]) -> Weights:
    """Weights each arm's observed group to stand for a stratum, and compares the two arms' covariates."""
    rows, fitted = models.rows, models.fitted
    rates = fitted_means(fitted.rates, len(rows.z))
    scores = np.array(monotone_scores(rates, models.settings.rising))
    assigned, *recorded = fitted_means([fitted.assignment, *fitted.recorded], len(rows.z))
    features = design.feature_values(rows.covariates)
    features -= (centre := rows.weight @ features / rows.weight.sum())
    spread = np.sqrt(np.einsum("r,rf,rf->f", rows.weight, features, features) / rows.weight.sum())
    spread = np.where(spread > 0, spread, np.inf)

    def mean(weights: ByRow) -> Float[np.ndarray, " feature"]:
        return (rows.weight * weights) @ features / (rows.weight @ weights)

    tables, sizes = {}, {}
    for name in strata:
        stratum = STRATA.index(name)
        groups = [(rows.z == z) & (rows.s == SURROGATE[z][stratum]) for z in (CONTROL, TREATED)]
        weights = [
            group
            * scores[stratum]
            / (chance_of(SURROGATE[z][stratum], rates[z]) * chance_of(z, assigned) * chance_of(1, recorded[z]))
            for z, group in enumerate(groups)
        ]
        (control, treated), (plain_control, plain_treated) = map(mean, weights), map(mean, groups)
        tables[name] = pd.DataFrame(
            {
                "treated": centre + treated,
                "control": centre + control,
                "before": (plain_treated - plain_control) / spread,
                "after": (treated - control) / spread,
            },
            pd.Index(list(map(visible, design.features)), name="covariate"),
        )
        sizes[name] = [(rows.weight @ each) ** 2 / (rows.weight @ each**2) for each in weights[::-1]]
    balance = pd.concat(tables, names=["stratum"]).swaplevel()
    balance = balance.iloc[np.argsort(np.tile(np.arange(len(centre)), len(strata)), kind="stable")]
    effective = pd.DataFrame(list(sizes.values()), pd.Index(strata, name="stratum"), ["treated", "control"])
    negative = scores[[HELPED, HARMED]].min(axis=0) < -1e-9
    return Weights(balance, effective, float(rows.weight @ negative / rows.weight.sum()))


def unbalanced(weights: Weights, stratum: str) -> tuple[str, ...]:
    """The covariates that still differ between the arms in a stratum, by more than is negligible or due to chance."""
    after = weights.balance["after"].xs(stratum, level="stratum").abs()
    noise = np.sqrt((1 / weights.effective_sizes.loc[stratum]).sum())
    by_chance = noise * scipy.special.ndtri(1 - _LEVEL / (2 * len(weights.balance)))
    return tuple(after.index[after > max(NEGLIGIBLE_IMBALANCE, by_chance)])
