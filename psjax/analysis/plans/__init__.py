"""The analysis plans, by the `setting` that chooses them. They are named here so that the command need not load JAX."""

SETTINGS = {
    "surrogate": "psjax.analysis.plans.surrogate:PLAN",
    "noncompliance": "psjax.analysis.plans.noncompliance:PLAN",
}
PAPER_SETTINGS = {
    "surrogate": "psjax.analysis.plans.paper:SURROGATE",
    "noncompliance": "psjax.analysis.plans.paper:NONCOMPLIANCE",
}
"""The plans for `model="paper"`."""
