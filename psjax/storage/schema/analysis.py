"""The saved records of an analysis, its verdict and its provenance."""

from psjax.storage.schema.kinds import (
    DATA,
    FLAG,
    INTEGER,
    NULL,
    NUMBER,
    REPORTED,
    TABLE,
    TEXT,
    VALUES,
    DictOf,
    ListOf,
    Record,
)

RECORDS = {
    "File": Record("psjax.data.origin:File", {"name": TEXT, "size": INTEGER, "sha256": TEXT}),
    "Origin": Record(
        "psjax.data.origin:Origin",
        {
            **dict.fromkeys(("call", "checksum", "command"), TEXT),
            "files": ListOf("File"),
            "rows_used": (INTEGER, NULL),
            "left_out": DictOf(TEXT, INTEGER),
            **dict.fromkeys(("landmarks", "thresholds"), DictOf(TEXT, TEXT)),
            "weighted": FLAG,
            "configured": FLAG,
        },
    ),
    "Options": Record(
        "psjax.analysis.evidence:Options",
        {
            "setting": TEXT,
            "margin": NUMBER,
            "method": TEXT,
            "draws": (INTEGER, NULL),
            "bootstrap": INTEGER,
            "seed": INTEGER,
            "model": (TEXT, "Model"),
            "stratum": (TEXT, NULL),
        },
    ),
    "PlannedTrial": Record(
        "psjax.surrogate.planned:PlannedTrial",
        {
            "new": TEXT,
            "group": (TEXT, NULL),
            **dict.fromkeys(("events", "patients", "outcome_se"), (NUMBER, NULL)),
            "same_trial": FLAG,
        },
    ),
    "ModelResults": Record(
        "psjax.analysis.evidence:ModelResults",
        {
            "fit": ("Fit", NULL),
            "goodness": ("GoodnessOfFit", NULL),
            "identification": ("Identification", NULL),
            "posterior": "Posterior",
            "modes": "Modes",
            "weakness": "WeakIdentification",
            "surrogacy": ("Surrogacy", NULL),
        },
    ),
    "Finding": Record("psjax.analysis.findings:Finding", {"code": TEXT, "values": VALUES}),
    "Answer": Record(
        "psjax.report.verdict:Answer",
        {
            "question": TEXT,
            "answer": TEXT,
            "reason": TEXT,
            "would_settle": (TEXT, NULL),
            "coded_reason": "Finding",
            "coded_would_settle": ("Finding", NULL),
        },
    ),
    "Verdict": Record(
        "psjax.report.verdict:Verdict",
        {
            "conclusion": TEXT,
            "headline": TEXT,
            "findings": ListOf(TEXT),
            "caveats": ListOf(TEXT),
            "coded_headline": ("Finding", NULL),
            "coded_findings": ListOf("Finding"),
            "coded_caveats": ListOf("Finding"),
            "answers": DictOf(TEXT, "Answer"),
        },
    ),
    "Analysis": Record(
        "psjax:Analysis",
        {
            "trials": DATA,
            "options": "Options",
            "models": DictOf(TEXT, "ModelResults"),
            "chosen": TEXT,
            "monotonicity_test": ("MonotonicityTest", NULL),
            "bounds": DictOf(TEXT, TABLE),
            "sensitivity": DictOf(TEXT, "Sensitivity"),
            "cross_validation": ("CrossValidation", NULL),
            "threshold_effect": ("ThresholdEffect", NULL),
            "complier_fit": ("Fit", NULL),
            "primary": ("ModelResults", NULL),  # null where it is the chosen one of `models`
            "trial_level": ("TrialLevel", NULL),
            "side_by_side": ("SideBySide", NULL),
            "proportion_explained": ("ProportionExplained", NULL),
            **REPORTED,
        },
        attributes={"primary": "_primary"},
        unsaved=("_finish",),
    ),
}
