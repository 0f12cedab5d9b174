"""The view across trials: the line, its parameters, and the published criteria."""

import pandas as pd

from psjax.analysis.findings import from_message
from psjax.core.display import a, number
from psjax.report.document import Fold, Heading, Part, Picture, Table, bullets, figures, intervals, statements, texts
from psjax.report.sections.across.groups import by_group
from psjax.report.sections.strata import answers
from psjax.report.sections.subject import Subject
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import Setting, opening
from psjax.surrogate.regression import WEIGHTS
from psjax.surrogate.trial_level.criteria import in_words
from psjax.surrogate.trial_level.result import ESTIMATES, TrialLevel

ESTIMATE = "Estimate (95% interval)"
_MOST_PULLING = 5


def section(subject: Subject) -> list[Part]:
    """The section on the trial-level model. For a table of effects, its figure is on the first screen instead."""
    meta = subject.meta
    words = subject.words
    findings = subject.findings("across")
    if meta is None:
        return bullets(findings)
    if subject.evidence is None:
        parts: list[Part] = [*bullets(findings), Heading("The questions in full"), answers(subject.verdict)]
    else:
        said = (word(from_message(text), words) for text in (meta.threshold_effect().reason, *meta.warnings))
        parts = [*bullets(dict.fromkeys([*findings, *said])), scatter(subject, meta)]
    parts += by_group(subject, meta) if meta.groups else bullets([word(from_message(meta.two_r_squared), words)])
    return [*parts, *line(subject, meta)]


def threshold(meta: TrialLevel, words: Setting) -> str:
    """The surrogate threshold effect in a sentence, for the short answer."""
    found, axis = meta.threshold_effect(), meta.effects.axes[0]
    if not found.exists:
        return f"Threshold effect: none. No result on {words.surrogate}, however good, predicts a clear benefit."
    beyond = f"{'over' if axis.sign > 0 else 'under'} {float(axis.shown(found.estimate)):.3g}"
    return (
        f"Threshold effect: {a(f'true {axis.measure}')} {beyond} for {words.surrogate} predicts a benefit on "
        f"{words.outcome}{', by extrapolation' * bool(found.reason.values['extrapolated'])}. A trial's estimate of it "
        "must be better still."
    )


def line(subject: Subject, meta: TrialLevel) -> list[Part]:
    """The tables of the trial-level model, of the conventional regression beside it, and of the published criteria."""
    parameters = _parameters(meta, subject.words)
    return [
        Heading(f"The line{' of the typical group,' * bool(meta.groups)} and the published criteria"),
        parameters,
        *([] if meta.groups else [_conventional(meta)]),
        *_unknown(meta),
        _criteria(meta),
        *_checks(meta, subject.words),
    ]


def scatter(subject: Subject, meta: TrialLevel) -> Picture:
    """The scatter plot of the trials' effects on the endpoint against their effects on the surrogate."""
    rows = meta.summary()
    titles = [subject.heading(axis) for axis in meta.effects.axes]
    caption = "Each circle is a trial. The closer they keep to the line, the better one effect predicts the other."
    alternative = (
        f"Scatter plot of {meta.effects.complete.sum():,} trials. Across: {titles[0]}. Up: {titles[1]}. The "
        f"correlation of the true effects is {in_words(*rows.loc['correlation'])}, and the slope "
        f"{in_words(*rows.loc['slope'])}."
    )
    return Picture("trial_level", (meta,), {"titles": titles}, caption, alternative, 4.3)


def _shown(meta: TrialLevel, words: Setting) -> pd.DataFrame:
    """The trial-level summary with a name in words for each row, and any ratios taken off the log scale."""
    x, y = meta.effects.axes
    table = meta.summary()
    for name, axis in (("mean_surrogate", x), ("mean_outcome", y), ("intercept", y)):
        table.loc[name] = axis.shown(table.loc[name])
    log_x, log_y = (" (log scale)" * axis.is_ratio for axis in (x, y))
    names = {
        "mean_surrogate": f"Mean {x.measure} for {words.surrogate}",
        "mean_outcome": f"Mean {y.measure} for {words.outcome}",
        "sd_surrogate": f"Spread of the true effects on {words.surrogate}{log_x}",
        "sd_outcome": f"Spread of the true effects on {words.outcome}{log_y}",
        "correlation": "Correlation across trials",
        "r2": "R-squared",
        "intercept": f"Intercept, as {a(y.measure)}",
        "slope": f"Slope{log_x or log_y}",
        "residual_sd": f"Spread about the line{log_y}",
    }
    return table.assign(name=table.index.map(names))


