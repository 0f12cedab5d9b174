"""The detail behind the verdict: each model's fit and estimates, and the bounds."""

import itertools
from collections import defaultdict

import pandas as pd

from psjax.analysis.evidence import Evidence, ModelResults
from psjax.analysis.findings import Finding, from_message
from psjax.checks.bounds import CONTRADICTED
from psjax.checks.patient_bounds import EMPTY
from psjax.core.display import listing, number, numbers
from psjax.data.cohort import Cohort
from psjax.report.document import ABSENT, Column, Part, Picture, Table, bullets, figures, flags, intervals, texts
from psjax.report.sections.sensitivity import criteria_columns
from psjax.report.sections.strata import EFFECT, stratum_column
from psjax.report.sections.subject import MANY, Subject, figure_names
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import Setting, opening

_NO_BOUND = {EMPTY: "empty", CONTRADICTED: "contradicted"}


def all_models(evidence: Evidence) -> dict[str, ModelResults]:
    """The results of every model by key, the verdict's model first and then the paper's others."""
    primary_key = next((key for key, results in evidence.models.items() if results is evidence.primary), "primary")
    return {primary_key: evidence.primary, **evidence.models}


def _title(results: ModelResults, evidence: Evidence, words: Setting) -> str:
    return opening(words.describe(results.model)) + " (the verdict's)" * (
        results is evidence.primary and bool(evidence.models)
    )


def _checked(results: ModelResults) -> dict[str, str]:
    test = results.goodness
    rank = results.identification
    posterior = results.posterior
    worst = posterior.diagnostics()
    lines = {"Posterior predictive p-value": f"{results.weakness.check.p_value:.3f}"}
    if test:
        lines["Deviance (degrees of freedom)"] = f"{test.statistic:.2f} ({test.df})"
        lines["Its p-value by chi-square"] = f"{test.p_value:.3f}".replace("nan", ABSENT)
        lines["Its p-value by bootstrap"] = f"{test.bootstrap_p_value:.3f}"
    if results.fit:
        lines["Greatest log-likelihood"] = f"{results.fit.log_likelihood:.2f}"
    if rank:
        lines["Rank of the Jacobian"] = f"{rank.rank} of {rank.n_parameters}"
        lines["Its smallest singular value"] = f"{rank.singular_values[-1]:.2g}"
        if rank.assumption_4a is not None:
            states = ("holds" if holds else "fails" for holds in (rank.assumption_4a, rank.assumption_4b))
            lines["The paper's Assumptions 4(a) and 4(b)"] = ", ".join(states)
    return lines | {
        "Posterior modes": "several" if results.modes.multimodal else "one",
        "Draws (divergent)": f"{posterior.sample_stats['diverging'].size:,} ({posterior.divergences})",
        "Fewest effective draws": f"{worst['ess_bulk'].min():,.0f}",
        "Largest R-hat": f"{worst['r_hat'].max():.3f}",
    }


def fit(evidence: Evidence, words: Setting) -> list[Part]:
    """The tables of each model's fit, identification and convergence."""
    found = {_title(results, evidence, words): _checked(results) for results in all_models(evidence).values()}
    lines = list(dict.fromkeys(itertools.chain(*sorted(found.values(), key=len, reverse=True))))
    columns = {
        title: texts(checks.get(line, ABSENT) for line in lines)._replace(right=True) for title, checks in found.items()
    }
    caption = (
        f"Fit, local identification and convergence. A small p-value means a poor fit. Simulated ones come from "
        f"{evidence.options.bootstrap:,} replicates, and those by chi-square are approximate on the boundary"
    )
    parts: list[Part] = [Table("checks", caption, {"Check": texts(lines), **columns})]
    parts += evidence.monotonicity_test._blocks() if evidence.monotonicity_test else []
    weakness = evidence.primary.weakness
    if (table := weakness.check.by_covariate) is not None:
        columns = {
            "Covariate": texts(table.index),
            "Deviance": figures(table["deviance"], "{:.1f}".format),
            "p-value": figures(table["p_value"], number),
            "Adjusted for their number": figures(table["adjusted_p_value"], number),
        }
        parts.append(Table("covariate-checks", "The predictive check across each covariate", columns))
    table = weakness.summary()
    whose = "its own" if evidence.primary.model.random_effects else "any"
    columns = stratum_column(table.index, words) | {
        "Share of the prior's variance removed": figures(table["contraction"], lambda value: number(value, 2)),
        "Shift under a modest change of prior": figures(table["prior_shift"], "{:.2g}".format),
        f"Standard error without {whose} prior": figures(
            table["data_se"], lambda value: f"{value:.2g}".replace("inf", "unbounded")
        ),
        "Weakly identified": flags(table["weak"]),
    }
    caption = (
        f"How much the data say of each effect, under the {words.describe(weakness.model)}. The smallest singular "
        f"value of its Jacobian is {weakness.conditioning:.2g} of the largest"
    )
    return [*parts, Table("identification", caption, columns)]


