"""The effects within the strata, who is in them, and the reasons for the three answers."""

import dataclasses
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from psjax.analysis.evidence import Evidence
from psjax.bayes.posterior import Posterior, hierarchy_in, interval_table
from psjax.data.cohort import design_of
from psjax.inference.tables import ratio_scale
from psjax.model.hierarchies.choice import hierarchy_of
from psjax.model.spec import ROBUST
from psjax.report.document import (
    Column,
    Fold,
    Heading,
    Items,
    Part,
    Picture,
    Table,
    bullets,
    intervals,
    percentages,
    texts,
    with_limits,
)
from psjax.report.sections import one_trial
from psjax.report.sections.subject import MANY, Subject, figure_names
from psjax.report.verdict import Verdict
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import ARMS, Setting, opening

EFFECT = "Effect (95% interval)"


def section(subject: Subject) -> list[Part]:
    """The section on the principal effects, under the model that the verdict rests on."""
    if (evidence := subject.evidence) is None:
        return []
    posterior = evidence.posterior
    words = subject.words
    parts: list[Part] = [
        f"Patients fall into strata by whether they would {words.have} with and without assignment to "
        f"{words.treatment}. Assignment cannot change a patient's stratum, so a comparison within one is causal.",
        _effects(evidence, words),
        *_other_scales(posterior, words, evidence.bounded_strata),
        *_further_terms(posterior, words),
        *bullets(subject.findings("strata")),
    ]
    if words.family.timed and not evidence.bounded_strata:
        caption = (
            "Each stratum's curve under each assignment, with 95% bands. The dotted line is when they are compared."
        )
        alternative = f"Survival curves by stratum, under treatment and control. {_told(posterior, words)}"
        keywords = {"by": "stratum", "names": figure_names(words)}
        parts.append(Picture("survival", (posterior,), keywords, caption, alternative, 2.7))
    if direct := subject.findings("direct"):
        parts += [Heading("Direct effects and the strength of treatment"), *bullets(direct)]
        parts += _dose_figure(subject, evidence)
    if subject.verdict.answers:
        parts += [Heading("The questions in full"), answers(subject.verdict)]
    if design_of(evidence.trials):
        parts.append(Fold("The covariates", _covariates(posterior, words)))
    if 1 < len(evidence.trials) <= MANY:  # with more, no trial can be made out
        caption = "How each trial's patients divide among the strata, with 95% intervals."
        alternative = "The share of each stratum in each trial. The table above has the shares in all trials together."
        shares = Picture("strata", (posterior,), {"names": figure_names(words)}, caption, alternative)
        parts.append(Fold("The strata in each trial", [shares]))
    return parts


def _dose_figure(subject: Subject, evidence: Evidence) -> list[Part]:
    """The figure of the direct effect against the effect on the surrogate, unless its trend is mostly the prior's."""
    words, trends = (
        subject.words,
        [each for each in subject.verdict.coded_findings if each.code.startswith("dose_trend")],
    )
    if not trends or trends[0].values.get("mostly_prior"):
        return []
    caption = (
        f"The direct effect, in {words.unmoved}, against a treatment's effect "
        f"on the chance of {words.positive}. Each point is a trial, as the model estimates it. The line and its 95% "
        "band are for a typical treatment."
    )
    margin = evidence.options.margin if evidence.primary.surrogacy else None
    caption += " The grey band holds the negligible effects." * bool(margin)
    keywords = {"names": figure_names(words), "margin": margin}
    return [Picture("dose", (evidence.posterior,), keywords, caption, word(trends[0], words), 3.2)]


def answers(verdict: Verdict) -> Items:
    """The list of questions with their answers and reasons. What was said before is not repeated."""
    said: set[str] = set()
    items = []
    for each in verdict.questions.values():
        rest = [text for text in (each.reason, each.would_settle) if text]
        items.append((f"{each.question} {each.answer.capitalize()}.", "" if said >= set(rest) else " ".join(rest)))
        said |= set(rest)
    return Items(items)


