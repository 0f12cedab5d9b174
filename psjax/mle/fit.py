"""`fit`: the maximum-likelihood estimate for one set of trials."""

import itertools
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Float

from psjax.core.batching import best_of_groups, take_lanes
from psjax.core.display import OWN_WORDS
from psjax.core.errors import (
    ConvergenceWarning,
    IdentificationError,
    IdentificationWarning,
    Message,
    PsjaxWarning,
    check_choice,
    check_count,
    warn,
)
from psjax.core.runtime import Seed, as_seed, float64
from psjax.data.cohort import Data, design_of, is_truncated, n_comparing, never_seen, trial_sizes
from psjax.data.design import PARTS
from psjax.data.trials import Trials
from psjax.inference.inputs import as_data, effect_strata, only_defined, people
from psjax.inference.tables import additive_form_identifies
from psjax.mle.barrier import lbfgs_maxima
from psjax.mle.patients.search import at_wall, binary_maximum, find_maxima, point_at, tallied_maximum
from psjax.mle.result import FIT_WARNINGS, Fit, saved_averages
from psjax.mle.table.em import em_maxima
from psjax.mle.table.moments import moment_estimate
from psjax.mle.table.optimality import is_converged, pulled_inside, snap
from psjax.mle.table.score import Point, lane_log_likelihood, to_lanes
from psjax.mle.table.search import FULL_STEPS, climb, newton_maxima
from psjax.mle.table.ties import Ties
from psjax.model.arrays import Array
from psjax.model.estimands import standardise
from psjax.model.families.family import family_of
from psjax.model.params import Params, checked_params
from psjax.model.patients.covariates import Slopes
from psjax.model.patients.rank import identified_by
from psjax.model.spec import Model, as_model
from psjax.model.table.likelihood import log_likelihood

_RUNAWAY = 5.0  # on the log-odds, for one standard deviation of a term
_NEAR_BOUNDARY, _SMALL_TRIAL = 0.05, 500  # an outcome probability, and patients
_ENGINES = {"optax": (lbfgs_maxima, 48), "em": (em_maxima, 64), "newton": (newton_maxima, 128)}


def fit(
    trials: Data, model: Model | None = None, *, method: str = "optax", starts: int | None = None, seed: Seed = 0
) -> Fit:
    """The maximum-likelihood estimate of the effects within principal strata.

    It assumes randomisation and homogeneity: within a stratum and arm, the endpoint has the same
    probability in every trial.

    Args:
        trials: `Trials` or `Patients`. With covariates, the effects are standardised to the patients read.
        model: By default the non-monotone model. One with `sigma` > 0 is Bayesian only.
        method: "optax" (L-BFGS in logit space), "newton" (on the probability scale; the fastest) or "em"
            (the paper's, accelerated) for the maximum; "moments" for a closed form, which is noisier. Covariates,
            missing values, a lone arm, an endpoint that is not binary and a one-sided model take "optax" alone.
        starts: How many starting points to follow to a maximum. The likelihood can have several.
        seed: For the starting points.

    Raises:
        IdentificationError: With `sigma` > 0, or too few trials for the model.

    >>> result = fit(ps.example_trials(), Model(), method="newton")
    >>> result.converged, list(result.summary().columns)
    (True, ['estimate', 'lower', 'upper'])
    """
    model, seed = as_model(model), as_seed(seed)
    trials = as_data(trials, model)
    check_choice("method", method, [*_ENGINES, "moments"])
    starts = None if starts is None else check_count("starts", starts)
    if not isinstance(trials, Trials) or model.one_sided:
        return _of_patients(trials, model, method, starts, seed)
    check_estimable(model, len(trials))
    if method == "moments":
        return _by_moments(trials, model, seed)
    engine, default_starts = _ENGINES[method]
    ends = engine(trials.counts, model, starts or default_starts, seed)

    lanes = to_lanes(trials.counts[None])
    values = np.asarray(lane_log_likelihood(ends, lanes))
    best = snap(take_lanes(ends, best_of_groups(values, len(values))), lanes, model)
    if not is_converged(best, lanes, model).all():
        best = _finished(best, lanes, model)
    converged = bool(is_converged(best, lanes, model).all())

    notes = _warn(model, converged, ends.to_params().ace[values >= np.nanmax(values) - 1e-6, : len(model.strata)])
    params = checked_params(Params(best.pi[..., 0].T, best.delta[..., 0]))
    value, notes = float(log_likelihood(params, trials.counts)), notes + _about_intervals(trials, model, params)
    return Fit(trials, model, method, seed, params, value, converged, notes, identified_by=identified_by(trials, model))


