"""The lines of groups of trials, such as drug classes: their table and their figure."""

import math

import numpy as np
import pandas as pd

from psjax.core.display import a, interval, listing, shortened
from psjax.report.document import Fold, Heading, Part, Picture, Table, amounts, chances, figures, intervals, texts
from psjax.report.sections.subject import Subject
from psjax.report.words.settings import Setting
from psjax.surrogate.trial_level.criteria import MET
from psjax.surrogate.trial_level.groups.result import sizes_of
from psjax.surrogate.trial_level.prediction import TrialPrediction
from psjax.surrogate.trial_level.result import TrialLevel

_LIMITS = ["estimate", "lower", "upper"]
_AT_FIRST, _A_PAGE = 9, 12
_LONGEST = 36


def _foremost(subject: Subject, meta: TrialLevel) -> list[str]:
    """The groups in order of interest: that of any new trial, and then the largest first."""
    sizes = sizes_of(meta.effects).astype(float)
    if isinstance(forecast := subject.forecast, TrialPrediction) and forecast.group is not None:
        sizes[forecast.group] = math.inf
    return list(sizes.sort_values(ascending=False, kind="stable").index)


def slopes(subject: Subject, meta: TrialLevel, *, briefly: bool = False) -> Table:
    """The table of each group's slope with borrowing and alone, and its threshold effect."""
    table, x = meta.by_group(), meta.effects.axes[0]
    shown = table.loc[_foremost(subject, meta)] if briefly else table
    alone = shown[[f"{name}_alone" for name in _LIMITS]].set_axis(_LIMITS, axis=1)
    columns = {
        "Group": texts(shortened(name, _LONGEST) if briefly else name for name in shown.index),
        "Trials": amounts(shown["trials"]),
        "Slope": intervals(shown),
        "Slope alone": intervals(alone),
        **({"Probability of being exchangeable": chances(shown["p_exchangeable"])} if not briefly else {}),
        "Threshold": figures(x.shown(shown["threshold"]), "{:#.3g}".format),
    }
    caption = f"Each group's slope with and without borrowing, and its threshold effect as {a(x.measure)}"
    return Table("overview" if briefly else "groups", caption, columns)


def typical_effects(meta: TrialLevel, words: Setting) -> str:
    """The sentence with the mean effects in a typical group, for the short answer."""
    table = meta.summary()
    x, y = (
        f"{interval(*axis.shown(table.loc[f'mean_{axis.role}']))} for {words.noun(axis.role)}"
        for axis in meta.effects.axes
    )
    first, second = (axis.measure for axis in meta.effects.axes)
    return f"In a typical group the mean {first} is {x}, and {f'the mean {second} is ' * (first != second)}{y}."


def picture(subject: Subject, meta: TrialLevel, names: list[str] | None = None) -> Picture:
    """The figure of some groups' lines; by default, of the foremost."""
    names = _foremost(subject, meta)[:_AT_FIRST] if names is None else names
    titles = [subject.heading(axis) for axis in meta.effects.axes]
    caption = (
        "Each panel is a group, with its number of trials, and each circle a trial. The solid line also draws on "
        "the other groups. The dashed line uses the group's own trials alone, and is absent if they cannot give one."
    ) + f" These are {len(names)} of the {len(meta.effects.group_names):,} groups." * (
        len(names) < len(meta.effects.group_names)
    )
    alternative = f"Scatter plots for {listing(names, _A_PAGE)}. Across: {titles[0]}. Up: {titles[1]}."
    return Picture(
        "groups",
        (meta,),
        {"groups": names, "titles": titles},
        caption,
        alternative,
        1.3 + 1.6 * math.ceil(len(names) / 3),
    )


def by_group(subject: Subject, meta: TrialLevel) -> list[Part]:
    """The part of the report on the groups: their slopes, and the rest of each one's fit."""
    names, y = list(meta.effects.group_names), meta.effects.axes[1]
    fits = pd.concat({name: meta.summary(group=name) for name in names}).swaplevel()
    criteria = [meta.criteria(group=name)["status"] for name in names]
    columns = {
        "Group": texts(names),
        f"Intercept, as {a(y.measure)}": intervals(y.shown(fits.loc["intercept"])),
        "Correlation across trials": intervals(fits.loc["correlation"]),
        "Chance of a paradox": chances(meta.paradox_probability(group=name) for name in names),
        "Criteria met": texts(f"{(each == MET).sum()} of {len(each)}" for each in criteria),
    }
    pages = np.array_split(np.array(names, object), math.ceil(len(names) / _A_PAGE)) if len(names) > _AT_FIRST else []
    return [
        Heading("The groups"),
        "A group's line is exchangeable if it is drawn from one population with the others' lines. The more probable "
        "that is, the more the group borrows from them. A threshold effect is the least true benefit on "
        f"{subject.words.surrogate} that predicts one on {subject.words.outcome}, and a dash means that there is none.",
        slopes(subject, meta),
        Table("group-lines", "The rest of each group's fit, with borrowing", columns),
        *[Fold("The lines of all groups", [picture(subject, meta, list(page)) for page in pages])] * bool(pages),
    ]
