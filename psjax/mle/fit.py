"""`fit`: the maximum-likelihood estimate for one set of trials."""

import numpy as np

from psjax.batching import best_of_groups, take_lanes
from psjax.data.trials import Trials
from psjax.errors import (
    ConvergenceWarning,
    IdentificationError,
    IdentificationWarning,
    PsjaxWarning,
    check_choice,
    check_count,
    warn,
)
from psjax.mle.barrier import lbfgs_maxima
from psjax.mle.result import FIT_WARNINGS, Fit
from psjax.mle.table.em import em_maxima
from psjax.mle.table.moments import moment_estimate
from psjax.mle.table.optimality import is_converged, pulled_inside, snap
from psjax.mle.table.score import Point, lane_log_likelihood, to_lanes
from psjax.mle.table.search import FULL_STEPS, climb, newton_maxima
from psjax.mle.table.ties import Ties
from psjax.model.likelihood import log_likelihood
from psjax.model.params import Params, checked_params
from psjax.model.spec import Model, as_model
from psjax.pytrees import as_trials
from psjax.runtime import Seed, as_seed

_ENGINES = {"optax": (lbfgs_maxima, 48), "em": (em_maxima, 64), "newton": (newton_maxima, 128)}


def fit(
    trials: Trials, model: Model | None = None, *, method: str = "optax", starts: int | None = None, seed: Seed = 0
) -> Fit:
    """The maximum-likelihood estimate of the effects within principal strata.

    It assumes randomisation and homogeneity: within a stratum and arm, the endpoint has the same
    probability in every trial.

    Args:
        trials: The data.
        model: By default the non-monotone model. One with `sigma` > 0 is Bayesian only.
        method: "optax" (L-BFGS in logit space), "newton" (on the probability scale; the fastest) or "em"
            (the paper's, accelerated) for the maximum; "moments" for a closed form, which is noisier.
        starts: How many starting points to follow to a maximum. The likelihood can have several.
        seed: For the starting points.

    Raises:
        IdentificationError: With `sigma` > 0, or too few trials for the model.

    >>> result = fit(ps.example_trials(), Model(), method="newton")
    >>> result.converged, list(result.summary().columns)
    (True, ['estimate', 'lower', 'upper'])
    """
    trials = as_trials(trials)
    model, seed = as_model(model), as_seed(seed)
    check_choice("method", method, [*_ENGINES, "moments"])
    check_estimable(model, len(trials))
    if method == "moments":
        return _by_moments(trials, model, seed)
    engine, default_starts = _ENGINES[method]
    ends = engine(trials.counts, model, default_starts if starts is None else check_count("starts", starts), seed)

    lanes = to_lanes(trials.counts[None])
    values = np.asarray(lane_log_likelihood(ends, lanes))
    best = snap(take_lanes(ends, best_of_groups(values, len(values))), lanes, model)
    if not is_converged(best, lanes, model).all():
        best = _finished(best, lanes, model)
    converged = bool(is_converged(best, lanes, model).all())

    notes: list[tuple[str, type[PsjaxWarning]]] = []
    if not converged:
        notes.append((FIT_WARNINGS.message("short_of_maximum"), ConvergenceWarning))
    spread = np.ptp(ends.to_params().ace[values >= np.nanmax(values) - 1e-6, : len(model.strata)], axis=0)
    if (spread > 0.05).any():
        loose = tuple(np.array(model.strata)[spread > 0.05].tolist())
        notes.append((FIT_WARNINGS.message("maximum_not_unique", strata=loose), IdentificationWarning))
    for message, category in notes:
        warn(message, category)
    params = checked_params(Params(best.pi[..., 0].T, best.delta[..., 0]))
    value = float(log_likelihood(params, trials.counts))
    return Fit(trials, model, method, seed, params, value, converged, tuple(message for message, _ in notes))


def _by_moments(trials: Trials, model: Model, seed: int) -> Fit:
    estimate, projected = moment_estimate(trials.counts, model)
    notes: tuple[str, ...] = ()
    if projected:
        notes = (FIT_WARNINGS.message("moments_projected", parameters=tuple(projected)),)
        warn(notes[0])
    value = float(log_likelihood(estimate, trials.counts))
    return Fit(trials, model, "moments", seed, checked_params(estimate), value, True, notes, bool(projected))


def _finished(point: Point, lanes: np.ndarray, model: Model) -> Point:
    """Newton steps from where an engine stalled, kept if they do no harm."""
    ties = Ties.of(model, 1)
    end, value = climb(pulled_inside(point, model, 1e-4), lanes, ties, 4 * FULL_STEPS)
    return snap(ties.apply(end), lanes, model) if value >= lane_log_likelihood(point, lanes) - 1e-9 else point


def check_estimable(model: Model, n_trials: int) -> None:
    """Refuse a model that has no maximum-likelihood estimate with this many trials."""
    if model.random_effects:
        raise IdentificationError(
            "Model(random_effects=True) is Bayesian only: each trial has its own outcome probabilities, so there is "
            "no maximum-likelihood estimate. Use sample, or leave random_effects out."
        )
    if model.hierarchical:
        raise IdentificationError(
            f"The hierarchical model (sigma = {model.sigma:g}) is Bayesian only: each trial has its own "
            "outcome probabilities, so there is no maximum-likelihood estimate. Use sample, or sigma=0."
        )
    if n_trials < model.min_trials:
        raise IdentificationError(
            f"The {model.describe()} needs at least {model.min_trials} trials, and there "
            f"{'is 1' if n_trials == 1 else f'are {n_trials}'}. Add trials, assume more (monotone=True or "
            "exclusion=True), or use bounds, which needs only one."
        )
