"""The plan for a whole surrogate: the predictiveness curve, beside the standard analysis at both levels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from psjax.analysis import endpoints
from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, Finding, found, from_message
from psjax.analysis.level import level_of
from psjax.analysis.plan import Plan
from psjax.analysis.questions.across import for_assessors
from psjax.analysis.questions.borderline import with_prediction
from psjax.analysis.questions.curve import CurveBasis, decide, in_doubt, unanswered
from psjax.analysis.running.parts import across_trials, if_possible, validated
from psjax.analysis.store import Step, Steps, Store
from psjax.data.cohort import Data, n_missing
from psjax.data.effects import ROLES, TrialEffects
from psjax.model.families.family import family_of
from psjax.surrogate.association.driver import association
from psjax.surrogate.curve.driver import curve_effects, curve_of
from psjax.surrogate.curve.result import Predictiveness
from psjax.surrogate.effects.driver import effects_of
from psjax.surrogate.effects.missing import without_overlap
from psjax.surrogate.effects.scales import Scale
from psjax.surrogate.proportion.driver import proportion_explained
from psjax.surrogate.proportion.result import ProportionExplained
from psjax.surrogate.trial_level.fitting import trial_level
from psjax.surrogate.trial_level.inference.quantities import FEWEST
from psjax.surrogate.trial_level.result import TrialLevel


def _steps(data: Data, options: Options) -> Steps:
    families = [family_of(data, role) for role in ROLES]
    timed = any(family.timed for family in families)

    def curve(parts: Store) -> Predictiveness | None:
        effects = parts["differences"]
        return (
            curve_of(data, trial_level(effects, draws=options.draws, seed=options.seed))
            if len(effects) >= FEWEST
            else None
        )

    def conventional_effects(parts: Store) -> TrialEffects:
        scales = [Scale(family, family.usual_scale if family.timed else "difference") for family in families]
        return effects_of(data, scales) if timed else parts["differences"]

    def conventional_fit(parts: Store) -> TrialLevel | None:
        if not timed:
            return parts["curve"] and validated(parts["curve"].trial_level)
        effects = parts["effects"]
        return across_trials(effects, options.seed, draws=options.draws) if len(effects) >= FEWEST else None

    def proportion(parts: Store) -> ProportionExplained | None:
        return if_possible(proportion_explained, data) if len(parts["differences"]) < FEWEST else None

    return {
        "differences": Step(lambda _: curve_effects(data), "inside"),
        "curve": Step(curve, "first"),
        "association": Step(lambda _: if_possible(association, data), "first"),
        "proportion_explained": Step(proportion, "first"),
        "effects": Step(conventional_effects, "first"),
        "trial_level": Step(conventional_fit, "first"),
    }


def _basis(evidence: Evidence) -> CurveBasis | None:
    curve = evidence.store["curve"]
    return curve and CurveBasis(curve, evidence.options.margin, evidence.trial_level)


def _decide(evidence: Evidence) -> Decision:
    if basis := _basis(evidence):
        return decide(basis)
    return unanswered(found("too_few_for_a_curve", n_trials=len(evidence.store["differences"])))


def _two_levels(evidence: Evidence) -> Iterator[Finding]:
    """The standard analysis: the association within patients, and both trial-level R-squareds."""
    if link := evidence.association:
        yield found("association_within_patients", measure=link.measure, **link.summary().loc[link.measure].to_dict())
    if meta := evidence.trial_level:
        yield from_message(meta.two_r_squared)


def _two_slopes(evidence: Evidence) -> Iterator[Finding]:
    """Compares the slope across trials with that within them, which has other biases."""
    if (basis := _basis(evidence)) and basis.curve.estimable:
        slope, within = basis.size("slope"), basis.size("within_slope")
        if within["lower"] > slope["upper"] or within["upper"] < slope["lower"]:
            yield found("slopes_differ", **within)
        elif slope["lower"] > 0 and within["lower"] > 0:
            yield found("slopes_agree", **within)
        yield from_message(basis.curve.threshold_effect().reason)


def _of_curve(evidence: Evidence) -> Iterator[Finding]:
    if not (basis := _basis(evidence)):
        return
    curve, said = basis.curve, evidence.decision.headline.code
    meta = evidence.trial_level or curve.trial_level
    if any(basis.signs_of_reversal) and said != "direction_reversed":
        yield found("direction_in_doubt", worsened=basis.signs_of_reversal[0])
    if questions := with_prediction(in_doubt(basis), evidence):
        yield found("borderline", questions=questions, effective=round(basis.effective))
    warnings = [*curve.warnings, *(meta.cross_validate().warnings if meta.can_validate else ())]
    yield from (each for each in map(from_message, warnings) if each.code != "effects_alike" or curve.estimable)
    if curve.estimable and basis.nearest_gain:
        yield found("intercept_extrapolated", gain=basis.nearest_gain)
    if curve.estimable:
        yield from_message(curve.assumption)
        yield from endpoints.default_margin(evidence)


def _of_patients(evidence: Evidence) -> Iterator[Finding]:
    data, effects, link = evidence.trials, evidence.store["differences"], evidence.association
    if any((lacking := n_missing(data)).values()):
        numbers = {f"n_{role}": round(patients) for role, patients in lacking.items()}
        yield found("missing_beside_whole", **numbers)
        yield from map(from_message, without_overlap(data))
    if lost := tuple(np.array(data.labels, object)[~np.isin(data.labels, effects.control_id or effects.labels)]):
        yield found("trials_without_effects", trials=lost)
    yield from map(from_message, link.warnings) if link else [found("no_association")]


def _of_times(evidence: Evidence) -> Iterator[Finding]:
    families: list[Any] = [family for role in ROLES if (family := family_of(evidence.trials, role)).timed]
    for family in families:
        if family.assessed is not None:
            yield found("surrogate_assessed", time=family.assessed, too_early=family.at <= family.assessed)
        if not family.chosen:
            yield found("default_time", time=family.at)
    if families:
        yield found("censoring_within_arms")


def _coding(evidence: Evidence) -> Iterator[Finding]:
    yield found("directions_assumed", directions=tuple(family_of(evidence.trials, role).better for role in ROLES))


PLAN = Plan(
    vocabulary="psjax.report.words.settings:WHOLE_SURROGATE",
    steps=_steps,
    decide=_decide,
    findings=(_two_levels, for_assessors, _two_slopes),
    caveats=(_of_curve, _of_patients, _of_times, _coding),
    level=level_of,
)