def means(meta: TrialLevel, words: Setting) -> Table:
    """The short answer's table for published effects: the two mean effects, R-squared and the slope."""
    rows = _shown(meta, words).loc[["mean_surrogate", "mean_outcome", "r2", "slope"]]
    return Table(
        "overview",
        "The trials' true effects, allowing for sampling error",
        {"Quantity": texts(rows["name"]), ESTIMATE: intervals(rows)},
    )


def _parameters(meta: TrialLevel, words: Setting) -> Table:
    rows = _shown(meta, words)
    caption = f"The trials' true effects, by the bivariate random-effects model. {ESTIMATES[meta.method]}"
    return Table("trial-level", caption, {"Quantity": texts(rows["name"]), ESTIMATE: intervals(rows)})


def _conventional(meta: TrialLevel) -> Table:
    regression = meta.regression
    logged = ", with ratios on the log scale" * any(axis.is_ratio for axis in meta.effects.axes)
    caption = f"The conventional regression of the trials' estimates, weighted {WEIGHTS[regression.weights]}{logged}"
    columns = {"Quantity": texts(("R-squared", "Intercept", "Slope")), ESTIMATE: intervals(regression.summary())}
    return Table("conventional", caption, columns)


def _unknown(meta: TrialLevel) -> list[Part]:
    if (table := meta.by_correlation) is None:
        return []
    axis = meta.effects.axes[0]
    columns = {
        "Correlation within trials": figures(table.index, "{:g}".format),
        "Correlation across trials": intervals(table),
        "Slope": figures(table["slope"], lambda value: number(value, 2)),
        f"Threshold effect, as {a(axis.measure)}": figures(axis.shown(table["threshold"]), "{:.3g}".format),
    }
    caption = "The fit at each value of the unknown correlation within trials"
    return [Fold("If the correlation within trials were known", [Table("within-correlation", caption, columns)])]


def _checks(meta: TrialLevel, words: Setting) -> list[Part]:
    """The tests for small-study effects, and the trials that pull the slope most."""
    tests, influence = meta.small_study_effects(), meta.influence().dropna()
    names = (opening(words.surrogate), opening(words.outcome), f"{opening(words.outcome)}, beyond the line")
    columns = {"Benefit on": texts(names), ESTIMATE: intervals(tests), "p": figures(tests["p_value"], "{:.3f}".format)}
    caption = "Small-study effects, by Egger's regression: the extra benefit for each unit of standard error"
    most = influence.loc[
        influence["slope_shift"].abs().sort_values(ascending=False, kind="stable").index[:_MOST_PULLING]
    ]
    pulls = {
        "Trial": texts(most.index),
        "Pull on the slope, in standard errors": figures(most["slope_shift"], lambda value: number(value, 2)),
        "Benefit beyond the line, in standard deviations": figures(most["residual"], lambda value: number(value, 1)),
    }
    of_group = " of their group alone" * bool(meta.groups)
    tables: list[Part] = [Table("small-studies", caption, columns)] * bool(tests["p_value"].notna().any())
    tables += [Table("influence", f"The trials that pull most on the slope{of_group}", pulls)] * bool(len(most))
    return [Fold("Small-study effects and influential trials", tables)] if tables else []


def _criteria(meta: TrialLevel) -> Table:
    logged = " (log scale)" * meta.effects.axes[1].is_ratio
    rows = {
        row.rule: (row.status.capitalize(), row.figures + logged * (row.Index in ("intercept", "residual")), row.source)
        for row in meta.criteria().itertuples()
    }
    caption = 'Published criteria. One is "not met" only where the data speak against it'
    return statements("published-criteria", caption, ("Criterion", "Status", "Found", "Source"), rows)
