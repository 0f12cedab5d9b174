"""Estimators that are stated as estimating equations, and their sandwich variances by automatic differentiation.

A working model solves sum_i x_i (total_i - exposure_i mean(x_i b)) = 0. An estimate is the average over patients of
a contribution that depends on their fitted means. Stacking the two gives the influence function

    contribution_i - estimate + sum over models of G H^-1 x_i residual_i,

where G is the derivative of the summed contributions in a model's coefficients, and H that of its own equations.
JAX differentiates row by row in the linear predictors, so one compiled program serves any patients and covariates.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Bool, Float

from psjax.core.batching import checkpoint
from psjax.core.errors import check_level
from psjax.core.runtime import in_float64
from psjax.inference.predictors import Predictors
from psjax.model.arrays import Array
from psjax.model.families.family import ByRow
from psjax.model.families.outcome import Outcome

Contribution = Callable[[Any, Any, Any], Sequence[Float[Array, " row"]]]
_BLOCK = 2048
_MOST_STEPS, _MOST_HALVINGS, _TOLERANCE = 50, 20, 1e-9
_WIDEST = 300  # a linear predictor whose exponential is still finite
_STILL_MOVING = 0.1  # the last step of a linear predictor whose fitted mean has stopped at the edge of its range


class Estimates(NamedTuple):
    """Some estimates and their covariance."""

    values: Float[np.ndarray, " estimate"]
    covariance: Float[np.ndarray, "estimate estimate"]

    @property
    def errors(self) -> Float[np.ndarray, " estimate"]:
        """The standard errors."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def table(self, index: pd.Index, level: float, back: Callable[[Any], Any] = np.asarray) -> pd.DataFrame:
        """The estimates with Wald intervals, all taken `back` to another scale, and the standard errors before that."""
        reach = scipy.special.ndtri((1 + check_level(level)) / 2) * self.errors
        columns = {"estimate": self.values, "lower": self.values - reach, "upper": self.values + reach}
        return pd.DataFrame({name: back(values) for name, values in columns.items()} | {"se": self.errors}, index)


@dataclasses.dataclass(frozen=True, eq=False)
class WorkingModel:
    """A fitted generalised linear model with its canonical link.

    Attributes:
        inverse: The inverse of its information matrix, with zeros for terms that do not vary among its patients.
        residuals: Each row's total less its expected total, or 0 if the row is not among the model's patients.
        separated: The rows whose fitted mean runs to the edge of its range, because no maximum exists.
    """

    predictors: Predictors
    link: Outcome
    coefficients: Float[np.ndarray, " column"]
    inverse: Float[np.ndarray, "column column"]
    residuals: ByRow
    separated: Bool[np.ndarray, " row"]

    def fitted(self) -> ByRow:
        """The fitted mean of every row, whether or not it is among the model's patients."""
        return np.asarray(self.link.mean(self.predictors.times(self.coefficients).clip(-_WIDEST, _WIDEST)))

    def coefficient(self, place: int, weight: ByRow) -> Estimates:
        """One coefficient, with its sandwich variance."""
        influence = self.predictors.times(self.inverse[place]) * self.residuals
        return Estimates(self.coefficients[[place]], np.array([[weight @ influence**2]]))


def _blocks(n_rows: int) -> Iterator[slice]:
    for start in range(0, n_rows, _BLOCK):
        checkpoint()
        yield slice(start, min(start + _BLOCK, n_rows))


@in_float64
def _on_block(function: Callable[..., Any], settings: Any, rows: Any) -> Any:
    """Calls a compiled function on some rows, padded to the one length for which it is compiled."""
    n_rows = jax.tree.leaves(rows)[0].shape[-1]
    places = np.arange(_BLOCK).clip(max=n_rows - 1)
    padded = rows if n_rows == _BLOCK else jax.tree.map(lambda values: values[..., places], rows)
    return jax.tree.map(lambda values: np.asarray(values)[..., :n_rows], function(settings, padded))


@jax.jit
def _mean_and_slope(link: Outcome, predictor: Float[Array, " row"]) -> Float[Array, "2 row"]:
    return jnp.stack(jax.jvp(link.mean, (predictor.clip(-_WIDEST, _WIDEST),), (jnp.ones_like(predictor),)))


