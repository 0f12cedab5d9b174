"""A forecast's ingredients as plain arrays, from which a report's calculator can work without Python."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.bayes.posterior import Posterior
from psjax.core.batching import parallel_map
from psjax.model.families.family import family_of
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.params import effect
from psjax.surrogate.new_trial import Arm, group_means
from psjax.surrogate.observed import outlook_of
from psjax.surrogate.prediction import drawn_trial, learned_from

GAINS = np.linspace(-1, 1, 37) * abs(np.linspace(-1, 1, 37))
"""The true risk differences for S at which a prediction is tabulated. They are closest near zero."""
PLACES = np.sin(np.linspace(0, np.pi / 2, 25)) ** 2
"""The control rates at which it is tabulated, as parts of the range that each gain leaves them."""
SCORES = np.linspace(-4, 4, 81)
"""The normal scores of the tabulated quantiles."""
_THINNING = 17  # the variance needs only the means of the draws
_ANY_SIZE = 1000.0  # the variance for one patient does not depend on it


class Tabulated(NamedTuple):
    """The prediction by principal strata for a new trial, given its true surrogate rates.

    Attributes:
        benefits: Quantiles of the true effect on the endpoint, signed so that more is better.
        unit_variances: The variance of its estimate times the trial's patients. NaN if the data do not give it.
    """

    benefits: Float[np.ndarray, "gain place score"]
    unit_variances: Float[np.ndarray, "gain place"]


def can_tabulate(posterior: Posterior) -> bool:
    """Whether a new trial's two surrogate rates have flat priors, so that each arm's counts can be read alone."""
    return "psi" in hierarchy_of(posterior.model, family_of(posterior.trials).outcome).share_terms


def tabulate(posterior: Posterior) -> Tabulated:
    """Tabulates `predict` over a grid of true surrogate rates, with the same random numbers at every point."""
    data, model, learned = posterior.trials, posterior.model, learned_from(posterior)
    strata, family, chances = model.structure.strata, family_of(data), scipy.special.ndtr(SCORES)

    def arms(gain: float, place: float, patients: float | None = None) -> tuple[Arm, Arm]:
        control = max(-gain, 0) + place * (1 - abs(gain))
        first, second = np.clip([control + gain, control], 1e-4, 1 - 1e-4) * (patients or 1)
        return Arm(first, patients), Arm(second, patients)

    def along(gain: float) -> Iterator[Float[np.ndarray, " score_and_variance"]]:
        for place in PLACES:
            shares, delta = drawn_trial(model, data, learned, *arms(gain, place), posterior.seed)
            benefits = np.sort(family.sign * np.einsum("dk,dk->d", shares, effect(delta, "difference")))
            groups = group_means(strata, shares[::_THINNING], delta[::_THINNING])
            variances = outlook_of(data, benefits, groups, *arms(gain, place, _ANY_SIZE)).unit_variances
            quantiles = np.interp(chances, np.linspace(0, 1, len(benefits)), benefits)
            yield np.append(quantiles, variances.get("patients", np.nan))

    table = np.array(parallel_map(lambda gain: list(along(gain)), GAINS.tolist()))
    return Tabulated(table[..., :-1], table[..., -1])
