"""Data know the call that makes them again, the files that they came from, and what became of the rows."""

import dataclasses
import datetime
import gzip
import hashlib
import pickle

import numpy as np
import pandas as pd
import pytest

import psjax as ps
from psjax.data.origin import Origin, origin_of, spell
from psjax.report.started import checksum_of

pytestmark = pytest.mark.filterwarnings("ignore::psjax.DataWarning")
N = 120


@pytest.fixture
def folder(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": np.arange(N),
            "trial": np.repeat(["A", "B"], N // 2),
            "arm": np.resize(['Drug "1"', "Placebo", "Other"], N),
            "itt": np.where(np.arange(N) < 6, "N", "Y"),
            "s": rng.integers(2, size=N),
            "y": np.where(np.arange(N) % 30 == 9, np.nan, rng.integers(2, size=N)),
            "age": rng.integers(40, 80, N),
        }
    )
    frame.to_csv(tmp_path / "main.csv", index=False)
    times = pd.DataFrame({"id": frame["id"], "days": rng.integers(1, 900, N), "died": rng.integers(2, size=N)})
    (tmp_path / "times.csv.gz").write_bytes(gzip.compress(times.to_csv(index=False).encode()))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def again(data, **names):
    return eval(origin_of(data).call, {"ps": ps, "datetime": datetime, **names})


ARMS = {"treatment": "arm", "treated": 'Drug "1"', "control": ("Placebo",)}


def test_the_rows_add_up_and_the_checksums_are_those_of_the_files(folder):
    joined = {"join": folder / "times.csv.gz", "patient": "id"}
    trials = ps.read_trials(folder / "main.csv", **ARMS, **joined, where={"itt": "Y"}, missing="drop")
    origin = origin_of(trials)
    assert origin.left_out == {"not selected": 6, "in other arms": 38, "with a missing value": 4}
    assert origin.rows_used == trials.counts.sum() == N - 48 and str(folder) not in repr(origin)
    on_disk = [
        (name, hashlib.sha256((folder / name).read_bytes()).hexdigest()) for name in ("main.csv", "times.csv.gz")
    ]
    assert [(file.name, file.sha256) for file in origin.files] == on_disk


@pytest.mark.parametrize(
    ("read", "keywords"),
    [
        (ps.read_trials, {"missing": "drop", "where": {"itt": ["Y"], "trial": np.array(["A"])}, "count": False}),
        (ps.read_trials, {"surrogate": ps.Threshold("age", above=np.float64(60)), "missing": "drop", "trial": False}),
        (ps.read_trials, {"outcome": ps.Landmark(time="days", at=365, event="died", censored="drop")}),
        (ps.read_patients, {"covariates": {"strata": "age", "outcome": None}, "surrogate_positive": {0}}),
        (ps.read_patients, {"outcome": ps.Survival("days", event="died", assessed=30)}),
        (ps.read_patients, {"outcome": ps.Continuous("age", better="lower")}),
    ],
)
def test_the_call_reads_the_same_data_again(read, keywords, folder):
    data = read(folder / "main.csv", **ARMS, **keywords, patient="id", join=[ps.Join(folder / "times.csv.gz")])
    assert checksum_of(again(data)) == checksum_of(data) and again(data).notes == data.notes


def test_frames_examples_and_effects_have_their_calls(folder):
    frame = pd.read_csv("main.csv")
    patients = ps.Patients.from_frame(frame, **ARMS)
    (folder / "effects.csv").write_text("trial,surrogate,outcome\nA,0.1 (SE 0.1),0.2 (SE 0.1)\nB,NR,0.1 (SE 0.2)\n")
    effects = ps.read_effects("effects.csv", missing="drop", correlation_range=(0, 0.5))
    assert (origin_of(effects).rows_used, origin_of(effects).left_out) == (1, {"without an effect or its error": 1})
    every = [patients, patients.to_trials(), effects, ps.example_trials("direct"), ps.example_patients()]
    assert [checksum_of(again(data, frame=frame)) for data in every] == list(map(checksum_of, every))
    assert len(set(map(checksum_of, every))) == len(every)


def test_tables_that_are_joined_are_told_apart(folder):
    frame = pd.read_csv("main.csv")
    for week, column in ((4, "s"), (12, "y")):
        (folder / f"week{week}").mkdir()
        frame[["id", column]].to_csv(folder / f"week{week}" / "lab.csv", index=False)
    first, s, y = frame.drop(columns=["s", "y"]), frame[["id", "s"]], frame[["id", "y"]]
    for sources in ((folder / "week4/lab.csv", folder / "week12/lab.csv"), (s, y)):
        data = ps.Patients.from_frame(first, **ARMS, patient="id", join=list(map(ps.Join, sources)))
        assert checksum_of(again(data, frame=first, frame_1=s, frame_2=y)) == checksum_of(data)


def test_what_is_made_of_other_data_keeps_their_files_and_no_false_count_of_rows(folder):
    patients = ps.read_patients("main.csv", **ARMS)
    for made in (patients.to_trials(), ps.trial_effects(patients, scale="odds_ratio")):
        assert origin_of(made).files == origin_of(patients).files and origin_of(made).rows_used is None
        assert checksum_of(again(made)) == checksum_of(made)


def test_changed_data_claim_no_origin_and_a_copy_keeps_it():
    trials = ps.example_trials()
    assert origin_of(dataclasses.replace(trials, counts=trials.counts + 1)) == Origin()
    assert origin_of(pickle.loads(pickle.dumps(trials))).call == "ps.example_trials()"


@pytest.mark.parametrize(
    "value",
    [
        'a "b" \\ é\n\x1b\ud800',
        float("inf"),
        pd.Timedelta(hours=36),
        np.timedelta64(52, "W"),
        datetime.date(2020, 1, 2),
        ps.Model(random_effects=True, monotone=True, prior=ps.Prior(departure=0.5)),
        ps.Model(one_sided=True, sigma=0.3),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_value_is_spelled_as_python(value):
    assert eval(spell(value), {"ps": ps, "datetime": datetime}) == value
