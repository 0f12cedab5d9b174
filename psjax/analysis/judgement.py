"""`judge`: every rule, applied to the evidence."""

from typing import NamedTuple

from psjax.analysis.caveats import caveats
from psjax.analysis.conclusion import conclude
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding
from psjax.analysis.grounds import grounds


class Judgement(NamedTuple):
    """A verdict without its words. `headline` is the reason for the conclusion."""

    conclusion: str
    headline: Finding
    findings: tuple[Finding, ...]
    caveats: tuple[Finding, ...]


def judge(evidence: Evidence) -> Judgement:
    """Applies the rules. The manual lists them."""
    conclusion, headline = conclude(evidence)
    return Judgement(conclusion, headline, grounds(evidence), caveats(evidence))
