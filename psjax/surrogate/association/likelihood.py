"""The likelihood of a copula with each trial's own margins, and its derivatives, trial by trial."""

import copy
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from psjax.core.batching import checkpoint
from psjax.core.runtime import float64
from psjax.data.cohort import Records
from psjax.surrogate.association.copulas import Copula, Values
from psjax.surrogate.association.margins import Distribution, Margin, Ordered

_BLOCK = 512  # rows at a time, so that one compiled program serves any data
RIDGE = 1e-7
"""A penalty on each margin's parameters, which keeps an effect finite in an arm without events."""


class Derivatives(NamedTuple):
    """Each trial's log-likelihood. Its parameters are the copula's strength, and then those of both margins.

    Attributes:
        information: Minus the Hessian.
        variability: The sum of the outer products of the patients' scores.
    """

    value: Float[np.ndarray, " trial"]
    score: Float[np.ndarray, "trial parameter"]
    information: Float[np.ndarray, "trial parameter parameter"]
    variability: Float[np.ndarray, "trial parameter parameter"]


def log_likelihood(
    copula: Copula, margins: tuple[Distribution, Distribution], reverse: Values, point: Values, seen: Values
) -> Values:
    """One patient's log-likelihood, at a `point` of the strength and each margin's two predictors."""

    def joint(u: Values, v: Values) -> Values:
        if not copula.one_sided:
            return copula.cdf(u, v, point[0])
        both = copula.cdf(jnp.where(reverse, jnp.minimum(1 - u, 1 - 1e-13), u), v, point[0])
        return jnp.where(reverse, v - both, both)

    def given_endpoint(u: Values) -> Values:
        return margins[1].observe(functools.partial(joint, u), point[3:], seen[2:])[0]

    chance, of_surrogate = margins[0].observe(given_endpoint, point[1:3], seen[:2])
    of_endpoint = margins[1].observe(lambda v: v, point[3:], seen[2:])[1]
    # A difference of two probabilities has lost its digits by this size.
    rounding = jnp.where(reverse | (point[0] < 0) | (Ordered() in margins), 1e-15, 1e-300)
    return jnp.log(chance + rounding) + of_surrogate + of_endpoint


@functools.partial(jax.jit, static_argnums=(0, 1))
def _with_derivatives(
    copula: Copula, margins: tuple[Distribution, Distribution], reverse: Values, points: Values, seen: Values
) -> tuple[Values, Values, Values]:
    """Each row's log-likelihood, score and Hessian in its five predictors.

    Rows are independent, so one pass back gives every score, and one pass forward a column of every Hessian. Under vmap
    XLA would repeat the shared work for each entry, and take ten times as long.
    """
    by_row = jax.vmap(functools.partial(log_likelihood, copula, margins, reverse), in_axes=-1)

    def scores(*predictors: Values) -> tuple[Values, Values]:
        values, pull_back = jax.vjp(lambda *at: by_row(jnp.stack(at), seen), *predictors)
        return jnp.stack(pull_back(jnp.ones_like(values))), values

    score, push_forward, values = jax.linearize(scores, *points, has_aux=True)
    return (
        values,
        score,
        jax.lax.map(lambda unit: push_forward(*(unit[:, None] * jnp.ones_like(values))), jnp.eye(len(points))),
    )


class Likelihood:
    """The likelihood of some patients, in order of their cells: those of one trial, arm and pair of categories."""

    def __init__(self, rows: Records, margins: tuple[Margin, Margin]) -> None:
        first, second = self.margins = margins
        keys = (rows.trial, rows.z, first.category, second.category)
        shape = tuple(int(key.max()) + 1 for key in keys)
        cells, cell = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
        order = np.argsort(cell, kind="stable")
        self.cell, self.weight = cell[order], rows.weight[order]
        self.seen = np.vstack([first.seen, second.seen])[:, order]
        self.trial, z, *categories = np.unravel_index(cells, shape)
        self.sizes = np.bincount(rows.trial, rows.weight)
        self.start = np.hstack([first.start, second.start])
        self.second_effect = 1 + first.start.shape[1]
        self.design = np.zeros((len(cells), 5, 1 + self.start.shape[1]))
        self.design[:, 0, 0] = 1
        self.design[:, 1:3, 1 : self.second_effect] = first.design[z, categories[0]]
        self.design[:, 3:, self.second_effect :] = second.design[z, categories[1]]

    def thinned(self, most: int) -> "Likelihood":
        """The likelihood of about `most` evenly spaced rows of each cell, which are weighted to stand for the rest."""
        rows = np.bincount(self.cell)
        kept = (np.arange(len(self.cell)) - (rows.cumsum() - rows)[self.cell]) % np.ceil(rows / most)[self.cell] == 0
        other = copy.copy(self)
        other.cell, other.seen = self.cell[kept], self.seen[:, kept]
        share = np.bincount(other.cell, self.weight[kept]) / np.bincount(self.cell, self.weight)
        other.weight = self.weight[kept] / share[other.cell]
        return other

    def at(
        self, copula: Copula, reverse: bool, strength: float, margins: Float[np.ndarray, "trial margin"]
    ) -> Derivatives:
        """The log-likelihood and its derivatives, at a strength and each trial's parameters for the margins."""
        parameters = np.column_stack([np.full(len(margins), strength), margins])
        points = np.einsum("cij,cj->ic", self.design, parameters[self.trial])
        kernel = functools.partial(
            _with_derivatives, copula, tuple(each.distribution for each in self.margins), reverse
        )
        by_cell = np.zeros((1 + 5 + 25 + 25, len(self.trial)))
        for start in range(0, len(self.cell), _BLOCK):
            checkpoint()
            rows = np.arange(start, start + _BLOCK)
            weight, rows = (
                (rows < len(self.cell)) * self.weight.take(rows, mode="clip"),
                rows.clip(max=len(self.cell) - 1),
            )
            cell = self.cell[rows]
            with float64():
                value, score, hessian = map(np.asarray, kernel(points[:, cell], self.seen[:, rows]))
            with np.errstate(invalid="ignore", over="ignore"):  # a step too far is refused by its NaN
                terms = np.vstack([value, score, -hessian.reshape(25, -1), (score[:, None] * score).reshape(25, -1)])
                firsts = np.flatnonzero(np.diff(cell, prepend=-1))
                by_cell[:, cell[firsts]] += np.add.reduceat(terms * weight, firsts, axis=1)
        return self._by_trial(by_cell.T, parameters)

    def _by_trial(
        self, by_cell: Float[np.ndarray, "cell term"], parameters: Float[np.ndarray, "trial parameter"]
    ) -> Derivatives:
        """Applies the chain rule from a cell's five predictors to its trial's parameters, and adds the ridge."""
        firsts, design = np.flatnonzero(np.diff(self.trial, prepend=-1)), self.design
        with np.errstate(invalid="ignore", over="ignore"):
            matrices = (
                design.swapaxes(1, 2) @ terms.reshape(-1, 5, 5) @ design
                for terms in np.split(by_cell[:, 6:], 2, axis=1)
            )
            parts = (by_cell[:, 0], np.einsum("cij,ci->cj", design, by_cell[:, 1:6]), *matrices)
            value, score, information, variability = (np.add.reduceat(part, firsts) for part in parts)
        ridge = RIDGE * (np.arange(parameters.shape[1]) > 0)
        return Derivatives(
            value - parameters**2 @ ridge / 2, score - ridge * parameters, information + np.diag(ridge), variability
        )
