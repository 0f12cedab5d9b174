"""The analysis plans, by the `setting` that chooses them. They are named here so that the command need not load JAX."""

SETTINGS = {
    "surrogate": "psjax.analysis.plans.surrogate:PLAN",
    "noncompliance": "psjax.analysis.plans.noncompliance:PLAN",
    "survivors": "psjax.analysis.plans.stratum:SURVIVORS",
    "intercurrent": "psjax.analysis.plans.stratum:INTERCURRENT",
}
DEFAULT_STRATA = {"survivors": "always", "intercurrent": "never"}
"""The settings that ask about one principal stratum, each with the one that it asks about by default."""
PAPER_SETTINGS = {
    "surrogate": "psjax.analysis.plans.paper:SURROGATE",
    "noncompliance": "psjax.analysis.plans.paper:NONCOMPLIANCE",
}
"""The plans for `model="paper"`."""
