"""Draws of a new trial's strata, given its surrogate alone, and of its outcome probabilities."""

from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.core.errors import DataError
from psjax.model.estimands import Estimands
from psjax.model.families.family import Family
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.hierarchies.paper import log_dirichlet
from psjax.model.params import effect
from psjax.model.prior import MIN_CONCENTRATION
from psjax.model.shares.plackett import plackett_cells
from psjax.model.shares.rates import harmed_range, shares_from_rates
from psjax.model.spec import Model
from psjax.model.strata import ALWAYS, HARMED, HELPED, NEVER, Strata
from psjax.model.table.likelihood import mixture

_MAX_BATCHES = 30
_FEWEST_EFFECTIVE = 200
_EDGE = 1e-12


class Arm(NamedTuple):
    """An arm of a new trial: its patients with S = 1 out of all; or, with `patients` None, an exact rate."""

    positive: float
    patients: float | None

    def rates(self, rng: np.random.Generator, size: int) -> Float[np.ndarray, " draw"]:
        """Draws of P(S = 1) in proportion to its likelihood."""
        if self.patients is None:
            return np.full(size, self.positive)
        return rng.beta(self.positive + 1, self.patients - self.positive + 1, size)


def draw_trial(
    model: Model, family: Family, learned: Estimands, treated: Arm, control: Arm, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "draw stratum"], Float[np.ndarray, "draw z stratum"]]:
    """A new trial's shares and outcomes, given its surrogate, once for each chain and draw of earlier trials."""
    hierarchy, typical = hierarchy_of(model, family.outcome), learned.typical.reshape(-1, *learned.typical.shape[2:])
    known = {name: values.ravel() for name, values in learned.hyperparameters.items()} | dict(hierarchy.fixed(model))
    # The treatment is new, so its rates have a flat prior and not the earlier trials'. Only psi carries over.
    if association := hierarchy.share_terms.get("psi"):
        p, q = (arm.rates(rng, len(typical)).clip(_EDGE, 1 - _EDGE) for arm in (treated, control))
        psi = association.draw(rng, known, {}, p.shape)
        shares = np.transpose(plackett_cells(p, 1 - p, q, 1 - q, psi)[0])
    else:
        shares = draw_shares(model, treated, control, len(typical), rng)[:, model.structure.strata.span]
    return shares, family.value(hierarchy.draw_points(rng, known, typical, shares))


def draw_shares(
    model: Model, treated: Arm, control: Arm, size: int, rng: np.random.Generator
) -> Float[np.ndarray, "draw stratum"]:
    """The posterior of the four shares under the model's Dirichlet prior, by importance resampling."""
    if model.one_sided and control.positive:
        raise DataError("The model is one-sided, so no control of the new trial can have S = 1. Pass 0 for them.")
    if model.one_sided and treated.patients is not None:
        prior, none = model.prior.strata, np.zeros(size)
        helped = rng.beta(treated.positive + prior[HELPED], treated.patients - treated.positive + prior[NEVER], size)
        return shares_from_rates(helped, none, none).T
    if model.monotone and treated.patients is None:
        return np.maximum(shares_from_rates(treated.rates(rng, size), control.rates(rng, size), np.zeros(size)), 0).T
    shares, logs = np.empty((4, 0)), np.empty(0)
    for _ in range(_MAX_BATCHES):
        new_shares, new_logs = _propose(model, treated.rates(rng, size), control.rates(rng, size), rng)
        usable = np.isfinite(new_logs)
        shares, logs = np.hstack([shares, new_shares[:, usable]]), np.append(logs, new_logs[usable])
        weights = np.exp(logs - logs.max(initial=-np.inf))
        effective = weights.sum() ** 2 / max((weights**2).sum(), 1)
        if effective >= size / 2:
            break
    if effective < min(_FEWEST_EFFECTIVE, size / 4):
        cause = "monotonicity: S = 1 is clearly rarer under treatment" if model.monotone else "the prior on the strata"
        wider = "Model(random_effects=True)" if model.random_effects else "Model()"
        raise DataError(f"The new trial's surrogate counts contradict {cause}. Predict from a posterior under {wider}.")
    picks = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(size) + rng.random()) / size)
    return shares[:, rng.permutation(picks.clip(max=len(weights) - 1))].T


def _propose(
    model: Model, treated: np.ndarray, control: np.ndarray, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "stratum draw"], Float[np.ndarray, " draw"]]:
    """Proposes the strata's shares that give these surrogate rates, with their log importance weights."""
    concentration = np.array(model.prior.strata)
    with np.errstate(divide="ignore", invalid="ignore"):
        if model.monotone:
            shares = shares_from_rates(treated, control, np.zeros(1))
            return shares, np.asarray(log_dirichlet(concentration[:HARMED], np.log(shares[:HARMED])))
        # As `harmed` runs over its range, the rarer of helped and harmed grows from 0 and the rarer of always
        # and never shrinks to 0. A beta proposal as steep as the prior at both ends keeps the weights bounded,
        # also where the two of a pair vanish together.
        low, high = harmed_range(treated, control)
        gain, lean = treated - control, treated + control - 1
        always, helped, never, harmed = concentration
        a = np.minimum(np.where(gain > 0, harmed, helped), max(helped + harmed - 1, MIN_CONCENTRATION))
        b = np.minimum(np.where(lean > 0, never, always), max(always + never - 1, MIN_CONCENTRATION))
        parts = rng.standard_gamma([a, b])
        position, rest = parts / parts.sum(axis=0)
        excess = np.maximum([lean, gain, -lean, -gain], 0)
        shares = excess + (high - low) * np.array([rest, position, rest, position])
        proposal = (a - 1) * np.log(position) + (b - 1) * np.log(rest) - scipy.special.betaln(a, b)
        return shares, log_dirichlet(concentration, np.log(shares)) + np.log(high - low) - proposal


class GroupMeans(NamedTuple):
    """For the patients of each arm and value of the surrogate, their share of that arm and their mean endpoint."""

    shares: Float[np.ndarray, "z s draw"]
    means: Float[np.ndarray, "z s draw"]


def group_means(
    strata: Strata, shares: Float[np.ndarray, "draw stratum"], delta: Float[np.ndarray, "draw z stratum"]
) -> GroupMeans:
    """The groups that a trial can observe, from its strata's shares and mean endpoints."""
    # The cells of Y = 1 are each group's share times its mean, whatever the endpoint.
    totals, sizes = (
        np.reshape(mixture(shares.T, values.transpose(1, 2, 0), strata), (2, 2, 2, -1))[:, :, 1]
        for values in (delta, np.ones_like(delta))
    )
    return GroupMeans(sizes, totals / np.maximum(sizes, 1e-300))


def outcome_effects(
    strata: Strata, shares: Float[np.ndarray, "draw stratum"], delta: Float[np.ndarray, "draw z stratum"]
) -> tuple[Float[np.ndarray, " draw"], Float[np.ndarray, "end draw"]]:
    """The effect on the endpoint, and its least and greatest value over every `harmed` share with the same rates."""
    ace = effect(delta, "difference").T
    mean = (shares.T * ace).sum(axis=0)
    if HARMED not in strata:
        return mean, np.stack([mean, mean])
    treated, control = shares[:, ALWAYS] + shares[:, HELPED], shares[:, ALWAYS] + shares[:, HARMED]
    extremes = (shares_from_rates(treated, control, harmed) for harmed in harmed_range(treated, control))
    return mean, np.sort([(extreme * ace).sum(axis=0) for extreme in extremes], axis=0)
