"""Real trials and real reviews give no false warning."""

import numpy as np
import pandas as pd
import pytest
from reading.clinical import warnings_of

import psjax as ps

COLORECTAL = {"trial": "TRIAL", "treatment": "TREAT", "surrogate": "responder", "surrogate_positive": 2}
OVARIAN = {"trial": "Center", "treatment": "Treat", "surrogate": ps.Landmark(time="Pfs", event="PfsInd", at=0.05)}
PROSTATE = {"trial": "TRIAL", "treatment": "TREAT", "surrogate": ps.Threshold("PSA", below=0)}
ARMD = {"trial": "Center", "treatment": "Treat", "surrogate": ps.Threshold("Diff24", above=-5)}
ACTG = {
    "trial": "strat",
    "treatment": "arms",
    "treated": 1,
    "control": 0,
    "surrogate": ps.Threshold("cd420", above=350),
}
FLU = {"trial": False, "treatment": "assign", "surrogate": "receive", "outcome": "outcome"}
JOBS = {"trial": False, "treatment": "treat", "surrogate": "comply", "outcome": ps.Continuous("depress2")}
SIPONIMOD = {"trial": False, "treatment": "siponimod", "surrogate": "relapse_free", "outcome": "progressed"}
SCREENING = {
    "surrogate_events": ("stage_3_4_arm2", "stage_3_4_arm1"),
    "outcome_events": ("cancer_deaths_arm2", "cancer_deaths_arm1"),
    "outcome_totals": ("n_arm2", "n_arm1"),
}


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("acct", {}),
        ("epidural", {}),
        ("epidural_incomplete", {}),
        ("colorectal", COLORECTAL | {"outcome": ps.Survival("surv", event="SURVIND")}),
        ("colorectal", COLORECTAL | {"trial": "CENTER", "outcome": ps.Survival("surv", event="SURVIND")}),
        ("colorectal", COLORECTAL | {"outcome": ps.Landmark(time="surv", event="SURVIND", at=1)}),
        ("ovarian", OVARIAN | {"outcome": ps.Survival("Surv", event="SurvInd")}),
        ("prostate", PROSTATE | {"outcome": ps.Survival("SURVTIME", event="SURVIND")}),
        ("armd", ARMD | {"outcome": ps.Continuous("Diff52")}),
        ("actg175", ACTG | {"outcome": ps.Survival("days", event="cens"), "covariates": "age + cd40 + wtkg + karnof"}),
        ("actg175", ACTG | {"outcome": ps.Continuous("cd496"), "covariates": "cd40"}),
        ("actg175", ACTG | {"outcome": ps.Threshold("cd496", above=350), "missing": "drop"}),
        ("actg175", ACTG | {"outcome": ps.Count("cens", exposure="days")}),
        ("flu", FLU | {"covariates": "age + copd + dm + heartd + race + renal + sex"}),
        ("jobs2", JOBS | {"covariates": "depress1 + econ_hard + occp"}),
        ("siponimod", SIPONIMOD | {"covariates": "group"}),
        ("ventilation", {"trial": False, "surrogate": "survived", "count": "n", "truncated": True}),
    ],
)
def test_real_patients_are_not_doubted(data_dir, name, keywords):
    patients, warning = warnings_of(ps.read_patients, data_dir / f"{name}.csv", **keywords)
    assert not [note for note in patients.notes if note.startswith("Warning")]
    assert "copy of" not in warning and "reproduces" not in warning


@pytest.mark.parametrize(
    ("name", "keywords", "n_trials", "expected"),
    [
        ("periodontal", {"surrogate": "PD", "outcome": "AL"}, 5, []),
        ("oncology", {"surrogate": "Surrogate HR", "outcome": "OS HR", "asymmetric": "keep"}, 104, []),
        (
            "breast_effects",
            {
                "trial": "arm",
                "surrogate": "pfs_loghr",
                "outcome": "os_loghr",
                "surrogate_se": "pfs_se",
                "outcome_se": "os_se",
                "missing": "drop",
            },
            78,
            [
                "Left out for lack",
                '"ZEKAN1284_T2", with a standard error of 324',
                '"FINN1116_T2", with a standard error of 324',
            ],
        ),
        ("screening", SCREENING | {"shared_control": "separate"}, 41, []),
    ],
)
def test_real_reviews_are_doubted_only_for_cause(data_dir, name, keywords, n_trials, expected):
    effects, _ = warnings_of(ps.read_effects, data_dir / f"{name}.csv", **keywords)
    doubts = [note for note in effects.notes if note.startswith("Warning")]
    assert len(effects) == n_trials and len(doubts) == len(expected), doubts
    assert all(words in doubt for words, doubt in zip(expected, doubts, strict=True))


def test_screening_trials_give_their_risk_ratios(data_dir):
    rows = pd.read_csv(data_dir / "screening.csv")
    effects, _ = warnings_of(ps.read_effects, rows, **SCREENING, shared_control="separate")
    ratios = (rows.cancer_deaths_arm2 / rows.n_arm2) / (rows.cancer_deaths_arm1 / rows.n_arm1)
    np.testing.assert_allclose(np.exp(effects.outcome), ratios)
    assert effects.outcome_name == "cancer deaths"
