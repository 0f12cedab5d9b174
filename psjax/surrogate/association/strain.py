"""The warnings that a copula does not describe the data, or could not be fitted."""

import itertools
from collections.abc import Iterator

import numpy as np

from psjax.core.display import Phrasebook, Vocabulary, number, percent
from psjax.core.errors import ConvergenceWarning, DataWarning, Message, PsjaxWarning
from psjax.data.cohort import Data, Records
from psjax.data.effects import ROLES
from psjax.model.families.family import family_of
from psjax.reading.endpoints.assessment import immortal_time
from psjax.surrogate.association.fitting import CopulaFit
from psjax.surrogate.association.joint import measures_at

ASSOCIATION_WARNINGS = Phrasebook()
CATEGORIES: dict[str, type[PsjaxWarning]] = {
    "times_coincide": DataWarning,
    "guarantee_time": DataWarning,
    "exposure_varies": DataWarning,
    "small_trials_inflate": DataWarning,
    "copula_not_converged": ConvergenceWarning,
}
_OFTEN = 0.02
_VARIES, _LINKED = 0.1, 0.2  # an exposure's coefficient of variation, and its correlation with the other variable
_NOTICED = 0.01  # a bias in Kendall's tau


def strains(data: Data, rows: Records) -> Iterator[Message]:
    """Yields the ways in which the two variables are linked by their definitions."""
    surrogate, endpoint = family_of(data, "surrogate"), family_of(data)
    if surrogate.timed and endpoint.timed and rows.y.any():
        same = (rows.s * rows.y == 1) & np.isclose(rows.surrogate_amounts[:, 0], rows.amounts[:, 0], rtol=1e-9, atol=0)
        if (share := rows.weight @ same / (rows.weight @ rows.y)) > _OFTEN:
            yield ASSOCIATION_WARNINGS.message("times_coincide", share=float(share))
    if _exposure_matters(data, rows):
        yield ASSOCIATION_WARNINGS.message("exposure_varies")
    can_be_assessed = surrogate.discrete and surrogate.amount != "exposure"
    if can_be_assessed and endpoint.timed and not getattr(endpoint, "assessed", None):
        values = surrogate.ordering(rows.of("surrogate"))
        if immortal_time(rows._replace(s=1.0 * (values > values.min()))):
            yield ASSOCIATION_WARNINGS.message("guarantee_time")


def _exposure_matters(data: Data, rows: Records) -> bool:
    """Whether a count's exposure varies, and goes with the other variable or with that one's exposure."""
    pair = [(family_of(data, role), rows.of(role)) for role in ROLES]
    for (family, counted), (other, beside) in itertools.permutations(pair):
        exposure = family.exposure(counted)
        for values in (other.ordering(beside), other.exposure(beside)):
            (first, both), (_, second) = np.cov(exposure, values, aweights=rows.weight, ddof=0)
            if first > (_VARIES * exposure.mean()) ** 2 and np.ptp(values) and both**2 > _LINKED**2 * first * second:
                return True
    return False


def faults(copula: str, fit: CopulaFit) -> Iterator[Message]:
    """Yields the warnings on one copula's fit."""
    fitted, corrected = (measures_at(copula, fit.strength - bias)["kendall_tau"] for bias in (0, fit.bias))
    if not fit.converged:
        yield ASSOCIATION_WARNINGS.message("copula_not_converged")
    elif abs(fit.bias) > fit.error and abs(fitted - corrected) > _NOTICED:
        yield ASSOCIATION_WARNINGS.message("small_trials_inflate", estimate=fitted, corrected=corrected)


@ASSOCIATION_WARNINGS.add
def times_coincide(words: Vocabulary, share: float) -> str:
    return (
        f"In {percent(share)} of the patients with an event on {words.outcome}, the event on {words.surrogate} is at "
        "the very same time. So part of the association is there by definition, and its model (a copula) fits only "
        "roughly."
    )


@ASSOCIATION_WARNINGS.add
def guarantee_time(words: Vocabulary) -> str:
    remedy = words.remedy("Read the endpoint with assessed=", "Say when it is assessed")
    return (
        f"Patients with an early event hardly ever do well on {words.surrogate}, since they must live to be assessed. "
        f"That guarantee-time bias inflates the association within patients. {remedy}, for a landmark analysis."
    )


@ASSOCIATION_WARNINGS.add
def exposure_varies(words: Vocabulary) -> str:
    return (
        "A count's exposure varies, and goes with the other variable. A short exposure often gives a rate of zero, so "
        "the association within patients may come from the exposure alone. The effects of treatment are not affected."
    )


@ASSOCIATION_WARNINGS.add
def small_trials_inflate(words: Vocabulary, estimate: float, corrected: float) -> str:
    return (
        f"Fitting each small trial's own margins biases the copula: its Kendall's tau of {number(estimate, 2)} would "
        f"be about {number(corrected, 2)} in large trials. Its intervals are widened to allow for that."
    )


@ASSOCIATION_WARNINGS.add
def copula_not_converged(words: Vocabulary) -> str:
    return (
        "The copula's fit did not converge, or the association is too near perfect for it. Do not use its figures: the "
        "rank correlation needs no fit."
    )
