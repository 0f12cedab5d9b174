"""Patients are read as trials are, and keep their covariates, their gaps and their lone arms."""

import numpy as np
import pandas as pd
import polars
import pytest

import psjax as ps
from psjax.cli import main

NAN = np.nan


def cohort(n=400, seed=0):
    rng = np.random.default_rng(seed)
    columns = dict(zip("zsy", rng.integers(2, size=(3, n)), strict=True))
    covariates = {"age": rng.integers(40, 90, n), "stage": rng.choice(["I", "II", "III"], n)}
    return pd.DataFrame({"trial": rng.choice(["A", "B"], n)} | columns | covariates)


def with_gaps(frame):
    return frame.assign(s=frame["s"].mask(frame.index % 7 == 0), y=frame["y"].mask(frame.index % 5 == 0))


def by_hand(frame):
    cells = np.zeros((2, 2, 3, 3))
    for trial, z, s, y in frame[["trial", "z", "s", "y"]].fillna(2).itertuples(index=False):
        cells["AB".index(trial), z, int(s), int(y)] += 1
    return cells


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "dta"])
def test_every_format_gives_the_same_rows(tmp_path, suffix):
    frame, path = with_gaps(cohort()), tmp_path / f"patients.{suffix}"
    writer = {"csv": "to_csv", "xlsx": "to_excel", "parquet": "to_parquet", "dta": "to_stata"}[suffix]
    getattr(frame, writer)(path)
    patients = ps.read_patients(path, covariates="AGE + C(stage)")
    np.testing.assert_array_equal(patients.cells, by_hand(frame))
    found = patients.to_frame()
    assert patients.n_patients == 400 and patients.labels == ("A", "B")
    assert found["AGE"].tolist() == frame["age"].tolist() and found["stage"].tolist() == frame["stage"].tolist()


def test_its_own_frame_reads_back_and_cells_equal_their_patients():
    frame = with_gaps(cohort())
    cells = frame.groupby(["trial", "z", "s", "y", "stage"], dropna=False).size().rename("count")
    first, second = (ps.Patients.from_frame(each, covariates="stage") for each in (frame, cells.reset_index()))
    again = ps.Patients.from_frame(second.to_frame(), covariates="stage")
    for other in (second, again):
        np.testing.assert_array_equal(other.cells, first.cells)
        np.testing.assert_allclose(other.design.outcome.scale, first.design.outcome.scale)


@pytest.mark.filterwarnings("ignore:Some effects may only be bounded")
def test_events_out_of_a_total_keep_their_covariate_and_their_gaps():
    rows = {
        "z": [0, 0, 1, 1],
        "s": [0, 1, 1, NAN],
        "events": [1, NAN, 3, 4],
        "total": [10, 20, 30, 40],
        "x": [1, 2, 3, 5],
    }
    found = ps.Patients.from_frame(rows, trial=False, outcome="events", total="total", covariates="x").to_frame()
    sums = found.fillna(2).groupby(["x", "s", "y"])["count"].sum().to_dict()
    assert sums == {(1, 0, 0): 9, (1, 0, 1): 1, (2, 1, 2): 20, (3, 1, 0): 27, (3, 1, 1): 3, (5, 2, 0): 36, (5, 2, 1): 4}


def test_missing_values_are_counted_by_trial_and_arm():
    frame = with_gaps(cohort())
    notes = " ".join(ps.Patients.from_frame(frame).notes)
    for column, word in (("s", "surrogate"), ("y", "endpoint")):
        assert f"The {word} is missing for {frame[column].isna().sum()} patients" in notes
        for trial, rows in frame.groupby("trial"):
            treated, control = (rows.loc[rows["z"] == z, column].isna() for z in (1, 0))
            assert (
                f'"{trial}", {treated.sum()} of {len(treated)} treated and {control.sum()} of {len(control)}' in notes
            )


def test_dropping_gives_the_table_of_trials_and_raising_says_how_to_keep():
    frame = with_gaps(cohort())
    dropped = ps.Patients.from_frame(frame, missing="drop")
    np.testing.assert_array_equal(dropped.cells, ps.Trials.from_frame(frame, missing="drop").cells)
    with pytest.raises(ps.DataError, match='To keep those patients, pass missing="keep"'):
        ps.Patients.from_frame(frame, missing="raise")
    for options in ({}, {"missing": "keep"}):
        with pytest.raises(ps.DataError, match="read_patients"):
            ps.Trials.from_frame(frame, **options)


def test_a_row_without_its_arm_cannot_be_kept():
    frame = cohort()
    with pytest.raises(ps.DataError, match='first in row 3: 1 in column "z"'):
        ps.Patients.from_frame(frame.assign(z=frame["z"].mask(frame.index == 3)))


