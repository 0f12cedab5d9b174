"""What the answer rests on: each assumption with its check and its sensitivity, and then every caveat."""

import math
from collections.abc import Iterable, Iterator

import pandas as pd

from psjax.analysis.evidence import Evidence, ModelResults
from psjax.bayes.posterior import hierarchy_in
from psjax.checks.sensitivity import MISSING
from psjax.core.display import listing, number, p_text
from psjax.data.cohort import design_of, n_comparing, n_missing
from psjax.report.document import Fold, Heading, Part, Picture, bullets, common_decimals, statements, with_limits
from psjax.report.sections import checks, sensitivity
from psjax.report.sections.one_trial.scores import tipping_point
from psjax.report.sections.subject import Subject, figure_names
from psjax.report.words.gravity import by_gravity
from psjax.report.words.settings import Setting, opening
from psjax.surrogate.trial_level.result import TrialLevel

Row = tuple[str, str, str]  # the assumption, its check and its sensitivity
UNCHECKABLE = "These data cannot check it."
NOT_VARIED = "Not varied."
IGNORABILITY = "Principal ignorability: at the same covariates, the two strata in an observed group have the same mean."
RANDOMISED = "Assignment was at random, and patients do not affect each other.", "It is a matter of design.", NOT_VARIED


def section(subject: Subject) -> list[Part]:
    """The section on assumptions: each with its check and its sensitivity, every caveat, and the folded detail."""
    evidence = subject.evidence
    words = subject.words
    verdict = subject.verdict
    parts = with_caveats(subject, _of_strata(subject, evidence) if evidence else _of_line(subject))
    if evidence is None:
        return parts
    if compared := subject.findings("paper"):
        parts += [Heading("Beside the models of Jiang, Ding and Geng (the paper)"), *bullets(compared)]
    folds = {
        "Sensitivity analyses": sensitivity.curves(evidence, words, by_questions=bool(verdict.answers)),
        "Checks of each model": [*checks.fit(evidence, words), *_curves_checked(evidence, words)],
        "The estimates under each model": checks.models(subject, evidence),
        "Bounds that need no model": checks.bounds(evidence, words),
    }
    return [*parts, *(Fold(title, detail) for title, detail in folds.items() if detail)]


def with_caveats(subject: Subject, rows: Iterable[Row]) -> list[Part]:
    """The table of some assumptions, followed by every caveat of the verdict."""
    verdict, headings = subject.verdict, ("Assumption", "Check", "Sensitivity")
    table = statements("assumptions", "What the answer rests on", headings, {name: rest for name, *rest in rows})
    order = dict.fromkeys([*by_gravity(verdict.coded_caveats), *range(len(verdict.caveats))])
    return [table, Heading("Every caveat, the gravest first"), *bullets(verdict.caveats[at] for at in order)]


def _curves_checked(evidence: Evidence, words: Setting) -> list[Part]:
    if not words.family.timed:
        return []
    caption = f"The fitted curves over the Kaplan-Meier curves, by arm and by {words.positive}."
    alternative = f"Fitted and observed survival curves. The predictive check has {p_text(_p_fit(evidence))}."
    keywords = {"by": "surrogate", "names": figure_names(words)}
    return [Picture("survival", (evidence.posterior,), keywords, caption, alternative, 3.0)]


def _p_fit(evidence: Evidence) -> float:
    return evidence.primary.weakness.check.p_value


def _in_helped(results: ModelResults) -> str:
    return with_limits(*results.posterior.summary().loc["helped", ["estimate", "lower", "upper"]])


def _span(values: pd.Series, decimals: int) -> str:
    return " to ".join(dict.fromkeys(number(value, decimals) for value in (values.min(), values.max())))


def _varied(subject: Subject, evidence: Evidence, *parameters: str) -> str:
    """Sentences on how far the effect in `helped` moves along the primary model's curves for these parameters."""
    words = subject.words
    curves = sensitivity.curves_of_primary(evidence)
    sentences = []
    for parameter, curve in ((name, curves[name]) for name in parameters if name in curves):
        rows = curve.summary().xs("helped", level="stratum")
        text = (
            f"With {words.meaning(parameter)} from {rows.index.min():g} to {rows.index.max():g}, the effect in "
            f"{words.patients('helped')} is {_span(rows['estimate'], common_decimals(rows))}"
        )
        named = (parameter, MISSING.get(parameter))
        changes = any(
            caveat.code in ("answer_changes", "missing_changes_answer", "tipping_point", "missing_tipping_point")
            and caveat.values.get("parameter", caveat.values.get("variable")) in named
            for caveat in subject.verdict.coded_caveats
        )
        sentences.append(text + (", and a finding changes: see the caveats." if changes else "."))
    return " ".join(sentences) or NOT_VARIED


