"""The short answer: what is printed by default, and the first screen of the page."""

from collections.abc import Iterator
from typing import NamedTuple

from psjax.analysis.evidence import Evidence
from psjax.core.display import interval, listing, percent
from psjax.report.advice import advice
from psjax.report.document import Picture, Table, reworded, with_limits
from psjax.report.sections import across, data, forecast, one_trial, strata
from psjax.report.sections.across import groups
from psjax.report.sections.one_trial import proportion
from psjax.report.sections.subject import Subject
from psjax.report.words.answers import asked
from psjax.report.words.brief import BRIEFLY, LEADING, PROVISIONAL, by_gravity, is_standing

_ANSWERS = {
    "valid": "Yes, for treatments like these",
    "invalid": "No",
    "paradox": "No, and it can mislead",
    "inconclusive": "Not known: the evidence is inconclusive",
    "undetermined": "Not known: the analysis cannot judge",
}
_ESTIMATED = ("strata_estimated", "complier_effect_unchecked")


class Point(NamedTuple):
    """One of the three questions. By the paper's criteria it has a probability, and no `answer`."""

    question: str
    answer: str
    numbers: str


class Summary(NamedTuple):
    """The short answer.

    Attributes:
        warnings: The doubts about the data themselves, which stand above the answer.
        key: How to read its numbers.
        caveats: Those of the `n_caveats` that could change a decision. The first `n_specific` are of these very data.
        code: Any option that the `advice` takes.
        threshold: The surrogate threshold effect in a sentence, if the analysis states one here.
        forecast: The paragraph on a new trial, if one was given.
    """

    question: str
    read: str
    warnings: list[str]
    answer: str
    reason: str
    points: list[Point]
    key: str
    effects: Table
    picture: Picture
    caveats: list[str]
    n_specific: int
    n_caveats: int
    advice: str
    code: str
    threshold: str
    forecast: str


class Body(NamedTuple):
    """The part of the short answer that depends on the kind of analysis. `answer` and `reason` replace the usual."""

    key: str
    effects: Table
    picture: Picture
    answer: str | None = None
    reason: str | None = None
    threshold: str = ""


def _of_effects(subject: Subject) -> Body:
    meta = subject.meta
    assert meta is not None
    left_out = "and by leaving out trials" if meta.can_validate else "since they are too few to leave one out"
    key = f"Question 3 is judged by the correlation across trials, {left_out}."
    answer = "In part: it predicts well, but is not established" if subject.headline_code == "effects_predict" else None
    if meta.groups is None:
        shown = across.means(meta, subject.words), across.scatter(subject, meta)
        return Body(key, *shown, answer, threshold=across.threshold(meta, subject.words))
    headline = subject.verdict.coded_headline
    found = headline.values if headline and headline.code == "groups_related" else {}
    if found.get("reversed_in"):
        answer = "Not in every group, and in some it can mislead"
    elif related := found.get("groups"):
        answer = "In part: the two effects go together" + " in some groups" * (len(related) < found["n_groups"])
    return Body(key, groups.slopes(subject, meta, briefly=True), groups.picture(subject, meta), answer)


def _of_strata(subject: Subject, evidence: Evidence) -> Body:
    words = subject.words
    key, side = words.key(evidence.options.margin), evidence.side_by_side
    table, picture = strata.overview(evidence, words), strata.picture(evidence, words)
    if side and evidence.bounded_strata:
        picture = one_trial.picture(side, words)
        key = key if evidence.complier_fit else one_trial.key(side, words)
    if side and evidence.options.model == "auto":
        table = one_trial.overview(side, words, with_exclusion=evidence.complier_fit is not None)
    answer, reason = _in_compliers(subject, evidence) if evidence.complier_fit else (None, None)
    return Body(key, table, picture, answer, reason, proportion.briefly(subject))


