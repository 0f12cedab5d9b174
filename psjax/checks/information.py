"""What trials say about the outcomes of a typical trial, with the model linearised at a few posterior draws.

Each trial's own parameters are integrated out, so the cost grows only as the number of trials does. It is close for the
large strata. For `harmed`, whose share is itself unsure, it can understate a standard deviation by half.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.bayes.posterior import Posterior, estimands_of, hierarchy_in
from psjax.data.cohort import Data, comparing, trial_sizes
from psjax.data.trials import UNSEEN
from psjax.model.estimands import Estimands, pooled_mean
from psjax.model.families.family import family_of
from psjax.model.families.tallies import moments_of
from psjax.model.hierarchies.hierarchy import Hierarchy
from psjax.model.hierarchies.terms import Named
from psjax.model.shares.logits import logit_names, logits_of, shares_at
from psjax.model.shares.rates import rate_diversity
from psjax.model.spec import Model, Structure
from psjax.model.strata import CONTROL, TREATED
from psjax.model.table.likelihood import mixture
from psjax.model.transforms import by_arm_and_stratum, free_outcomes

_DRAWS, _STEP, _EDGE = 100, 1e-5, 1e-7
_FREE = 3.0  # a spread on the log-odds at which the trials' shares are as good as unrelated, as the paper's are
_KEPT = [0, 1, 2, 4, 5, 6]  # the fourth cell of an arm follows from the rest
_SEEN = ("a", "t")  # the logits that a trial's surrogate rates show
Column = Float[np.ndarray, "draw trial cell"]


class Linearised(NamedTuple):
    """A normal linear model of each trial's cell frequencies. Its parameters are the free `mu`, and then coefficients.

    Attributes:
        slopes, effects: The gradients of the cell probabilities, and of each stratum's effect, in the parameters.
        between, within: The covariance of a trial's frequencies from its own random effects, and from one patient.
        prior: The prior precision of the parameters.
    """

    slopes: Float[np.ndarray, "draw trial cell parameter"]
    between: Float[np.ndarray, "draw trial cell cell"]
    within: Float[np.ndarray, "draw trial cell cell"]
    prior: Float[np.ndarray, "parameter parameter"]
    effects: Float[np.ndarray, "draw stratum parameter"]

    def information(self, arms: Float[np.ndarray, "#trial z"]) -> Float[np.ndarray, "draw parameter parameter"]:
        """The Fisher information of these trials, if they had so many patients in each arm."""
        covariance = self.between + self.within / np.maximum(arms, _EDGE).repeat(3, axis=-1)[..., None]
        return np.einsum("drcp,drcq->dpq", self.slopes, np.linalg.solve(covariance, self.slopes))

    def variance(
        self,
        information: Float[np.ndarray, "draw parameter parameter"],
        gradient: Float[np.ndarray, "draw row parameter"],
    ) -> Float[np.ndarray, "draw row"]:
        """The posterior variance of the quantities that have these gradients, given so much Fisher information."""
        return np.einsum("dup,dpu->du", gradient, np.linalg.solve(information + self.prior, gradient.swapaxes(1, 2)))


class _Link(NamedTuple):
    """Each trial's predictors, what stands for P(Y = 1) at any predictors, and the slopes of what effects compare."""

    predictors: Float[np.ndarray, "draw trial outcome"]
    mean: Callable[[np.ndarray], np.ndarray]
    slopes: Float[np.ndarray, "draw trial outcome"]
    variance: Float[np.ndarray, "z s"] | None = None


def _link(data: Data, structure: Structure, drawn: Estimands) -> _Link:
    """The scale on which the model is linearised: the logit for a binary endpoint, and otherwise a linear one."""
    family = family_of(data)
    means = family.value(drawn.typical)[:, None] if drawn.by_trial is None else drawn.by_trial
    free = np.broadcast_to(free_outcomes(structure, means), (*drawn.pi.shape[:2], structure.n_outcomes))
    if family.tabular:
        free = free.clip(_EDGE, 1 - _EDGE)
        return _Link(scipy.special.logit(free), scipy.special.expit, free * (1 - free))
    origin, _, span = family.measure()[:3]
    above, below = (family.value(family.outcome.shifted(drawn.typical, np.array([step]))) for step in (0.01, -0.01))
    slopes = free_outcomes(structure, (above - below) / 0.02 / span)[:, None] + _EDGE**2
    variance = moments_of(data).variance[:, :UNSEEN] / span**2
    return _Link(
        (free - origin) / span / slopes, lambda predictors: predictors * slopes, slopes * span + 0 * free, variance
    )


