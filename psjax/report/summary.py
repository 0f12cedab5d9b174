"""The short answer: what is printed by default, and the first screen of the page."""

from collections.abc import Iterator
from typing import NamedTuple

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD, Finding
from psjax.display import a, brief, interval, listing, percent
from psjax.report.document import Picture, Table, with_limits
from psjax.report.sections import across, data, strata
from psjax.report.sections.subject import Subject
from psjax.report.verdict import Verdict
from psjax.report.words.answers import asked
from psjax.report.words.brief import BRIEFLY, PROVISIONAL, by_gravity, is_standing
from psjax.report.words.settings import Setting, opening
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
    words, verdict, evidence, meta = subject.words, subject.verdict, subject.evidence, subject.meta
    places = by_gravity(verdict.coded_caveats) if verdict.coded_headline else range(len(verdict.caveats))
    n_specific = len(places) - sum(map(is_standing, verdict.coded_caveats))
    caveats = [verdict.caveats[place] for place in places], n_specific, len(verdict.caveats)
    question, answer = f"Can {words.surrogate} stand in for {words.outcome}?", _ANSWERS.get(verdict.conclusion, "")
    reason, points = verdict.headline, list(_points(subject))
    if evidence is None:
        assert meta is not None
        if _code(verdict) == "effects_predict":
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
            answer, reason = _in_compliers(evidence, words, verdict)
    if subject.caveat_codes & {*PROVISIONAL} and answer != _ANSWERS["undetermined"]:
        answer += " (provisional: see the main caveat)"
    return Summary(question, _read(subject), answer, reason, points, key, effects, picture, *caveats, *_advice(subject))


def _code(verdict: Verdict) -> str:
    return verdict.coded_headline.code if verdict.coded_headline else ""


def _read(subject: Subject) -> str:
    origin, size = subject.origin, data.size(subject)
    if "ps.example_" in origin.call and not origin.files:
        return f"Simulated example, not real patients: {size}"
    text = f"{listing([file.name for file in origin.files], 3)}: {size}" if origin.files else size
    if gone := sum(origin.left_out.values()):
        text += f" Of {gone + (origin.rows_used or 0):,} rows, {gone:,} {'was' if gone == 1 else 'were'} left out."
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


def _in_compliers(evidence: Evidence, words: Setting, verdict: Verdict) -> tuple[str, str]:
    """The answer and its reason. An effect is clear only if the instrumental-variable interval says so too."""
    if verdict.coded_headline and _code(verdict) not in _ESTIMATED:
        return _ANSWERS["undetermined"], verdict.headline
    if not evidence.primary.posterior.converged:
        return _ANSWERS[
            "undetermined"
        ], f"The sampler did not converge. By maximum likelihood alone: {verdict.headline}"
    assert evidence.complier_fit is not None
    own, instrument = (each.summary().loc["helped"] for each in (evidence.primary.posterior, evidence.complier_fit))
    signs = {int(each["lower"] > 0) - int(each["upper"] < 0) for each in (own, instrument)}
    if signs in ({1}, {-1}):
        answer = f"It {'raises' if signs == {1} else 'lowers'} {words.quantity}"
    else:
        leaning = {1: "possibly an increase", -1: "possibly a decrease"}
        answer = f"Not known: {leaning.get(sum(signs), 'it could be an increase or a decrease')}"
    size = interval(own["estimate"], own["lower"], own["upper"])
    text = f"In these patients, the compliers, the Bayesian estimate of the difference is {size}."
    if _code(verdict) == "strata_estimated":  # the other headline has this number
        text += (
            " An instrumental-variable analysis, which assumes monotonicity and exclusion, gives "
            f"{with_limits(*instrument[['estimate', 'lower', 'upper']])}."
        )
    return answer, f"{text} {verdict.headline}"


