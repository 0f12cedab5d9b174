"""The likelihood of the paper's table as a function of `Params`: equation (1) of the paper, cell by cell."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from psjax.core.runtime import float64
from psjax.data.cohort import Cohort, check_binary_surrogate
from psjax.data.trials import Trials
from psjax.model.arrays import Array, namespace
from psjax.model.families.bernoulli import joint
from psjax.model.params import Params, check_params, check_without_slopes
from psjax.model.patients.likelihood import patients_log_likelihood
from psjax.model.strata import FOUR, Strata
from psjax.model.table.rows import CELLS, proportions

ByStratum = Sequence[Array] | Float[Array, "stratum ..."]
ByArm = Sequence[ByStratum] | Float[Array, "z stratum ..."]


def mixture(pi: ByStratum, delta: ByArm, strata: Strata = FOUR) -> list[Float[Array, "..."]]:
    """P(S = s, Y = y | Z = z) for each of `CELLS`. The stratum comes first, so any axes may follow it."""

    def cell(z: int, s: int, y: int) -> Float[Array, "..."]:
        allowed = strata.compatible(z, s)
        return (
            joint(y, [pi[u] for u in allowed], [delta[z][u] for u in allowed]) if allowed else 0 * pi[0] * delta[z][0]
        )

    return [cell(*each) for each in CELLS]


def weighted_log(counts: Float[Array, "..."], probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """`counts * log(probability)`, with the value and gradient 0 in an empty cell."""
    xp = namespace(counts, probability)
    with np.errstate(divide="ignore"):
        return counts * xp.log(xp.where(counts > 0, probability, 1))


def cell_probabilities(params: Params) -> Float[Array, "*batch trial z s y"]:
    """P(S = s, Y = y | Z = z, trial), with the principal stratum summed out.

    >>> params = Params(pi=[[0.6, 0.2, 0.1, 0.1]], delta=[[0.5, 0.3, 0.1, 0.2], [0.8, 0.7, 0.6, 0.5]])
    >>> cell_probabilities(params)[0, 1].round(2)  # the treated arm, as [s, y]
    array([[0.09, 0.11],
           [0.18, 0.62]])
    """
    check_without_slopes(params)
    xp = namespace(params)
    delta = params.delta if params.by_trial else params.delta[..., None, :, :]
    cells = xp.stack(mixture(xp.moveaxis(params.pi, -1, 0), xp.moveaxis(delta, (-2, -1), (0, 1))), axis=-1)
    return cells.reshape(*cells.shape[:-1], 2, 2, 2)


def log_likelihood(params: Params, counts: ArrayLike | Trials | Cohort) -> Float[Array, "*batch"]:
    """The sum of `counts * log P(s, y | z, trial)`, for `counts[trial, z, s, y]` or `Trials`.

    For `Patients` it takes one point, with its slopes if they have covariates, and sums out what is missing.
    The trials' sizes and allocation rates factor out, and are not included. It works under `jit`,
    `grad` and `vmap`; NumPy inputs give a NumPy result.

    >>> params = Params(pi=np.full((1, 4), 0.25), delta=np.full((2, 4), 0.5))
    >>> print(log_likelihood(params, np.ones((1, 2, 2, 2))).round(3))  # 8 log(1/4)
    -11.09
    """
    if isinstance(counts, Cohort):
        check_params(params)
        check_binary_surrogate(counts)
        if counts.endpoint:
            raise ValueError("log_likelihood takes a binary endpoint. For another, see fit(patients).log_likelihood.")
        if namespace(params) is not np:
            return patients_log_likelihood(params, counts)
        with float64():
            return np.asarray(patients_log_likelihood(params, counts))[()]
    return trial_log_likelihoods(params, counts.counts if isinstance(counts, Trials) else counts).sum(axis=-1)


def trial_log_likelihoods(params: Params, counts: ArrayLike) -> Float[Array, "*batch trial"]:
    """The log-likelihood of each trial's table of counts at some parameters."""
    cells = cell_probabilities(params)
    table = namespace(counts).asarray(counts)
    table = table if table.dtype.kind == "f" else table.astype(cells.dtype)
    if table.shape[-4:] != cells.shape[-4:]:
        raise ValueError(
            f"counts has the shape {table.shape} but the parameters describe {cells.shape[-4:]}. "
            "Pass counts[trial, z, s, y] for the same trials."
        )
    return weighted_log(table, cells).sum(axis=(-3, -2, -1))


def trial_deviances(
    params: Params, counts: Float[np.ndarray, "*batch trial z s y"]
) -> Float[np.ndarray, "*batch trial"]:
    """Each trial's part of G2: twice its log-likelihood's shortfall from a model that fits exactly."""
    exact = weighted_log(counts, proportions(counts)).sum(axis=(-3, -2, -1))
    return np.maximum(2 * (exact - trial_log_likelihoods(params, counts)), 0)
