"""Whether the paper's flat prior on the shares, and not the data, gives the effect in `helped` its sign.

That prior expects half of each trial's patients to be moved, one way or the other. Where few are, it fills `helped`
with patients who belong elsewhere, and a surrogate that only foretells the endpoint then seems to cause it.
"""

import numpy as np
import xarray as xr
from jaxtyping import Float

from psjax.bayes.cautions import SAMPLING_WARNINGS
from psjax.core.errors import IdentificationWarning, warn
from psjax.data.cohort import Data, comparing, is_truncated
from psjax.model.families.family import family_of
from psjax.model.prior import Prior
from psjax.model.shares.rates import surrogate_rates
from psjax.model.spec import Model
from psjax.model.strata import CONTROL, HELPED, TREATED

_PULL = 0.1  # in posterior standard deviations, when the prior weight on the moved strata is halved


def warn_about_shares(data: Data, draws: xr.Dataset, model: Model) -> tuple[str, ...]:
    """Warns if an effect's sign is shown only because of the flat prior on the strata's shares."""
    counts = data.counts[comparing(data)]
    if model.one_sided or is_truncated(data):  # the data then fix every share, or `helped` has no effect
        return ()
    if model.random_effects or model.prior.strata != Prior().strata or len(counts) < max(model.min_trials, 2):
        return ()
    ace = draws["ace"].values[..., HELPED].ravel()
    lower, upper = np.quantile(ace, [0.025, 0.975])
    if lower <= 0 <= upper:
        return ()
    # Multiplying a prior by exp(t * f) moves a posterior mean by t times its covariance with f.
    moved = np.log(np.maximum(draws["pi"].values[..., model.structure.strata.moved], 1e-300)).sum(axis=(2, 3)).ravel()
    pull = np.sign(lower) * np.cov(ace, moved)[0, 1] / (2 * ace.std())
    # The check without a prior is for a binary endpoint. For another, the pull alone decides.
    estimate, error = effect_with_fewest_moved(counts) if family_of(data).tabular else (0, np.inf)
    if pull < _PULL or 1.96 * error < np.sign(lower) * estimate <= 1 + error:
        return ()
    note = SAMPLING_WARNINGS.message("flat_prior_decides", model=model)
    warn(note, IdentificationWarning)
    return (note,)


def effect_with_fewest_moved(counts: Float[np.ndarray, "trial z s y"]) -> tuple[float, float]:
    """The effect in `helped` and its standard error if nobody is harmed, by regression across trials with no prior."""
    rates, arms = surrogate_rates(counts, prior=0.5), counts.sum(axis=(2, 3)) + 1
    treated, treated_variance = _at_all_helped(
        counts[:, TREATED, 1], rates[:, [CONTROL, TREATED]], arms[:, [CONTROL, TREATED]]
    )
    control, control_variance = _at_all_helped(
        counts[:, CONTROL, 0], 1 - rates[:, [TREATED, CONTROL]], arms[:, [TREATED, CONTROL]]
    )
    return treated - control, (treated_variance + control_variance) ** 0.5


def _at_all_helped(
    group: Float[np.ndarray, "trial y"], rates: Float[np.ndarray, "trial 2"], arms: Float[np.ndarray, "trial 2"]
) -> tuple[float, float]:
    """P(Y = 1) in a mixed group if all of it were helped, and the variance of that estimate.

    `rates` are those of the group's value of S, in the other arm and in its own. Their ratio is the unmoved part.
    """
    patients, unmoved = group.sum(axis=1), rates[:, 0] / rates[:, 1]
    if not patients.any():
        return 0.5, np.inf
    mean, rate = np.average(unmoved, weights=patients), group[:, 1].sum() / patients.sum()
    seen = (patients * (unmoved - mean) ** 2).sum()
    # Chance differences in the unmoved part would flatten the slope, so they are taken out of its variance.
    noise = unmoved**2 * ((1 - rates) / (rates * arms)).sum(axis=1)
    real = seen - (patients * (1 - patients / patients.sum()) * noise).sum()
    if real <= 0:
        return rate, np.inf
    slope = ((unmoved - mean) * group[:, 1]).sum() / real
    leverage = 1 / patients.sum() - mean * (unmoved - mean) / real
    return rate - slope * mean, (leverage**2 * patients * (rate * (1 - rate) + patients * slope**2 * noise)).sum()