def test_a_ticked_box_is_not_read_as_missing_values():
    frame = cohort()
    frame["s"] = np.where(frame["s"], "Y", "")
    with pytest.raises(ps.DataError, match='pass surrogate_negative=""'):
        ps.Patients.from_frame(frame)
    assert ps.Patients.from_frame(frame, surrogate_negative="").counts.sum() == 400
    with pytest.warns(ps.DataWarning) as caught:
        ps.Patients.from_frame(frame, surrogate_positive="Y")
    assert "Blanks in the surrogate are taken as missing" in str(caught[0].message)


def test_a_value_that_is_neither_is_missing_with_a_warning():
    frame = cohort()
    frame["s"] = np.where(frame.index < 9, "NE", np.where(frame["s"], "CR", "PD"))
    with pytest.warns(ps.DataWarning, match='"NE" is taken as a missing value'):
        patients = ps.Patients.from_frame(frame, surrogate_positive="CR", surrogate_negative="PD")
    assert patients.cells[:, :, 2].sum() == 9


def test_a_trial_with_one_arm_is_kept_beside_others():
    frame = cohort().query("trial == 'A' or z == 1")
    assert "only one arm" in ps.Patients.from_frame(frame).notes[-1]
    assert ps.Patients.from_frame(frame, covariates="age").n_patients == len(frame)
    assert ps.Patients.from_frame(frame, covariates="age", incomplete_trials="drop").labels == ("A",)
    with pytest.raises(ps.DataError, match="No trial compares two arms"):
        ps.Patients.from_frame(frame.query("(trial == 'A') == (z == 0)"))


def test_all_27_epidural_trials_are_read(data_dir):
    path = data_dir / "epidural_incomplete.csv"
    patients, table = ps.read_patients(path), pd.read_csv(path)
    assert (len(patients), patients.n_patients) == (27, 8885)
    np.testing.assert_array_equal(patients.cells[:, :, 2, :2].reshape(27, 4), table[["n0s0", "n0s1", "n1s0", "n1s1"]])
    reversed_ = ps.read_patients(path, outcome_positive=0, surrogate_positive=0).cells
    np.testing.assert_array_equal(reversed_, patients.cells[:, :, [1, 0, 2]][..., [1, 0, 2]])
    with pytest.warns(ps.DataWarning, match="whose surrogate was not recorded, are left out"):
        ten = ps.read_trials(path, incomplete_trials="drop")
    np.testing.assert_array_equal(patients.to_trials().counts, ten.counts)


def test_the_table_allows_for_what_is_missing_at_random():
    """Half of those with S = 0 lack Y, so the complete rows alone would have too few of them."""
    rows = [(z, s, y, n) for z in (0, 1) for s, y, n in [(0, 0, 15), (0, 1, 5), (0, NAN, 20), (1, 0, 12), (1, 1, 48)]]
    table = ps.Patients.from_frame(pd.DataFrame(rows, columns=["z", "s", "y", "count"]), trial=False).to_trials()
    np.testing.assert_allclose(table.counts[0, 1], 0.8 * np.array([[30, 10], [12, 48]]), rtol=1e-6)


def test_a_landmark_is_weighted_as_for_trials_and_apart_where_s_is_missing():
    frame, rng = cohort(2000), np.random.default_rng(1)
    death, end = rng.exponential(2 + 2 * frame["s"]), rng.exponential(5, 2000)
    frame = frame.assign(time=np.minimum(death, end), died=1 * (death <= end)).drop(columns="y")
    landmark, unseen = ps.Landmark(time="time", event="died", at=2), frame.index % 4 == 0
    patients = ps.Patients.from_frame(frame.assign(s=frame["s"].mask(unseen)), outcome=landmark, covariates="age")
    np.testing.assert_allclose(patients.counts, ps.Trials.from_frame(frame[~unseen], outcome=landmark).counts)
    with pytest.warns(ps.DataWarning, match="is 0 for every patient"):
        pooled = ps.Trials.from_frame(frame[unseen].assign(s=0), outcome=landmark)
    lacking, expected = patients.cells[:, :, 2, :2], pooled.counts[:, :, 0]
    np.testing.assert_allclose(lacking[..., 1] / lacking.sum(axis=-1), expected[..., 1] / expected.sum(axis=-1))
    shares = frame.assign(unseen=unseen).groupby(["trial", "z"])["unseen"].mean()
    np.testing.assert_allclose((lacking.sum(axis=-1) / patients.cells.sum(axis=(2, 3))).ravel(), shares)


