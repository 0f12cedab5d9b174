"""Reading a surrogate that is a time, a measurement, a count or a category, and refusing what cannot be one."""

import warnings

import numpy as np
import pytest
from surrogate.whole.made import GRADES, frame, read

import psjax as ps
from psjax import cli


@pytest.mark.parametrize(
    ("surrogate", "table", "message"),
    [
        (ps.Ordinal("grade", order=GRADES[:3]), frame(), '"CR".*order'),
        ("grade", frame().assign(grade="PR"), "for every patient"),
        ("marker", frame().assign(marker=7.0), "is 7 for every patient"),
        ("attacks", frame().assign(attacks=0), 'No patient has an event in "attacks"'),
        ("pfs", frame().assign(progressed=frame().progressed * (frame().trial != 2)), 'no events in "pfs".*trial "2"'),
        ("marker", frame().assign(died=frame().died * (frame().trial != 4)), 'no events in "os".*trial "4"'),
        (ps.Survival("pfs", event="progressed", assessed=2), frame(), "belongs to the endpoint"),
    ],
)
def test_bad_input_is_refused_by_name(surrogate, table, message):
    with pytest.raises(ps.DataError, match=message):
        read(surrogate, "os", table)


@pytest.mark.parametrize("keywords", [{"order": ["PD", "PD"]}, {"order": ["PD"]}, {"order": GRADES, "scores": [0, 1]}])
def test_an_order_must_have_distinct_categories_and_a_score_for_each(keywords):
    with pytest.raises(ps.DataError):
        ps.Ordinal("grade", **keywords)


def test_a_trial_without_events_can_be_left_out_and_is_then_named():
    table = frame().assign(died=frame().died * (frame().trial != 4))
    patients = read("pfs", "os", table, incomplete_trials="drop")
    assert 'no events in "os", the endpoint, in trial "4"' in " ".join(patients.notes)
    assert patients.labels == ("0", "1", "2", "3", "5")


def test_progression_after_death_is_queried_and_kept():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read("pfs", "os")
    late = (frame().index < 40) & (frame().died == 1)
    with pytest.warns(ps.DataWarning, match=f'"pfs" is later than the event in "os" for {late.sum()} patients'):
        patients = read("pfs", "os", frame().assign(pfs=frame().pfs.where(~late, frame().os + 1)))
    assert patients.n_patients == len(frame())


@pytest.mark.parametrize("call", [ps.sample, ps.fit, ps.bounds])
def test_the_models_of_four_strata_point_to_the_curve(call):
    with pytest.raises(ps.DataError, match="predictiveness"):
        call(read("marker", "cured"))


@pytest.mark.parametrize(
    ("surrogate", "flags"),
    [
        ("pfs", ["--surrogate", "pfs", "--surrogate-event", "progressed"]),
        ("marker", ["--surrogate", "marker", "--surrogate-kind", "continuous"]),
        ("attacks", ["--surrogate", "attacks", "--surrogate-exposure", "years"]),
        ("grade", ["--surrogate", "grade", "--surrogate-order", *GRADES]),
    ],
)
def test_the_flags_read_what_the_keywords_do(surrogate, flags, tmp_path, capsys):
    frame().to_csv(path := tmp_path / "patients.csv", index=False)
    assert cli.main(["read", str(path), "--outcome", "cured", *flags]) == 0
    patients = read(surrogate, "cured")
    assert " ".join(patients.notes[0].split()) in " ".join(capsys.readouterr().out.split())


def test_the_patients_frame_reads_back_as_the_same_effects():
    patients = read("marker", "score")
    again = ps.Patients.from_frame(
        patients.to_frame(), surrogate=ps.Continuous("s"), outcome=ps.Continuous("y"), count="count"
    )
    np.testing.assert_allclose(ps.trial_effects(again).surrogate, ps.trial_effects(patients).surrogate)