def _of_strata(subject: Subject, evidence: Evidence) -> Iterator[Row]:
    words = subject.words
    data = evidence.trials
    primary = evidence.primary
    model = primary.model
    weakness = primary.weakness
    several = n_comparing(data) > 1
    yield RANDOMISED
    fit = f"The predictive check {'passes' if weakness.check.passes else 'fails'} ({p_text(_p_fit(evidence))})."
    if primary.goodness and primary.goodness.bootstrap_p_value is not None and primary.goodness.df:
        fit += f" The bootstrap test of fit has {p_text(primary.goodness.bootstrap_p_value)}."
    if weakness.poorly_fitting:
        fit += f" Fitting badly: {listing(weakness.poorly_fitting)}."
    if not several:
        yield "The model fits the trial.", fit, NOT_VARIED
    else:
        arguments = hierarchy_in(primary.posterior).prior_arguments
        scales = (name for name in arguments if name not in ("association", "dose"))
        alike = (
            f"differ between trials only by {'normal ' * (not model.robust)}random effects"
            if model.outcomes_differ
            else "are the same in every trial"
        )
        yield (
            f"The model fits, and a stratum's outcomes {alike}.",
            fit,
            _varied(subject, evidence, *scales, "sigma"),
        )
    if several and model.separates_routes:
        yield (
            f"The direct effect, and its trend with the effect on {words.surrogate}, are the same in every stratum.",
            f"The trend is seen in {words.patients('never')}. These data can hardly check it in the other strata.",
            _varied(subject, evidence, "dose"),
        )
    elif several and model.outcomes_differ and not model.exclusion:
        yield (
            "A trial's direct effects are unrelated to its shares of the strata.",
            "This model cannot check it. The robust model does.",
            "It was not varied. If it fails, the effects are biased however many patients there are.",
        )
    if several and not model.exclusion:
        weak = (
            f"Weakly identified: {words.patients(*weakness.weak)}."
            if weakness.weak
            else "No effect is weakly identified."
        )
        yield (
            "The trials differ enough in their mix of strata to tell the effects apart.",
            f"Their {words.rates} vary {weakness.diversity:.1f} times as much as by chance. {weak}",
            f"A modest change of prior moves the effect in {words.patients('helped')} by "
            f"{weakness.summary().at['helped', 'prior_shift']:.1g}.",
        )
    yield from _monotonicity(subject, evidence)
    if model.exclusion or evidence.complier_fit:
        yield _exclusion(subject, evidence)
    if (side := subject.side_by_side) and side.scores:
        yield (
            IGNORABILITY,
            f"{UNCHECKABLE} Only the principal scores need it.",
            tipping_point(side, words, side.moved) or NOT_VARIED,
        )
    if (design := design_of(data)) and (table := weakness.check.by_covariate) is not None:
        yield (
            f"The formula for {listing(design.levels)} has the right form, and is alike in both arms.",
            f"The predictive check across the covariates has {p_text(table['adjusted_p_value'].min())} for the worst "
            "of them, allowing for their number.",
            NOT_VARIED,
        )
    if lacking := [f"{words.noun(role)} ({n:,.0f} patients)" for role, n in n_missing(data).items() if n]:
        yield (
            f"What is missing of {listing(lacking)} is missing at random.",
            UNCHECKABLE,
            _varied(subject, evidence, *MISSING),
        )
    for caveat in (each for each in subject.verdict.coded_caveats if each.code == "missing_unrelated_to_endpoint"):
        found = "do differ, which is against it" if caveat.values["contradicted"] else "are not shown to differ"
        claim = f"A missing value for {words.surrogate} is unrelated to {words.outcome}."
        yield claim, f"Those who lack that value {found}.", NOT_VARIED
    if words.family.timed or subject.origin.weighted or "censored" in subject.origin.left_out:
        yield "Censoring is unrelated to prognosis.", UNCHECKABLE, NOT_VARIED
    if primary.surrogacy:
        validation = evidence.cross_validation
        check = "The trials were not cross-validated."
        if validation:
            covered = validation.summary()["covered"]
            check = f"{covered.sum()} of {len(covered)} left-out trials fell inside their prediction interval."
        yield "A new trial is like these.", f"{check} No data can show it of a new kind of treatment.", NOT_VARIED


def _monotonicity(subject: Subject, evidence: Evidence) -> Iterator[Row]:
    words = subject.words
    posterior = evidence.posterior
    test = evidence.monotonicity_test
    check = f"The test of monotonicity, which takes trials to be alike, has {p_text(test.p_value)}." if test else ""
    if posterior.model.one_sided:
        yield f"No control can {words.have}.", "None has. That none could is a matter of design.", NOT_VARIED
    elif posterior.model.monotone:
        other = evidence.models.get("non_monotone")
        moved = NOT_VARIED
        if other and len(evidence.trials) >= other.model.min_trials:
            size = _in_helped(other)
            moved = f"Under the paper's model without it, the effect in {words.patients('helped')} is {size}."
        yield f"Nobody is among {words.patients('harmed')} (monotonicity).", check or "It was not tested.", moved
    else:
        share = with_limits(*posterior.shares().loc["harmed"], unit="%")
        if evidence.side_by_side:
            share = "only bounded by one trial"
        yield (
            f"The prior on the share of {words.patients('harmed')} is reasonable. Monotonicity is not assumed"
            + (", but for the instrumental-variable estimate." if evidence.complier_fit else "."),
            f"That share is {share}. {check}".strip(),
            _varied(subject, evidence, "association", "harmed"),
        )


