"""The saved records of effects across trials, and of whole surrogates."""

from psjax.storage.schema.kinds import (
    ARRAY,
    DATA,
    FLAG,
    GROUP,
    INTEGER,
    NAMES,
    NULL,
    NUMBER,
    REPORTED,
    TABLE,
    TEXT,
    VERSIONS,
    WARNINGS,
    DictOf,
    ListOf,
    Record,
)

RECORDS = {
    "TrialEffects": Record(
        "psjax:TrialEffects",
        {
            **dict.fromkeys(("surrogate", "outcome", "surrogate_se", "outcome_se", "correlation"), ARRAY),
            **dict.fromkeys(("surrogate_scale", "outcome_scale"), TEXT),
            **dict.fromkeys(("surrogate_better", "outcome_better", "surrogate_name", "outcome_name"), (TEXT, NULL)),
            "labels": NAMES,
            "correlation_range": ListOf(NUMBER),
            "notes": NAMES,
            "checked": FLAG,
            **dict.fromkeys(("patients", "control_covariance"), (ARRAY, NULL)),
            **dict.fromkeys(("control_id", "groups"), (NAMES, NULL)),
            "missing": TEXT,
        },
    ),
    "Groups": Record(
        "psjax.surrogate.trial_level.groups.result:Groups", {"draws": GROUP, "unseen": GROUP, "alone": (GROUP, NULL)}
    ),
    "TrialValidation": Record(
        "psjax.surrogate.trial_level.validation:TrialValidation",
        {
            "effects": "TrialEffects",
            "level": NUMBER,
            "folds": (INTEGER, NULL),
            "summary": TABLE,
            "warnings": WARNINGS,
        },
        attributes={"summary": "_table"},
    ),
    "TrialLevel": Record(
        "psjax:TrialLevel",
        {
            "effects": "TrialEffects",
            "method": TEXT,
            "seed": INTEGER,
            "draws": (GROUP, NULL),
            "maximum": (ARRAY, NULL),  # the two spreads, the angle of their correlation, and that within trials
            "converged": FLAG,
            "by_correlation": (TABLE, NULL),
            "warnings": WARNINGS,
            "versions": VERSIONS,
            "validations": DictOf(ListOf(NUMBER), "TrialValidation"),  # by folds and level
            "groups": ("Groups", NULL),
        },
        attributes={"maximum": "_maximum", "validations": "_validations"},
    ),
    "EffectsAnalysis": Record("psjax:EffectsAnalysis", {"trial_level": "TrialLevel", **REPORTED}),
    "Association": Record(
        "psjax:Association",
        {
            "trials": DATA,
            "copula": (TEXT, NULL),
            "margins": TEXT,
            "copulas": DictOf(TEXT, ListOf(NUMBER)),  # the strength, its error and bias, the likelihood, convergence
            "model_free": DictOf(TEXT, ListOf(NUMBER)),  # an estimate and its standard error
            "effects": ("TrialEffects", NULL),
            "notes": NAMES,
            "warnings": WARNINGS,
            "versions": VERSIONS,
        },
        attributes={"copulas": "_copulas", "model_free": "_model_free"},
    ),
    "Predictiveness": Record(
        "psjax:Predictiveness",
        {
            "trials": DATA,
            "trial_level": "TrialLevel",
            "within": ListOf(NUMBER),  # the slope within trials, and its standard error
            "surrogate_sd": NUMBER,
            "levels": ARRAY,
            "moved": TABLE,
            "versions": VERSIONS,
        },
        attributes={"within": "_within"},
    ),
    "CurveAnalysis": Record(
        "psjax:CurveAnalysis",
        {
            "trials": DATA,
            "options": "Options",
            "predictiveness": ("Predictiveness", NULL),
            "association": ("Association", NULL),
            "effects": "TrialEffects",
            "trial_level": ("TrialLevel", NULL),
            "proportion_explained": ("ProportionExplained", NULL),
            **REPORTED,
        },
    ),
}
