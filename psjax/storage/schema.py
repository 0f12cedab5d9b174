"""The saved format: every record that a file may hold, with its fields and their kinds.

The names of records and fields belong to the format, and not to the classes. When a class moves or is renamed,
change its `builder`; when an attribute is renamed, add it to `attributes`; when it gains one that need not be
kept, add that to `unsaved`. No file changes then. Any other change needs a step in `migrations`.
"""

import dataclasses
import pkgutil
from typing import TypeAlias

Kind: TypeAlias = "str | ListOf | DictOf | tuple[Kind, ...]"
"""One of the names below, or a record's; a list or a dict; or a tuple of alternatives."""

NULL = "null"
FLAG = "flag"
INTEGER = "integer"
FLOAT = "float"
TEXT = "text"
ARRAY = "array"
TABLE = "table"
GROUP = "group"


@dataclasses.dataclass(frozen=True)
class ListOf:
    """The kind of a list of values that are all of one kind. It is read as a tuple."""

    item: Kind


@dataclasses.dataclass(frozen=True)
class DictOf:
    """The kind of a dict, saved as pairs of a key and a value, in order."""

    key: Kind
    item: Kind


@dataclasses.dataclass(frozen=True)
class Record:
    """How one kind of object is saved.

    Attributes:
        builder: The dotted name of its class, which is called with the fields as keywords.
        fields: The kind of each field, by its name in the file.
        attributes: The class's name for a field, where that differs.
        unsaved: Arguments of the class that are left to their defaults on reading.
        matrices: Fields that are large arrays in the class, and groups in the file.
    """

    builder: str
    fields: dict[str, Kind]
    attributes: dict[str, str] = dataclasses.field(default_factory=dict)
    unsaved: tuple[str, ...] = ()
    matrices: tuple[str, ...] = ()

    @property
    def cls(self) -> type:
        """The record's class, imported only when it is needed, since most are in layers above this one."""
        return pkgutil.resolve_name(self.builder)

    def attribute(self, field: str) -> str:
        """The name of the class's attribute for a field of the file."""
        return self.attributes.get(field, field)


_NUMBER = (FLOAT, INTEGER)
_NAMES = ListOf(TEXT)
_SENTENCE = ("Message", TEXT)
_WARNINGS = ListOf(_SENTENCE)
_VERSIONS = DictOf(TEXT, TEXT)
_VALUES = DictOf(TEXT, (NULL, FLAG, _NUMBER, TEXT, "Model", ListOf((_NUMBER, TEXT))))
_DATA = ("Trials", "Cohort", "Patients")
_PEOPLE: dict[str, Kind] = {
    "labels": _NAMES,
    "notes": _NAMES,
    "design": ("Design", NULL),
    **dict.fromkeys(("endpoint", "surrogate"), ("Categories", "Scores", "Counts", "Curves", NULL)),
    "arms": _NAMES,
    "truncated": FLAG,
}
_ENDPOINT: dict[str, Kind] = {"name": TEXT, "better": TEXT}
_SCORE: dict[str, Kind] = {**_ENDPOINT, "centre": _NUMBER, "sd": _NUMBER}
_SOURCES = DictOf(TEXT, TEXT)
_ABOUT: dict[str, Kind] = {"trials": _DATA, "model": "Model"}
_REPORTED: dict[str, Kind] = {
    "verdict": "Verdict",
    "versions": _VERSIONS,
    "names": DictOf(TEXT, TEXT),
    "origin": "Origin",
    "planned": ("PlannedTrial", NULL),
}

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

