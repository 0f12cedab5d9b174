"""The figures of Alonso and others (2016), of the R package Surrogate 3.4.1 and of R's survival 3.8."""

import pandas as pd
import pytest

import psjax as ps

pytestmark = pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
TIMES = {"surrogate": ps.Survival("Pfs", event="PfsInd"), "outcome": ps.Survival("Surv", event="SurvInd")}
ACUITY = {"surrogate": ps.Continuous("Diff24"), "outcome": ps.Continuous("Diff52")}


def near(expected):
    return pytest.approx(expected, abs=5e-4)


def estimates(result, **keywords):
    return result.summary(**keywords)["estimate"]


def test_macular_degeneration(data_dir):
    patients = ps.read_patients(data_dir / "armd.csv", trial="Center", treatment="Treat", **ACUITY)
    assert estimates(ps.association(patients))["r2"] == near(0.4866)
    reduced = ps.association(patients, intercepts="common")
    assert [estimates(reduced)["r2"], estimates(reduced.regression)["r2"]] == near([0.5318, 0.6585])


def test_macular_degeneration_as_one_trial(data_dir):
    patients = ps.read_patients(data_dir / "armd.csv", trial=False, treatment="Treat", **ACUITY)
    effects, within = ps.trial_effects(patients), estimates(ps.association(patients))
    relative_effect = effects.outcome[0] / effects.surrogate[0]
    freedmans_proportion = within["slope"] / relative_effect
    assert [relative_effect, within["correlation"], freedmans_proportion] == near([1.6375, 0.7450, 0.5631])


@pytest.mark.slow
def test_colorectal_cancer(data_dir):
    variables = {"surrogate": "responder", "surrogate_positive": 2, "outcome": ps.Survival("surv", event="SURVIND")}
    link = ps.association(ps.read_patients(data_dir / "colorectal.csv", trial="TRIAL", treatment="TREAT", **variables))
    assert [estimates(link)["odds_ratio"], estimates(link.regression, weights="equal")["r2"]] == near([4.9109, 0.4419])


@pytest.mark.slow
def test_prostate_cancer(data_dir):
    variables = {"surrogate": ps.Continuous("PSA"), "outcome": ps.Survival("SURVTIME", event="SURVIND")}
    patients = ps.read_patients(data_dir / "prostate.csv", trial="TRIAL", treatment="TREAT", **variables)
    link = ps.association(patients, copula="hougaard")
    assert [abs(estimates(link)["kendall_tau"]), estimates(link.regression)["r2"]] == near([0.2764, 0.0066])


@pytest.mark.slow
def test_ovarian_cancer_in_the_centres_with_three_patients_in_each_arm(data_dir):
    """A lower maximum of the likelihood, in the margins of centre 106 alone, gives an R-squared of 0.8424."""
    table = pd.read_csv(data_dir / "ovarian.csv")
    table = table[table.groupby("Center").Treat.transform(lambda z: min(z.sum(), (1 - z).sum())) >= 3]
    link = ps.association(ps.Patients.from_frame(table, trial="Center", treatment="Treat", **TIMES))
    assert len(link.trials) == 39
    assert [estimates(link)["spearman_rho"], estimates(link.regression)["r2"]] == near([0.9671, 0.8721])
    assert link.compare()["estimate"][["clayton", "hougaard"]].tolist() == near([0.8711, 0.8527])


@pytest.mark.parametrize(
    ("centre", "expected"),
    [
        ("-3", [-0.23613, -0.17740, 0.12780, 0.12852, 0.94006]),
        ("-4", [-0.23281, -0.16965, 0.19966, 0.20392, 0.93854]),
        (None, [-0.20634, -0.16438, 0.06405, 0.06495, 0.94590]),
    ],
)
def test_the_cox_models_of_ovarian_cancer(data_dir, centre, expected):
    patients = ps.read_patients(data_dir / "ovarian.csv", trial=bool(centre) and "Center", treatment="Treat", **TIMES)
    effects = ps.trial_effects(patients, scale="hazard_ratio")
    row = effects.labels.index(centre) if centre else 0
    names = ("surrogate", "outcome", "surrogate_se", "outcome_se", "correlation")
    assert [getattr(effects, name)[row] for name in names] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_the_ovarian_centres_have_a_high_conventional_r_squared_and_no_other(data_dir):
    patients = ps.read_patients(data_dir / "ovarian.csv", trial="Center", treatment="Treat", **TIMES)
    meta = ps.trial_level(ps.trial_effects(patients, scale="hazard_ratio"))
    assert len(meta.effects) == 50 and estimates(meta.regression)["r2"] > 0.85
    assert pd.isna(estimates(meta)["r2"]) and "not estimable" in meta.two_r_squared