def test_a_covariate_may_come_from_a_joined_table():
    frame = cohort().assign(USUBJID=lambda table: table.index.astype(str))
    other = frame[["USUBJID", "age"]].sample(frac=1, random_state=0)
    joined = ps.Patients.from_frame(frame.drop(columns="age"), join=ps.Join(other), covariates="age")
    assert joined.to_frame()["age"].tolist() == frame["age"].tolist()


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (
            lambda f: f.assign(months=12 * f["age"] + 1),
            "age + stage + months",
            '"months" follows exactly from "age", so',
        ),
        (lambda f: f.assign(late=f["stage"] != "I"), "stage + late", r'"late" follows exactly from "stage\[II\]" and'),
        (
            lambda f: f.assign(age=f["age"].mask(f.index == 5)),
            "age",
            'first in row 5: 1 in column "age".*missing_covariates=',
        ),
        (
            lambda f: f.assign(age=f["age"].astype(str).mask(f.index == 5, "6O")),
            "age",
            '"6O" in row 5, which is not a number',
        ),
        (lambda f: f.assign(age=np.where(f.index == 5, np.inf, f["age"])), "age", "must be finite"),
        (lambda f: f.assign(site="X"), "age + site", '"site" is "X" for every patient'),
        (lambda f: f.assign(born=pd.Timestamp("1950-01-01")), "born", "holds dates or durations"),
        (lambda f: f.assign(id=f.index.map("p{}".format)), "id", "may have 200 levels"),
        (lambda f: f, "log(age - 40)", "is not a finite number in"),
        (lambda f: f, "log(stage)", "Arithmetic needs a column of numbers"),
        (lambda f: f, "age + s", "both surrogate= and a covariate"),
        (lambda f: f, "agee", r'no column "agee" for covariates= \(is it "age"'),
        (lambda f: f, {"shares": "age"}, '"strata": formula'),
    ],
)
def test_a_covariate_that_cannot_be_used_is_refused_by_name(change, formula, message):
    with pytest.raises(ps.DataError, match=message):
        ps.Patients.from_frame(change(cohort()), covariates=formula)


def test_rows_without_a_covariate_are_left_out_on_request_and_others_keep_their_gaps():
    frame = with_gaps(cohort())
    frame["age"] = frame["age"].mask(frame.index < 10)
    patients = ps.Patients.from_frame(frame, covariates="age", missing_covariates="drop")
    np.testing.assert_array_equal(patients.cells, by_hand(frame[10:]))
    assert "Rows: 400 read, less 10 with a missing covariate, leaving 390." in patients.notes[0]


def test_a_level_in_one_arm_and_a_covariate_of_whole_trials_are_warned_of():
    frame = cohort()
    frame["stage"] = frame["stage"].mask((frame["z"] == 1) & (frame.index < 20), "IV")
    with pytest.warns(ps.DataWarning, match='level "IV" of "stage" occurs only in the treated arm'):
        assert "only in the treated arm" in ps.Patients.from_frame(frame, covariates="stage").notes[-1]
    with pytest.warns(ps.DataWarning, match='"dose" differs only between trials'):
        ps.Patients.from_frame(frame.assign(dose=frame["trial"].map({"A": 1, "B": 3})), covariates="dose")


def test_declared_levels_keep_their_order_and_their_spelling(tmp_path):
    frame, codes = cohort(), np.arange(400) % 3
    frame["site"] = pd.Categorical.from_codes(codes, [999, 101, 205])
    frame["risk"] = pd.Categorical.from_codes(codes, ["low", "mid", "high"])
    assert ps.Patients.from_frame(frame, covariates="site").design.levels == {"site": ("999", "101", "205")}
    frame.drop(columns="site").to_stata(path := tmp_path / "patients.dta")
    plain = polars.DataFrame({name: frame[name].tolist() for name in ("trial", "z", "s", "y", "risk")})
    in_polars = plain.with_columns(polars.col("risk").cast(polars.Enum(["low", "mid", "high"])))
    for patients in (ps.read_patients(path, covariates="risk"), ps.Patients.from_frame(in_polars, covariates="risk")):
        assert patients.design.levels == {"risk": ("low", "mid", "high")}
    with pytest.warns(ps.DataWarning, match="are read as different levels"):
        genes = ps.Patients.from_frame(frame.assign(gene=np.array(["AA", "Aa", "aa"])[codes]), covariates="gene")
    assert genes.design.levels == {"gene": ("AA", "Aa", "aa")}


@pytest.mark.slow
def test_a_group_that_was_never_followed_up_gets_no_table_and_no_estimate():
    frame = cohort().query("trial == 'A'")
    with pytest.warns(ps.DataWarning, match="all the treated patients with S = 0 lack Y"):
        patients = ps.Patients.from_frame(frame.assign(y=frame["y"].mask(frame["z"] > frame["s"])))
    with pytest.raises(ps.DataError, match="no table to make"):
        ps.bounds(patients)
    with pytest.raises(ps.IdentificationError, match="has no estimate, because all the treated"):
        ps.fit(patients, ps.Model(monotone=True, exclusion=True))


def test_the_command_reads_patients_when_asked_for_covariates_or_gaps(tmp_path, capsys):
    with_gaps(cohort()).to_csv(path := tmp_path / "patients.csv")
    assert main(["read", str(path)]) == 2 and "pass --missing keep" in capsys.readouterr().err
    assert main(["read", str(path), "--missing", "keep"]) == 0 and "400 patients" in capsys.readouterr().out
    assert main(["read", str(path), "--covariates", "age", "--outcome-covariates", "age + stage"]) == 0
    assert "Covariates of the strata: age. Of the endpoint: age + stage." in capsys.readouterr().out
