"""`trial_effects`: each trial's two effects and their covariance, from its patients."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from psjax.core.errors import DataWarning, check_choice, warn
from psjax.data.cohort import Data, arms_of, comparing, design_of, has_whole_surrogate, n_missing
from psjax.data.effects import ROLES, TrialEffects
from psjax.data.origin import Origin, origin_of, spell_call, with_origin
from psjax.data.trials import UNSEEN
from psjax.inference.inputs import as_any_data
from psjax.surrogate.effects.adjustment import adjusted
from psjax.surrogate.effects.comparisons import compare
from psjax.surrogate.effects.covariance import COVARIANCES, arm_covariances
from psjax.surrogate.effects.cox import TIES
from psjax.surrogate.effects.missing import without_overlap
from psjax.surrogate.effects.remarks import Remarks
from psjax.surrogate.effects.scales import Scale, chosen_scales
from psjax.surrogate.effects.table import of_table

_SMALL = 5  # patients with the rarer value in an arm, below which estimates are far from normal


def trial_effects(
    data: Data,
    *,
    scale: str = "difference",
    surrogate_scale: str | None = None,
    at: float | None = None,
    surrogate_at: float | None = None,
    ties: str = "breslow",
    adjust: bool | None = None,
    covariance: str | None = None,
) -> TrialEffects:
    """Each trial's effects on the surrogate and on the endpoint, with their within-trial correlation.

    They compare the arms as randomised. Their covariance comes from each patient's influence function, so it assumes no
    distribution. A trial that gives no finite effect is left out with a warning, and the notes name every trial that
    needed a correction for empty cells or for an arm without events.

    Args:
        data: `Trials` or `Patients`. A missing endpoint is taken to be missing at random given the surrogate, and a
            whole surrogate given the endpoint. Beside another kind of endpoint, lacking a binary surrogate is taken to
            be unrelated to either.
        scale: For a binary endpoint, "difference", "risk_ratio" or "odds_ratio". For a score or a count, "difference"
            or "ratio". For a survival time, those two of survival `at` a time; "rmst"; or Cox's "hazard_ratio".
            Ordered categories are scores, and also have the "odds_ratio" of a proportional odds model.
        surrogate_scale: The same for the surrogate. By default a difference beside a difference, and beside a ratio
            the same ratio or the surrogate's usual one. A time beside an endpoint that is none has its "rmst".
        at: For a survival time, as for `sample`. It serves both variables if both are times.
        surrogate_at: Another time for the surrogate.
        ties: "breslow" or "efron", for a hazard ratio.
        adjust: Whether to adjust for the covariates that were read. The effects stay marginal, and get more precise.
            By default they are adjusted if the surrogate is whole, and not if it is binary.
        covariance: Each trial's "own"; that "pooled" over all trials; or "shrunken", which goes from the pooled one in
            arms of 10 to the trial's own in arms of 40. The last two also keep a trial whose hazard ratio is infinite,
            by Firth's penalty. By default "shrunken" if the surrogate is whole, and "own" if it is binary.

    >>> trial_effects(ps.example_trials(), scale="odds_ratio").outcome_scale
    'log_odds_ratio'
    """
    given = {name: value for name, value in locals().items() if value is not None and name != "data"}
    if isinstance(data, TrialEffects):
        raise TypeError("data are already TrialEffects. Pass them to trial_level.")
    check_choice("ties", ties, TIES)
    origin, data = origin_of(data), as_any_data(data)
    effects = effects_of(data, chosen_scales(data, scale, surrogate_scale, at, surrogate_at), ties, adjust, covariance)
    if ties == TIES[0]:
        del given["ties"]
    call = spell_call("ps.trial_effects", origin.call, **given)
    return with_origin(effects, Origin(origin.call and call, origin.files))


def effects_of(
    data: Data, scales: Sequence[Scale], ties: str = TIES[0], adjust: bool | None = None, covariance: str | None = None
) -> TrialEffects:
    """The effects of checked data on these scales. The other arguments are those of `trial_effects`."""
    adjust = adjusts(data, adjust)
    if covariance is None:
        covariance = "shrunken" if has_whole_surrogate(data) else "own"
    check_choice("covariance", covariance, COVARIANCES)
    remarks = Remarks(list(data.notes))
    if all(scale.family.tabular for scale in scales) and covariance == "own" and not (adjust or arms_of(data)):
        estimates, parts = of_table(data, scales, remarks)
        trials = np.flatnonzero(comparing(data))
        labels, patients = [data.labels[trial] for trial in trials], None
    else:
        comparisons = compare(data, scales, ties, covariance != "own", remarks)
        comparisons = adjusted(comparisons) if adjust else comparisons
        for warning in without_overlap(data):
            warn(warning, DataWarning)
            remarks.notes.append(str(warning))
        if n_missing(data)["surrogate"] and not has_whole_surrogate(data):
            text = "The surrogate's effects are of those who have it: biased, if lacking it goes with the endpoint."
            remarks.notes.append(text)
        parts = arm_covariances(comparisons, scales, covariance, remarks)
        estimates = np.array([[estimate.effect for estimate in each.estimates] for each in comparisons])
        trials, labels = np.array([each.trial for each in comparisons]), [each.label for each in comparisons]
        patients = [each.rows.weight.sum() for each in comparisons] if has_whole_surrogate(data) else None
    notes = remarks.notes + _far_from_normal(data, scales, np.unique(trials))
    if design_of(data):
        notes.append(
            "These effects are adjusted for the covariates." if adjust else "These effects ignore the covariates."
        )
    total = parts.sum(axis=1)
    errors = total.diagonal(axis1=1, axis2=2) ** 0.5
    keywords: dict = scales[0].axis(ROLES[0], True) | scales[1].axis(ROLES[1], has_whole_surrogate(data))
    if labels != [data.labels[trial] for trial in trials]:
        of_controls = np.array([parts[trials == trial, 0].mean(axis=0) for trial in trials])
        keywords |= {"control_id": [data.labels[trial] for trial in trials], "control_covariance": of_controls}
    correlation = (total[:, 0, 1] / errors.prod(axis=1)).clip(-1, 1)
    return TrialEffects(
        estimates[:, 0], estimates[:, 1], errors[:, 0], errors[:, 1], correlation, labels,
        notes=notes, checked=True, patients=patients, **keywords,
    )  # fmt: skip


def adjusts(data: Data, adjust: bool | None) -> bool:
    """Whether effects are to be adjusted for covariates, given what the user asked for."""
    if adjust is None:
        return has_whole_surrogate(data) and bool(design_of(data))
    if not isinstance(adjust, bool | np.bool_):
        raise ValueError(f"adjust is {adjust!r}. Pass True or False. The covariates are named when the data are read.")
    if adjust and not design_of(data):
        raise ValueError("adjust=True needs covariates, and these data have none. Read them with covariates=.")
    return bool(adjust)


def _far_from_normal(data: Data, scales: Sequence[Scale], trials: Int[np.ndarray, " kept"]) -> list[str]:
    """A note if most trials' effects rest on only a few patients with the rarer value of a variable."""
    cells = data.cells[trials]
    by_s, by_y = cells[:, :, :UNSEEN].sum(axis=-1), cells[..., :UNSEEN].sum(axis=2)
    of_surrogate = by_s.min(axis=-1) if scales[0].family.tabular else by_s.sum(axis=-1)
    rarer = np.minimum(of_surrogate, by_y.min(axis=-1) if scales[1].family.tabular else by_y[..., 1])
    if 2 * (small := int((rarer.min(axis=1) < _SMALL).sum())) <= len(cells):
        return []
    which = " with the rarer value of a variable" if scales[0].family.tabular else ", or that few events"
    return [
        f"In {small:,} of the trials an arm has under {_SMALL} patients{which}. Their "
        "estimates are far from normal, so their intervals and any trial-level model are rough."
    ]