def _advice(subject: Subject) -> tuple[str, str]:
    """What to do next, and any option that it takes."""
    words, verdict = subject.words, subject.verdict
    headline = verdict.coded_headline or Finding("", {})
    posterior = subject.evidence.primary.posterior if subject.evidence else None
    if headline.code == "not_converged" or (posterior and not posterior.converged):
        run = posterior or subject.meta
        draws = max(4 * run.draws.sizes["draw"] if run and run.draws is not None else 0, 1000)
        return "Run it again with more draws, before reading anything into it:", f"draws={draws}, or --draws {draws}"
    match "model_rejected" if "predictive_check_doubts" in subject.caveat_codes else headline.code:
        case "direction_needed":
            name = headline.values["variable"]
            return "Say which way is good:", f'{name}_better="higher" or "lower", or --{name}-better'
        case "endpoint_too_rare":
            return "Run it again with the largest effect that would not matter clinically:", "margin=, or --margin"
        case "one_trial" | "more_trials_needed" | "weak_effects":
            return f"Add trials that differ in their {words.rates}.", ""
        case "model_rejected":
            assumes = bool(
                posterior
                and (posterior.model.monotone or not posterior.model.random_effects or posterior.model.exclusion)
            )
            other = ", or try a model that assumes less" * assumes
            return (
                f"Look for data that are miscoded or unlike the rest{other}, before reading anything into the effects.",
                "",
            )
    if "immortal_time" in subject.caveat_codes:
        return f"Run it again, saying when {words.surrogate} is assessed:", "Survival(assessed=), or --assessed"
    if subject.caveat_codes & {"arms_may_be_swapped", "direction_doubted"}:
        return (
            f"First check how the arms, {words.surrogate} and {words.outcome} are coded. If they are right: "
            f"{_by_conclusion(subject)}",
            "",
        )
    return _by_conclusion(subject), ""


def _by_conclusion(subject: Subject) -> str:
    words, verdict = subject.words, subject.verdict
    if verdict.conclusion == "not_assessed":
        return "Judge from the design whether the assumptions hold, and report this beside the effect as randomised."
    if verdict.conclusion in ("invalid", "paradox"):
        return f"Measure {words.outcome} itself in the next trial."
    if verdict.conclusion == "valid" or _code(verdict) == "effects_predict":
        return f"{_threshold(subject)} For a treatment that works in a new way, confirm on {words.outcome}.".strip()
    return f"Keep measuring {words.outcome}. {_to_settle(verdict)}".strip()


def _threshold(subject: Subject) -> str:
    words, evidence, meta = subject.words, subject.evidence, subject.meta
    if evidence and (own := evidence.threshold_effect) and own.exists and own.estimate:
        size = f" with {own.n:,.0f} patients an arm" if own.n else ""
        gain = f"a gain of {own.estimate:.3f} in the chance of {words.positive}"
        return f"In a trial like these{size}, {gain} predicts some benefit."
    if evidence is None and meta and (line := meta.threshold_effect()).exists:
        axis = meta.effects.axes[0]
        beyond = f"{'over' if axis.sign > 0 else 'under'} {float(axis.shown(line.estimate)):.3g}"
        return opening(
            f"{a(f'true {axis.measure}')} {beyond} for {words.surrogate} predicts benefit; an estimated one must go "
            "further."
        )
    return ""


def _to_settle(verdict: Verdict) -> str:
    remedies = {
        place: (each.coded_would_settle, each.would_settle)
        for place, each in enumerate(verdict.answers.values(), start=1)
        if each.coded_would_settle
    }
    sizes = [
        (place, f"{coded.values['n_trials']:,}", f"{coded.values['size']:,}")
        for place, (coded, _) in remedies.items()
        if coded.code == "settled_by_trials"
    ]
    if sizes:
        first = "about {1} more trials of {2} patients for question {0}".format(*sizes[0])
        rest = ("{1} trials of {2} for question {0}".format(*each) for each in sizes[1:])
        return f"A 50:50 chance of an answer takes {listing([first, *rest])}."
    return next((f"On question {place}: {text}" for place, (_, text) in remedies.items()), "")