RECORDS = {
    "Message": Record("psjax.core.errors:Message", {"text": TEXT, "code": TEXT, "values": _VALUES}),
    "Trials": Record("psjax:Trials", {"counts": ARRAY, "labels": _NAMES, "notes": _NAMES}),
    "Patients": Record("psjax:Patients", {"rows": GROUP, **_PEOPLE}, attributes={"rows": "_rows"}, matrices=("rows",)),
    "Cohort": Record("psjax.data.cohort:Cohort", {"cells": ARRAY, **_PEOPLE}),
    "Categories": Record(
        "psjax.model.families.ordinal:Categories", {**_SCORE, "order": _NAMES, "scores": ListOf(_NUMBER)}
    ),
    "Scores": Record("psjax.model.families.continuous:Scores", _SCORE),
    "Counts": Record("psjax.model.families.count:Counts", {**_ENDPOINT, "per": (TEXT, NULL), "rate": _NUMBER}),
    "Curves": Record(
        "psjax.model.families.survival:Curves",
        {
            **_ENDPOINT,
            "assessed": (_NUMBER, NULL),
            "end": _NUMBER,
            "at": _NUMBER,
            "scale": TEXT,
            "chosen": FLAG,
            **dict.fromkeys(("times", "clock", "grid", "observed"), ARRAY),
        },
    ),
    "Terms": Record(
        "psjax.data.design:Terms", {"formula": TEXT, "names": _NAMES, "centre": ARRAY, "scale": ARRAY, "state": TEXT}
    ),
    "Design": Record(
        "psjax.data.design:Design",
        {
            "strata": "Terms",
            "outcome": "Terms",
            "levels": DictOf(TEXT, (_NAMES, NULL)),
            "trial": (TEXT, NULL),
            "count": (TEXT, NULL),
        },
    ),
    "Prior": Record(
        "psjax:Prior",
        {
            "strata": ListOf(_NUMBER),
            "outcome": (TEXT, NULL),
            "between_trials": _NUMBER,
            "departure": _NUMBER,
            "association": ListOf(_NUMBER),
            **dict.fromkeys(("dose", "selection", "direct"), _NUMBER),
        },
    ),
    "Model": Record(
        "psjax:Model",
        {
            "monotone": FLAG,
            "sigma": _NUMBER,
            "exclusion": FLAG,
            "prior": "Prior",
            "random_effects": FLAG,
            "one_sided": FLAG,
            "robust": FLAG,
        },
    ),
    "Params": Record(
        "psjax:Params", {"pi": ARRAY, "delta": ARRAY, "strata_slopes": (ARRAY, NULL), "outcome_slopes": (ARRAY, NULL)}
    ),
    "Fit": Record(
        "psjax:Fit",
        {
            **_ABOUT,
            "method": TEXT,
            "seed": INTEGER,
            "params": "Params",
            "log_likelihood": _NUMBER,
            "converged": FLAG,
            "warnings": _WARNINGS,
            "projected": FLAG,
            "intervals": DictOf(ListOf((_NUMBER, TEXT)), ARRAY),  # by level and scale
            "versions": _VERSIONS,
            "identified_by": _SOURCES,
            "averages": (DictOf(TEXT, ARRAY), NULL),  # over the patients read, with covariates
        },
        attributes={"intervals": "_intervals", "averages": "_averages"},
        unsaved=("_maxima",),
    ),
    "Posterior": Record(
        "psjax:Posterior",
        {
            **_ABOUT,
            "method": TEXT,
            "seed": INTEGER,
            "draws": GROUP,
            "sample_stats": GROUP,
            "notes": _WARNINGS,
            "identified_by": _SOURCES,
            "versions": _VERSIONS,
        },
    ),
    "GoodnessOfFit": Record(
        "psjax.checks.goodness:GoodnessOfFit",
        {
            **_ABOUT,
            "seed": INTEGER,
            "statistic": _NUMBER,
            "df": INTEGER,
            "p_value": _NUMBER,
            "bootstrap": INTEGER,
            "bootstrap_p_value": (_NUMBER, NULL),
            "on_boundary": FLAG,
        },
    ),
    "PredictiveCheck": Record(
        "psjax.checks.goodness:PredictiveCheck",
        {
            **_ABOUT,
            "seed": INTEGER,
            "statistic": _NUMBER,
            "p_value": _NUMBER,
            "replicates": INTEGER,
            "refitted": FLAG,
            "by_trial": TABLE,
            "by_covariate": (TABLE, NULL),
        },
    ),
    "MonotonicityTest": Record(
        "psjax.checks.goodness:MonotonicityTest",
        {"trials": "Trials", "seed": INTEGER, "statistic": _NUMBER, "p_value": _NUMBER, "bootstrap": INTEGER},
    ),
    "Identification": Record(
        "psjax.checks.identification:Identification",
        {
            "model": "Model",
            "identified": FLAG,
            "rank": INTEGER,
            "n_parameters": INTEGER,
            "singular_values": ARRAY,
            "tolerance": _NUMBER,
            "unidentified": _NAMES,
            "unidentified_effects": _NAMES,
            "assumption_4a": (FLAG, NULL),
            "assumption_4b": (FLAG, NULL),
            "on_boundary": FLAG,
        },
    ),
    "Modes": Record("psjax.checks.modes:Modes", {**_ABOUT, "modes": TABLE}),
    "WeakIdentification": Record(
        "psjax.checks.weakness:WeakIdentification",
        {
            **_ABOUT,
            "summary": TABLE,
            "diversity": _NUMBER,
            "conditioning": _NUMBER,
            "check": "PredictiveCheck",
            "poorly_fitting": _NAMES,
        },
        attributes={"summary": "_table"},
    ),
    "Sensitivity": Record(
        "psjax.checks.sensitivity:Sensitivity",
        {
            **_ABOUT,
            "seed": INTEGER,
            "parameter": TEXT,
            "level": _NUMBER,
            "draws": GROUP,
            "by_trial": TABLE,
            "arms": (TEXT, NULL),
            "warnings": _WARNINGS,
        },
    ),
    "Surrogacy": Record(
        "psjax.surrogate.criteria:Surrogacy",
        {
            **_ABOUT,
            "margin": _NUMBER,
            "level": _NUMBER,
            "necessity_not_rejected": FLAG,
            "sufficiency_shown": FLAG,
            "p_necessity": _NUMBER,
            "p_sufficiency": _NUMBER,
            "p_offset": _NUMBER,
            "p_no_paradox": _NUMBER,
            "warnings": _WARNINGS,
        },
    ),
    "ThresholdEffect": Record(
        "psjax.surrogate.prediction:ThresholdEffect",
        {
            **_ABOUT,
            "seed": INTEGER,
            "control_rate": _NUMBER,
            "n": (_NUMBER, NULL),
            "level": _NUMBER,
            "exists": FLAG,
            "estimate": _NUMBER,
            "worst_estimate": _NUMBER,
            "reason": _SENTENCE,
            "warnings": _WARNINGS,
        },
    ),
    "Regression": Record(
        "psjax.surrogate.regression:Regression",
        {"intercept": _NUMBER, "slope": _NUMBER, "r_squared": _NUMBER, "rmse": _NUMBER},
    ),
    "CrossValidation": Record(
        "psjax.surrogate.validation:CrossValidation",
        {
            **_ABOUT,
            "seed": INTEGER,
            "level": _NUMBER,
            "summary": TABLE,
            "influence": TABLE,
            "regression": "Regression",
            "warnings": _WARNINGS,
            "folds": (INTEGER, NULL),
        },
        attributes={"summary": "_table"},
    ),
    "TrialEffects": Record(
        "psjax:TrialEffects",
        {
            **dict.fromkeys(("surrogate", "outcome", "surrogate_se", "outcome_se", "correlation"), ARRAY),
            **dict.fromkeys(("surrogate_scale", "outcome_scale"), TEXT),
            **dict.fromkeys(("surrogate_better", "outcome_better", "surrogate_name", "outcome_name"), (TEXT, NULL)),
            "labels": _NAMES,
            "correlation_range": ListOf(_NUMBER),
            "notes": _NAMES,
            "checked": FLAG,
            **dict.fromkeys(("patients", "control_covariance"), (ARRAY, NULL)),
            **dict.fromkeys(("control_id", "groups"), (_NAMES, NULL)),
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
            "level": _NUMBER,
            "folds": (INTEGER, NULL),
            "summary": TABLE,
            "warnings": _WARNINGS,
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
            "warnings": _WARNINGS,
            "versions": _VERSIONS,
            "validations": DictOf(ListOf(_NUMBER), "TrialValidation"),  # by folds and level
            "groups": ("Groups", NULL),
        },
        attributes={"maximum": "_maximum", "validations": "_validations"},
    ),
    "EffectsAnalysis": Record("psjax:EffectsAnalysis", {"trial_level": "TrialLevel", **_REPORTED}),
    "Association": Record(
        "psjax:Association",
        {
            "trials": _DATA,
            "copula": (TEXT, NULL),
            "margins": TEXT,
            "copulas": DictOf(TEXT, ListOf(_NUMBER)),  # the strength, its error and bias, the likelihood, convergence
            "model_free": DictOf(TEXT, ListOf(_NUMBER)),  # an estimate and its standard error
            "effects": ("TrialEffects", NULL),
            "notes": _NAMES,
            "warnings": _WARNINGS,
            "versions": _VERSIONS,
        },
        attributes={"copulas": "_copulas", "model_free": "_model_free"},
    ),
    "Predictiveness": Record(
        "psjax:Predictiveness",
        {
            "trials": _DATA,
            "trial_level": "TrialLevel",
            "within": ListOf(_NUMBER),  # the slope within trials, and its standard error
            "surrogate_sd": _NUMBER,
            "levels": ARRAY,
            "moved": TABLE,
            "versions": _VERSIONS,
        },
        attributes={"within": "_within"},
    ),
    "CurveAnalysis": Record(
        "psjax:CurveAnalysis",
        {
            "trials": _DATA,
            "options": "Options",
            "predictiveness": ("Predictiveness", NULL),
            "association": ("Association", NULL),
            "effects": "TrialEffects",
            "trial_level": ("TrialLevel", NULL),
            "proportion_explained": ("ProportionExplained", NULL),
            **_REPORTED,
        },
    ),
    "ScoreSensitivity": Record(
        "psjax.weighting.sensitivity:ScoreSensitivity",
        {"trials": _DATA, "parameter": TEXT, "arms": (TEXT, NULL), "table": TABLE},
        attributes={"table": "_table"},
    ),
    "PrincipalScores": Record(
        "psjax:PrincipalScores",
        {
            "trials": _DATA,
            **dict.fromkeys(("method", "moved"), TEXT),
            "strata": _NAMES,
            **dict.fromkeys(("effective_sizes", "balance"), TABLE),
            "negative_share": _NUMBER,
            "warnings": _WARNINGS,
            **dict.fromkeys(("values", "covariance"), ARRAY),  # by stratum: its share, two totals and their divisors
            "curves": DictOf(TEXT, "ScoreSensitivity"),
            "versions": _VERSIONS,
        },
        attributes={name: f"_{name}" for name in ("values", "covariance", "balance", "curves")},
    ),
    "ProportionExplained": Record(
        "psjax:ProportionExplained",
        {
            "trials": _DATA,
            "warnings": _WARNINGS,
            **dict.fromkeys(("effects", "covariance", "slopes"), ARRAY),
            "versions": _VERSIONS,
        },
        attributes={name: f"_{name}" for name in ("effects", "covariance", "slopes")},
    ),
    "SideBySide": Record(
        "psjax.weighting.side_by_side:SideBySide",
        {
            "trials": _DATA,
            **dict.fromkeys(("effects", "shares", "as_randomised"), TABLE),
            "moved": TEXT,
            "scores": ("PrincipalScores", NULL),
            "sensitivity": DictOf(TEXT, "ScoreSensitivity"),
            "warnings": _WARNINGS,
        },
    ),
    "Agreement": Record("psjax.weighting.agreement:Agreement", {"posterior": "Posterior", "scores": TABLE}),
    "StratumAnalysis": Record(
        "psjax:StratumAnalysis",
        {
            "trials": _DATA,
            "options": "Options",
            "side_by_side": "SideBySide",
            "posterior": ("Posterior", NULL),
            "weakness": ("WeakIdentification", NULL),
            "agreement": ("Agreement", NULL),
            **_REPORTED,
        },
    ),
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
            "margin": _NUMBER,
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
            **dict.fromkeys(("events", "patients", "outcome_se"), (_NUMBER, NULL)),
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
    "Finding": Record("psjax.analysis.findings:Finding", {"code": TEXT, "values": _VALUES}),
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
            "trials": _DATA,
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
            **_REPORTED,
        },
        attributes={"primary": "_primary"},
        unsaved=("_finish",),
    ),
}
