"""From the description in an older file to the present format, one version at a time.

A step sees only JSON, and never a class or the present schema, so once released it stays as it is.
"""

from collections.abc import Callable, Iterator
from typing import Any


def _records(node: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and the fields of every record in a description."""
    if isinstance(node, dict):
        if "class" in node:
            yield node["class"], node["fields"]
        node = list(node.values())
    if isinstance(node, list):
        for part in node:
            yield from _records(part)


def _from_1(description: Any) -> None:
    """Migrates a saved result's description from format version 1 to version 2, which has no private names."""
    unknown: dict[str, Any] = {"call": "", "checksum": "", "command": "", "files": [], "rows_used": None}
    unknown |= {"left_out": {"dict": []}, "landmarks": {"dict": []}, "weighted": False, "configured": False}
    origin = {"class": "Origin", "at": "/origin", "fields": unknown}
    added: dict[str, dict[str, Any]] = {
        "Prior": {"between_trials": 1.0, "departure": 0.25, "association": [2.0, 2.0]},
        "Model": {"random_effects": False, "one_sided": False},
        "Params": {"strata_slopes": None, "outcome_slopes": None},
        "Fit": {"identified_by": {"dict": []}, "averages": None},
        "Posterior": {"identified_by": {"dict": []}},
        "PredictiveCheck": {"by_covariate": None},
        "Sensitivity": {"arms": None},
        "CrossValidation": {"folds": None},
        "Options": {"model": "paper"},
        "Analysis": {"primary": None, "trial_level": None, "names": {"dict": []}, "origin": origin},
        # The verdict stays as it was given. Later rules might find something else, so it gets no codes.
        "Verdict": {"coded_headline": None, "coded_findings": [], "coded_caveats": [], "answers": {"dict": []}},
    }
    for name, fields in list(_records(description)):
        fields.update(added.get(name, {}))
        if name == "Fit":
            fields["intervals"] = fields.pop("_intervals")
            fields["versions"] = description["fields"]["versions"]  # it was made with the analysis that holds it
        elif name in ("WeakIdentification", "CrossValidation"):
            fields["summary"] = fields.pop("_table")


def _from_2(description: Any) -> None:
    """Migrates a saved result's description from format version 2 to version 3.

    That version has the robust model, whole surrogates, shared control arms, groups of trials, forecasts, truncated
    endpoints, the methods for one trial and the level of evidence. An older verdict gets the level that its own
    conclusion and answers show, and none of them says whether the surrogate is prognostic.
    """
    added: dict[str, dict[str, Any]] = {
        "Prior": {"dose": 0.6, "selection": 2.0, "direct": 0.1},
        "Model": {"robust": False},
        **{name: {"surrogate": None, "arms": [], "truncated": False} for name in ("Patients", "Cohort")},
        "TrialEffects": dict.fromkeys(("patients", "control_id", "control_covariance", "groups"))
        | {"missing": "raise"},
        "TrialLevel": {"groups": None},
        "Analysis": dict.fromkeys(("planned", "association", "side_by_side", "proportion_explained")),
        "EffectsAnalysis": {"planned": None},
        "Verdict": dict.fromkeys(("coded_evidence", "prognostic")),
        "Options": {"stratum": None},
        "Origin": {"thresholds": {"dict": []}},
    }
    for name, fields in list(_records(description)):
        fields.update(added.get(name, {}))
        if name == "Verdict":
            answer = dict(fields["answers"]["dict"]).get("prediction")
            predicts = answer and answer["fields"]["answer"] == "yes"
            fields["evidence"] = "causal" if fields["conclusion"] == "valid" else "predictive" if predicts else "none"


_STEPS: tuple[Callable[[Any], None], ...] = (_from_1, _from_2)
FORMAT_VERSION = 1 + len(_STEPS)


def migrate(description: Any, version: int) -> None:
    """Brings a description of this version up to date, in place."""
    for step in _STEPS[version - 1 :]:
        step(description)
