"""`judge`: every rule, applied to the evidence."""

from psjax.analysis.caveats import caveats
from psjax.analysis.conclusion import conclude
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Judgement
from psjax.analysis.grounds import grounds
from psjax.analysis.questions.verdict import judge_by_questions
from psjax.analysis.tipping import tipping_caveats


def judge(evidence: Evidence) -> Judgement:
    """Applies the rules. The manual lists them."""
    if not evidence.options.by_paper:
        return judge_by_questions(evidence)
    conclusion, headline = conclude(evidence)
    return Judgement(conclusion, headline, grounds(evidence), caveats(evidence, *tipping_caveats(evidence)), {})
