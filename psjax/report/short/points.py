"""The short answer's questions, from the lowest level of evidence up, and the heading that sums them up."""

from collections.abc import Iterator
from typing import NamedTuple

from psjax.core.display import listing, percent
from psjax.report.sections.subject import Subject
from psjax.report.verdict import Answer
from psjax.report.words.brief import BRIEFLY, QUESTIONS, UNADDRESSED
from psjax.report.words.gravity import reservation

UNJUDGED = "Not known: the analysis cannot judge"
_BY_CONCLUSION = {
    "valid": "Yes, for treatments like these: the link is shown to be causal",
    "invalid": "No",
    "paradox": "No, and it can mislead",
    "inconclusive": "Not known: the evidence is inconclusive",
    "undetermined": UNJUDGED,
}
_BY_LEVEL = {
    "prognostic": "Prognostic, but not shown to predict treatment effects",
    "predictive": "Predictive{}, but not shown to be causal",
}


class Point(NamedTuple):
    """One question. By the paper's criteria it has a probability, and no `answer`. A yes may have a `reservation`."""

    question: str
    answer: str
    numbers: str
    reservation: str = ""


def _addressed(subject: Subject) -> dict[str, Answer]:
    answers = subject.verdict.questions.items()
    return {name: each for name, each in answers if each.coded_reason.code not in UNADDRESSED}


def _reservation(subject: Subject, name: str, answer: Answer) -> str:
    if answer.answer != "yes":
        return ""
    if name == "prognosis" and answer.numbers["opposed"]:
        return "in the opposite direction to the coding"
    refuted = name == "prediction" and subject.verdict.conclusion in ("invalid", "paradox")
    return (
        reservation(name, subject.verdict.coded_caveats)
        or "only in the sense that the two effects are correlated" * refuted
    )


def points(subject: Subject) -> Iterator[Point]:
    """Each question that the data can address. Figures that the headline has given are not repeated."""
    verdict = subject.verdict
    for name, each in _addressed(subject).items():
        code = each.coded_reason.code
        numbers = BRIEFLY[code](subject.words, **each.numbers) if code in BRIEFLY else each.reason
        said = each.reason in verdict.headline
        yield Point(QUESTIONS[name][0], each.answer, "" if said else numbers, _reservation(subject, name, each))
    if not verdict.answers and subject.evidence and (criteria := subject.evidence.primary.surrogacy):
        for question, chance in (
            ("Does changing it change the outcome?", criteria.p_sufficiency),
            (QUESTIONS["necessity"][0], criteria.p_necessity),
            ("Are the conditions against the surrogate paradox met?", criteria.p_no_paradox),
        ):
            yield Point(question, "", f"The probability is {percent(chance)}.")


def unaddressed(subject: Subject) -> str:
    """One sentence on the questions that the data cannot address, which is empty if there are none."""
    lacking = {
        QUESTIONS[name][1]: UNADDRESSED[each.coded_reason.code]
        for name, each in subject.verdict.questions.items()
        if each.coded_reason.code in UNADDRESSED
    }
    if not lacking:
        return ""
    levels, needs = listing(lacking).replace(" and ", " or "), listing(dict.fromkeys(lacking.values()))
    return f"These data cannot tell whether {subject.words.surrogate} is {levels}: that needs {needs}."


def heading(subject: Subject) -> str:
    """The answer on a surrogate in a few words: a refutation, or else the level of evidence."""
    verdict = subject.verdict
    if verdict.conclusion in ("invalid", "paradox") or verdict.evidence not in _BY_LEVEL:
        return _BY_CONCLUSION.get(verdict.conclusion, "")
    groups = verdict.coded_evidence.values if verdict.coded_evidence else {}
    some = groups.get("n_shown", 0) < groups.get("n_groups", 0)
    return _BY_LEVEL[verdict.evidence].format(f" in {groups['n_shown']} of {groups['n_groups']} groups" if some else "")


def is_reserved(subject: Subject) -> bool:
    """Whether a yes on which the heading rests has a reservation."""
    verdict = subject.verdict
    return verdict.conclusion not in ("invalid", "paradox") and any(
        _reservation(subject, name, each)
        for name, each in _addressed(subject).items()
        if QUESTIONS[name][1] == verdict.evidence
    )
