"""The sections of the report on a whole surrogate that hold its results."""

import math

from psjax.analysis.findings import from_message
from psjax.core.display import p_text
from psjax.data.effects import ROLES
from psjax.model.families.family import family_of
from psjax.report.curve.subject import CurveSubject
from psjax.report.curve.summary import PARAMETERS
from psjax.report.document import Fold, Heading, Part, Table, bullets, chances, figures, intervals, texts
from psjax.report.sections import across, data, validation
from psjax.report.sections.across import ESTIMATE
from psjax.report.sections.strata import answers
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import opening
from psjax.surrogate.curve.result import Predictiveness

_CHECKS = {"curvature": "The squared gain", "level": "A trial's level of the surrogate"}


def estimand(subject: CurveSubject) -> list[Part]:
    """The section that states the estimand by the five attributes of ICH E9(R1)."""
    words = subject.words
    if subject.curve is None:
        return []
    return data.estimand_table(
        f"Assignment to {words.treatment} against assignment to control.",
        f"The patients of these trials who would gain a given amount on {words.surrogate}, for each amount in turn.",
        f"{opening(words.outcome)}, in which {words.family.better} is better.",
        f"The change in {words.surrogate}, by the principal stratum strategy. A stratum is defined by the values that "
        "a patient would have under each assignment, so no patient's stratum is observed.",
        f"The difference in {subject.quantity('outcome')} within the stratum, as a straight line in its gain.",
    )


def curve(subject: CurveSubject) -> list[Part]:
    """The section on the predictiveness curve: its parameters, the three answers, and the checks of its shape."""
    if (fitted := subject.curve) is None:
        return []
    words, table = subject.words, fitted.summary()
    caption = f"The curve, in which a benefit is positive. The slope is {subject.slope_in_words}"
    left_out = [note for note in fitted.trial_level.effects.notes if note not in subject.effects.notes]
    return [
        f"In patients who gain some amount on {words.surrogate}, the effect of {words.treatment} on "
        f"{words.outcome} is taken to be a direct effect plus a slope times that amount. A trial's mean effects then "
        "lie on the same line, so trials of different strengths identify it, whatever confounds the two within "
        "patients.",
        Table("curve", caption, {"Quantity": texts(map(PARAMETERS.get, table.index)), ESTIMATE: intervals(table)}),
        *bullets(
            [*subject.said("slopes_agree", "slopes_differ"), word(from_message(fitted.assumption), words), *left_out]
        ),
        Heading("The questions in full"),
        answers(subject.verdict),
        *_checks(fitted),
        Fold("How many patients improve", [_moved(subject, fitted)]),
    ]


def _checks(fitted: Predictiveness) -> list[Part]:
    table = fitted.checks().dropna()
    columns = {
        "Further term": texts(map(_CHECKS.get, table.index)),
        "Coefficient (95% interval)": intervals(table),
        "Test": figures(table["p_value"], p_text),
    }
    return [Table("curve-checks", "Checks of the straight line, each of which adds one term to it", columns)] * bool(
        len(table)
    )


def _moved(subject: CurveSubject, fitted: Predictiveness) -> Table:
    table = fitted.moved
    caption = (
        f"The shares of patients who do better or worse on {subject.words.surrogate} with {subject.words.treatment}. "
        "They depend on the correlation of a patient's values under the two arms, which no data can show"
    )
    columns = {"Correlation assumed": figures(table.index, "{:g}".format)}
    return Table("moved", caption, columns | {name.capitalize(): chances(shares) for name, shares in table.items()})


def across_trials(subject: CurveSubject) -> list[Part]:
    """The section on the standard trial-level analysis, which is of hazard ratios if a variable is a time."""
    if (meta := subject.meta) is None:
        return []
    said = [word(from_message(each), subject.words) for each in (meta.threshold_effect().reason, *meta.warnings)]
    timed = any(family_of(subject.data, role).timed for role in ROLES)
    return [
        *bullets([*subject.said("two_r_squared", "bses_grade", "paradox_in_new_trial"), *said]),
        *[across.scatter(subject, meta)] * timed,
        *across.line(subject, meta),
    ]


def prediction(subject: CurveSubject) -> list[Part]:
    """The section on how well trials that were left out are predicted, and on the curve's threshold effect."""
    if subject.curve is None:
        return []
    parts = validation.of_line(subject.meta or subject.curve.trial_level, subject.words)
    if subject.curve.estimable and math.isfinite(subject.curve.threshold_effect().estimate):
        parts += (
            f"For a new trial, in {subject.quantity('surrogate')}: {text}"
            for text in subject.said("trial_threshold_found")
        )
    return parts