def working_model(
    predictors: Predictors, link: Outcome, weight: ByRow, total: ByRow, exposure: ByRow | Bool[np.ndarray, " row"]
) -> WorkingModel:
    """Fits a working model by Newton's method. Its patients are the rows with a positive `exposure`."""
    members = np.flatnonzero(exposure > 0)
    sample, counts, totals, exposures = predictors.take(members), weight[members], total[members], exposure[members]
    free, penalty = sample.varying(counts), sample.penalty

    def evaluate(coefficients: np.ndarray) -> tuple[np.ndarray, ...]:
        predictor = sample.times(coefficients)
        mean, slope = np.hstack([_on_block(_mean_and_slope, link, predictor[at]) for at in _blocks(len(members))])
        score = sample.sums(counts * (totals - exposures * mean)) - penalty * coefficients
        return mean, slope, score

    coefficients, inverse = np.zeros(len(free)), np.zeros((len(free), len(free)))
    mean, slope, score = evaluate(coefficients)
    for _ in range(_MOST_STEPS):
        information = sample.information(counts * exposures * slope) + np.diag(penalty)
        inverse[np.ix_(free, free)] = np.linalg.pinv(information[np.ix_(free, free)], rcond=1e-15, hermitian=True)
        step, before, distance = inverse @ score, mean, score @ inverse @ score
        for _ in range(_MOST_HALVINGS):
            mean, slope, score = evaluate(coefficients + step)
            with np.errstate(over="ignore", invalid="ignore"):
                if score @ inverse @ score <= distance + _TOLERANCE:
                    break
            step = step / 2
        coefficients = coefficients + step
        if abs(mean - before).max() < _TOLERANCE:
            break
    residuals, separated = np.zeros(len(weight)), np.zeros(len(weight), bool)
    residuals[members], separated[members] = totals - exposures * mean, abs(sample.times(step)) > _STILL_MOVING
    return WorkingModel(predictors, link, coefficients, inverse, residuals, separated)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _differentiated(contribution: Contribution, structure: Any, settings: Any, rows: Any) -> tuple[Array, Array]:
    """Each row's contributions, as [estimate, row], and their derivatives, as [model, estimate, row]."""
    (links, known, arguments), (predictors, observed) = settings, rows

    def contributions(predictors: Float[Array, "model row"]) -> Sequence[Float[Array, " row"]]:
        means = [
            jnp.where(jnp.isnan(value), link.mean(predictor.clip(-_WIDEST, _WIDEST)), value)
            for link, value, predictor in zip(links, known, predictors, strict=True)
        ]
        return contribution(jax.tree.unflatten(structure, means), observed, arguments)

    # A row's contributions depend on no other row, so one derivative for each model gives those of every row.
    values, along = jax.linearize(contributions, predictors)
    derivatives = jax.lax.map(lambda model: along(model[:, None] * jnp.ones_like(predictors)), jnp.eye(len(links)))
    return jnp.stack(values), jnp.stack(derivatives, axis=1)


class Known(NamedTuple):
    """A mean that is known, and so needs no working model. Its `link` only lets it share a compiled program."""

    link: Outcome
    value: float


def fitted_means(models: Sequence[WorkingModel | Known], n_rows: int) -> list[ByRow]:
    """Every row's mean under each of some models."""
    return [np.full(n_rows, model.value) if isinstance(model, Known) else model.fitted() for model in models]


def averages(contribution: Contribution, models: Any, rows: Any, weight: ByRow, arguments: Any) -> Estimates:
    """The averages over patients of some contributions, with a covariance that allows for fitting the working models.

    Args:
        contribution: A function of the fitted means, shaped like `models`, of the `rows` and of the `arguments`.
        models: Any tree of `WorkingModel` and `Known`.
        rows: Any tree of arrays with a value for each row.
        weight: The number of patients in each row.
    """
    leaves, structure = jax.tree.flatten(models, lambda node: isinstance(node, WorkingModel | Known))
    fitted = {place: model for place, model in enumerate(leaves) if isinstance(model, WorkingModel)}
    known = np.array([np.nan if place in fitted else model.value for place, model in enumerate(leaves)], float)
    program = functools.partial(_differentiated, contribution, structure)
    settings = [model.link for model in leaves], known, arguments

    def blocks_at(at: slice) -> dict[int, Predictors]:
        return {place: model.predictors.take(at) for place, model in fitted.items()}

    values, gradients = np.empty((0, 0)), dict.fromkeys(fitted, 0.0)
    for at in _blocks(len(weight)):
        blocks, predictors = blocks_at(at), np.zeros((len(leaves), at.stop - at.start))
        for place, block in blocks.items():
            predictors[place] = block.times(fitted[place].coefficients)
        in_block = jax.tree.map(lambda column, at=at: np.asarray(column[at], float), rows)
        found, derivatives = _on_block(program, settings, (predictors, in_block))
        values = values if at.start else np.empty((len(weight), len(found)))
        values[at] = found.T
        for place, block in blocks.items():
            gradients[place] += block.sums((derivatives[place] * weight[at]).T)
    estimates = weight @ values / weight.sum()
    loadings, squares = {place: model.inverse @ gradients[place] for place, model in fitted.items()}, 0.0
    for at in _blocks(len(weight)):
        influence = values[at] - estimates
        for place, block in blocks_at(at).items():
            influence += block.times(loadings[place]) * fitted[place].residuals[at, None]
        squares += (influence.T * weight[at]) @ influence
    return Estimates(estimates, np.asarray(squares / weight.sum() ** 2))


@functools.partial(jax.jit, static_argnums=0)
def _with_jacobian(function: Callable[..., Array], values: Array, arguments: Any) -> tuple[Array, Array]:
    return function(values, *arguments).ravel(), jax.jacfwd(lambda at: function(at, *arguments).ravel())(values)


@in_float64
def delta_method(function: Callable[..., Array], estimates: Estimates, *arguments: Any) -> Estimates:
    """A function of some estimates, with its covariance by the delta method."""
    values, jacobian = map(np.asarray, _with_jacobian(function, estimates.values, arguments))
    with np.errstate(invalid="ignore", over="ignore"):
        return Estimates(values, jacobian @ estimates.covariance @ jacobian.T)
