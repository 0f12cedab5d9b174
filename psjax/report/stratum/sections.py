"""The sections that are particular to a principal stratum estimand: its statement, assumptions and methods."""

import math
from collections.abc import Iterator

from psjax.core.display import p_text, percent
from psjax.data.cohort import design_of, is_truncated, n_missing
from psjax.report.document import Part, Table, bullets, figures, intervals, texts
from psjax.report.sections import assumptions as assumed
from psjax.report.sections import data
from psjax.report.sections.assumptions import NOT_VARIED, RANDOMISED, UNCHECKABLE, Row
from psjax.report.sections.manuscript import methods as described
from psjax.report.sections.one_trial.scores import tipping_point
from psjax.report.stratum.subject import StratumSubject
from psjax.report.words.settings import opening
from psjax.report.words.topics.stratum import one_direction


def estimand(subject: StratumSubject) -> list[Part]:
    """The section that states the estimand by the five attributes of ICH E9(R1)."""
    words, stratum = subject.words, subject.words.stratum
    undefined = f" For a patient who fails to {words.have}, {words.outcome} is undefined, and not missing."
    return data.estimand_table(
        f"Assignment to {words.treatment} against assignment to control.",
        f"The patients of {'these trials' if len(subject.data) > 1 else 'this trial'} who would {words.have} "
        f"{words.members[stratum]}. They cannot be picked out one by one.",
        opening(words.endpoint.variable()),
        f"{opening(words.event)}, by the principal stratum strategy.{undefined * is_truncated(subject.data)}",
        f"The difference in {words.quantity}, treatment minus control, within that stratum.",
    )


def across_trials(subject: StratumSubject) -> list[Part]:
    """The section that compares principal scores with the multi-trial model."""
    if subject.agreement is None:
        return []
    words, table = subject.words, subject.agreement.summary()
    columns = {
        "Stratum": texts(map(words.name, table.index)),
        "Difference (95% interval)": intervals(table),
        "Test": figures(table["p_value"], p_text),
    }
    return [
        "With several trials the effects are identified without principal ignorability, so it can be tested.",
        Table("agreement", "The estimate from principal scores less that from the multi-trial model", columns),
        *bullets(subject.said("scores_agree")),
    ]


def assumptions(subject: StratumSubject) -> list[Part]:
    """The section on assumptions: each with its check and its sensitivity, and then every caveat."""
    return assumed.with_caveats(subject, _rows(subject))


def _rows(subject: StratumSubject) -> Iterator[Row]:
    side, words, stratum = subject.estimates, subject.words, subject.words.stratum
    yield RANDOMISED
    if not side.by_design:
        check, varied = UNCHECKABLE, "The bounds under randomisation alone do without it."
        if side.scores:
            check = f"The covariates contradict it for {percent(side.scores.negative_share)} of patients."
        if "monotonicity_refuted" in subject.caveat_codes:
            check = "A subgroup contradicts it: see the caveats."
        if "odds_ratio" in side.sensitivity:
            point = side.sensitivity["odds_ratio"].tipping_points()["tipping_point"].get(stratum, math.nan)
            varied += f" Under principal ignorability the conclusion changes at an odds ratio of {point:,.0f}." * bool(
                point > 0
            )
        yield f"Monotonicity: {one_direction(words, side.ruled_out)}.", check, varied
    if side.scores:
        check = UNCHECKABLE
        if subject.agreement:
            check = f"The multi-trial model {'agrees' if subject.agreement.agree else 'disagrees'}."
        yield assumed.IGNORABILITY, check, tipping_point(side, words, stratum) or NOT_VARIED
    if subject.weakness:
        check = f"The posterior predictive check has {p_text(subject.weakness.check.p_value)}."
        yield f"The {words.describe(subject.weakness.model)} describes how trials differ.", check, NOT_VARIED
    if words.family.timed:
        yield (
            f"Censoring is unrelated to prognosis, given the arm, {words.surrogate} and covariates.",
            UNCHECKABLE,
            NOT_VARIED,
        )
    if words.family.amount == "exposure":
        yield "A patient's exposure is unrelated to their stratum and their rate.", UNCHECKABLE, NOT_VARIED
    if any(n_missing(side.trials).values()):
        yield "Values are missing at random.", UNCHECKABLE, NOT_VARIED


def methods(subject: StratumSubject) -> list[Part]:
    """The methods section: a paragraph for a manuscript, and the works that it cites."""
    return described.with_references(subject, _sentences(subject))


def _sentences(subject: StratumSubject) -> Iterator[str]:
    words, posterior = subject.words, subject.posterior
    yield (
        f"We analysed {described.patients_in_trials(subject)} by principal stratification (Frangakis and Rubin, 2002), "
        f"for the difference in {words.quantity} among the patients who would {words.have} "
        f"{words.members[subject.words.stratum]}."
    )
    yield from described.side_by_side(subject)
    if posterior:
        without = " without covariates" * bool(design_of(subject.estimates.trials))
        yield (
            "The effect was also estimated by comparing trials, as in Jiang, Ding and Geng (2016), under a Bayesian "
            f"{words.describe(posterior.model)}{without}."
        )
        yield described.sampling(posterior)
