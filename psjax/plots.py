"""Figures of results. Each function draws on `ax` if given one, and returns the matplotlib figure.

A stratum has the same colour and marker throughout, and the colours suit colour-blind readers.
"""

from psjax.report.plotting.curves import survival
from psjax.report.plotting.dose import dose
from psjax.report.plotting.figures import bounds, effects, sensitivity, strata, study, validation
from psjax.report.plotting.groups import groups
from psjax.report.plotting.one_trial import assumptions, balance
from psjax.report.plotting.predictiveness import predictiveness
from psjax.report.plotting.rows import answer, forest
from psjax.report.plotting.scatter import trial_level

__all__ = [
    "answer",
    "assumptions",
    "balance",
    "bounds",
    "dose",
    "effects",
    "forest",
    "groups",
    "predictiveness",
    "sensitivity",
    "strata",
    "study",
    "survival",
    "trial_level",
    "validation",
]
