"""What the data alone say against sampling them under a model."""

import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from psjax.errors import DataWarning, IdentificationWarning, warn
from psjax.model.spec import MU_LIMIT, Model

TOO_FEW_TRIALS = "trials to be identified"
"""The words by which the report knows that warning."""


def beyond_log_odds_prior(counts: Float[np.ndarray, "*batch trial z s y"]) -> Bool[np.ndarray, "*batch"]:
    """Whether, in some arm and value of S, an endpoint value is significantly rarer than "logit_uniform" allows."""
    pooled = counts.sum(axis=-4)
    rarer, commoner = pooled.min(axis=-1), pooled.max(axis=-1)
    # The binomial distribution function, in a form that takes fractional counts.
    chance = scipy.special.betainc(np.maximum(commoner, 1), rarer + 1, scipy.special.expit(MU_LIMIT))
    return (chance < 0.05).any(axis=(-2, -1))


def warn_about_data(counts: Float[np.ndarray, "table trial z s y"], model: Model, method: str) -> tuple[str, ...]:
    """Warns of too few trials, a prior that the data contradict and rounding, and returns the messages."""
    notes = []
    if counts.shape[1] < model.min_trials:
        notes.append(
            f"The {model.describe()} needs at least {model.min_trials} {TOO_FEW_TRIALS}. With "
            f"{counts.shape[1]}, its posterior exists but reflects the prior, however many patients there are."
        )
        warn(notes[-1], IdentificationWarning)
    if model.structure.logit_uniform and beyond_log_odds_prior(counts).any():
        notes.append(
            f"The prior on the log-odds allows no outcome probability within {scipy.special.expit(-MU_LIMIT):.1%} of 0 "
            'or 1, and the data show one, so the effects may be biased. Pass prior=Prior(outcome="uniform").'
        )
        warn(notes[-1], DataWarning)
    if method == "gibbs" and (fractional := int((abs(counts - np.rint(counts)) > 1e-9).sum())):
        notes.append(
            f"The Gibbs sampler imputes whole patients, so {fractional:,} fractional counts were rounded. "
            'The methods "nuts" and "hmc" use them as they are.'
        )
        warn(notes[-1], DataWarning)
    return tuple(notes)
