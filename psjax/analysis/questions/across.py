"""The findings on the line across trials, and on how that view compares with the causal one."""

from collections.abc import Iterator

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, found, from_message
from psjax.analysis.questions.prediction import grade
from psjax.data.cohort import n_comparing
from psjax.surrogate.trial_level.bses import bses
from psjax.surrogate.trial_level.cautions import ENOUGH
from psjax.surrogate.trial_level.criteria import concordant
from psjax.surrogate.trial_level.inference.quantities import FEWEST
from psjax.surrogate.trial_level.result import TrialLevel

_PLAINLY_HIGH = 0.5  # an R-squared of the plain regression that a reader would take for surrogacy


def _correlation(meta: TrialLevel) -> dict[str, float]:
    return meta.summary().loc["correlation"].to_dict()


def favourable_groups(meta: TrialLevel, *, borrow: bool = True) -> tuple[str, ...]:
    """The groups whose slope is shown to be favourable, among those with enough trials for a line of their own."""
    table, end = meta.by_group(), "" if borrow else "_alone"
    rises = concordant(meta.effects, table[f"lower{end}"], table[f"upper{end}"])[0] > 0
    return tuple(table.index[rises & (table["trials"] >= FEWEST)])


def nonzero_intercept(meta: TrialLevel) -> Iterator[Finding]:
    """The effect on the endpoint at no effect on the surrogate, if its interval excludes zero."""
    row = meta.summary().loc["intercept"]
    axis = meta.effects.axes[1]
    if row["lower"] > 0 or row["upper"] < 0:
        yield found("effect_without_surrogate", measure=axis.measure, **axis.shown(row).to_dict())


def shared_noise(meta: TrialLevel) -> Iterator[Finding]:
    """Warns of a high conventional R-squared that may come from correlated sampling errors alone."""
    plain = meta.regression.r_squared
    if plain > _PLAINLY_HIGH and not meta.line_of().rises() and grade(meta) != "opposed":
        yield found("plain_regression_flatters", r_squared=plain)


def paradox_risk(meta: TrialLevel) -> Iterator[Finding]:
    """The probability of the surrogate paradox in a new trial, given a posterior."""
    if meta.draws is not None:
        yield found("paradox_in_new_trial", chance=meta.paradox_probability(), unseen=bool(meta.groups))


def for_assessors(evidence: Evidence) -> Iterator[Finding]:
    """Given a line across trials, the risk of the paradox and, with an association within patients, the BSES grade."""
    if (meta := evidence.trial_level) and meta.converged:
        yield from paradox_risk(meta)
        if link := evidence.association:
            yield from_message(bses(meta, link).reason)


def beside(evidence: Evidence) -> Iterator[Finding]:
    """The finding on trial-level surrogacy, and why it differs from the conclusion by principal strata, if it does."""
    conclusion = evidence.decision.conclusion
    if (meta := evidence.trial_level) is None:
        if n_comparing(evidence.trials) > 1:
            yield found("no_trial_level", too_few=n_comparing(evidence.trials) < FEWEST)
        return
    if not meta.converged:
        yield from_message(meta.warnings[0])
        return
    graded = grade(meta)
    yield found("across_trials", n_trials=len(meta.effects), grade=graded, **_correlation(meta))
    yield from shared_noise(meta)
    if conclusion == "valid" and graded != "high":
        table = meta.summary()
        alike = bool(table.at["sd_surrogate", "lower"] == 0) or len(meta.effects) < ENOUGH
        if graded == "unclear" and (alike or table.at["residual_sd", "lower"] == 0):
            yield found("views_differ_by_information")
        else:
            yield found("views_differ_by_scatter")
    elif conclusion in ("invalid", "paradox") and meta.line_of().rises():
        shifted = list(nonzero_intercept(meta))
        yield from (found("views_differ_by_route", shifted=bool(shifted)), *shifted)
    elif conclusion in ("inconclusive", "undetermined") and graded != "unclear":
        yield found("views_differ_by_question", predicts=graded == "high")
