"""The sections of the report on a whole surrogate that say what was assumed and what was done."""

import math
from collections.abc import Iterator
from typing import Any

from psjax.analysis.findings import THRESHOLD
from psjax.core.display import brief, listing, p_text, percent
from psjax.data.cohort import design_of
from psjax.data.effects import ROLES
from psjax.model.families.family import family_of
from psjax.report.curve.subject import CurveSubject
from psjax.report.document import Part
from psjax.report.sections import assumptions as assumed
from psjax.report.sections.assumptions import NOT_VARIED, RANDOMISED, UNCHECKABLE, Row
from psjax.report.sections.manuscript import methods as described
from psjax.surrogate.curve.result import Predictiveness
from psjax.surrogate.effects.comparisons import SMALL_ARM


def assumptions(subject: CurveSubject) -> list[Part]:
    """The section on assumptions: each with its check and its sensitivity, and then every caveat."""
    return assumed.with_caveats(subject, _rows(subject))


def _rows(subject: CurveSubject) -> Iterator[Row]:
    yield RANDOMISED
    if curve := subject.curve:
        yield from _of_curve(subject, curve)
    if subject.association and subject.association.copula:
        table = subject.association.compare()
        yield (
            "One copula describes the association within patients in every trial and arm.",
            f"Of the four that were fitted, {table.index[0].capitalize()} fits best.",
            f"Among them Kendall's tau runs from {table['estimate'].min():.2f} to {table['estimate'].max():.2f}.",
        )
    if "censoring_within_arms" in subject.caveat_codes:
        yield "Censoring is unrelated to prognosis.", UNCHECKABLE, NOT_VARIED
    if "missing_beside_whole" in subject.caveat_codes:
        yield "Values are missing at random.", "See the caveat on missing values.", NOT_VARIED


def _of_curve(subject: CurveSubject, curve: Predictiveness) -> Iterator[Row]:
    words, point = subject.words, curve.tipping_point()
    tipping = "The slope is not shown to be positive, even if it holds."
    if not math.isnan(point):
        share = percent(point / curve.summary().at["slope", "estimate"])
        tipping = (
            f"The slope would be in doubt if direct effects rose by {brief(point)} for each unit of gain: {share} of "
            "it."
        )
    yield (
        f"A trial's direct effect is unrelated to its effect on {words.surrogate}.",
        f"{UNCHECKABLE} The slope within trials does not need it, but can be confounded.",
        tipping,
    )
    p_values = curve.checks()["p_value"]
    tests = {"curvature": "curvature", "level": f"a trend in the level of {words.surrogate}"}
    found = [f"{tests[name]} has {p_text(p)}" for name, p in p_values.dropna().items()]
    check = (
        f"The test for {', and that for '.join(found)}."
        if found
        else "These trials are too few or too alike to check it."
    )
    yield "The curve is one straight line, with the same slope in every trial.", check, NOT_VARIED
    yield assumed.normal_effects(subject.meta or curve.trial_level)


def methods(subject: CurveSubject) -> list[Part]:
    """The methods section: a paragraph for a manuscript, and the works that it cites."""
    return described.with_references(subject, _sentences(subject))


def _sentences(subject: CurveSubject) -> Iterator[str]:
    words, data = subject.words, subject.data
    families: list[Any] = [family_of(data, role) for role in ROLES]
    yield (
        f"We analysed {described.patients_in_trials(subject)}, and did not cut {words.surrogate} into categories. "
        "Each trial's effects compared the arms as randomised, with their covariance from the patients' influence "
        f"functions. Where an arm had under {SMALL_ARM} patients, that covariance was shrunk toward the one pooled "
        "over trials."
    )
    if any(family.timed for family in families):
        yield (
            "Hazard ratios were Cox's, with Breslow's ties, and with Firth's penalty where they would be infinite. "
            "Restricted means and survival probabilities came from the Kaplan-Meier curves."
        )
    if design := design_of(data):  # type: ignore[arg-type]
        yield (
            f"Effects were adjusted for {listing(design.levels, len(design.levels))} by augmentation (Tsiatis et al., "
            "2008)."
        )
    if subject.effects.control_id:
        yield "Comparisons that shared a control arm kept their covariance, and were left out together."
    yield from described.association(subject)
    yield from described.side_by_side(subject)
    if meta := subject.meta:
        yield from described.across_trials(subject, meta)
        yield "The conventional R-squared came from a regression of the trials' estimates, weighted by size."
    if subject.curve:
        yield (
            "A linear causal effect predictiveness curve (Gilbert and Hudgens, 2008) was read from that model for the "
            f"differences in {subject.quantity('surrogate')} and in {subject.quantity('outcome')}, assuming that a "
            f"trial's direct effect is unrelated to its effect on {words.surrogate}. An effect within "
            f"{brief(subject.options.margin)} of zero counted as negligible, and an answer took a posterior "
            f"probability of {THRESHOLD}."
        )
