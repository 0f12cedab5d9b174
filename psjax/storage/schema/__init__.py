"""The saved format: every record that a file may hold, with its fields and their kinds.

The names of records and fields belong to the format, and not to the classes. When a class moves or is renamed,
change its `builder`; when an attribute is renamed, add it to `attributes`; when it gains one that need not be
kept, add that to `unsaved`. No file changes then. Any other change needs a step in `migrations`.
"""

from psjax.storage.schema import across, analysis, data, one_trial, strata

RESULTS = (
    "Fit",
    "Posterior",
    "Analysis",
    "TrialLevel",
    "EffectsAnalysis",
    "Association",
    "Predictiveness",
    "CurveAnalysis",
    "PrincipalScores",
    "ProportionExplained",
    "StratumAnalysis",
)
"""The records that can be a whole file."""

RECORDS = data.RECORDS | strata.RECORDS | across.RECORDS | one_trial.RECORDS | analysis.RECORDS