def linearised(posterior: Posterior) -> Linearised:
    """A linear approximation of a posterior's model at evenly spaced draws, from which to compute information."""
    model, data, hierarchy = posterior.model, posterior.trials, hierarchy_in(posterior)
    structure, shape = model.structure, posterior.draws["ace"].shape[:2]
    chosen = np.unravel_index(np.linspace(0, np.prod(shape) - 1, _DRAWS).astype(int), shape)
    drawn = jax.tree.map(lambda values: values[chosen], estimands_of(posterior))
    pi, link, names = drawn.pi.clip(_EDGE), _link(data, structure, drawn), logit_names(structure.strata)
    at = np.dstack([*logits_of(structure.strata, np.moveaxis(pi, -1, 0)), link.predictors])
    # Only differences between trials that can be seen tell the strata apart: those in the rates, beyond chance.
    counts = data.counts[comparing(data)]
    df = max(2 * (len(counts) - 1), 1)
    seen = len(set(names) & set(_SEEN)) if scipy.special.chdtrc(df, df * rate_diversity(counts)) < 0.05 else 0
    at[..., seen:] = at[..., seen:].mean(axis=1, keepdims=True)

    def shares(point: np.ndarray) -> tuple[Any, ...]:
        return shares_at(**dict(zip(names, np.moveaxis(point, -1, 0), strict=False)))

    def cells(point: np.ndarray) -> Float[np.ndarray, "draw trial cell"]:
        means = np.asarray(by_arm_and_stratum(structure, link.mean(point[..., len(names) :])))
        return np.stack(mixture(shares(point), np.moveaxis(means, (-2, -1), (0, 1)), structure.strata), axis=-1)

    known = {name: values[:, None] for name, values in drawn.hyperparameters.items()} | dict(hierarchy.fixed(model))
    steps = _STEP * np.eye(at.shape[-1])
    jacobian = [(cells(at + step) - cells(at - step))[..., _KEPT] / (2 * _STEP) for step in steps]

    def features(point: np.ndarray) -> Named:
        return hierarchy.centred_features(known, np.stack(shares(point), axis=-1))

    moves = {name: (features(at + step), features(at - step)) for name, step in zip(names, steps, strict=False)}
    random, slopes, precisions = _sources(hierarchy, model, known, jacobian, features(at), moves)
    loadings, prior = np.stack(random, axis=-1), np.diag(precisions)
    changes = np.asarray(
        by_arm_and_stratum(structure, link.slopes[..., None, :] * np.eye(len(prior), structure.n_outcomes))
    )
    patients = (pi * trial_sizes(data)[:, None]).swapaxes(0, 1)[:, :, None]
    effects = pooled_mean(patients, (changes[..., TREATED, :] - changes[..., CONTROL, :]).swapaxes(0, 1))
    between, within = loadings @ loadings.swapaxes(-2, -1), _within(cells(at), link.variance)
    return Linearised(np.stack(slopes, axis=-1), between, within, prior, np.swapaxes(effects, 1, 2))


def _sources(
    hierarchy: Hierarchy,
    model: Model,
    known: Named,
    jacobian: list[Column],
    features: Named,
    moves: dict[str, tuple[Named, Named]],
) -> tuple[list[Column], list[Column], list[float]]:
    """How the cells move with each of a trial's standard random effects and with each parameter; and its precision.

    Args:
        jacobian: The cells' gradient in each logit of the shares, and then in each free outcome's predictor.
        features, moves: The trials' centred features, and the same a step above and below in each logit.
    """
    by_logit, by_outcome = dict(zip(moves, jacobian, strict=False)), jacobian[len(moves) :]
    random, slopes, precisions = [], list(by_outcome), [3 / np.pi**2] * len(by_outcome)

    def times(factor: Any, column: Any) -> Column:
        return np.asarray(factor)[..., None] * column

    for term in hierarchy.terms:
        parts = [times(loading, by_outcome[k]) for k, loading in term.loadings(known, hierarchy.structure).items()]
        by_term = sum(parts)
        if term.spread:
            sd = known[term.spread.name] * term.spread.tails.widening
            random += [times(sd, part) for part in (parts if term.by_outcome else [by_term])]
        for slope in term.coefficients:
            slopes.append(times(features[slope.feature.name] if slope.feature else 1, by_term))
            precisions.append((slope.moments(vars(model.prior))[1] * slope.tails.widening) ** -2)
        for name, (above, below) in moves.items():
            change = (term.mean(known, above) - term.mean(known, below)) / (2 * _STEP)
            by_logit[name] = by_logit[name] + times(change, by_term)
    for name, column in by_logit.items():
        population = hierarchy.share_terms.get(name)
        random.append(times(known[population.spread.name] if population and population.spread else _FREE, column))
        if population and name not in _SEEN:  # the surrogate rates fix the other means
            slopes.append(column)
            precisions.append(population.coefficients[0].moments(vars(model.prior))[1] ** -2)
    return random, slopes, precisions


def _within(
    every: Float[np.ndarray, "draw trial cell"], variance: Float[np.ndarray, "z s"] | None
) -> Float[np.ndarray, "draw trial cell cell"]:
    """The covariance of one patient's indicators of S by Y. `variance` is that of an endpoint that is not binary."""
    cells, same_arm = every[..., _KEPT], np.kron(np.eye(2), np.ones((3, 3)))
    within = (cells[..., None] + _EDGE) * np.eye(len(_KEPT)) - same_arm * cells[..., None] * cells[..., None, :]
    if variance is None:
        return within
    without, events, contrasts = every[..., ::2], every[..., 1::2], np.kron(np.eye(4), [-1, 1])[:, _KEPT]
    excess = (without + events) * variance.ravel() - without * events / np.maximum(without + events, 1e-300)
    return within + np.einsum("drg,gc,ge->drce", excess, contrasts, contrasts)
