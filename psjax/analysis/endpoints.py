"""The caveats that an endpoint which is not binary brings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, found
from psjax.data.cohort import Data, comparing, design_of, labels_where, n_missing, records_of
from psjax.data.trials import UNSEEN
from psjax.inference.inputs import followed_trials
from psjax.model.families.family import family_of
from psjax.model.families.tallies import moments_of
from psjax.reading.endpoints.assessment import immortal_time

_LEVEL = 0.01


def follow_up(evidence: Evidence) -> Iterator[Finding]:
    """Checks an analysis of survival times, and gives each caveat that applies.

    They concern immortal time, short follow-up, censoring, and a time of comparison that the user did not choose.
    """
    data = evidence.trials
    endpoint: Any = family_of(data)
    if not endpoint.timed:
        return
    if endpoint.assessed is not None:
        yield found("surrogate_assessed", time=endpoint.assessed, too_early=endpoint.at <= endpoint.assessed)
    elif immortal_time(records_of(data)):
        yield found("immortal_time")
    if short := labels_where(data, comparing(data) & ~followed_trials(data)):
        yield found("trials_end_sooner", trials=short, time=endpoint.at)
    if not endpoint.chosen:
        yield found("default_time", time=endpoint.at)
    yield found("censoring_assumed")


def default_margin(evidence: Evidence) -> Iterator[Finding]:
    """States that the margin is a default, where that default comes from the data."""
    family = family_of(evidence.trials)
    if not family.tabular and evidence.options.margin == family.margin:
        yield found("default_margin", margin=family.margin, rule=family.margin_rule)


def without_table(evidence: Evidence) -> Iterator[Finding]:
    """States how missing values were treated, and what was left out, for an endpoint that has no table of counts."""
    data = evidence.trials
    if family_of(data).tabular:
        return
    if any((lacking := n_missing(data)).values()):
        numbers = {"n_surrogate": round(lacking["surrogate"]), "n_outcome": round(lacking["outcome"])}
        if lacking["surrogate"] and not family_of(data).timed:
            yield found("missing_unrelated_to_endpoint", contradicted=_differ_without_surrogate(data), **numbers)
        else:
            yield found("missing_at_random", **numbers)
        yield found("missing_not_varied")
    yield found("no_table_beside", adjusted=bool(evidence.cross_validation and design_of(data)))


def _differ_without_surrogate(data: Data) -> bool:
    """Whether, within trials, the patients of an arm who lack S have another mean than those who have it."""
    known, means, variance, _ = moments_of(data)
    patients = data.cells[:, :, :UNSEEN].sum(axis=-1) + 1e-300
    parts = patients / patients.sum(axis=-1, keepdims=True)
    gap = means[..., UNSEEN] - (parts * means[..., :UNSEEN]).sum(axis=-1)
    noise = variance / (known + 1e-300)
    weight = (known[..., UNSEEN] > 0) / (noise[..., UNSEEN] + (parts**2 * noise[..., :UNSEEN]).sum(axis=-1))
    z = (weight * gap).sum(axis=0) / np.sqrt(weight.sum(axis=0) + 1e-300)
    return bool(4 * scipy.special.ndtr(-abs(z).max()) < _LEVEL)