def by_stratum(table: pd.DataFrame, words: Setting, *, alike: bool = False) -> dict[str, Column]:
    """Intervals indexed by (anything, stratum), as a column for each stratum."""
    strata = table.index.unique("stratum")
    return {opening(words.name(name)): intervals(table.xs(name, level="stratum"), alike=alike) for name in strata}


def stratum_column(strata: pd.Index, words: Setting) -> dict[str, Column]:
    """The column that names each row's stratum in the plan's vocabulary."""
    return {"Stratum": texts(map(words.name, strata))}


def _who(strata: pd.Index, words: Setting) -> dict[str, Column]:
    return stratum_column(strata, words) | {f"Would {words.have}": texts(map(words.members.__getitem__, strata))}


def _estimated(posterior: Posterior) -> Column:
    column = intervals(posterior.summary())
    cells = zip(column.cells, posterior.model.structure.estimated, strict=True)
    return column._replace(cells=[cell if estimated else "0 (assumed)" for cell, estimated in cells])


def _with_bounds(evidence: Evidence, shares: Column, effects: Column) -> tuple[Column, Column]:
    """The columns of shares and of effects, with the bounds in place of any number that only the prior chose."""
    side, model = evidence.side_by_side, evidence.posterior.model
    if side is None:
        return shares, effects
    assumed = "monotonicity" if model.monotone and not side.by_design else "randomisation"

    def mixed(estimates: Column, bounds: Column, strata: Collection[str]) -> Column:
        if not any(chosen := [name in strata for name in model.strata]):
            return estimates
        absent = [np.nan] * len(chosen)
        values = {
            suffix: np.where(chosen, bounds.values.get(suffix, absent), estimates.values.get(suffix, absent)).tolist()
            for suffix in estimates.values | bounds.values
        }
        return Column(np.where(chosen, bounds.cells, estimates.cells).tolist(), values)

    return (
        mixed(
            shares,
            one_trial.shares(one_trial.under(side.shares, assumed, model.strata)),
            () if model.monotone else model.strata,
        ),
        mixed(
            effects, one_trial.effects(one_trial.under(side.effects, assumed, model.strata)), evidence.bounded_strata
        ),
    )


def _brackets(columns: Iterable[Column]) -> str:
    return one_trial.BRACKETS * any(cell.startswith("[") for column in columns for cell in column.cells)


def overview(evidence: Evidence, words: Setting) -> Table:
    """The short answer's table: each stratum with its share of patients and its effect."""
    posterior = evidence.posterior
    shares = posterior.shares()
    shown = _with_bounds(evidence, percentages(shares), _estimated(posterior))
    columns = _who(shares.index, words) | dict(zip(("Share", EFFECT), shown, strict=True))
    return Table("overview", f"Effects on {words.quantity}, treatment minus control{_brackets(shown)}", columns)


def _effects(evidence: Evidence, words: Setting) -> Table:
    posterior = evidence.posterior
    shares = posterior.shares()
    shown = _with_bounds(evidence, intervals(shares, "%"), _estimated(posterior))
    columns = _who(shares.index, words) | dict(zip(("Share of patients", EFFECT), shown, strict=True))
    caption = f"Effects on {words.quantity}, treatment minus control, under the {words.describe(posterior.model)}"
    return Table(
        "effects",
        f"{caption}: posterior medians and credible intervals{_brackets(shown)}",
        columns,
    )


def _told(posterior: Posterior, words: Setting) -> str:
    cells = zip(posterior.model.strata, _estimated(posterior).cells, strict=True)
    return f"Effects on {words.quantity}: {'; '.join(f'{words.name(name)} {cell}' for name, cell in cells)}."


