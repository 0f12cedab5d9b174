"""The lookup from a finding's code to its sentence, including the warnings that results also print themselves."""

import dataclasses

from psjax.analysis.findings import Finding, Judgement
from psjax.bayes.cautions import SAMPLING_WARNINGS
from psjax.core.errors import visible
from psjax.mle.result import FIT_WARNINGS
from psjax.report.words.answers import ANSWERS
from psjax.report.words.caveats import CAVEATS
from psjax.report.words.grounds import GROUNDS
from psjax.report.words.headlines import HEADLINES
from psjax.report.words.settings import Setting
from psjax.report.words.topics.comparison import COMPARISON
from psjax.report.words.topics.curve import CURVE
from psjax.report.words.topics.direct import DIRECT
from psjax.report.words.topics.level import LEVEL, beside_refutation, not_shown
from psjax.report.words.topics.patients import PATIENTS
from psjax.report.words.topics.published import PUBLISHED
from psjax.report.words.topics.stratum import STRATUM
from psjax.report.words.topics.trial_level import TRIAL_LEVEL
from psjax.surrogate.association.strain import ASSOCIATION_WARNINGS
from psjax.surrogate.curve.result import CURVE_MESSAGES
from psjax.surrogate.effects.missing import MISSING_WARNINGS
from psjax.surrogate.prediction import PREDICTION_MESSAGES
from psjax.surrogate.proportion.result import PROPORTION_MESSAGES
from psjax.surrogate.trial_level.bses import BSES_MESSAGES
from psjax.surrogate.trial_level.cautions import TRIAL_LEVEL_WARNINGS
from psjax.surrogate.trial_level.groups.result import GROUP_WARNINGS
from psjax.surrogate.trial_level.messages import THRESHOLD_MESSAGES
from psjax.surrogate.trial_level.validation import REFIT_WARNINGS
from psjax.surrogate.validation import VALIDATION_WARNINGS
from psjax.weighting.messages import SCORE_MESSAGES

PHRASEBOOKS = (
    HEADLINES,
    MISSING_WARNINGS,
    ANSWERS,
    GROUNDS,
    COMPARISON,
    DIRECT,
    CAVEATS,
    PATIENTS,
    SAMPLING_WARNINGS,
    FIT_WARNINGS,
    PREDICTION_MESSAGES,
    VALIDATION_WARNINGS,
    TRIAL_LEVEL,
    TRIAL_LEVEL_WARNINGS,
    THRESHOLD_MESSAGES,
    REFIT_WARNINGS,
    CURVE,
    CURVE_MESSAGES,
    ASSOCIATION_WARNINGS,
    PUBLISHED,
    GROUP_WARNINGS,
    BSES_MESSAGES,
    STRATUM,
    LEVEL,
    SCORE_MESSAGES,
    PROPORTION_MESSAGES,
)
_WORDINGS = {code: wording for phrasebook in PHRASEBOOKS for code, wording in phrasebook.items()}


def word(finding: Finding, words: Setting) -> str:
    """Render a coded finding as a sentence or two in a setting's vocabulary, with control characters escaped."""
    return finished(_WORDINGS[finding.code](words, **finding.values), words)


def finished(text: str, words: Setting) -> str:
    """Some of psjax's text with the user's name for the unit in it, and with control characters escaped."""
    return visible(words.unit(visible(text)))


def headline(judgement: Judgement, words: Setting) -> str:
    """What is shown, how strongly, and then what is not. A refutation, or a valid surrogate, comes first."""
    level, strongly, _ = judgement.level
    shown = word(strongly, words) if strongly else ""
    beside_level = dataclasses.replace(words, level=level) if shown else words
    if judgement.conclusion in ("invalid", "paradox"):
        sentences = [word(judgement.headline, words), finished(beside_refutation(words, level), words)]
    elif judgement.conclusion == "valid":
        sentences = [word(judgement.headline, beside_level), shown]
    else:
        causal = word(judgement.headline, beside_level)
        sentences = [shown, finished(not_shown(words, level), words), causal]
    return " ".join(filter(None, sentences))
