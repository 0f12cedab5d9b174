"""The saved records of the methods for one trial."""

from psjax.storage.schema.kinds import (
    ARRAY,
    DATA,
    NAMES,
    NULL,
    NUMBER,
    REPORTED,
    TABLE,
    TEXT,
    VERSIONS,
    WARNINGS,
    DictOf,
    Record,
)

RECORDS = {
    "ScoreSensitivity": Record(
        "psjax.weighting.sensitivity:ScoreSensitivity",
        {"trials": DATA, "parameter": TEXT, "arms": (TEXT, NULL), "table": TABLE},
        attributes={"table": "_table"},
    ),
    "PrincipalScores": Record(
        "psjax:PrincipalScores",
        {
            "trials": DATA,
            **dict.fromkeys(("method", "moved"), TEXT),
            "strata": NAMES,
            **dict.fromkeys(("effective_sizes", "balance"), TABLE),
            "negative_share": NUMBER,
            "warnings": WARNINGS,
            **dict.fromkeys(("values", "covariance"), ARRAY),  # by stratum: its share, two totals and their divisors
            "curves": DictOf(TEXT, "ScoreSensitivity"),
            "versions": VERSIONS,
        },
        attributes={name: f"_{name}" for name in ("values", "covariance", "balance", "curves")},
    ),
    "ProportionExplained": Record(
        "psjax:ProportionExplained",
        {
            "trials": DATA,
            "warnings": WARNINGS,
            **dict.fromkeys(("effects", "covariance", "slopes"), ARRAY),
            "versions": VERSIONS,
        },
        attributes={name: f"_{name}" for name in ("effects", "covariance", "slopes")},
    ),
    "SideBySide": Record(
        "psjax.weighting.side_by_side:SideBySide",
        {
            "trials": DATA,
            **dict.fromkeys(("effects", "shares", "as_randomised"), TABLE),
            "moved": TEXT,
            "scores": ("PrincipalScores", NULL),
            "sensitivity": DictOf(TEXT, "ScoreSensitivity"),
            "warnings": WARNINGS,
        },
    ),
    "Agreement": Record("psjax.weighting.agreement:Agreement", {"posterior": "Posterior", "scores": TABLE}),
    "StratumAnalysis": Record(
        "psjax:StratumAnalysis",
        {
            "trials": DATA,
            "options": "Options",
            "side_by_side": "SideBySide",
            "posterior": ("Posterior", NULL),
            "weakness": ("WeakIdentification", NULL),
            "agreement": ("Agreement", NULL),
            **REPORTED,
        },
    ),
}
