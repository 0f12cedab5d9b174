"""The short answer: what is printed by default, and the first screen of the page."""

from collections.abc import Iterator
from typing import NamedTuple

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD
from psjax.core.display import brief, interval, listing, percent
from psjax.report.advice import advice
from psjax.report.document import Picture, Table, with_limits
from psjax.report.sections import across, data, strata
from psjax.report.sections.subject import Subject
from psjax.report.words.answers import asked
from psjax.report.words.brief import BRIEFLY, PROVISIONAL, by_gravity, is_standing
from psjax.report.words.settings import Setting
from psjax.surrogate.trial_level.inference.quantities import FEWEST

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
        key: How to read its numbers.
        caveats: Those of the `n_caveats` that could change a decision. The first `n_specific` are of these very data.
        code: Any option that the `advice` takes.
    """

    question: str
    read: str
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


def summarise(subject: Subject) -> Summary:
    """Of any analysis."""
    words, verdict, evidence = subject.words, subject.verdict, subject.evidence
    places = by_gravity(verdict.coded_caveats) if verdict.coded_headline else range(len(verdict.caveats))
    n_specific = len(places) - sum(map(is_standing, verdict.coded_caveats))
    caveats = [verdict.caveats[place] for place in places], n_specific, len(verdict.caveats)
    question, answer = f"Can {words.surrogate} stand in for {words.outcome}?", _ANSWERS.get(verdict.conclusion, "")
    reason, points = verdict.headline, list(_points(subject))
    if evidence is None:
        meta = subject.meta
        assert meta is not None
        if subject.headline_code == "effects_predict":
            answer = "In part: it predicts well, but is not established"
        left_out = (
            "and by leaving out trials" if len(meta.effects) > FEWEST else "since three are too few to leave one out"
        )
        key = f"Question 3 is judged by the correlation across trials, {left_out}."
        effects, picture = across.means(meta, words), across.scatter(subject, meta)
    else:
        key, effects, picture = _key(evidence, words), strata.overview(evidence, words), strata.picture(evidence, words)
        if not evidence.options.assesses_surrogate:
            taken = words.given.get("surrogate", "taking the treatment")
            question = f"What does {taken} do to {words.quantity}, in those who have it only when assigned to it?"
            answer, reason = _in_compliers(subject, evidence)
    if subject.caveat_codes & {*PROVISIONAL} and answer != _ANSWERS["undetermined"]:
        answer += " (provisional: see the main caveat)"
    return Summary(question, _read(subject), answer, reason, points, key, effects, picture, *caveats, *advice(subject))


def _read(subject: Subject) -> str:
    origin, size = subject.origin, data.size(subject)
    if "ps.example_" in origin.call and not origin.files:
        return f"Simulated example, not real patients: {size}"
    text = f"{listing([file.name for file in origin.files], 3)}: {size}" if origin.files else size
    if gone := sum(origin.left_out.values()):
        text += f" Of {origin.rows_read:,} rows, {gone:,} {'was' if gone == 1 else 'were'} left out."
    return text


def _points(subject: Subject) -> Iterator[Point]:
    words, verdict = subject.words, subject.verdict
    for each in verdict.answers.values():
        code, values = each.coded_reason.code, each.coded_reason.values
        numbers = BRIEFLY[code](words, **values) if code in BRIEFLY else each.reason
        yield Point(each.question, each.answer, "" if numbers == verdict.headline else numbers)
    if not verdict.answers and subject.evidence and (criteria := subject.evidence.primary.surrogacy):
        for question, chance in (
            (asked(words, "necessity"), criteria.p_necessity),
            (f"Does changing {words.surrogate} change {words.outcome}?", criteria.p_sufficiency),
            ("Are the conditions against the surrogate paradox met?", criteria.p_no_paradox),
        ):
            yield Point(question, "", f"Probability {percent(chance)}.")


def _key(evidence: Evidence, words: Setting) -> str:
    if evidence.options.assesses_surrogate:
        margin = brief(evidence.options.margin)
        return (
            f"A yes needs each probability to reach {THRESHOLD:.0%}. An effect under {margin} in size counts as "
            "negligible."
        )
    return (
        "Monotonicity means that nobody would do the opposite of either assignment, and exclusion that assignment acts "
        f"only through {words.surrogate}."
    )


def _in_compliers(subject: Subject, evidence: Evidence) -> tuple[str, str]:
    """The answer and its reason. An effect is clear only if the instrumental-variable interval says so too."""
    verdict, primary, code, unjudged = (
        subject.verdict,
        evidence.primary,
        subject.headline_code,
        _ANSWERS["undetermined"],
    )
    obstructed = code not in _ESTIMATED if code else primary.fit and (primary.rejected or primary.weakness.weak)
    if obstructed:
        return unjudged, verdict.headline
    if not primary.posterior.converged:
        return unjudged, f"The sampler did not converge. {verdict.headline}"
    assert evidence.complier_fit is not None
    own, instrument = (each.summary().loc["helped"] for each in (evidence.primary.posterior, evidence.complier_fit))
    signs = {int(each["lower"] > 0) - int(each["upper"] < 0) for each in (own, instrument)}
    if signs in ({1}, {-1}):
        answer = "An increase" if signs == {1} else "A decrease"
    else:
        leaning = {1: "possibly an increase", -1: "possibly a decrease"}
        answer = f"Not known: {leaning.get(sum(signs), 'it could be an increase or a decrease')}"
    size = interval(own["estimate"], own["lower"], own["upper"])
    text = f"In these patients, the compliers, the Bayesian estimate of the difference is {size}."
    if subject.headline_code == "strata_estimated":  # the other headline has this number
        text += (
            " An instrumental-variable analysis, which assumes monotonicity and exclusion, gives "
            f"{with_limits(*instrument[['estimate', 'lower', 'upper']])}."
        )
    return answer, f"{text} {verdict.headline}"
