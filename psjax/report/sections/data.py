"""The data, from the file's rows to each trial's effects, and the estimand."""

import functools
import itertools
import math

import numpy as np

from psjax.core.display import listing, number
from psjax.data.cohort import Data, has_whole_surrogate, is_truncated, n_missing, without_undefined
from psjax.data.effects import TrialEffects, shown_intervals
from psjax.data.origin import Origin
from psjax.data.quoting import quoted
from psjax.data.trials import UNSEEN
from psjax.report.document import Fold, Part, Picture, Table, amounts, bullets, figures, intervals, statements, texts
from psjax.report.sections.subject import MANY, Subject
from psjax.report.words.settings import ARMS, Setting, opening

_SHOWN = 15
_A_PAGE = 38


def section(subject: Subject) -> list[Part]:
    """The section on the data: what was read, and each trial's intention-to-treat effects."""
    data, parts = subject.data, _as_read(subject)
    if isinstance(data, TrialEffects):
        return [*parts, *_by_trial(subject, data)]
    if (effects := subject.effects) is None:
        parts.append(
            "The trials' own effects are not shown: that needs both arms, and for this endpoint the patients' rows."
        )
    else:
        figure, *folds = _by_trial(subject, effects)
        notes = " ".join(note for note in effects.notes if note not in data.notes)
        parts += [
            figure,
            *[f"On the trials' own effects{', and not those within strata' * bool(subject.evidence)}: {notes}"]
            * bool(notes),
            *folds,
        ]
    return [*parts, Fold("The patients of each trial", _counts(data, subject.words))]


def without_effects(subject: Subject) -> list[Part]:
    """The section on the data, for a report that gives the intention-to-treat effects elsewhere."""
    assert not isinstance(subject.data, TrialEffects)
    return [*_as_read(subject), Fold("The patients of each trial", _counts(subject.data, subject.words))]


def _as_read(subject: Subject) -> list[Part]:
    files, (_, *remarks) = subject.origin.files, subject.data.describe()
    source = f"Read from {listing([quoted(file.name) for file in files], len(files))}: " * bool(files)
    return [source + size(subject), _flow(subject.data, subject.origin, subject.words), *bullets(remarks)]


def size(subject: Subject) -> str:
    """A sentence with the numbers of trials and patients."""
    text = subject.data.describe()[0]
    origin = subject.origin
    if origin.weighted:
        rows = f", from {origin.rows_used:,} rows" if origin.rows_used else ""
        return f"{text.removesuffix('.')} in effect, once weighted for censoring{rows}."
    return text


def _flow(data: Data | TrialEffects, origin: Origin, words: Setting) -> Table:
    steps: dict[str, float] = {}
    if origin.rows_used is not None:
        steps["Rows read"] = origin.rows_read
        steps |= {f"Less the rows {_reason(reason)}": rows for reason, rows in origin.left_out.items()}
        steps["Rows used"] = origin.rows_used
    steps["Trials analysed"] = len(data)
    if not isinstance(data, TrialEffects):
        by_arm = data.cells.sum(axis=(0, 2, 3))
        steps |= {
            "Patients analysed" + ", in effect, once weighted for censoring" * origin.weighted: by_arm.sum(),
            **{f"Assigned to {ARMS[z]}": by_arm[z] for z in (1, 0)},
        }
        steps |= {f"Kept, with {words.noun(role)} missing": n for role, n in n_missing(data).items() if n}
    caption = f"From the {'rows' if origin.rows_used is not None else 'data'} to the analysis"
    return Table("flow", caption, {"Step": texts(steps), "Number": amounts(steps.values())})


def _reason(reason: str) -> str:
    return f"that are {reason}" if reason in ("blank", "censored", "not selected") else reason


def forest(subject: Subject, effects: TrialEffects, rows: np.ndarray, which: str) -> Picture:
    """The forest plot of some trials' two effects. `which` names those trials in its caption."""
    headings = [subject.heading(axis) for axis in effects.axes]
    estimates = (shown_intervals(effects, axis)["estimate"][rows] for axis in effects.axes)
    spans = [
        f"{heading} runs from {shown.min():.2g} to {shown.max():.2g}."
        for heading, shown in zip(headings, estimates, strict=True)
    ]
    caption = f"Both effects in {which}, as randomised, with 95% intervals. A larger square is a more precise trial."
    alternative = f"Forest plot of {which}. {' '.join(spans)}"
    keywords = {"rows": rows, "titles": headings}
    return Picture("forest", (effects,), keywords, caption, alternative, 1.25 + 0.19 * max(len(rows), 2))


