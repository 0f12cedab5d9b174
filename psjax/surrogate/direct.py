"""What the robust model says of direct effects: the range of doses, the share by other routes, and outlying trials.

A trial's *dose* is its effect on the surrogate, as a risk difference.
"""

import numpy as np
from jaxtyping import Float

from psjax.bayes.posterior import Posterior, estimands_of, hierarchy_in, parameters_of
from psjax.data.cohort import comparing
from psjax.model.families.family import family_of
from psjax.model.routes import Routes
from psjax.model.strata import CONTROL, TREATED

OUTLYING = 3
"""An outlier's own direct effect is over this many times the root mean square of the other trials'."""


def dose_range(posterior: Posterior) -> tuple[float, float]:
    """The weakest and the strongest treatment's effect on the surrogate, as posterior medians."""
    gains = np.median(posterior.draws["ace_surrogate"].values, axis=(0, 1))[comparing(posterior.trials)]
    return (float(gains.min()), float(gains.max())) if len(gains) else (0.0, 0.0)


def share_by_other_routes(posterior: Posterior) -> tuple[Float[np.ndarray, " draw"], Float[np.ndarray, " draw"]]:
    """Draws of a typical trial's overall effect, and of the share of it that does not go through the surrogate."""
    routes = Routes(estimands_of(posterior), family_of(posterior.trials), posterior.model.structure.strata)
    through = (routes.estimands.share * posterior.draws["ace_beyond_direct"].values)[..., routes.strata.moved]
    overall = routes.overall()
    return overall.ravel(), 1 - (through.sum(axis=-1) / overall).ravel()


def outlier_chances(posterior: Posterior) -> Float[np.ndarray, " trial"]:
    """The posterior probability that each trial's own direct effect is an outlier among the others'."""
    squares = _unexplained_effects(posterior) ** 2
    of_others = (squares.sum(axis=1, keepdims=True) - squares) / max(squares.shape[1] - 1, 1)
    return (squares > OUTLYING**2 * of_others).mean(axis=0) * (squares.shape[1] > 2)


def _unexplained_effects(posterior: Posterior) -> Float[np.ndarray, "draw trial"]:
    """Draws of the part of each trial's effect, on the predictor's scale, that its strata and dose do not explain.

    It is the mean over the patients whose effect is all direct, so it holds their strata's own departures too. Under
    exclusion it is the mean over the other patients.
    """
    parameters, hierarchy = parameters_of(posterior), hierarchy_in(posterior)
    known = {name: values[..., None] for name, values in (parameters.hyperparameters or {}).items()}
    predictor = hierarchy.outcome.predictor
    departures = np.asarray(predictor(parameters.trial_means) - predictor(parameters.centre)[:, :, None])
    strata = hierarchy.structure.strata
    places = strata.moved if posterior.model.exclusion else strata.unmoved
    between_arms = departures[..., TREATED, places] - departures[..., CONTROL, places]
    in_trial = np.average(between_arms, axis=-1, weights=parameters.pi[..., places] + 1e-12)
    by_dose = known["dose"] * hierarchy.centred_features(known, parameters.pi)["gain"]
    return (in_trial - by_dose).reshape(-1, len(posterior.trials))
