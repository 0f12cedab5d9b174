"""An endpoint that exists only where S = 1."""

import numpy as np
import pandas as pd
import pytest

import psjax as ps
from psjax.cli import main

CELLS = pd.DataFrame(
    {
        "z": [0, 0, 0, 1, 1, 1, 1],
        "s": [0, 1, 1, 0, 1, 1, 1],
        "y": [None, 0, 1, None, 0, 1, None],
        "n": [30, 40, 30, 20, 35, 40, 5],
    }
)
OPTIONS = {"trial": False, "count": "n"}


def test_the_dead_are_kept_and_only_survivors_can_lack_the_endpoint():
    kept = ps.Patients.from_frame(CELLS, truncated=True, **OPTIONS)
    assert kept.truncated and kept.n_patients == 200 and "missing for 5 patients" in " ".join(kept.notes)
    for missing in ("drop", "raise"):
        complete = ps.Patients.from_frame(CELLS[:-1], truncated=True, missing=missing, **OPTIONS)
        np.testing.assert_array_equal(complete.cells[0, :, 0], [[0, 0, 30], [0, 0, 20]])
        with pytest.raises(ps.DataError, match="would change how many survive"):
            ps.Patients.from_frame(CELLS, truncated=True, missing=missing, **OPTIONS)


def share_with_s(patients):
    cells = patients.cells.sum(axis=(0, 1, 3))
    return cells[1] / cells.sum()


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
def test_censoring_before_a_landmark_does_not_change_how_many_have_s():
    rng, n = np.random.default_rng(0), 20_000
    event, lost, z, s = rng.exponential(2, n), rng.exponential(1.5, n), *rng.integers(2, size=(2, n))
    table = pd.DataFrame({"trial": 1, "z": z, "s": s, "time": np.minimum(event, lost), "event": 1 * (event < lost)})
    landmark = ps.Landmark(time="time", event="event", at=1)
    blank = table.assign(time=table["time"].where(s == 1), event=table["event"].where(s == 1))
    for truncated in (True, False):
        assert share_with_s(ps.Patients.from_frame(blank, outcome=landmark, truncated=truncated)) == pytest.approx(
            s.mean(), abs=1e-3
        )
    alive = ps.Patients.from_frame(
        table.assign(y=np.where(table["time"] > 1, s, np.nan)), surrogate=landmark, truncated=True
    )
    assert share_with_s(alive) == pytest.approx(np.exp(-0.5), abs=0.013)  # three standard errors


def test_an_endpoint_that_is_blank_wherever_s_is_0_is_offered_as_truncated(tmp_path, capsys):
    with pytest.warns(ps.DataWarning) as caught:
        patients = ps.Patients.from_frame(CELLS, **OPTIONS)
    assert any("pass truncated=True" in str(each.message) for each in caught)
    with pytest.raises(ps.DataError, match=r"blank wherever S = 0.*truncated=True"):
        ps.analyze(patients, setting="survivors")
    CELLS.to_csv(path := tmp_path / "cells.csv", index=False)
    flags = ["read", str(path), "--no-trial", "--count", "n"]
    assert main(flags) == 2 and "pass --truncated" in capsys.readouterr().err
    assert main([*flags, "--truncated"]) == 0 and "exists only where S = 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CELLS.fillna(0), {}, r"recorded for 2 rows \(50 patients\) whose surrogate is 0"),
        (CELLS[:-1].eval("s = 1 - s"), {}, "name the survivors' value with surrogate_positive="),
        (CELLS.assign(s=[0, None, 1, 0, 1, 1, 1]), {}, "whose surrogate is missing"),
        (CELLS, {"surrogate": ps.Continuous("s")}, "takes a binary surrogate"),
        (CELLS, {"truncated": "yes"}, "Pass True or False"),
    ],
)
def test_what_contradicts_truncation_is_refused(table, options, message):
    with pytest.raises(ps.DataError, match=message):
        ps.Patients.from_frame(table, **OPTIONS | {"truncated": True} | options)


@pytest.mark.parametrize("method", [ps.trial_effects, ps.association, ps.cross_validate, ps.monotonicity_test])
def test_methods_that_need_everyones_endpoint_refuse_it(method):
    with pytest.raises(ps.DataError, match="exists only where S = 1"):
        method(ps.Patients.from_frame(CELLS, truncated=True, **OPTIONS))