def picture(evidence: Evidence, words: Setting) -> Picture:
    """The report's opening figure: each stratum's effect, with the margin or the instrumental-variable estimate."""
    posterior = evidence.posterior
    keywords = {"names": figure_names(words), "members": words.members}
    caption = (
        f"Patients fall into groups (strata) named for whether they would {words.have} in each arm. Each row is the "
        f"effect of {words.intervention} within one group, with its 95% interval."
    )
    if words.endpoint.is_probability:
        caption += " An effect of 0.05 is 5 more patients in 100."
    alternative = _told(posterior, words)
    if evidence.primary.surrogacy:
        keywords["margin"] = evidence.options.margin  # type: ignore[assignment]
        unmoved = words.patients(*(name for name in ("always", "never") if name in posterior.model.strata))
        caption += (
            f" The grey band holds the negligible effects. A valid surrogate has nearly all of the bars of {unmoved} "
            f"inside it, and {words.patients('helped')} beyond it on the side of benefit."
        )
    elif evidence.complier_fit:
        row = evidence.complier_fit.summary().loc["helped", ["estimate", "lower", "upper"]].tolist()
        keywords["instrument"] = row
        caption += (
            " The last row is the instrumental-variable estimate, again for compliers, with its confidence interval."
        )
        alternative += f" By instrumental variable, complier {with_limits(*row)}."
    n_rows = len(posterior.model.strata) + ("instrument" in keywords)
    return Picture("answer", (posterior,), keywords, caption, alternative, 1.25 + 0.58 * n_rows)


def _other_scales(posterior: Posterior, words: Setting, bounded: Collection[str]) -> list[Part]:
    """The table of each arm's mean, and of the effects as ratios or on a survival time's other scale."""
    columns: dict[str, Column] = {}
    if not words.family.tabular:
        means = posterior.means()
        columns |= {f"Under {ARMS[z]}": intervals(means.xs(z, level=0)) for z in (1, 0)}
    if scale := ratio_scale(posterior.trials):
        columns[opening(scale.replace("_", " "))] = intervals(posterior.summary(scale=scale))
    for scale in words.family.scales:
        if (other := words.family.measured(None, scale)).quantity != words.family.quantity:
            quantity = dataclasses.replace(words, family=other, given={}).quantity
            columns[f"Effect on {quantity}"] = intervals(posterior.summary(scale=scale))
    if not columns or bounded:
        return []
    caption = opening(words.endpoint.other_measures())
    return [Table("other-measures", caption, stratum_column(pd.Index(posterior.model.strata), words) | columns)]


def _further_terms(posterior: Posterior, words: Setting) -> list[Part]:
    """The table of any hyperparameters beyond those of the robust model, which the methods paragraph describes."""
    usual = hierarchy_of(ROBUST, words.family.outcome).names
    names = [each.name for each in hierarchy_in(posterior).hyperparameters if each.name not in usual]
    if not names:
        return []
    table = interval_table(np.array([posterior.draws[name].values.ravel() for name in names]), pd.Index(names), 0.95)
    columns = {"Parameter": texts(map(words.term, names)), "Estimate (95% interval)": intervals(table)}
    return [Table("terms", "The model's further terms for how trials differ", columns)]


def _covariates(posterior: Posterior, words: Setting) -> list[Part]:
    who = posterior.composition()
    slopes = posterior.coefficients()
    parts, strata, terms = (slopes.index.get_level_values(level) for level in range(3))
    acts_on = {"strata": "share", "outcome": "endpoint"}
    return [
        Table(
            "composition",
            "Who is in each stratum: the mean of each covariate, or the share at each level",
            {"Covariate": texts(who.index.unique(0)), **by_stratum(who, words)},
        ),
        Table(
            "coefficients",
            f"For one unit of each term, the change in the log of a stratum's share over that of "
            f"{words.patients('never')}, and in {words.endpoint.link()} within the stratum",
            {
                "Term": texts(terms),
                "Acts on": texts(map(acts_on.__getitem__, parts)),
                **stratum_column(strata, words),
                "Change (95% interval)": intervals(slopes),
            },
        ),
    ]
