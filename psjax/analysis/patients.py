"""The findings and caveats that covariates, missing values, a single trial and a rare endpoint bring."""

import math
from collections.abc import Iterator

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, by_stratum, found
from psjax.analysis.tipping import tipping_table
from psjax.checks.goodness import FIT_LEVEL
from psjax.checks.sensitivity import MISSING
from psjax.data.cohort import Cohort, design_of, n_missing
from psjax.inference.tables import ratio_scale
from psjax.model.families.family import family_of
from psjax.model.strata import CONTROL
from psjax.surrogate.tipping import sign_conclusions


def about_effects(evidence: Evidence) -> Iterator[Finding]:
    """The effects as ratios, the covariates that they are standardised over, and what identifies each."""
    posterior = evidence.posterior
    if scale := ratio_scale(evidence.trials):
        yield found("effect_ratios", scale=scale, **by_stratum(posterior.summary(scale=scale)))
    if design := design_of(evidence.trials):
        yield found("effects_standardised", covariates=tuple(design.levels))
    if sources := posterior.identified_by:
        yield found("what_identifies", model=posterior.model, strata=tuple(sources), sources=tuple(sources.values()))


def about_patients(evidence: Evidence) -> Iterator[Finding]:
    """The caveats on a one-sided design, on covariates and on missing values, the most serious first."""
    data = evidence.trials
    primary = evidence.primary
    if not primary.model.one_sided and not data.cells[:, CONTROL, 1].any():
        yield found("may_be_one_sided")
    if not isinstance(data, Cohort):
        return
    table = primary.weakness.check.by_covariate
    if table is not None and (poor := table["adjusted_p_value"] < FIT_LEVEL).any():
        yield found("covariates_fit_badly", covariates=tuple(table.index[poor]))
    if data.design and primary.model.random_effects:
        yield found("scales_not_varied")
    if not family_of(data).tabular:  # it has no table, and its own rules for what is missing
        return
    if any((lacking := n_missing(data)).values()):
        yield found("missing_at_random", n_surrogate=round(lacking["surrogate"]), n_outcome=round(lacking["outcome"]))
    for parameter, variable in MISSING.items():
        if parameter in evidence.sensitivity:
            yield from _signs(evidence, parameter)
        elif lacking[variable]:
            yield found("missing_in_whole_groups", variable=variable)
    yield found("table_beside", n_trials=len(evidence.table), adjusted=bool(data.design))


def _signs(evidence: Evidence, parameter: str) -> Iterator[Finding]:
    """The effects whose interval comes to cover zero, or to exclude it, when values are not missing at random."""
    curve = evidence.sensitivity[parameter]
    table = tipping_table(evidence, parameter)
    rows = {stratum: table.loc[conclusion] for stratum, conclusion in sign_conclusions(curve.model).items()}
    changing = {stratum: row for stratum, row in rows.items() if not math.isnan(row["tipping_point"])}
    for stratum, (holds, point) in changing.items():
        yield found(
            "missing_tipping_point", variable=MISSING[parameter], stratum=stratum, point=float(point), lost=bool(holds)
        )
    if not changing:
        yield found("missing_changes_no_sign", variable=MISSING[parameter], point=float(curve.draws[parameter].max()))