def summarise(subject: Subject, body: Body | None = None) -> Summary:
    """The short answer of any analysis. It reads only the evidence that the plan computes first."""
    words = subject.words
    verdict = subject.verdict
    places = by_gravity(verdict.coded_caveats) if verdict.coded_headline else range(len(verdict.caveats))
    n_specific = len(places) - sum(map(is_standing, verdict.coded_caveats))
    warnings = [verdict.caveats[place] for place, each in enumerate(verdict.coded_caveats) if each.code in LEADING]
    caveats = [verdict.caveats[place] for place in places], n_specific, len(verdict.caveats) - len(warnings)
    body = body or (_of_strata(subject, subject.evidence) if subject.evidence else _of_effects(subject))
    answer, reason = body.answer or _ANSWERS.get(verdict.conclusion, ""), body.reason or verdict.headline
    if (warnings or subject.caveat_codes & {*PROVISIONAL}) and answer != _ANSWERS["undetermined"]:
        answer += f" (provisional: see the {'warning above' if warnings else 'main caveat'})"
    opening = (words.question, _read(subject), warnings, answer, reason, list(_points(subject)))
    closing = (*advice(subject), body.threshold, forecast.briefly(subject))
    return reworded(Summary(*opening, body.key, body.effects, body.picture, *caveats, *closing), words.unit)


def _read(subject: Subject) -> str:
    origin = subject.origin
    size = data.size(subject)
    if "ps.example_" in origin.call and not origin.files:
        return f"Simulated example, not real patients: {size}"
    text = f"{listing([file.name for file in origin.files], 3)}: {size}" if origin.files else size
    if gone := sum(origin.left_out.values()):
        text += f" Of {origin.rows_read:,} rows, {gone:,} {'was' if gone == 1 else 'were'} left out."
    return text


def _points(subject: Subject) -> Iterator[Point]:
    words = subject.words
    verdict = subject.verdict
    for each in verdict.answers.values():
        code = each.coded_reason.code
        numbers = BRIEFLY[code](words, **each.numbers) if code in BRIEFLY else each.reason
        yield Point(each.question, each.answer, "" if numbers == verdict.headline else numbers)
    if not verdict.answers and subject.evidence and (criteria := subject.evidence.primary.surrogacy):
        for question, chance in (
            (asked(words, "necessity"), criteria.p_necessity),
            (f"Does changing {words.surrogate} change {words.outcome}?", criteria.p_sufficiency),
            ("Are the conditions against the surrogate paradox met?", criteria.p_no_paradox),
        ):
            yield Point(question, "", f"Probability {percent(chance)}.")


def _in_compliers(subject: Subject, evidence: Evidence) -> tuple[str, str]:
    """The short answer on compliers, with its reason. A sign needs the instrumental-variable interval to agree."""
    verdict = subject.verdict
    primary = evidence.primary
    code = subject.headline_code
    unjudged = _ANSWERS["undetermined"]
    obstructed = code not in _ESTIMATED if code else primary.fit and (primary.rejected or primary.weakness.weak)
    if obstructed:
        return unjudged, verdict.headline
    if not primary.posterior.converged:
        return unjudged, f"The sampler did not converge. {verdict.headline}"
    assert evidence.complier_fit is not None
    bayesian, instrument = (each.summary().loc["helped"] for each in (primary.posterior, evidence.complier_fit))
    signs = {int(each["lower"] > 0) - int(each["upper"] < 0) for each in (bayesian, instrument)}
    if signs in ({1}, {-1}):
        answer = "An increase" if signs == {1} else "A decrease"
    else:
        leaning = {1: "possibly an increase", -1: "possibly a decrease"}
        answer = f"Not known: {leaning.get(sum(signs), 'it could be an increase or a decrease')}"
    size = interval(*bayesian[["estimate", "lower", "upper"]])
    text = f"In these patients, the compliers, the Bayesian estimate of the difference is {size}."
    if subject.headline_code == "strata_estimated":  # the other headline has this number
        text += (
            " An instrumental-variable analysis, which assumes monotonicity and exclusion, gives "
            f"{with_limits(*instrument[['estimate', 'lower', 'upper']])}."
        )
    return answer, f"{text} {verdict.headline}"
