"""`Verdict`: a judgement, in words."""

import dataclasses

from psjax.analysis.findings import Finding
from psjax.analysis.judgement import Judgement
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import Setting


@dataclasses.dataclass(frozen=True)
class Verdict:
    """The conclusion of an analysis, in plain words and as codes. Verdicts are equal if their words are.

    Attributes:
        conclusion: "valid", "invalid", "paradox", "inconclusive" (the data are compatible with either)
            or "undetermined" (the method cannot judge). For non-compliance, "not_assessed".
        headline: That conclusion as a sentence.
        findings: Which model the data support, its effects, and each criterion with its probability.
        caveats: Everything found that limits the conclusion.
        coded_headline: The headline as a `code` with its `values`. None in a file saved by psjax 0.1.0.
        coded_findings: Likewise, one for each of `findings`. Empty in such a file.
        coded_caveats: Likewise, one for each of `caveats`.
    """

    conclusion: str
    headline: str
    findings: tuple[str, ...]
    caveats: tuple[str, ...]
    coded_headline: Finding | None = dataclasses.field(default=None, repr=False, compare=False)
    coded_findings: tuple[Finding, ...] = dataclasses.field(default=(), repr=False, compare=False)
    coded_caveats: tuple[Finding, ...] = dataclasses.field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        return self.headline


def word_verdict(judgement: Judgement, words: Setting) -> Verdict:
    """The judgement in the words of a setting."""
    return Verdict(
        conclusion=judgement.conclusion,
        headline=word(judgement.headline, words),
        findings=tuple(word(finding, words) for finding in judgement.findings),
        caveats=tuple(word(caveat, words) for caveat in judgement.caveats),
        coded_headline=judgement.headline,
        coded_findings=judgement.findings,
        coded_caveats=judgement.caveats,
    )
