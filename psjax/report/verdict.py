"""`Verdict`: a judgement, in words."""

import dataclasses
from typing import Any

from psjax.analysis.findings import Finding, Judgement, Level, Ruling
from psjax.core.errors import visible
from psjax.core.frozen import Deferred, Frozen
from psjax.report.words.answers import asked
from psjax.report.words.brief import QUESTIONS
from psjax.report.words.phrasebook import finished, headline, word
from psjax.report.words.settings import Setting


@dataclasses.dataclass(frozen=True)
class Answer:
    """The answer to one of the verdict's questions.

    Attributes:
        question: In words.
        answer: "yes", "no" or "unknown". A "no" takes evidence against; little data is "unknown".
        reason: Why, with the numbers.
        would_settle: For an unknown, about how many more trials of what size it would take, or that none would do.
        coded_reason: The reason as a `code` with its `values`.
        coded_would_settle: `would_settle` in the same form.
    """

    question: str
    answer: str
    reason: str
    would_settle: str | None
    coded_reason: Finding = dataclasses.field(repr=False, compare=False)
    coded_would_settle: Finding | None = dataclasses.field(repr=False, compare=False)

    @property
    def numbers(self) -> dict[str, Any]:
        """The values in `reason`, by name."""
        return self.coded_reason.values

    def __str__(self) -> str:
        parts = (self.question, f"{self.answer.capitalize()}.", self.reason, self.would_settle)
        return visible(" ".join(filter(None, parts)))


@dataclasses.dataclass(frozen=True)
class Verdict(Frozen):
    """The conclusion of an analysis, in plain words and as codes. Verdicts are equal if their words are.

    Attributes:
        conclusion: "valid", "invalid", "paradox", "inconclusive" (the data are compatible with either)
            or "undetermined" (the method cannot judge). For non-compliance, "not_assessed".
        evidence: The highest level shown. "prognostic": the surrogate is associated with the endpoint within trial and
            arm. "predictive": effects on it predict effects on the endpoint in trials left out. "causal": the
            conclusion is "valid". Otherwise "none". A surrogate that is refuted can still be prognostic or predictive.
        headline: What is shown, how strongly, and what is not. A refutation comes first.
        findings: The model and its check, its effects, and where the paper's model says otherwise.
        caveats: Everything found that limits the conclusion.
        coded_headline: The headline as a `code` with its `values`. None in a file saved by psjax 0.1.0.
        coded_evidence: The same for the sentence that says how strongly `evidence` is shown, if there is one.
        coded_findings: The same for each of `findings`. Empty in such a file.
        coded_caveats: The same for each of `caveats`.
        answers: An `Answer` for "necessity", "sufficiency" and "prediction". Empty for `model="paper"` and for
            non-compliance.
        prognostic: The `Answer` on whether the surrogate is prognostic. None if no surrogate is judged.
    """

    conclusion: str
    headline: str
    findings: tuple[str, ...]
    caveats: tuple[str, ...]
    coded_headline: Finding | None = dataclasses.field(default=None, repr=False, compare=False)
    coded_findings: tuple[Finding, ...] = dataclasses.field(default=(), repr=False, compare=False)
    coded_caveats: tuple[Finding, ...] = dataclasses.field(default=(), repr=False, compare=False)
    answers: dict[str, Answer] = dataclasses.field(default_factory=dict, repr=False, compare=False)
    evidence: str = dataclasses.field(default="none", repr=False, compare=False)
    coded_evidence: Finding | None = dataclasses.field(default=None, repr=False, compare=False)
    prognostic: Answer | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def questions(self) -> dict[str, Answer]:
        """Every `Answer`, from the lowest level of evidence up: "prognosis", "prediction", and the two causal ones."""
        known = self.answers | ({"prognosis": self.prognostic} if self.prognostic else {})
        return {name: known[name] for name in QUESTIONS if name in known}

    def __str__(self) -> str:
        return visible(self.headline)


def word_verdict(judgement: Judgement, words: Setting) -> Verdict:
    """Puts a judgement into the words of a setting. The findings are worded when they are read."""
    findings: Any = Deferred(lambda: tuple(word(finding, words) for finding in judgement.find()))
    coded_findings: Any = Deferred(judgement.find)
    level = judgement.level
    return Verdict(
        conclusion=judgement.conclusion,
        headline=headline(judgement, words),
        findings=findings,
        caveats=tuple(word(caveat, words) for caveat in judgement.caveats),
        coded_headline=judgement.headline,
        coded_findings=coded_findings,
        coded_caveats=judgement.caveats,
        answers={question: _answer(question, ruling, words) for question, ruling in judgement.answers.items()},
        evidence=level.name,
        coded_evidence=level.strongly,
        prognostic=level.prognostic and _answer("prognosis", level.prognostic, words),
    )


def reworded(verdict: Verdict, words: Setting) -> Verdict:
    """A verdict in the words of another setting, made from its codes."""
    assert verdict.coded_headline is not None
    rulings = {question: _ruling(each) for question, each in verdict.answers.items()}
    level = Level(verdict.evidence, verdict.coded_evidence, _ruling(verdict.prognostic) if verdict.prognostic else None)
    coded = (verdict.coded_headline, lambda: verdict.coded_findings, verdict.coded_caveats)
    return word_verdict(Judgement(verdict.conclusion, *coded, rulings, level), words)


def _ruling(answer: Answer) -> Ruling:
    return Ruling(answer.answer, answer.coded_reason, answer.coded_would_settle)


def _answer(question: str, ruling: Ruling, words: Setting) -> Answer:
    answer, reason, remedy = ruling
    would_settle = word(remedy, words) if remedy else None
    return Answer(finished(asked(words, question), words), answer, word(reason, words), would_settle, reason, remedy)
