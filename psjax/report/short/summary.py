"""`Summary`: the short answer of any analysis, put together from its parts."""

from collections.abc import Sequence
from typing import NamedTuple

from psjax.analysis.evidence import Evidence
from psjax.core.display import interval, listing
from psjax.report.document import Picture, Table, reworded, with_limits
from psjax.report.sections import across, data, forecast, one_trial, strata
from psjax.report.sections.across import groups
from psjax.report.sections.one_trial import proportion
from psjax.report.sections.subject import Subject
from psjax.report.short.advice import advice
from psjax.report.short.figures import intention_to_treat, threshold
from psjax.report.short.points import UNJUDGED, Point, heading, is_reserved, points, unaddressed
from psjax.report.words.gravity import LEADING, PROVISIONAL, by_gravity, is_standing

_ESTIMATED = ("strata_estimated", "complier_effect_unchecked")


class Summary(NamedTuple):
    """The short answer.

    Attributes:
        warnings: The doubts about the data themselves, which stand above the answer.
        unaddressed: The sentence on any questions that the data cannot address.
        key: How to read its numbers.
        beneath: The sentences under the table, such as the intention-to-treat effect and the threshold effect.
        caveats: Those of the `n_caveats` that could change a decision. The first `n_specific` are of these very data.
        code: Any option that the `advice` takes.
        forecast: The paragraph on a new trial, if one was given.
    """

    question: str
    read: str
    warnings: list[str]
    answer: str
    reason: str
    points: list[Point]
    unaddressed: str
    key: str
    effects: Table
    picture: Picture
    caveats: list[str]
    n_specific: int
    n_caveats: int
    advice: str
    code: str
    beneath: str
    forecast: str


class Body(NamedTuple):
    """The part of the short answer that depends on the kind of analysis. `answer` and `reason` replace the usual."""

    key: str
    effects: Table
    picture: Picture
    answer: str | None = None
    reason: str | None = None
    beneath: Sequence[str] = ()


def _of_effects(subject: Subject) -> Body:
    meta = subject.meta
    assert meta is not None
    if meta.groups is None:
        shown = across.means(meta, subject.words), across.scatter(subject, meta)
        return Body("", *shown, beneath=[across.threshold(meta, subject.words)])
    headline = subject.verdict.coded_headline
    found = headline.values if headline and headline.code == "groups_related" else {}
    answer = None
    if found.get("reversed_in"):
        answer = "Not in every group, and in some it can mislead"
    elif found.get("groups") and subject.verdict.evidence == "none":
        answer = "Not shown to be predictive, though the two effects go together in some groups"
    shown = groups.slopes(subject, meta, briefly=True), groups.picture(subject, meta)
    return Body("", *shown, answer, beneath=[groups.typical_effects(meta, subject.words)])


def _of_strata(subject: Subject, evidence: Evidence) -> Body:
    words = subject.words
    key, side = words.key(evidence.options.margin), evidence.side_by_side
    table, picture = strata.overview(evidence, words), strata.picture(evidence, words)
    if side and evidence.bounded_strata:
        picture = one_trial.picture(side, words)
        key = key if evidence.complier_fit else one_trial.key(side, words)
    if side and evidence.options.model == "auto":
        table = one_trial.overview(side, words, "helped" if evidence.complier_fit else None)
    answer, reason = _in_compliers(subject, evidence) if evidence.complier_fit else (None, None)
    beneath = [intention_to_treat(subject, evidence), threshold(subject, evidence), proportion.briefly(subject)]
    return Body(key, table, picture, answer, reason, beneath)


def summarise(subject: Subject, body: Body | None = None) -> Summary:
    """The short answer of any analysis. It reads only the evidence that the plan computes first."""
    words, verdict = subject.words, subject.verdict
    places = by_gravity(verdict.coded_caveats) if verdict.coded_headline else range(len(verdict.caveats))
    warnings = [verdict.caveats[place] for place, each in enumerate(verdict.coded_caveats) if each.code in LEADING]
    body = body or (_of_strata(subject, subject.evidence) if subject.evidence else _of_effects(subject))
    answer = body.answer or heading(subject)
    if (warnings or subject.caveat_codes & {*PROVISIONAL}) and answer != UNJUDGED:
        answer += f" (provisional: see the {'warning above' if warnings else 'main caveat'})"
    elif is_reserved(subject):
        answer += " (provisional: see below)"
    next_step, code = advice(subject)
    summary = Summary(
        question=words.question,
        read=_read(subject),
        warnings=warnings,
        answer=answer,
        reason=body.reason or verdict.headline,
        points=list(points(subject)),
        unaddressed=unaddressed(subject),
        key=body.key,
        effects=body.effects,
        picture=body.picture,
        beneath=" ".join(filter(None, body.beneath)),
        forecast=forecast.briefly(subject),
        caveats=[verdict.caveats[place] for place in places],
        n_specific=len(places) - sum(map(is_standing, verdict.coded_caveats)),
        n_caveats=len(verdict.caveats) - len(warnings),
        advice=next_step,
        code=code,
    )
    return reworded(summary, words.unit)


def _read(subject: Subject) -> str:
    origin = subject.origin
    size = data.size(subject)
    if "ps.example_" in origin.call and not origin.files:
        return f"Simulated example, not real patients: {size}"
    text = f"{listing([file.name for file in origin.files], 3)}: {size}" if origin.files else size
    if gone := sum(origin.left_out.values()):
        text += f" Of {origin.rows_read:,} rows, {gone:,} {'was' if gone == 1 else 'were'} left out."
    return text


def _in_compliers(subject: Subject, evidence: Evidence) -> tuple[str, str]:
    """The short answer on compliers, with its reason. A sign needs the instrumental-variable interval to agree."""
    verdict = subject.verdict
    primary = evidence.primary
    code = subject.headline_code
    obstructed = code not in _ESTIMATED if code else primary.fit and (primary.rejected or primary.weakness.weak)
    if obstructed:
        return UNJUDGED, verdict.headline
    if not primary.posterior.converged:
        return UNJUDGED, f"The sampler did not converge. {verdict.headline}"
    assert evidence.complier_fit is not None
    bayesian, instrument = (each.summary().loc["helped"] for each in (primary.posterior, evidence.complier_fit))
    signs = {int(each["lower"] > 0) - int(each["upper"] < 0) for each in (bayesian, instrument)}
    if signs in ({1}, {-1}):
        answer = "An increase" if signs == {1} else "A decrease"
        answer += ", assuming monotonicity and exclusion" * (code == "complier_effect_unchecked")
    else:
        leaning = {1: "possibly an increase", -1: "possibly a decrease"}
        answer = f"Not known: {leaning.get(sum(signs), 'it could be an increase or a decrease')}"
    size = interval(*bayesian[["estimate", "lower", "upper"]])
    if code == "complier_effect_unchecked":
        return answer, f"{verdict.headline} As a check, a Bayesian analysis gives {size}."
    text = f"In compliers, the Bayesian estimate of the effect is {size}."
    if code:  # a headline that was saved without codes may have this number
        text += (
            " An instrumental-variable analysis, which assumes monotonicity and exclusion, gives "
            f"{with_limits(*instrument[['estimate', 'lower', 'upper']])}."
        )
    return answer, f"{text} {verdict.headline}"
