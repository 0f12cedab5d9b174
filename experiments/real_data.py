"""The level of evidence, or the answer, that `analyze` reaches on each real data set.

python experiments/real_data.py FOLDER [NAME ...] [--reports FOLDER]    # the first folder holds the data sets
"""

import argparse
import pathlib
import warnings

import pandas as pd
from published import BREAST, ONCOLOGY, SCREENING, plausible
from tables import markdown

import psjax as ps

EPIDURAL = {"treatment_name": "epidural analgesia", "surrogate_name": "an epidural", "outcome_name": "a caesarean"}
PROGRESSION = {"surrogate_name": "progression-free survival", "outcome_name": "overall survival"}


def acct(folder):
    names = {"surrogate_name": "being disease-free at 3 years", "outcome_name": "being alive at 5 years"}
    return ps.read_trials(folder / "acct.csv"), names


def colorectal(folder):
    columns = {"trial": "TRIAL", "treatment": "TREAT", "surrogate": "responder", "surrogate_positive": 2}
    patients = ps.read_patients(folder / "colorectal.csv", **columns, outcome=ps.Survival(time="surv", event="SURVIND"))
    return patients, {"at": 1, "surrogate_name": "tumour response", "outcome_name": "overall survival"}


def ovarian(folder):
    times = {"surrogate": ps.Survival(time="Pfs", event="PfsInd"), "outcome": ps.Survival(time="Surv", event="SurvInd")}
    patients = ps.read_patients(folder / "ovarian.csv", trial="Center", treatment="Treat", **times)
    return patients, PROGRESSION | {"unit_name": "unit"}


def armd(folder):
    scores = {"surrogate": ps.Continuous("Diff24"), "outcome": ps.Continuous("Diff52")}
    patients = ps.read_patients(folder / "armd.csv", trial="Center", treatment="Treat", treated=1, **scores)
    return patients, {
        "surrogate_name": "vision at 24 weeks",
        "outcome_name": "vision at 52 weeks",
        "unit_name": "centre",
    }


def prostate(folder):
    variables = {"surrogate": ps.Continuous("PSA", better="lower"), "outcome": ps.Survival("SURVTIME", event="SURVIND")}
    patients = ps.read_patients(folder / "prostate.csv", trial="TRIAL", treatment="TREAT", **variables)
    return patients, {"surrogate_name": "log PSA", "outcome_name": "overall survival", "unit_name": "unit"}


def actg175(folder):
    variables = {"surrogate": ps.Continuous("cd420"), "outcome": ps.Survival(time="days", event="cens")}
    patients = ps.read_patients(folder / "actg175.csv", trial=False, treatment="treat", **variables)
    return patients, {"at": 730, "surrogate_name": "the CD4 count at 20 weeks", "outcome_name": "event-free survival"}


def oncology(folder):
    names = {"surrogate_name": "progression or recurrence", "outcome_name": "overall survival"}
    return ps.read_effects(folder / "oncology.csv", **ONCOLOGY), names


def oncology_colorectal(folder):
    keywords = ONCOLOGY | {"group": None, "where": {"review": "BUYSE1107"}}
    return ps.read_effects(folder / "oncology.csv", **keywords), PROGRESSION


def breast(folder):
    return ps.read_effects(plausible(folder / "breast_effects.csv"), **BREAST), PROGRESSION


def screening(folder):
    names = {"treatment_name": "screening", "surrogate_name": "late-stage cancer", "outcome_name": "cancer death"}
    return ps.read_effects(folder / "screening.csv", **SCREENING), names


def periodontal(folder):
    columns = {"surrogate_variance": "var_PD", "outcome_variance": "var_AL", "covariance": "cov_PD_AL"}
    directions = {"surrogate_better": "higher", "outcome_better": "higher"}
    effects = ps.read_effects(
        folder / "periodontal.csv", trial="study", surrogate="PD", outcome="AL", **columns, **directions
    )
    return effects, {"surrogate_name": "probing depth", "outcome_name": "attachment level"}


def _cells(path):
    """The epidural trials as a row for each cell. A column's digits are Z, S and Y, with "s" for unknown."""
    wide = pd.read_csv(path).drop(columns="study.id").rename(columns={"study.name": "trial"})
    cells = wide.melt("trial", value_name="count")
    digits = {name: pd.to_numeric(cells["variable"].str[place], errors="coerce") for place, name in enumerate("zsy", 1)}
    return cells.drop(columns="variable").assign(**digits)


def epidural(folder):
    return ps.Trials.from_frame(_cells(folder / "epidural.csv")), {"setting": "noncompliance"} | EPIDURAL


def epidural_incomplete(folder):
    patients = ps.Patients.from_frame(_cells(folder / "epidural_incomplete.csv"), missing="keep")
    return patients, {"setting": "noncompliance"} | EPIDURAL


def flu(folder):
    columns = {"treatment": "assign", "surrogate": "receive", "outcome": "outcome"}
    patients = ps.read_patients(folder / "flu.csv", trial=False, **columns, covariates="age + copd + heartd + dm")
    return patients, {"setting": "noncompliance", "surrogate_name": "vaccination", "outcome_name": "a hospital stay"}


def jobs2(folder):
    columns = {"treatment": "treat", "surrogate": "comply", "outcome": ps.Continuous("depress2", better="lower")}
    patients = ps.read_patients(folder / "jobs2.csv", trial=False, **columns, covariates="depress1 + econ_hard + age")
    return patients, {"setting": "noncompliance", "surrogate_name": "workshop attendance", "outcome_name": "depression"}


def siponimod(folder):
    columns = {"treatment": "siponimod", "surrogate": "relapse_free", "outcome": "progressed"}
    patients = ps.read_patients(folder / "siponimod.csv", trial=False, **columns, covariates="C(group)")
    names = {"treatment_name": "siponimod", "surrogate_name": "being relapse-free", "outcome_name": "progression"}
    return patients, {"setting": "intercurrent", "stratum": "always"} | names


def ventilation(folder):
    patients = ps.read_patients(
        folder / "ventilation.csv", trial=False, surrogate="survived", count="n", truncated=True
    )
    return patients, {"setting": "survivors"}


SURROGATES = (acct, colorectal, ovarian, armd, prostate, actg175, oncology, oncology_colorectal, breast, screening)
CASES = (*SURROGATES, periodontal, epidural, epidural_incomplete, flu, jobs2, siponimod, ventilation)


def row(case, folder, reports):
    data, keywords = case(folder)
    analysis = ps.analyze(data, progress=False, **keywords)
    if reports:
        analysis.to_html(reports / f"{case.__name__}.html")
    verdict = analysis.verdict
    return {"Data": case.__name__, "Level": verdict.evidence, "Conclusion": verdict.conclusion, "Headline": verdict}


def main():
    cases = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=pathlib.Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(cases)}")
    parser.add_argument("--reports", type=pathlib.Path, metavar="FOLDER", help="also write each report there")
    options = parser.parse_args()
    ps.configure()
    warnings.simplefilter("ignore", ps.PsjaxWarning)
    markdown(row(cases[name], options.folder, options.reports) for name in options.names or cases)


if __name__ == "__main__":
    main()