def _by_trial(subject: Subject, effects: TrialEffects) -> list[Part]:
    headings = [subject.heading(axis) for axis in effects.axes]
    n = len(effects)
    surrogate, outcome = (shown_intervals(effects, axis) for axis in effects.axes)
    columns = {
        "Trial": texts(effects.labels),
        **({"Group": texts(effects.groups)} if effects.groups else {}),
        headings[0]: intervals(surrogate, alike=True),
        headings[1] + " (endpoint)" * (headings[0] == headings[1]): intervals(outcome, alike=True),
        "Correlation of the two estimates": figures(effects.correlation, lambda value: number(value, 2)),
    }
    table = Table("trials", "Each trial's effects, treatment against control, with 95% intervals", columns)

    plot = functools.partial(forest, subject, effects)
    if n <= MANY:
        return [plot(np.arange(n), "each trial" if n > 1 else "the trial"), Fold("Those effects as numbers", [table])]
    precise = np.sort(np.argsort(np.where(effects.complete, effects.outcome_se, np.inf), kind="stable")[:_SHOWN])
    pages = np.array_split(np.arange(n), math.ceil(n / _A_PAGE))
    every = [plot(rows, f"trials {rows[0] + 1} to {rows[-1] + 1} of {n:,}") for rows in pages]
    return [
        plot(precise, f"the {_SHOWN} most precise of the {n:,} trials"),
        Fold(f"All {n:,} trials", list(every)),
        Fold("Those effects as numbers", [table]),
    ]


def _counts(data: Data, words: Setting) -> list[Part]:
    """The table of patients by their surrogate and endpoint, with a row for each trial and arm."""
    cells = data.cells.reshape(-1, 3, 3)
    states = {1: "yes", 0: "no", UNSEEN: "missing"}
    columns = {"Trial": texts(np.repeat(np.array(data.labels, object), 2)), "Arm": texts(ARMS * len(data))}
    if has_whole_surrogate(data):
        caption = "Patients by trial and arm"
        groups = {"Patients": cells.sum(axis=(1, 2)), f"With {words.surrogate} missing": cells[:, UNSEEN].sum(axis=-1)}
        groups[f"With {words.outcome} missing"] = cells[..., UNSEEN].sum(axis=-1)
    elif not words.family.tabular:
        caption = f"Patients by {words.positive}, yes or no"
        groups = {state.capitalize(): cells[:, s].sum(axis=-1) for s, state in states.items()}
        groups[f"Of all, with {words.outcome} missing"] = without_undefined(data)[..., UNSEEN].sum(axis=-1).ravel()
    else:
        caption = f"Patients by {words.positive} and then by {words.reached}, yes or no"
        groups = {
            f"{states[s].capitalize()}, {states[y]}": cells[:, s, y] for s, y in itertools.product(states, states)
        }
        if is_truncated(data):
            groups = {name: n for name, n in groups.items() if not name.startswith("No")} | {"No": cells[:, 0, UNSEEN]}
    columns |= {name: amounts(n) for name, n in groups.items() if n.any() or "missing" not in name.lower()}
    return [Table("counts", caption, columns)]


def estimand(subject: Subject) -> list[Part]:
    """The section that states the estimand by the five attributes of ICH E9(R1)."""
    words = subject.words
    if isinstance(data := subject.data, TrialEffects):
        x, y = data.axes
        return estimand_table(
            "Each trial's treatment against its control.",
            "Trials like these. The unit is the trial, and not the patient.",
            f"{opening(words.outcome)}, in which a {y.better} {y.measure} is better.",
            "As each trial defined it. A table of effects does not say how.",
            f"The line, across trials, from the true {x.measure} for {words.surrogate} to the true {y.measure} for "
            f"{words.outcome}, and their correlation.",
        )
    return estimand_table(
        f"Assignment to {words.treatment} against assignment to control.",
        f"The patients of {'these trials' if len(data) > 1 else 'this trial'} who belong to {words.population}.",
        opening(words.endpoint.variable()),
        f"{opening(words.surrogate)}, by the principal stratum strategy. A stratum is defined by what would happen "
        "under each assignment, so no patient's stratum is observed.",
        f"The difference in {words.quantity}, treatment minus control, within the stratum.",
    )


def estimand_table(*sentences: str) -> list[Part]:
    """The table of the estimand, from a sentence on each of its five attributes in turn."""
    attributes = ("Treatment", "Population", "Variable", "Intercurrent event", "Population-level summary")
    rows = {name: [text] for name, text in zip(attributes, sentences, strict=True)}
    return [statements("estimand", "The estimand, in the terms of ICH E9(R1)", ("Attribute", "Here"), rows)]