def models(subject: Subject, evidence: Evidence) -> list[Part]:
    """The tables of each model's effects, by its posterior and by maximum likelihood, and of its criteria."""
    words = subject.words
    every = all_models(evidence)
    if len(every) == 1 and not (evidence.primary.fit or evidence.primary.surrogacy):
        return []
    parts: list[Part] = []
    for key, results in every.items():
        rows = results.posterior.summary()
        caption = _title(results, evidence, words)
        columns = stratum_column(rows.index, words) | {EFFECT: intervals(rows)}
        if isinstance(evidence.trials, Cohort) and results is not evidence.primary:
            caption += ", given the table of complete trials without covariates"
        if evidence.side_by_side and "prior" in results.posterior.identified_by.values():
            caption += ". One trial only bounds these effects, so the prior chose these numbers"
        if results.fit:
            columns["By maximum likelihood (95% profile interval)"] = intervals(results.fit.summary())
            if results.fit.on_boundary:
                caption += f". The maximum is on the boundary, in {listing(results.fit._boundary(words), 3)}"
        parts.append(Table(f"model-{key.replace('_', '-')}", caption, columns))
    if criteria := {_title(each, evidence, words): vars(each.surrogacy) for each in every.values() if each.surrogacy}:
        columns = {"Model": texts(criteria), **criteria_columns(pd.DataFrame(criteria.values()))}
        parts.append(
            Table("criteria", "The probability of each criterion, and the paper's rules, under each model", columns)
        )
    return [*parts, *bullets(_other_warnings(subject, evidence))]


def _other_warnings(subject: Subject, evidence: Evidence) -> list[str]:
    """The warnings of the paper's models that the verdict has not given, each once even if several models share it."""
    if not subject.verdict.coded_headline:  # saved by 0.1.0, whose verdict has them all
        return []
    having: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for results in (each for each in evidence.models.values() if each is not evidence.primary):
        for warning in map(from_message, results.posterior.warnings):
            rest = {name: value for name, value in warning.values.items() if name != "model"}
            if warning.code != "too_few_trials" and warning not in subject.verdict.coded_caveats:
                having[warning.code, repr(rest)].append(warning)
    said = []
    for first, *others in having.values():
        also = listing(
            f"the {subject.words.describe(other.values['model'])}" for other in others if "model" in other.values
        )
        said.append(word(first, subject.words) + f" The same goes for {also}." * bool(also))
    return said


def bounds(evidence: Evidence, words: Setting) -> list[Part]:
    """The figure and tables of each trial's nonparametric bounds, which exist only for a binary endpoint."""
    if not evidence.bounds:
        return []

    def spans(rows: pd.DataFrame) -> Column:
        cells = [_NO_BOUND[note] if note else " to ".join(numbers(low, high)) for low, high, note in rows.to_numpy()]
        return Column(cells, {", lower bound": rows["lower"].tolist(), ", upper bound": rows["upper"].tolist()})

    def table(key: str, caption: str) -> Table:
        rows = evidence.bounds[key]
        strata = {
            opening(words.name(name)): spans(rows.xs(name, level="stratum")) for name in rows.index.unique("stratum")
        }
        return Table(f"bounds-{key.replace('_', '-')}", caption, {"Trial": texts(rows.index.unique("trial")), **strata})

    monotone = evidence.primary.model.monotone
    shown = evidence.bounds["monotone" if monotone else "non_monotone"]
    caption = f"Each trial's bounds, {'with' if monotone else 'without'} monotonicity."
    picture = Picture(
        "bounds", (shown,), {"names": figure_names(words)}, caption, f"{caption} The tables have the numbers."
    )
    return [
        *[picture] * (len(evidence.trials) <= MANY),
        table("non_monotone", "What each trial allows on its own, without any prior, and ignoring sampling error"),
        table(
            "monotone",
            f"The same under monotonicity, which a trial contradicts if {words.positive} is rarer under treatment",
        ),
    ]