def _warn(model: Model, converged: bool, tied: Float[Array, "maximum stratum"], *doubts: str) -> tuple[str, ...]:
    """Issues and returns a fit's warnings, given the principal effects at the likelihood's equally high maxima."""
    notes: list[tuple[str, type[PsjaxWarning]]] = [(doubt, IdentificationWarning) for doubt in doubts]
    if not converged:
        notes.append((FIT_WARNINGS.message("short_of_maximum"), ConvergenceWarning))
    if (loose := np.ptp(tied, axis=0) > 0.05).any():
        strata = tuple(np.array(model.strata)[loose].tolist())
        notes.append((FIT_WARNINGS.message("maximum_not_unique", strata=strata), IdentificationWarning))
    for message, category in notes:
        warn(message, category)
    return tuple(message for message, _ in notes)


def _about_intervals(data: Data, model: Model, params: Params) -> tuple[str, ...]:
    """A note that profile intervals may be too short, for small trials near the boundary. It is kept and not raised."""
    delta = params.delta[:, model.structure.strata.span][:, : len(effect_strata(data, model))]
    near = np.minimum(delta, 1 - delta).min() < _NEAR_BOUNDARY
    small = np.median(trial_sizes(data)) < _SMALL_TRIAL
    return (FIT_WARNINGS.message("intervals_may_be_short"),) if near and small else ()


def _of_patients(data: Data, model: Model, method: str, starts: int | None, seed: int) -> Fit:
    if method != "optax":
        raise ValueError(
            f'method="{method}" is for the paper\'s table and models, and has no form for covariates, missing values, '
            'a lone arm, an endpoint that is not binary or one_sided=True. Use "optax".'
        )
    sources = {} if model.outcomes_differ else identified_by(data, model)
    if "prior" in sources.values() or "covariates" not in sources.values():
        check_estimable(model, n_comparing(data))
    if "prior" in sources.values():
        cause = (
            "a truncated endpoint takes monotonicity and several trials"
            if is_truncated(data)
            else never_seen(data.cells)
        )
        raise IdentificationError(
            f"The {model.describe()} has no estimate, because {cause}. Use sample, whose interval "
            "then shows how little is known."
        )
    maxima, everyone = find_maxima(data, model, starts, seed), people(data)
    with float64():
        highest = (
            end for end, value in zip(maxima.ends, maxima.values, strict=True) if value >= maxima.values[0] - 1e-6
        )
        points = [jax.device_get(point_at(maxima.density, end)) for end in highest]
    family, strata = family_of(data), model.structure.strata
    best, value, converged = (
        binary_maximum(points[0], data, model.structure) if family.tabular else tallied_maximum(maxima, points[0])
    )
    found = [standardise(point, everyone, model) for point in (best, *points[1:])]
    tied = only_defined(np.array([estimands.effects(family) for estimands in found]), data) / everyone.measure.span
    doubts, averages = list(_doubts(data, model, best.slopes, sources)), saved_averages(found[0], best, data)
    if not family.tabular and (far := at_wall(maxima)[: len(effect_strata(data, model))]).any():
        doubts.append(FIT_WARNINGS.message("mean_runs_away", strata=tuple(itertools.compress(model.strata, far))))
    at_mean = family.outcome.points(best.centre, None if best.shape is None else best.shape.transpose(2, 0, 1))
    params = best._replace(centre=family.value(np.moveaxis(at_mean, 0, -1))).to_params(strata)
    notes = _warn(model, converged, tied, *doubts) + (_about_intervals(data, model, params) if family.tabular else ())
    estimate = (checked_params(params, binary=family.tabular), value, converged, notes)
    return Fit(data, model, method, seed, *estimate, identified_by=sources, _averages=averages, _maxima=[maxima])


def _doubts(data: Data, model: Model, slopes: Slopes, sources: dict[str, str]) -> Iterator[str]:
    if "covariates" in sources.values():
        yield Message(additive_form_identifies(OWN_WORDS, model), additive_form_identifies.__name__, {"model": model})
    runaway: list[str] = []
    for part, values in zip(PARTS, slopes, strict=True):
        if values is not None:
            runaway += itertools.compress(getattr(design_of(data), part).names, np.abs(values).max(axis=0) > _RUNAWAY)
    if runaway:
        yield FIT_WARNINGS.message("slopes_run_away", covariates=tuple(dict.fromkeys(runaway)))


def _by_moments(trials: Trials, model: Model, seed: int) -> Fit:
    estimate, projected = moment_estimate(trials.counts, model)
    notes: tuple[str, ...] = ()
    if projected:
        notes = (FIT_WARNINGS.message("moments_projected", parameters=tuple(projected)),)
        warn(notes[0])
    value = float(log_likelihood(estimate, trials.counts))
    notes += _about_intervals(trials, model, estimate)
    return Fit(trials, model, "moments", seed, checked_params(estimate), value, True, notes, bool(projected))


def _finished(point: Point, lanes: np.ndarray, model: Model) -> Point:
    """Refines an optimiser's result by Newton steps, and keeps them unless they lower the likelihood."""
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