def _exclusion(subject: Subject, evidence: Evidence) -> Row:
    words = subject.words
    codes = subject.caveat_codes
    posterior = evidence.posterior
    claim = f"Assignment acts on {words.outcome} only through {words.surrogate} (exclusion)."
    check = "It was not tested."
    if "exclusion_rejected" in codes:
        check = "A likelihood-ratio test speaks against it."
    elif "instrument_model_doubted" in codes:
        check = "Its test needs the paper's monotone model, which the data put in doubt."
    elif (
        subject.verdict.coded_headline
        and evidence.complier_fit
        and not codes & {"exclusion_untested", "assumed_untested"}
    ):
        check = "A likelihood-ratio test does not reject it."
    if posterior.model.exclusion:
        if (side := subject.side_by_side) and "exclusion" in side.sensitivity:
            (point,) = side.sensitivity["exclusion"].tipping_points()["tipping_point"]
            change = (
                "No direct effect that was tried changes"
                if math.isnan(point)
                else f"A direct effect of {point:.2g} would change"
            )
            return claim, check, f"{change} whether the instrumental-variable interval excludes zero."
        if not evidence.models:
            return claim, check, NOT_VARIED
        size = _in_helped(evidence.models["monotone"])
        moved = f"Without it, the paper's monotone model gives {size} in {words.patients('helped')}"
        return (
            claim,
            check,
            moved + (", though one trial can only bound that." if n_comparing(evidence.trials) < 2 else "."),
        )
    size = _in_helped(evidence.primary)
    moved = f"The {words.describe(posterior.model)} does without it, and gives {size} in {words.patients('helped')}."
    return f"{claim} Only the instrumental-variable estimate assumes it.", check, moved


def normal_effects(meta: TrialLevel) -> Row:
    """The trial-level model's assumption about the true effects, with what cross-validation says of it."""
    check = "There are too few trials to check it."
    moved = NOT_VARIED
    if meta.can_validate:
        table = meta.cross_validate().summary()
        check = f"{table['covered'].sum()} of {len(table)} left-out trials fell inside their prediction interval."
        if not (meta.alike or meta.groups) and len(without := table["correlation"].dropna()):
            moved = (
                f"Without any one{' set of them' * bool(meta.cross_validate().folds)}, the correlation is "
                f"{_span(without, 2)}."
            )
    among = "within each group" if meta.groups else "across trials"
    return f"The true effects are jointly normal {among}, and a new trial is like these.", check, moved


def _of_line(subject: Subject) -> Iterator[Row]:
    meta = subject.meta
    assert meta is not None
    effects = meta.effects
    yield normal_effects(meta)
    yield "The trials are independent, and their estimates normal with the errors given.", UNCHECKABLE, NOT_VARIED
    if meta.groups:
        yield (
            "A group's line is either drawn from one population with the others', or stands apart.",
            "The table of the groups gives the probability of the first for each.",
            "That table also has each group's slope without borrowing.",
        )
    if not effects.complete.all():
        yield "The effects that some trials lack are missing at random.", UNCHECKABLE, NOT_VARIED
    if meta.groups and effects.unknown.any():
        yield (
            "Where it is unknown, the correlation of a trial's two estimates is the same throughout a group.",
            UNCHECKABLE,
            "It is estimated, and every interval allows for its uncertainty.",
        )
    elif meta.by_correlation is None:
        yield "The correlation of each trial's two estimates is as given.", UNCHECKABLE, NOT_VARIED
    else:
        found = meta.by_correlation["estimate"].dropna()
        low, high = effects.correlation_range
        moved = f"is {_span(found, 2)}" if len(found) else "has no estimate"
        yield (
            f"Where it is unknown, the correlation of a trial's two estimates is from {low:g} to {high:g}.",
            UNCHECKABLE,
            f"Over that range the correlation across trials {moved}.",
        )
    doubted = "direction_doubted" in subject.caveat_codes
    better = listing(f"a {axis.better} {axis.measure} for {subject.words.noun(axis.role)}" for axis in effects.axes)
    check = "The mean effects put it in doubt." if doubted else "It is a matter of definition."
    yield f"{opening(better)} are benefits.", check, "With one of the two reversed, so is the finding."
    yield "No trial is missing because of its results.", UNCHECKABLE, NOT_VARIED
