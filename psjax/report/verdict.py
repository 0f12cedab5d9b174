"""`Verdict`: a judgement, in words."""

import dataclasses
from typing import Any

from psjax.analysis.findings import Finding, Judgement, Ruling
from psjax.core.errors import visible
from psjax.core.frozen import Deferred, Frozen
from psjax.report.words.answers import asked
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import Setting


@dataclasses.dataclass(frozen=True)
class Answer:
    """The answer to one of the verdict's three questions.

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
        headline: That conclusion as a sentence.
        findings: The model and its check, its effects, and where the paper's model says otherwise.
        caveats: Everything found that limits the conclusion.
        coded_headline: The headline as a `code` with its `values`. None in a file saved by psjax 0.1.0.
        coded_findings: The same for each of `findings`. Empty in such a file.
        coded_caveats: The same for each of `caveats`.
        answers: An `Answer` for "necessity", "sufficiency" and "prediction". Empty for `model="paper"` and for
            non-compliance.
    """

    conclusion: str
    headline: str
    findings: tuple[str, ...]
    caveats: tuple[str, ...]
    coded_headline: Finding | None = dataclasses.field(default=None, repr=False, compare=False)
    coded_findings: tuple[Finding, ...] = dataclasses.field(default=(), repr=False, compare=False)
    coded_caveats: tuple[Finding, ...] = dataclasses.field(default=(), repr=False, compare=False)
    answers: dict[str, Answer] = dataclasses.field(default_factory=dict, repr=False, compare=False)

    def __str__(self) -> str:
        return visible(self.headline)


def word_verdict(judgement: Judgement, words: Setting) -> Verdict:
    """Puts a judgement into the words of a setting. The findings are worded when they are read."""
    findings: Any = Deferred(lambda: tuple(word(finding, words) for finding in judgement.find()))
    coded_findings: Any = Deferred(judgement.find)
    return Verdict(
        conclusion=judgement.conclusion,
        headline=word(judgement.headline, words),
        findings=findings,
        caveats=tuple(word(caveat, words) for caveat in judgement.caveats),
        coded_headline=judgement.headline,
        coded_findings=coded_findings,
        coded_caveats=judgement.caveats,
        answers={question: _answer(question, ruling, words) for question, ruling in judgement.answers.items()},
    )


def reworded(verdict: Verdict, words: Setting) -> Verdict:
    """A verdict in the words of another setting, made from its codes."""
    assert verdict.coded_headline is not None
    rulings = {
        question: Ruling(each.answer, each.coded_reason, each.coded_would_settle)
        for question, each in verdict.answers.items()
    }
    coded = (verdict.coded_headline, lambda: verdict.coded_findings, verdict.coded_caveats)
    return word_verdict(Judgement(verdict.conclusion, *coded, rulings), words)


def _answer(question: str, ruling: Ruling, words: Setting) -> Answer:
    answer, reason, remedy = ruling
    would_settle = word(remedy, words) if remedy else None
    return Answer(
        visible(words.unit(visible(asked(words, question)))), answer, word(reason, words), would_settle, reason, remedy
    )
