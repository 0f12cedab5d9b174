"""Closed-form estimates: Example 1 for any number of trials, and one without monotonicity.

Write w_zs = P(Y = 1, S = s | Z = z). Homogeneity makes it the sum of pi_u delta_zu over the strata
seen in that group, so once the shares are known, `delta` follows by regression over trials.
"""

import numpy as np
import scipy
from jaxtyping import Float

from psjax.core.errors import IdentificationError
from psjax.model.params import Params
from psjax.model.shares.rates import harmed_range, shares_from_rates, surrogate_rates
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, TREATED
from psjax.model.table.rows import proportions
from psjax.model.transforms import by_arm_and_stratum, with_four_strata

_SLACK = 1e-9  # rounding error is not a projection
_ALIKE = (
    "The trials are too alike, or too few, for the closed form: {}. Use maximum likelihood, whose "
    "intervals show what is not determined."
)


def moment_estimate(counts: Float[np.ndarray, "trial z s y"], model: Model) -> tuple[Params, list[str]]:
    """The method-of-moments estimate, and which of "pi" and "delta" had to be projected into the parameter space."""
    observed, (control, treated) = proportions(counts), surrogate_rates(counts).T
    harmed = np.zeros(len(counts)) if model.monotone else _harmed_share(observed, treated, control)
    raw = shares_from_rates(treated, control, harmed)
    if model.monotone:
        # A negative `helped` share is sampling noise that the regression should see; only the report is projected.
        pi, regressors = np.maximum(raw, 0) / np.maximum(raw, 0).sum(axis=0), raw
    else:
        pi = regressors = np.maximum(
            shares_from_rates(treated, control, harmed.clip(*harmed_range(treated, control))), 0
        )

    structure = model.structure
    design = np.zeros((len(counts), 2, 2, structure.n_outcomes))
    for z, s in np.ndindex(2, 2):
        for u in structure.strata.compatible(z, s):
            design[:, z, s, structure.outcome_index[z][u]] = regressors[u]
    weight = np.sqrt(counts.sum(axis=(2, 3)) / counts.sum())[..., None]
    matrix, target = (design * weight[..., None]).reshape(-1, structure.n_outcomes), (observed[..., 1] * weight).ravel()
    free, _, rank, _ = np.linalg.lstsq(matrix, target, rcond=_SLACK)
    if rank < structure.n_outcomes and (raw >= -_SLACK).all():
        raise IdentificationError(_ALIKE.format("their shares of the strata do not differ enough (Assumption 4)"))
    outside = {"pi": (raw < -_SLACK).any(), "delta": (abs(free - 0.5) > 0.5 + _SLACK).any()}
    if outside["delta"]:
        free = scipy.optimize.lsq_linear(matrix, target, bounds=(0, 1), method="bvls").x
    delta = by_arm_and_stratum(structure, free.clip(0, 1))
    params = with_four_strata(structure.strata, pi.T[:, structure.strata.span], delta)
    return params, [name for name, moved in outside.items() if moved]


def _harmed_share(observed: Float[np.ndarray, "trial z s y"], treated: np.ndarray, control: np.ndarray) -> np.ndarray:
    """Over trials, pi_always lies in the plane of each arm's S = 1 cells, and pi_never in those of S = 0.

    That fixes each up to a scale, and never - always = 1 - treated - control gives both scales.
    """
    never, always = (_common_line(observed[:, TREATED, s], observed[:, CONTROL, s]) for s in (0, 1))
    scales, _, rank, _ = np.linalg.lstsq(np.stack([never, -always], axis=1), 1 - treated - control, rcond=1e-7)
    if rank < 2:
        raise IdentificationError(_ALIKE.format("always and never are in the same proportion in every trial"))
    return ((1 - treated - scales[0] * never) + (control - scales[1] * always)) / 2


def _common_line(
    first: Float[np.ndarray, "trial y"], second: Float[np.ndarray, "trial y"]
) -> Float[np.ndarray, " trial"]:
    """The direction in which two planes come closest to meeting."""
    a, b = (scipy.linalg.orth(plane, rcond=_SLACK) for plane in (first, second))
    if a.shape[1] == b.shape[1] == 2:
        left, cosines, right = np.linalg.svd(a.T @ b)
        if cosines[1] < 1 - 1e-12:
            return a @ left[:, 0] + b @ right[0]
    raise IdentificationError(_ALIKE.format("the two arms' cells do not single out one pattern of shares"))
