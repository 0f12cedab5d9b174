"""Where the criteria change along the sensitivity curves."""

import math
from collections.abc import Iterator

import pandas as pd

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD, Finding, found
from psjax.surrogate.tipping import criteria_curve, tipping_points


def criteria_table(evidence: Evidence, parameter: str) -> pd.DataFrame:
    """The surrogacy criteria at each value of the parameter that a sensitivity curve varies."""
    criteria, _ = criteria_curve(evidence.sensitivity[parameter], evidence.options.margin, THRESHOLD)
    return criteria


def tipping_table(evidence: Evidence, parameter: str) -> pd.DataFrame:
    """For each criterion, whether it `holds` where a sensitivity curve starts, and its `tipping_point`."""
    return tipping_points(evidence.sensitivity[parameter], margin=evidence.options.margin, threshold=THRESHOLD)


def tipping_caveats(evidence: Evidence) -> Iterator[Finding]:
    """Each criterion of the chosen model that another prior, or trials that differ, would change."""
    for parameter in ("harmed", "sigma"):
        if evidence.sensitivity[parameter].model.monotone == evidence.main.model.monotone:
            yield from _changes(evidence, parameter)


def _changes(evidence: Evidence, parameter: str) -> Iterator[Finding]:
    # The curve in sigma need not start from the verdict's model: it has the hierarchical model's outcome prior,
    # and the Gibbs sampler's starts above zero.
    other_prior = parameter == "sigma" and evidence.models["hierarchical"].model.outcome_prior == "logit_uniform"
    least_sigma = float(evidence.sensitivity["sigma"].draws["sigma"].min()) if parameter == "sigma" else 0
    for criterion, holds_at_start, point in tipping_table(evidence, parameter).itertuples():
        holds = bool(getattr(evidence.main.surrogacy, criterion) >= THRESHOLD)
        lost_at_start = holds and not holds_at_start
        if lost_at_start and other_prior:
            yield found("lost_under_log_odds_prior", criterion=criterion)
        elif lost_at_start and least_sigma > 0:
            yield found("tipping_point", parameter=parameter, point=least_sigma, criterion=criterion, lost=True)
        elif holds == holds_at_start and not math.isnan(point):
            yield found("tipping_point", parameter=parameter, point=float(point), criterion=criterion, lost=holds)
