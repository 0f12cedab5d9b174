"""The short answer on a whole surrogate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from psjax.data.effects import ROLES, shown_intervals
from psjax.model.families.family import family_of
from psjax.report.curve.subject import CurveSubject
from psjax.report.document import Picture, Table, intervals, texts
from psjax.report.sections import data
from psjax.report.sections.across import ESTIMATE, threshold
from psjax.report.sections.one_trial import proportion
from psjax.report.short.summary import Body
from psjax.surrogate.trial_level.criteria import in_words

PARAMETERS = {
    "direct": "Direct effect (positive is a benefit)",
    "slope": "Slope across trials",
    "direct_sd": "Standard deviation of the trials' direct effects",
    "within_slope": "Slope within trials",
}


def body(subject: CurveSubject) -> Body:
    """The part of the short answer that is particular to a whole surrogate."""
    shown = " ".join(_key(subject)), _overview(subject), picture(subject)
    meta = subject.meta
    stated = threshold(meta, subject.words) if meta and meta.threshold_effect().exists else ""
    return Body(*shown, beneath=[stated or proportion.briefly(subject)])


def _key(subject: CurveSubject) -> Iterator[str]:
    """The sentences on how to read the numbers."""
    curve, effects = subject.curve, subject.effects
    if curve and curve.estimable:
        yield f"The slope is {subject.slope_in_words}."
        yield subject.words.key(subject.options.margin)
    elif subject.meta:
        yield "A conventional R-squared across trials can be high from sampling error alone."
    if len({family_of(subject.data, role).sign for role in ROLES}) > 1:
        yield "Lower is better for just one of the two variables, so they should be inversely associated."
    if effects.control_id:
        yield f"Each of the {len(effects):,} comparisons of a treated arm with control counts as a trial."


def _overview(subject: CurveSubject) -> Table:
    """The mean effects, both R-squareds across trials, and the slope within trials."""
    rows, meta, effects = {}, subject.meta, subject.effects
    for axis in effects.axes:
        heading = subject.heading(axis)
        if meta:
            rows[f"{heading}, on average"] = axis.shown(meta.summary().loc[f"mean_{axis.role}"])
        else:
            named = (f"{heading}{f', in {label}' * (len(effects) > 1)}" for label in effects.labels)
            rows |= dict(zip(named, shown_intervals(effects, axis).to_numpy(), strict=True))
    if meta:
        rows["Conventional trial-level R-squared of those effects"] = meta.regression.summary().loc["r2"]
        rows["That R-squared, allowing for sampling error"] = meta.summary().loc["r2"]
    if subject.curve and subject.curve.estimable:
        rows[PARAMETERS["within_slope"]] = subject.curve.summary().loc["within_slope"]
    table = pd.DataFrame(np.array(list(rows.values())), columns=["estimate", "lower", "upper"])
    return Table(
        "overview",
        "The effects as randomised (intention to treat), and how they go together"
        if meta
        else "The effects as randomised (intention to treat)",
        {"Quantity": texts(rows), ESTIMATE: intervals(table)},
    )


def picture(subject: CurveSubject) -> Picture:
    """The opening figure: the curve, or with too few trials their effects."""
    if (curve := subject.curve) is None:
        return data.forest(subject, subject.effects, np.arange(len(subject.effects)), "each trial")
    titles, table = subject.curve_titles, curve.summary()
    caption = "Each circle is a trial, and right and up are better. "
    caption += "The dashed line is not fitted to them: it has the slope among the patients within trials."
    if curve.estimable:
        caption += (
            " The solid line is the predictiveness curve. That of a valid surrogate rises, and crosses a gain of zero "
            "inside the grey band of negligible effects."
        )
    else:
        caption += " Chance alone would spread the circles along it, so their pattern is no evidence of surrogacy."
    alternative = (
        f"Scatter plot of {len(curve.levels):,} trials. Across: {titles[0]}. Up: {titles[1]}. The direct effect is "
        f"{in_words(*table.loc['direct'])}, and the slope {in_words(*table.loc['slope'])}."
    )
    keywords = {"titles": titles, "margin": subject.options.margin if curve.estimable else None}
    return Picture("predictiveness", (curve,), keywords, caption, alternative, 4.3)
