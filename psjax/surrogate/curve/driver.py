"""`predictiveness`: estimates the causal effect predictiveness curve from the patients of several trials."""

from psjax.core.errors import DataWarning, warn
from psjax.core.runtime import Seed
from psjax.data.cohort import Data
from psjax.data.effects import ROLES, TrialEffects
from psjax.inference.inputs import as_any_data
from psjax.model.families.family import family_of, with_families
from psjax.storage import versions
from psjax.surrogate.association.pairs import complete_rows
from psjax.surrogate.association.residuals import within_arms
from psjax.surrogate.curve.moved import shares_moved, trial_levels
from psjax.surrogate.curve.result import Predictiveness
from psjax.surrogate.effects.driver import adjusts, effects_of
from psjax.surrogate.effects.scales import Scale, at_times
from psjax.surrogate.trial_level.fitting import trial_level
from psjax.surrogate.trial_level.result import TrialLevel


def predictiveness(
    patients: Data,
    *,
    at: float | None = None,
    scale: str | None = None,
    surrogate_at: float | None = None,
    adjust: bool | None = None,
    method: str = "bayes",
    draws: int | None = None,
    seed: Seed = 0,
) -> Predictiveness:
    """The effect of treatment on the endpoint, as a line in how much it improves a patient's surrogate.

    The principal stratum of a whole surrogate is its pair of values under the two arms, and this is a linear causal
    effect predictiveness curve over those strata (Gilbert and Hudgens 2008). Its mean in a trial depends only on that
    trial's mean effect on the surrogate, so the trials identify it, however the two variables are confounded.

    It assumes that a trial's own direct effect is unrelated to its effect on the surrogate. No data can check that.

    Args:
        patients: Three trials or more, with any surrogate and endpoint. Categories count by their scores, a count by
            its rate, and a time by its restricted mean.
        at: The horizon of the restricted means. By default three quarters of the events have happened by then.
        scale: For an endpoint that is a time, "rmst", or "survival" for the chance of being event-free `at` that time.
        surrogate_at: Another horizon for the surrogate.
        adjust: As for `trial_effects`.
        method, draws, seed: As for `trial_level`.

    Raises:
        IdentificationError: With fewer than three trials.

    >>> curve = predictiveness(ps.example_patients("marker"))
    >>> bool(curve.summary().loc["slope", "lower"] > 0)
    True
    """
    if isinstance(patients, TrialEffects):
        raise TypeError("predictiveness takes patients. For a table of effects, read the line of trial_level.")
    data = on_curve_scales(as_any_data(patients), at, scale, surrogate_at)
    curve = curve_of(data, trial_level(curve_effects(data, adjust), method=method, draws=draws, seed=seed), adjust)
    for warning in curve.warnings[len(curve.trial_level.warnings) :]:
        warn(warning, DataWarning)
    return curve


def on_curve_scales(data: Data, at: float | None, scale: str | None, surrogate_at: float | None) -> Data:
    """A copy of the patients whose survival times are compared at these horizons, and on this scale."""
    return with_families(data, *at_times(family_of(data, "surrogate"), family_of(data), at, surrogate_at, None, scale))


def curve_effects(data: Data, adjust: bool | None = None) -> TrialEffects:
    """Each trial's differences in the quantities that the data's two families compare."""
    return effects_of(data, [Scale(family_of(data, role)) for role in ROLES], adjust=adjust, covariance="shrunken")


def curve_of(data: Data, meta: TrialLevel, adjust: bool | None = None) -> Predictiveness:
    """The predictiveness curve of the patients, given the trial-level fit to their `curve_effects`."""
    rows = complete_rows(data)
    residuals = within_arms(data, rows)
    slope = (within_arms(data, rows, adjust=True) if adjusts(data, adjust) else residuals).slope()
    spread = float(residuals.covariance[0, 0] ** 0.5)
    return Predictiveness(
        data, meta, tuple(slope), spread, trial_levels(data, meta.effects), shares_moved(data), versions()
    )
